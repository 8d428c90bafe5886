"""Checks for messages that cannot be read, and for topics and names that the site file does not have."""

import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from voltyard.controller.commissioning.survey import Finding, Survey
from voltyard.controller.live.events import ChargerState

ADVICE_BY_ERROR = {
    r"soc: .* less than or equal to 1\b": "Send a state of charge from 0 to 1, not in per cent.",
    r"power_kw: .* than or equal to": "Send kW, not W.",
    r"timezone|ISO 8601|datetime": "Send times such as 2026-04-13T06:00:00+02:00, with the offset.",
}
OTHER_TOPICS = ("prices", "grid/limit", "forecast/building", "forecast/pv", "forecast/prices")
"""The topics that the controller reads besides those of devices and vehicles."""
SIMILAR_DEVICE = 0.5
SIMILAR_TOPIC = 0.7
SIMILAR_VEHICLE = 0.75
"""How alike two names must be, from 0 to 1, for one to pass as a misspelling of the other."""
MAX_COMPARED_LENGTH = 256
"""Only this many characters of a name are compared, since whoever publishes chooses its length."""


def findings(survey: Survey) -> Iterator[Finding]:
    for topic, causes in survey.malformed.items():
        for cause, count in causes.items():
            yield _malformed(topic, cause, count)
    for topic, is_only_retained in survey.unknown_topics.items():
        yield _unknown_topic(survey, topic, is_only_retained)
    yield from _unknown_vehicles(survey)


def _malformed(topic: str, cause: str, count: int) -> Finding:
    fitting = (advice for pattern, advice in ADVICE_BY_ERROR.items() if re.search(pattern, cause))
    advice = next(fitting, "Compare the payload with docs/topics.md.")
    noun = "messages" if count > 1 else "message"
    return Finding(topic, f"{count} malformed {noun}: {cause}.", advice)


def _nearest(name: str, known: Iterable[str], min_similarity: float = 0) -> str | None:
    """Returns the known name that is most like `name`, whatever their case, or None if none is similar enough."""
    by_folded = {each.casefold(): each for each in known}
    matches = get_close_matches(name[:MAX_COMPARED_LENGTH].casefold(), by_folded, n=1, cutoff=min_similarity)
    return by_folded[matches[0]] if matches else None


def _unknown_topic(survey: Survey, topic: str, is_only_retained: bool) -> Finding:
    clear = " The message is retained; an empty retained one clears it." if is_only_retained else ""
    if match := re.fullmatch(r"(charger|battery)/([^/]*)/state", topic):
        problem, advice = _unknown_outlet(survey, kind=match[1], name=match[2])
        return Finding(topic, problem, advice + clear)
    known = [*(device.topic for device in survey.devices), *OTHER_TOPICS]
    known += [f"vehicle/{name}/trips" for name in survey.site.vehicle_by_id]
    near = _nearest(topic, known, 0 if topic.startswith("meter/") else SIMILAR_TOPIC)
    if near is None:
        return Finding(topic, "The controller does not read this topic.", f"It does no harm.{clear}", serious=False)
    return Finding(topic, f"The controller does not read this topic; the nearest is {near}.", f"Correct it.{clear}")


def _unknown_outlet(survey: Survey, kind: str, name: str) -> tuple[str, str]:
    """Returns the problem and the advice for the state of a charger or a battery that the site does not have."""
    if name in survey.ratings:
        return f"{name} is no {kind}.", f"Publish on {survey.outlets[name].topic}."
    known = [each for each in survey.ratings if survey.kind_of(each) == kind]
    # A misnamed device is most likely one of those that are silent.
    silent = [each for each in known if not survey.outlets[each].live]
    near = _nearest(name, silent, SIMILAR_DEVICE) or _nearest(name, known)
    hint = f"; the nearest id is {near}" if near else ""
    return f"The site file has no such {kind}{hint}.", "Correct its id, or add it there."


def _unknown_vehicles(survey: Survey) -> Iterator[Finding]:
    states = (each.reading for device in survey.outlets.values() for each in device.current)
    named = {state.vehicle for state in states if isinstance(state, ChargerState) and state.vehicle}
    known = survey.site.vehicle_by_id
    for name in sorted((named | survey.schedules.keys()) - known.keys()):
        # A visiting vehicle is no mistake. A name much like one of the fleet's is more likely a misspelling.
        near = _nearest(name, known, SIMILAR_VEHICLE)
        hint = f"; the nearest id is {near}" if near else ""
        advice = "Correct its name or add it there, or it is charged as [unknown_vehicle]."
        yield Finding(f"vehicle/{name}", f"The site file has no such vehicle{hint}.", advice, serious=near is not None)
