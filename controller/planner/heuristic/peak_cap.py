"""The lowest cap on the grid power under which the fleet is served as well as the connection allows."""

from collections.abc import Callable

import numpy as np

from voltyard.controller.planner.heuristic.fleet import Packs
from voltyard.controller.planner.heuristic.least_laxity import Reservation, reserve
from voltyard.controller.timebase import Bools, Floats

ENOUGH_KWH = 0.01
CLOSE_KW = 0.25
MAX_TRIALS, MAX_STRETCH = 30, 4.0


def lowest_cap(packs: Packs) -> tuple[Floats, Reservation]:
    """The cap for each interval, and a way to serve the fleet under it."""
    problem, slots, rates = packs.problem, packs.slots, packs.problem.rates
    limit_kw = problem.as_interval_mean(problem.import_limit_kw)
    idle_kw = problem.as_interval_mean(problem.building_kw - problem.pv_kw)
    counts = rates.peak_counts & (rates.demand_charge_per_kw > 0)
    stationary = ~slots.stays.is_vehicle[slots.stay]
    shaved_kw = idle_kw - np.bincount(slots.interval, slots.max_discharge_kw * stationary, problem.count)
    periods = {period: counts & (rates.period == period) for period in np.unique(rates.period[counts]).tolist()}
    free_kw = limit_kw.copy()
    for period, within in periods.items():
        free_kw[within] = max(problem.account.peaks_kw.get(period, 0.0), shaved_kw[within].max())
    free_kw = np.minimum(free_kw, limit_kw)

    at_free = reserve(packs, free_kw, ranked=False)
    if at_free.lacking_kwh <= ENOUGH_KWH:
        return free_kw, at_free
    best, ranked = reserve(packs, limit_kw, ranked=False) if (free_kw < limit_kw).any() else at_free, False
    if best.missed_kwh > ENOUGH_KWH:
        by_rank = reserve(packs, limit_kw, ranked=True)
        if by_rank.missed_kwh < best.missed_kwh - ENOUGH_KWH:
            best, ranked = by_rank, True
    found, unavoidable = (limit_kw, best), best
    most_kw = idle_kw + np.bincount(slots.interval, slots.max_charge_kw, problem.count)

    # All billing periods come down together, so that none pushes its load into another. Then each tries alone.
    for within in [counts, *periods.values()] if len(periods) > 1 else periods.values():

        def excess_kwh(level_kw: float, within: Bools = within, upper_kw: Floats = found[0]) -> float:
            nonlocal found
            cap_kw = np.where(within, np.clip(level_kw, free_kw, upper_kw), upper_kw)
            tried = at_free if not ranked and (cap_kw == free_kw).all() else reserve(packs, cap_kw, ranked)
            excess = max(tried.lacking_kwh - unavoidable.lacking_kwh, tried.missed_kwh - unavoidable.missed_kwh)
            if excess <= ENOUGH_KWH:
                found = cap_kw, tried
            return excess

        _descend(excess_kwh, float(free_kw[within].min()), float(np.minimum(found[0], most_kw)[within].max()))
    return found


def _descend(excess_kwh: Callable[[float], float], low_kw: float, high_kw: float) -> None:
    """Tries levels until the lowest that suffices is known. Each that suffices is lower than the one before.

    The excess falls along a nearly convex line, so a secant through two levels that fail lands just short of it.
    """
    if (low_kwh := excess_kwh(low_kw)) <= ENOUGH_KWH:
        return
    top_kw, step_kw = high_kw, (high_kw - low_kw) / 200
    for _ in range(MAX_TRIALS):
        if high_kw - low_kw <= 2 * CLOSE_KW:
            break
        step_kw = min(step_kw + CLOSE_KW, (high_kw - low_kw) / 2)
        if (kwh := excess_kwh(low_kw + step_kw)) <= ENOUGH_KWH:
            high_kw = low_kw + step_kw
        else:
            # Tapers and minimum powers leave flat stretches, where a secant would shoot far past the level.
            stretch = min(kwh / (low_kwh - kwh), MAX_STRETCH) if kwh < low_kwh else 2.0
            low_kw, low_kwh, step_kw = low_kw + step_kw, kwh, step_kw * stretch
    if high_kw == top_kw:
        excess_kwh(top_kw)
