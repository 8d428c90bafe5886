"""Whether the plan in force can be relied on: when the solver gives no new one, and on single phases."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.depot.fuses import GRID
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.planner.problem import Problem, Stay, Store
from voltyard.controller.timebase import HOUR_S, INTERVAL_S, interval_of

KEEP_S = 2 * HOUR_S
"""After this, the heuristic with fresh forecasts is preferred to the solver's old plan."""
OFF_PLAN_SHARE = 0.05
"""Of a battery's capacity: how far it may be from where the plan has it."""
PHASE_TOLERANCE = 0.02
"""Of a phase's limit. The plan's own caution makes up for a cut of this size."""


def is_still_valid(active_plan: ActivePlan, problem: Problem, plugged_since: Mapping[str, float]) -> bool:
    """Returns whether the plan fits `problem`, which is how things stand now.

    `plugged_since` has the vehicles that are at a charger.
    """
    old = active_plan.problem
    elapsed = problem.first - old.first
    if not 0 <= elapsed < old.count or problem.start - old.start > KEEP_S:
        return False
    present = (store for store in problem.stores if not store.is_vehicle or store.id in plugged_since)
    return _has_same_limits_and_prices(old, problem) and all(
        _is_on_plan(active_plan, store, plugged_since.get(store.id, old.start), problem.start) for store in present
    )


def _has_same_limits_and_prices(old: Problem, new: Problem) -> bool:
    """Compares the limits over all that both cover, and the prices for as long as a plan may be kept."""
    elapsed = new.first - old.first
    shared = min(old.count - elapsed, new.count)
    soon = min(shared, KEEP_S // INTERVAL_S)
    comparisons = (
        (old.import_limit_kw, new.import_limit_kw, shared),
        (old.export_limit_kw, new.export_limit_kw, shared),
        (old.rates.full_import_price, new.rates.full_import_price, soon),
        (old.rates.export_price, new.rates.export_price, soon),
    )
    return all(np.allclose(then[elapsed : elapsed + count], now[:count], atol=1e-3) for then, now, count in comparisons)


def _is_on_plan(active_plan: ActivePlan, store: Store, plugged_since: float, now: float) -> bool:
    """Returns whether a battery has the departure that was planned for, and about the energy."""
    old, plan = active_plan.problem, active_plan.plan
    row = active_plan.row_of(store.id, plugged_since)
    if row is None or _departure_terms(old.stores[row].stays[0]) != _departure_terms(store.stays[0]):
        return False
    interval = interval_of(now)
    column = interval - old.first
    began = max(old.start, interval * INTERVAL_S)
    passed_share = (now - began) / ((interval + 1) * INTERVAL_S - began)
    # Not from the energy at the interval's end, which a departure within it has already lowered.
    opening_kwh = plan.energy_kwh[row, column - 1] if column else old.stores[row].energy_kwh
    moved_kwh = float(plan.power_kw[row, column]) * passed_share * INTERVAL_S / HOUR_S
    return bool(abs(store.energy_kwh - (opening_kwh + moved_kwh)) <= OFF_PLAN_SHARE * store.ceiling_kwh)


def stays_on_overplanned_phases(state: DepotState, active_plan: ActivePlan) -> list[LiveStay]:
    """Returns the stays on each phase that the plan overloads. It knows only the sum of the three."""
    if not state.fuses.has_phases:
        return []
    plan, problem, estimate = active_plan.plan, active_plan.problem, state.estimate
    sharing: dict[int, list[tuple[LiveStay, int, float]]] = defaultdict(list)
    for name, stay in state.fleet.stays.items():
        if (row := active_plan.row_of(stay.name, stay.since)) is not None:
            for position, share in state.shares[name]:
                sharing[position].append((stay, row, share))
    found = []
    for position, members in sharing.items():
        fuse = state.fuses.all[position]
        if fuse.phase is None or all(share <= 1 / 3 for _, _, share in members):
            continue
        load_kw = sum(share * plan.setpoint_kw[row] for _, row, share in members) + estimate.likely_kw(position)
        if fuse.circuit is None:
            load_kw += (problem.building_kw - problem.pv_kw - estimate.likely_kw(GRID)) / 3
        if np.max(load_kw) > (1 + PHASE_TOLERANCE) * fuse.limit_kw:
            found += [stay for stay, _, _ in members]
    return found


def _departure_terms(stay: Stay) -> tuple[float | None, float, bool]:
    """What is due of a departure beyond the horizon moves with the horizon, and is left out."""
    return stay.departure, 0.0 if stay.departure is None else stay.goal_kwh, stay.margin_s > 0
