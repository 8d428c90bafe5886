"""Finds the lowest cap on the grid power under which the fleet is served as well as the connection allows."""

from collections.abc import Callable

import numpy as np

from voltyard.controller.planner.heuristic.fleet import FleetSlots
from voltyard.controller.planner.heuristic.least_laxity import EarlySchedule, schedule_under
from voltyard.controller.timebase import Bools, Floats

TOLERANCE_KWH = 0.01
"""A shortfall up to this counts as none."""
RESOLUTION_KW = 0.25
MAX_TRIALS = 30
FIRST_STEP_DIVISOR = 200
"""The first step is small, so that it fails and gives the secant its second point."""
MAX_STEP_GROWTH = 4.0
"""Tapers and minimum powers leave flat stretches, where a secant would shoot far past the answer."""


def lowest_cap(fleet: FleetSlots) -> tuple[Floats, EarlySchedule]:
    """Returns the cap for each interval, and a schedule that serves the fleet under it."""
    rates = fleet.problem.rates
    counted = rates.in_demand_hours & (rates.demand_charge_per_kw > 0)
    periods = {period: counted & (rates.period == period) for period in np.unique(rates.period[counted]).tolist()}
    free_kw = _free_cap_kw(fleet, periods)
    at_free = schedule_under(fleet, free_kw, by_priority=False)
    if at_free.lacking_kwh <= TOLERANCE_KWH:
        return free_kw, at_free

    search = _CapSearch(fleet, free_kw, at_free)
    # All billing periods come down together, so that none pushes its load into another. Then each tries alone.
    if len(periods) > 1:
        search.lower_cap(counted)
    for intervals in periods.values():
        search.lower_cap(intervals)
    return search.cap_kw, search.schedule


def _free_cap_kw(fleet: FleetSlots, periods: dict[int, Bools]) -> Floats:
    """Returns the cap that adds no demand charge: the peak so far, or the building's own peak after shaving.

    `periods` gives the counted intervals of each billing period. In all others the cap is the import limit.
    """
    problem, slots = fleet.problem, fleet.slots
    supply_kw = np.where(slots.stays.is_vehicle[slots.stay], 0.0, slots.max_discharge_kw)
    shaved_kw = problem.idle_grid_kw - np.bincount(slots.interval, supply_kw, problem.count)
    limit_kw = problem.upper_grid_kw
    free_kw = limit_kw.copy()
    for period, intervals in periods.items():
        free_kw[intervals] = max(problem.account.peaks_kw.get(period, 0.0), shaved_kw[intervals].max())
    return np.minimum(free_kw, limit_kw)


class _CapSearch:
    """Starts at the import limit, and keeps the lowest cap that serves the fleet as well as that limit does."""

    def __init__(self, fleet: FleetSlots, free_kw: Floats, at_free: EarlySchedule) -> None:
        problem, slots = fleet.problem, fleet.slots
        self._fleet, self._free_kw, self._at_free = fleet, free_kw, at_free
        self._full_power_kw = problem.idle_grid_kw + np.bincount(slots.interval, slots.max_charge_kw, problem.count)
        self.cap_kw = problem.upper_grid_kw

        has_more_room = (free_kw < self.cap_kw).any()
        self.schedule = schedule_under(fleet, self.cap_kw, by_priority=False) if has_more_room else at_free
        self._by_priority = False
        if self.schedule.missed_kwh > TOLERANCE_KWH:
            prioritised = schedule_under(fleet, self.cap_kw, by_priority=True)
            if prioritised.missed_kwh < self.schedule.missed_kwh - TOLERANCE_KWH:
                self.schedule = prioritised
                self._by_priority = True
        self._at_limit = self.schedule

    def lower_cap(self, intervals: Bools) -> None:
        """Lowers the cap in these intervals to the lowest common level that adds no shortfall."""
        before_kw = self.cap_kw

        def try_level(level_kw: float) -> float:
            return self._try_cap(np.where(intervals, np.clip(level_kw, self._free_kw, before_kw), before_kw))

        low_kw = float(self._free_kw[intervals].min())
        high_kw = float(np.minimum(before_kw, self._full_power_kw)[intervals].max())
        _secant_search(try_level, low_kw, high_kw)

    def _try_cap(self, cap_kw: Floats) -> float:
        """Returns the shortfall that this cap adds, and keeps the cap if it adds none."""
        if not self._by_priority and (cap_kw == self._free_kw).all():
            tried = self._at_free
        else:
            tried = schedule_under(self._fleet, cap_kw, by_priority=self._by_priority)
        added_kwh = max(tried.lacking_kwh - self._at_limit.lacking_kwh, tried.missed_kwh - self._at_limit.missed_kwh)
        if added_kwh <= TOLERANCE_KWH:
            self.cap_kw, self.schedule = cap_kw, tried
        return added_kwh


def _secant_search(try_level: Callable[[float], float], low_kw: float, high_kw: float) -> None:
    """Tries levels until the lowest one without a shortfall is known. Each that succeeds is lower than the last.

    The shortfall is nearly convex in the level, so a secant through two levels that fail lands just below the answer.
    """
    low_shortfall_kwh = try_level(low_kw)
    if low_shortfall_kwh <= TOLERANCE_KWH:
        return
    top_kw = high_kw
    step_kw = (high_kw - low_kw) / FIRST_STEP_DIVISOR
    for _ in range(MAX_TRIALS):
        if high_kw - low_kw <= 2 * RESOLUTION_KW:
            break
        step_kw = min(step_kw + RESOLUTION_KW, (high_kw - low_kw) / 2)
        shortfall_kwh = try_level(low_kw + step_kw)
        if shortfall_kwh <= TOLERANCE_KWH:
            high_kw = low_kw + step_kw
            continue
        low_kw += step_kw
        if shortfall_kwh < low_shortfall_kwh:
            step_kw *= min(shortfall_kwh / (low_shortfall_kwh - shortfall_kwh), MAX_STEP_GROWTH)
        else:
            step_kw *= 2.0
        low_shortfall_kwh = shortfall_kwh
    if high_kw == top_kw:
        try_level(top_kw)
