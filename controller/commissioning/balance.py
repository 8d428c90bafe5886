"""The meters against each other: grid = building - PV + chargers and batteries."""

from collections.abc import Iterator
from math import inf
from statistics import median
from typing import NamedTuple

from voltyard.controller.commissioning.readings import meter_finding, outlet_finding
from voltyard.controller.commissioning.survey import Finding, Heard, Survey, latest
from voltyard.controller.live.depot.meter_checks import PV_ALLOWANCE, SignCheck, step_kw
from voltyard.controller.live.depot.meters import TOGETHER_S
from voltyard.controller.live.depot.other_load import DeviceDraw

MAX_SAMPLES = 1000
SUBJECT = "meters"
TURN_GRID = "Reverse its sign: import counts as positive."


class Terms(NamedTuple):
    grid: float
    building: float
    pv: float
    outlets: float


RIGHT = Terms(1, 1, 1, 1)
MISTAKES = {
    RIGHT._replace(grid=-1): "the grid meter's sign is reversed",
    RIGHT._replace(pv=-1): "the PV meter's sign is reversed",
    RIGHT._replace(outlets=-1): "the sign of the chargers or batteries is reversed",
    RIGHT._replace(outlets=0): "the building meter includes the chargers and batteries",
    RIGHT._replace(pv=0): "the building meter has the PV's output taken off already",
    RIGHT._replace(grid=1e-3): "the grid meter sends W",
    RIGHT._replace(building=1e-3): "the building meter sends W",
    RIGHT._replace(pv=1e-3): "the PV meter sends W",
    RIGHT._replace(grid=1e3): "the grid meter sends MW",
}
"""The factors that would undo each."""


def findings(survey: Survey) -> Iterator[Finding]:
    grid = survey.meters["grid"].live
    if not grid:
        return
    grid = grid[:: -(-len(grid) // MAX_SAMPLES)]
    doubted = any(meter_finding(survey, name) for name in survey.meters)
    if doubted or any(outlet_finding(survey, name) for name in survey.outlets):
        yield Finding(SUBJECT, "Their sum was not checked.", "Correct the readings, and check again.", serious=False)
    elif samples := _samples(survey, grid):
        yield from _sum(samples, step_kw(survey.site.grid.import_limit_kw))
    elif _is_reversed(survey, grid):
        problem = "It shows an export that nothing can be feeding, or falls as the chargers rise."
        yield Finding("meter/grid", problem, TURN_GRID)
    else:
        problem = "Their sum was not checked: that needs the building, any PV, and every charger and battery."
        advice = "Start a charger, and see that the grid reading rises by as much."
        yield Finding(SUBJECT, problem, advice, serious=False)


def _samples(survey: Survey, grid: list[Heard]) -> list[Terms]:
    """The moments at which every term is known."""
    building, pv = survey.meters["building"].live, survey.meters["pv"].live
    outlets, samples = [each.current for each in survey.outlets.values()], []
    for each in grid:
        building_kw = _power_kw(building, each.at, TOGETHER_S)
        pv_kw = _power_kw(pv, each.at, TOGETHER_S) if pv or survey.site.pv.peak_kw else 0.0
        outlets_kw = [kw for heard in outlets if (kw := _power_kw(heard, each.at)) is not None]
        if building_kw is not None and pv_kw is not None and len(outlets_kw) == len(outlets):
            samples.append(Terms(each.reading.power_kw, building_kw, pv_kw, sum(outlets_kw)))
    return samples


def _power_kw(heard: list[Heard], moment: float, within_s: float = inf) -> float | None:
    last = latest(heard, moment)
    return last.reading.power_kw if last and moment - last.at <= within_s else None


def _error_kw(sample: Terms, factors: Terms) -> float:
    grid, building, pv, outlets = (kw * factor for kw, factor in zip(sample, factors, strict=True))
    return abs(grid - (building - pv + outlets))


def _sum(samples: list[Terms], noise_kw: float) -> Iterator[Finding]:
    def fits(factors: Terms) -> bool:
        # The median passes over the moments in which one device has reported a change and another not yet.
        return median(_error_kw(sample, factors) for sample in samples) <= noise_kw

    if fits(RIGHT):
        if fits(RIGHT._replace(grid=-1)):
            advice = f"Check again while more than {noise_kw:g} kW flow."
            yield Finding("meter/grid", "It reads too little to tell its sign.", advice, serious=False)
        return
    usual = sorted(samples, key=lambda sample: _error_kw(sample, RIGHT))[len(samples) // 2]
    problem = (
        f"The grid reads {usual.grid:,.0f} kW, but building {usual.building:,.0f} - PV {usual.pv:,.0f}"
        f" + chargers and batteries {usual.outlets:,.0f} is {usual.building - usual.pv + usual.outlets:,.0f} kW."
    )
    if likely := [mistake for factors, mistake in MISTAKES.items() if fits(factors)]:
        yield Finding(SUBJECT, problem, f"It adds up if {', or if '.join(likely)}; correct that.")
    else:
        yield Finding(SUBJECT, problem, "Look for a load or source with no meter, and check the transformer ratios.")


def _is_reversed(survey: Survey, grid: list[Heard]) -> bool:
    """The controller's own test. An outlet that has not spoken may be doing anything within its rating."""
    check = SignCheck(survey.site.grid.import_limit_kw)
    current = {name: each.current for name, each in survey.outlets.items()}
    for each in grid:
        low_kw = high_kw = 0.0
        for name, heard in current.items():
            outlet, kw = survey.ratings[name], _power_kw(heard, each.at)
            low_kw += -outlet.max_discharge_kw if kw is None else kw
            high_kw += outlet.max_charge_kw if kw is None else kw
        pv_kw = _power_kw(survey.meters["pv"].live, each.at, TOGETHER_S)
        sun_kw = PV_ALLOWANCE * (survey.site.pv.peak_kw if pv_kw is None else max(pv_kw, 0.0))
        check.judge(each.at, each.reading.power_kw, DeviceDraw(low_kw, high_kw), sun_kw, None)
    # A short check has no time to wait for the controller's verdict.
    return check.is_reversed or check.has_open_evidence
