"""Checks each device's readings on their own, for sizes and signs that cannot be right."""

from collections.abc import Iterator

from voltyard.controller.commissioning.survey import Finding, Survey
from voltyard.controller.live.depot.meter_checks import IMPLAUSIBLE_FACTOR, highest_plausible_kw, step_kw
from voltyard.controller.live.events import ChargerState, MeterReading, circuit_meter

SEND_KW = "Send kW, not W."
GAIN_ERROR = 0.02
"""A charger may pass its rating by this share."""
MIN_TOLERANCE_KW = 1.0
"""A small charger may pass it by this much."""


def findings(survey: Survey) -> Iterator[Finding]:
    yield from filter(None, (meter_finding(survey, name) for name in survey.meters))
    yield from filter(None, (outlet_finding(survey, name) for name in survey.outlets))
    yield from _missing_currents(survey)
    states = {name: each.current[-1].reading for name, each in survey.outlets.items() if each.current}
    for name, state in states.items():
        if isinstance(state, ChargerState) and state.plugged and state.soc is None:
            advice = "Send soc if it is known. Without it the vehicle counts as empty, and is never discharged."
            yield Finding(survey.outlets[name].topic, "It reports no state of charge.", advice, serious=False)


def _missing_currents(survey: Survey) -> Iterator[Finding]:
    """Yields a finding for each meter that sends no currents although its fuse has a limit for each phase."""
    site = survey.site
    limited = ["grid"] if site.grid.phase_limit_a else []
    limited += [circuit_meter(each.id) for each in site.circuits if each.meter and each.phase_limit_a]
    for name in limited:
        readings = [each.reading for each in survey.meters[name].live if isinstance(each.reading, MeterReading)]
        if readings and all(each.current_a is None for each in readings):
            problem = "It sends no current_a, so the other load is taken to be the same on all phases."
            advice = "Send the three currents, or one phase may be overloaded."
            yield Finding(survey.meters[name].topic, problem, advice)


def meter_finding(survey: Survey, name: str) -> Finding | None:
    """Returns what is implausible about a meter's readings, or None."""
    site, device = survey.site, survey.meters[name]
    noise_kw = step_kw(site.grid.import_limit_kw)
    powers_kw = [each.reading.power_kw for each in device.live]
    if not powers_kw:
        return None
    lowest_kw, highest_kw = min(powers_kw), max(powers_kw)
    largest_kw = max(powers_kw, key=abs)
    if abs(largest_kw) > highest_plausible_kw(site, name):
        key = "pv.peak_kw" if name == "pv" and site.pv.peak_kw else "grid.import_limit_kw"
        problem = f"It reads {largest_kw:,.0f} kW, far past {key}, and would be rejected as implausible."
        return Finding(device.topic, problem, f"{SEND_KW} If it is kW, correct that key.")
    if name in ("building", "pv") and lowest_kw < -noise_kw:
        advice = f"Reverse its sign: {'output' if name == 'pv' else 'consumption'} counts as positive."
        return Finding(device.topic, f"It reads {lowest_kw:,.0f} kW, below zero.", advice)
    if name == "pv" and not site.pv.peak_kw and highest_kw > noise_kw:
        return Finding(device.topic, f"It reads {highest_kw:,.0f} kW, but the site has no PV.", "Set pv.peak_kw.")
    if name == "grid" and highest_kw > site.grid.import_limit_kw + noise_kw:
        problem = f"It reads {highest_kw:,.0f} kW, past the import limit of {site.grid.import_limit_kw:g} kW."
        return Finding(device.topic, problem, "Check its unit and its transformer ratio, and grid.import_limit_kw.")
    return None


def outlet_finding(survey: Survey, name: str) -> Finding | None:
    """Returns what is implausible about the power that a charger or a battery reports, or None."""
    outlet, device = survey.ratings[name], survey.outlets[name]
    states = [each.reading for each in device.current]
    tolerance_kw = max(MIN_TOLERANCE_KW, GAIN_ERROR * outlet.max_charge_kw)
    if not states:
        return None
    lowest_kw, highest_kw = min(each.power_kw for each in states), max(each.power_kw for each in states)
    largest_kw = max(lowest_kw, highest_kw, key=abs)
    rating_kw = max(outlet.max_charge_kw, outlet.max_discharge_kw)
    if abs(largest_kw) > IMPLAUSIBLE_FACTOR * rating_kw:
        return Finding(device.topic, f"It reports {largest_kw:,.0f} kW, and is rated {rating_kw:g} kW.", SEND_KW)
    if highest_kw > outlet.max_charge_kw + tolerance_kw:
        problem = f"It draws {highest_kw:,.0f} kW, above its rating of {outlet.max_charge_kw:g} kW."
        return Finding(device.topic, problem, "Correct max_charge_kw, which counts on the AC side, or its unit.")
    if -lowest_kw > outlet.max_discharge_kw + tolerance_kw:
        problem = f"It feeds back {-lowest_kw:,.0f} kW, and max_discharge_kw is {outlet.max_discharge_kw:g}."
        return Finding(device.topic, problem, "If it is charging, reverse its sign. Otherwise correct that key.")
    unplugged_kw = [abs(each.power_kw) for each in states if isinstance(each, ChargerState) and not each.plugged]
    if unplugged_kw and min(unplugged_kw) > tolerance_kw:
        problem = f"It reports {min(unplugged_kw):,.0f} kW with nothing plugged in."
        return Finding(device.topic, problem, "Have it send plugged as true while a vehicle is connected.")
    return None
