"""Checks that each device reports, often enough, and with the right time."""

from collections.abc import Iterator

from voltyard.controller.commissioning.survey import Finding, Survey, SurveyedDevice, format_duration
from voltyard.controller.live.depot.meters import TOGETHER_S
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.timebase import HOUR_S

CHECK_CONNECTION = "Check its network, its login and its topic; a broker silently drops what its ACL denies."
MAX_UTC_OFFSET_H = 14
WHOLE_HOUR_WITHIN_S = 60
"""A clock that is this close to a whole number of hours off probably has a wrong time zone."""


def findings(survey: Survey) -> Iterator[Finding]:
    has_readings = any(device.live or device.retained for device in survey.devices)
    if not (has_readings or survey.malformed or survey.unknown_topics):
        advice = "Check that the devices use this broker and this site.id, and that this login may read there."
        problem = f"No device publishes under voltyard/{survey.site.site.id}/."
        yield Finding("site", problem, f"{advice} {CHECK_CONNECTION}")
        return
    yield from _silent_circuit_meters(survey)
    yield from _silent_main_meters(survey)
    for device in survey.outlets.values():
        if not (device.live or device.retained or device.topic in survey.malformed):
            yield _silent_outlet(device, survey)
    for device in survey.devices:
        if device.live:
            yield from _timing(device, survey)
        elif device.retained:
            age = format_duration(max(device.retained.at - device.retained.reading.time, 0))
            problem = f"Only a retained message is there, {age} old."
            if device.current and device in survey.outlets.values():
                yield Finding(device.topic, problem, "It still counts. Listen longer to get a new one.", serious=False)
            else:
                yield Finding(device.topic, problem, f"If the device is gone, clear the message. {CHECK_CONNECTION}")


def _silent_outlet(device: SurveyedDevice, survey: Survey) -> Finding:
    seconds = survey.end - survey.start
    advice = CHECK_CONNECTION
    if seconds < device.timeout_s:
        advice += f" If it reports only now and then, listen with --seconds {device.timeout_s:.0f}."
    return Finding(device.topic, f"No message in {format_duration(seconds)}.", advice)


def _silent_circuit_meters(survey: Survey) -> Iterator[Finding]:
    for name in (circuit_meter(circuit.id) for circuit in survey.site.circuits if circuit.meter):
        if not survey.meters[name].live:
            problem = "It sends no readings, so its circuit's chargers would get only their fallback power."
            yield Finding(f"meter/{name}", problem, CHECK_CONNECTION)


def _silent_main_meters(survey: Survey) -> Iterator[Finding]:
    """Yields at most one finding on the grid, building and PV meters, which can partly stand in for each other."""
    has_grid, has_building, has_pv = (bool(survey.meters[name].live) for name in ("grid", "building", "pv"))
    plant = survey.site.pv
    if not has_grid and not has_building:
        problem = "Neither it nor the building meter sends readings, so control would be blind."
        yield Finding("meter/grid", problem, CHECK_CONNECTION)
    elif not has_grid and plant.peak_kw and not has_pv:
        problem = "Neither it nor the grid meter sends readings, so the PV's output is unknown."
        yield Finding("meter/pv", problem, CHECK_CONNECTION)
    elif not has_grid:
        advice = "Control works from the other meters, but cannot see a load that they miss."
        yield Finding("meter/grid", "It sends no readings.", advice, serious=False)
    elif plant.peak_kw and not (has_pv or has_building):
        problem = "Neither it nor the building meter sends readings, so the PV's output is unknown."
        advice = "Publish one of them. Curtailment needs it, and forecasts gain from it."
        yield Finding("meter/pv", problem, advice, serious=plant.curtailable)


def _timing(device: SurveyedDevice, survey: Survey) -> Iterator[Finding]:
    tolerance_s = min(TOGETHER_S, device.timeout_s)
    has_one_time = len({each.reading.time for each in device.live}) == 1
    if has_one_time and device.live[-1].at - device.live[0].at > tolerance_s:
        advice = "Stamp each reading with the time it was taken, and check that its source still answers."
        yield Finding(device.topic, f"All {len(device.live)} messages carry the same time.", advice)
        return
    if abs(device.offset_s) > tolerance_s:
        yield _wrong_clock(device)
    yield from _long_gap(device, survey)


def _wrong_clock(device: SurveyedDevice) -> Finding:
    offset_s = device.offset_s
    problem = f"Its time is {format_duration(abs(offset_s))} {'ahead of' if offset_s > 0 else 'behind'} this computer's"
    if -offset_s > device.timeout_s:
        timeout = format_duration(device.timeout_s)
        problem += f", past its timeout of {timeout}, so its readings count only once that is seen to be steady"
    hours = round(offset_s / HOUR_S)
    is_time_zone = 0 < abs(hours) <= MAX_UTC_OFFSET_H and abs(offset_s - hours * HOUR_S) < WHOLE_HOUR_WITHIN_S
    advice = "Check the UTC offset in its stamps." if is_time_zone else "Set both clocks by NTP."
    return Finding(device.topic, f"{problem}.", advice)


def _long_gap(device: SurveyedDevice, survey: Survey) -> Iterator[Finding]:
    gap_s = device.longest_gap_s(survey.start, survey.end)
    # A reading that comes late has used up some of its timeout on the way.
    delay_s = -device.offset_s
    late_s = delay_s if 0 < delay_s <= device.timeout_s else 0.0
    if gap_s + late_s <= device.timeout_s:
        return
    problem = f"It was silent for {format_duration(gap_s)}"
    if gap_s <= device.timeout_s:
        problem += f" and its readings come {format_duration(late_s)} late"
    problem += f", against a timeout of {format_duration(device.timeout_s)}."
    key = "control.meter_timeout_s" if device in survey.meters.values() else "its timeout_s"
    yield Finding(device.topic, problem, f"Have it report more often, or raise {key}.")
