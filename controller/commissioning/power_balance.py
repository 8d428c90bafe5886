"""Checks the meters against each other by the power balance: grid = building - PV + chargers and batteries."""

from collections.abc import Iterator
from math import ceil, inf
from statistics import median
from typing import NamedTuple

from voltyard.controller.commissioning.readings import meter_finding, outlet_finding
from voltyard.controller.commissioning.survey import Finding, ReceivedReading, Survey, reading_at
from voltyard.controller.live.depot.meter_checks import PV_ALLOWANCE, SignCheck, step_kw
from voltyard.controller.live.depot.meters import TOGETHER_S
from voltyard.controller.live.depot.other_load import DeviceDraw

MAX_SAMPLES = 1000
"""More grid readings than this are thinned out evenly."""
SUBJECT = "meters"


class BalanceTerms(NamedTuple):
    """The four terms of the balance: either their powers in kW, or a factor for each."""

    grid: float
    building: float
    pv: float
    outlets: float


AS_REPORTED = BalanceTerms(1, 1, 1, 1)
MISTAKES = {
    AS_REPORTED._replace(grid=-1): "the grid meter's sign is reversed",
    AS_REPORTED._replace(pv=-1): "the PV meter's sign is reversed",
    AS_REPORTED._replace(outlets=-1): "the sign of the chargers or batteries is reversed",
    AS_REPORTED._replace(outlets=0): "the building meter includes the chargers and batteries",
    AS_REPORTED._replace(pv=0): "the building meter has the PV's output taken off already",
    AS_REPORTED._replace(grid=1e-3): "the grid meter sends W",
    AS_REPORTED._replace(building=1e-3): "the building meter sends W",
    AS_REPORTED._replace(pv=1e-3): "the PV meter sends W",
    AS_REPORTED._replace(grid=1e3): "the grid meter sends MW",
}
"""Common mistakes of installation, each under the factors that would undo it."""


def findings(survey: Survey) -> Iterator[Finding]:
    grid = survey.meters["grid"].live
    if not grid:
        return
    grid = grid[:: ceil(len(grid) / MAX_SAMPLES)]
    has_implausible_meter = any(meter_finding(survey, name) for name in survey.meters)
    has_implausible_outlet = any(outlet_finding(survey, name) for name in survey.outlets)
    if has_implausible_meter or has_implausible_outlet:
        yield Finding(SUBJECT, "Their sum was not checked.", "Correct the readings, and check again.", serious=False)
    elif samples := _complete_samples(survey, grid):
        yield from _check_balance(samples, step_kw(survey.site.grid.import_limit_kw))
    elif _is_grid_meter_reversed(survey, grid):
        problem = "It shows an export that nothing can be feeding, or falls as the chargers rise."
        yield Finding("meter/grid", problem, "Reverse its sign: import counts as positive.")
    else:
        problem = "Their sum was not checked: that needs the building, any PV, and every charger and battery."
        advice = "Start a charger, and see that the grid reading rises by as much."
        yield Finding(SUBJECT, problem, advice, serious=False)


def _complete_samples(survey: Survey, grid: list[ReceivedReading]) -> list[BalanceTerms]:
    """Returns the terms of the balance at each grid reading for which all of them are known."""
    building, pv = survey.meters["building"].live, survey.meters["pv"].live
    outlets = [device.current for device in survey.outlets.values()]
    samples = []
    for each in grid:
        building_kw = _power_kw(building, each.at, TOGETHER_S)
        pv_kw = _power_kw(pv, each.at, TOGETHER_S) if pv or survey.site.pv.peak_kw else 0.0
        outlets_kw = [_power_kw(received, each.at) for received in outlets]
        known_kw = [power_kw for power_kw in outlets_kw if power_kw is not None]
        if building_kw is not None and pv_kw is not None and len(known_kw) == len(outlets):
            samples.append(BalanceTerms(each.reading.power_kw, building_kw, pv_kw, sum(known_kw)))
    return samples


def _power_kw(received: list[ReceivedReading], time: float, max_age_s: float = inf) -> float | None:
    last = reading_at(received, time)
    return last.reading.power_kw if last and time - last.at <= max_age_s else None


def _imbalance_kw(sample: BalanceTerms, factors: BalanceTerms) -> float:
    grid, building, pv, outlets = (kw * factor for kw, factor in zip(sample, factors, strict=True))
    return abs(grid - (building - pv + outlets))


def _check_balance(samples: list[BalanceTerms], tolerance_kw: float) -> Iterator[Finding]:
    """Yields a finding if the terms do not add up, which names the mistakes that would explain it."""

    def adds_up(factors: BalanceTerms) -> bool:
        # The median passes over the samples in which one device has reported a change and another not yet.
        return median(_imbalance_kw(sample, factors) for sample in samples) <= tolerance_kw

    if adds_up(AS_REPORTED):
        if adds_up(AS_REPORTED._replace(grid=-1)):
            advice = f"Check again while more than {tolerance_kw:g} kW flow."
            yield Finding("meter/grid", "It reads too little to show its sign.", advice, serious=False)
        return
    typical = sorted(samples, key=lambda sample: _imbalance_kw(sample, AS_REPORTED))[len(samples) // 2]
    expected_kw = typical.building - typical.pv + typical.outlets
    problem = (
        f"The grid reads {typical.grid:,.0f} kW, but building {typical.building:,.0f} - PV {typical.pv:,.0f}"
        f" + chargers and batteries {typical.outlets:,.0f} is {expected_kw:,.0f} kW."
    )
    if likely := [mistake for factors, mistake in MISTAKES.items() if adds_up(factors)]:
        yield Finding(SUBJECT, problem, f"It adds up if {', or if '.join(likely)}; correct that.")
    else:
        yield Finding(SUBJECT, problem, "Look for a load or source with no meter, and check the transformer ratios.")


def _is_grid_meter_reversed(survey: Survey, grid: list[ReceivedReading]) -> bool:
    """Runs the controller's own sign check. An outlet that has not reported may be anywhere within its rating."""
    check = SignCheck(survey.site.grid.import_limit_kw)
    outlets = {name: device.current for name, device in survey.outlets.items()}
    for each in grid:
        low_kw = high_kw = 0.0
        for name, received in outlets.items():
            rated = survey.ratings[name]
            power_kw = _power_kw(received, each.at)
            low_kw += -rated.max_discharge_kw if power_kw is None else power_kw
            high_kw += rated.max_charge_kw if power_kw is None else power_kw
        pv_kw = _power_kw(survey.meters["pv"].live, each.at, TOGETHER_S)
        max_pv_kw = PV_ALLOWANCE * (survey.site.pv.peak_kw if pv_kw is None else max(pv_kw, 0.0))
        check.assess(each.at, each.reading.power_kw, DeviceDraw(low_kw, high_kw), max_pv_kw, None)
    # A survey is too short to wait until the sign check is certain, so evidence that is still open counts too.
    return check.is_reversed or check.has_open_evidence
