"""Whether the plan in force can be relied on: when the solver gives no new one, and on single phases."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.depot.fuses import GRID
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.planner.problem import Problem, Stay
from voltyard.controller.timebase import HOUR_S, INTERVAL_S

KEEP_S = 2 * HOUR_S
"""After this, fresh forecasts are worth more than a solver's cleverness."""
ASTRAY_SHARE = 0.05
"""Of a battery's capacity: how far it may be from where the plan has it."""
PHASE_TOLERANCE = 0.02
"""Of a phase's limit. The plan's own caution makes up for a cut of this size."""


def is_still_valid(active_plan: ActivePlan, problem: Problem, plugged_since: Mapping[str, float]) -> bool:
    """`problem` is how things stand now, and `plugged_since` has the vehicles that are at a charger."""
    old, plan, at = active_plan.problem, active_plan.plan, problem.first - active_plan.problem.first
    if not 0 <= at < old.count or problem.start - old.start > KEEP_S:
        return False
    count = min(old.count - at, problem.count)
    soon = min(count, KEEP_S // INTERVAL_S)
    for before, now, reach in (
        (old.import_limit_kw, problem.import_limit_kw, count),
        (old.export_limit_kw, problem.export_limit_kw, count),
        (old.rates.full_import_price, problem.rates.full_import_price, soon),
        (old.rates.export_price, problem.rates.export_price, soon),
    ):
        if not np.allclose(before[at : at + reach], now[:reach], atol=1e-3):
            return False
    opened = max(old.start, problem.first * INTERVAL_S)
    passed = (problem.start - opened) / ((problem.first + 1) * INTERVAL_S - opened)
    for store in problem.stores:
        if store.is_vehicle and store.id not in plugged_since:
            continue
        row = active_plan.row_of(store.id, plugged_since.get(store.id, old.start))
        if row is None or _aim(old.stores[row].stays[0]) != _aim(store.stays[0]):
            return False
        # Not from the energy at the interval's end, which a departure within it has already lowered.
        moved_kwh = float(plan.power_kw[row, at]) * passed * INTERVAL_S / HOUR_S
        planned_kwh = (plan.energy_kwh[row, at - 1] if at else old.stores[row].energy_kwh) + moved_kwh
        if abs(store.energy_kwh - planned_kwh) > ASTRAY_SHARE * store.ceiling_kwh:
            return False
    return True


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


def _aim(stay: Stay) -> tuple[float | None, float, bool]:
    """What is due of a departure beyond the horizon moves with the horizon, and is left out."""
    return stay.departure, 0.0 if stay.departure is None else stay.goal_kwh, stay.margin_s > 0
