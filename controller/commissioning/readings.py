"""Sizes and signs that are wrong whatever the other devices say."""

from collections.abc import Iterator

from voltyard.controller.commissioning.survey import Finding, Survey
from voltyard.controller.live.depot.meter_checks import FAR_OFF, highest_plausible_kw, step_kw
from voltyard.controller.live.events import ChargerState, MeterReading, circuit_meter

IN_KW = "Send kW, not W."
GAIN_ERROR = 0.02
"""A charger may pass its rating by this share."""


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
    """A meter that sends no currents leaves its phases to be taken as balanced."""
    site = survey.site
    limited = ["grid"] if site.grid.phase_limit_a else []
    limited += [circuit_meter(each.id) for each in site.circuits if each.meter and each.phase_limit_a]
    for name in limited:
        readings = [each.reading for each in survey.meters[name].live if isinstance(each.reading, MeterReading)]
        if readings and all(each.current_a is None for each in readings):
            problem = "It sends no current_a, so the other load is taken to be the same on all phases."
            yield Finding(
                survey.meters[name].topic, problem, "Send the three currents, or one phase may be overloaded."
            )


def meter_finding(survey: Survey, name: str) -> Finding | None:
    site, device = survey.site, survey.meters[name]
    noise_kw = step_kw(site.grid.import_limit_kw)
    powers_kw = [each.reading.power_kw for each in device.live]
    if not powers_kw:
        return None
    strongest_kw, lowest_kw, highest_kw = max(powers_kw, key=abs), min(powers_kw), max(powers_kw)
    if abs(strongest_kw) > highest_plausible_kw(site, name):
        key = "pv.peak_kw" if name == "pv" and site.pv.peak_kw else "grid.import_limit_kw"
        problem = f"It reads {strongest_kw:,.0f} kW, far past {key}, and would not be believed."
        return Finding(device.topic, problem, f"{IN_KW} If it is kW, correct that key.")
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
    outlet, device = survey.ratings[name], survey.outlets[name]
    states = [each.reading for each in device.current]
    tolerance_kw = max(1.0, GAIN_ERROR * outlet.max_charge_kw)
    if not states:
        return None
    lowest_kw, highest_kw = min(each.power_kw for each in states), max(each.power_kw for each in states)
    rating_kw, strongest_kw = max(outlet.max_charge_kw, outlet.max_discharge_kw), max(lowest_kw, highest_kw, key=abs)
    if abs(strongest_kw) > FAR_OFF * rating_kw:
        return Finding(device.topic, f"It reports {strongest_kw:,.0f} kW, and is rated {rating_kw:g} kW.", IN_KW)
    if highest_kw > outlet.max_charge_kw + tolerance_kw:
        problem = f"It draws {highest_kw:,.0f} kW, above its rating of {outlet.max_charge_kw:g} kW."
        return Finding(device.topic, problem, "Correct max_charge_kw, which counts on the AC side, or its unit.")
    if -lowest_kw > outlet.max_discharge_kw + tolerance_kw:
        problem = f"It feeds back {-lowest_kw:,.0f} kW, and max_discharge_kw is {outlet.max_discharge_kw:g}."
        return Finding(device.topic, problem, "If it is charging, reverse its sign. Otherwise correct that key.")
    empty_kw = [abs(each.power_kw) for each in states if isinstance(each, ChargerState) and not each.plugged]
    if empty_kw and min(empty_kw) > tolerance_kw:
        problem = f"It reports {min(empty_kw):,.0f} kW with nothing plugged in."
        return Finding(device.topic, problem, "Have it send plugged as true while a vehicle is connected.")
    return None
