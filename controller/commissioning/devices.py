"""Whether each device is heard, often enough, and with the right time."""

from collections.abc import Iterator

from voltyard.controller.commissioning.survey import Finding, Survey, SurveyedDevice, duration
from voltyard.controller.live.depot.meters import TOGETHER_S
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.timebase import HOUR_S

LOOK = "Check its network, its login and its topic; a broker drops what its ACL denies without a word."


def findings(survey: Survey) -> Iterator[Finding]:
    under = f"voltyard/{survey.site.site.id}/"
    if not (survey.faults or survey.strangers or any(each.live or each.retained for each in survey.devices)):
        advice = f"Check that the devices use this broker and this site.id, and that this login may read there. {LOOK}"
        yield Finding("site", f"No device is heard under {under}.", advice)
        return
    yield from _missing_meters(survey)
    for device in survey.outlets.values():
        if not (device.live or device.retained or device.topic in survey.faults):
            yield _unheard(device, survey)
    for device in survey.devices:
        if device.live:
            yield from _timing(device, survey)
        elif device.retained:
            age = duration(max(device.retained.at - device.retained.reading.time, 0))
            problem = f"Only a retained message is there, {age} old."
            if device.current and device in survey.outlets.values():
                yield Finding(device.topic, problem, "It still counts. Listen longer to hear a new one.", serious=False)
            else:
                yield Finding(device.topic, problem, f"If the device is gone, clear the message. {LOOK}")


def _unheard(device: SurveyedDevice, survey: Survey) -> Finding:
    seconds = survey.end - survey.start
    patience = f" If it reports only now and then, listen with --seconds {device.timeout_s:.0f}."
    return Finding(device.topic, f"Not heard in {duration(seconds)}.", LOOK + patience * (seconds < device.timeout_s))


def _missing_meters(survey: Survey) -> Iterator[Finding]:
    grid, building, pv = (bool(survey.meters[name].live) for name in ("grid", "building", "pv"))
    plant = survey.site.pv
    for name in (circuit_meter(circuit.id) for circuit in survey.site.circuits if circuit.meter):
        if not survey.meters[name].live:
            yield Finding(f"meter/{name}", "Not heard, so its circuit's chargers would get only their fallback.", LOOK)
    if not grid and not building:
        yield Finding("meter/grid", "Neither it nor the building meter is heard, so control would be blind.", LOOK)
    elif not grid and plant.peak_kw and not pv:
        yield Finding("meter/pv", "Neither it nor the grid meter is heard, so the PV's output is unknown.", LOOK)
    elif not grid:
        advice = "Control works from the other meters, but cannot see a load that they miss."
        yield Finding("meter/grid", "Not heard.", advice, serious=False)
    elif plant.peak_kw and not (pv or building):
        problem = "Neither it nor the building meter is heard, so the PV's output is unknown."
        advice = "Publish one of them. Curtailment needs it, and forecasts gain from it."
        yield Finding("meter/pv", problem, advice, serious=plant.curtailable)


def _timing(device: SurveyedDevice, survey: Survey) -> Iterator[Finding]:
    first, last, offset_s, timeout = device.live[0], device.live[-1], device.offset_s, duration(device.timeout_s)
    if last.at - first.at > min(TOGETHER_S, device.timeout_s) and len({each.reading.time for each in device.live}) == 1:
        advice = "Stamp each reading with the time it was taken, and check that its source still answers."
        yield Finding(device.topic, f"All {len(device.live)} messages carry the same time.", advice)
        return
    if abs(offset_s) > min(TOGETHER_S, device.timeout_s):
        problem = f"Its time is {duration(abs(offset_s))} {'ahead of' if offset_s > 0 else 'behind'} this computer's"
        stale = f", past its timeout of {timeout}, so its readings count only once that is seen to be steady" * (
            -offset_s > device.timeout_s
        )
        hours = round(offset_s / HOUR_S)
        zoned = 0 < abs(hours) <= 14 and abs(offset_s - hours * HOUR_S) < 60
        advice = "Check the UTC offset in its stamps." if zoned else "Set both clocks by NTP."
        yield Finding(device.topic, f"{problem}{stale}.", advice)
    # A reading that comes late has used up some of its timeout on the way.
    late_s = -offset_s if 0 < -offset_s <= device.timeout_s else 0.0
    if (gap_s := device.longest_gap_s(survey.start, survey.end)) + late_s > device.timeout_s:
        key = "control.meter_timeout_s" if device in survey.meters.values() else "its timeout_s"
        late = f" and its readings come {duration(late_s)} late" * (gap_s <= device.timeout_s)
        problem = f"It was silent for {duration(gap_s)}{late}, against a timeout of {timeout}."
        yield Finding(device.topic, problem, f"Have it report more often, or raise {key}.")
