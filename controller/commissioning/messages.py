"""Messages that cannot be read, and names that the site file does not have."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from voltyard.controller.commissioning.survey import Finding, Survey
from voltyard.controller.live.events import ChargerState

ADVICE = {
    r"soc: .* less than or equal to 1\b": "Send a state of charge from 0 to 1, not in per cent.",
    r"power_kw: .* than or equal to": "Send kW, not W.",
    r"timezone|ISO 8601|datetime": "Send times such as 2026-04-13T06:00:00+02:00, with the offset.",
}
OTHER_TOPICS = ("prices", "grid/limit", "forecast/building", "forecast/pv", "forecast/prices")


def findings(survey: Survey) -> Iterator[Finding]:
    for topic, causes in survey.faults.items():
        for cause, count in causes.items():
            fitting = (advice for pattern, advice in ADVICE.items() if re.search(pattern, cause))
            advice = next(fitting, "Compare the payload with docs/topics.md.")
            yield Finding(topic, f"{count} malformed message{'s' * (count > 1)}: {cause}.", advice)
    for topic, only_retained in survey.strangers.items():
        yield _stranger(survey, topic, only_retained)
    yield from _unknown_vehicles(survey)


def _nearest(name: str, known: Iterable[str], cutoff: float) -> str | None:
    by_folded = {each.casefold(): each for each in known}
    return next((by_folded[each] for each in get_close_matches(name[:256].casefold(), by_folded, 1, cutoff)), None)


def _stranger(survey: Survey, topic: str, only_retained: bool) -> Finding:
    clear = " The message is retained; an empty retained one clears it." * only_retained
    if match := re.fullmatch(r"(charger|battery)/([^/]*)/state", topic):
        kind, name = match.groups()
        if name in survey.ratings:
            return Finding(topic, f"{name} is no {kind}.", f"Publish on {survey.outlets[name].topic}.{clear}")
        known = [each for each in survey.ratings if survey.kind_of(each) == kind]
        # A misnamed device is most likely one of those that are missing.
        near = _nearest(name, (each for each in known if not survey.outlets[each].live), 0.5) or _nearest(
            name, known, 0
        )
        hint = f"; the nearest id is {near}" if near else ""
        return Finding(topic, f"The site file has no such {kind}{hint}.", f"Correct its id, or add it there.{clear}")
    known = [*(each.topic for each in survey.devices), *OTHER_TOPICS]
    known += [f"vehicle/{name}/trips" for name in survey.site.vehicle_by_id]
    near = _nearest(topic, known, 0 if topic.startswith("meter/") else 0.7)
    if near is None:
        return Finding(topic, "The controller does not read this topic.", f"It does no harm.{clear}", serious=False)
    return Finding(topic, f"The controller does not read this topic; the nearest is {near}.", f"Correct it.{clear}")


def _unknown_vehicles(survey: Survey) -> Iterator[Finding]:
    states = (each.reading for device in survey.outlets.values() for each in device.current)
    named = {state.vehicle for state in states if isinstance(state, ChargerState) and state.vehicle}
    known = survey.site.vehicle_by_id
    for name in sorted((named | survey.schedules.keys()) - known.keys()):
        # A visitor is in order. A name much like one of the fleet's is more likely a slip.
        near = _nearest(name, known, 0.75)
        problem = f"The site file has no such vehicle{f'; the nearest id is {near}' if near else ''}."
        advice = "Correct its name or add it there, or it is charged as [unknown_vehicle]."
        yield Finding(f"vehicle/{name}", problem, advice, serious=near is not None)
