"""Plans a whole depot without a solver, in two steps. docs/dispatch.md describes the method.

1. `least_laxity` builds a schedule that charges as early as it can, and `peak_cap` finds the lowest cap on the grid
   power under which that schedule serves the departures.
2. `load_shifting` moves each store's charging to the cheapest times that the others leave free.

The order matters. If the most urgent vehicle took its cheapest times straight away, it could take the only power that
a later vehicle can use.
"""

import numpy as np

from voltyard.controller.planner.heuristic.fleet import FleetSlots, StayRequirement
from voltyard.controller.planner.heuristic.load_shifting import LoadShifter
from voltyard.controller.planner.heuristic.peak_cap import lowest_cap
from voltyard.controller.planner.heuristic.trajectory import TrajectoryBounds
from voltyard.controller.planner.outcome import FleetDispatch
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import Floats

SHIFTING_ROUNDS = 2
"""In the second round, a store can use the power that others gave up after its turn in the first."""


def dispatch_fleet(problem: Problem, slots: Slots) -> FleetDispatch:
    """Returns powers for every slot. Vehicles only charge, and stationary batteries run both ways."""
    fleet = FleetSlots(problem, slots)
    cap_kw, schedule = lowest_cap(fleet)

    shifter = LoadShifter(fleet, cap_kw, schedule.power_kw)
    present = [stays for stays in fleet.stays_by_store if any(each.span for each in stays)]
    present.sort(key=_shifting_order)
    trajectories = [TrajectoryBounds(fleet, stays[0].row, shifter.power_kw) for stays in present]
    for _ in range(SHIFTING_ROUNDS):
        for trajectory in trajectories:
            shifter.reschedule(trajectory)

    return FleetDispatch(
        charge_kw=np.maximum(shifter.power_kw, 0),
        discharge_kw=np.maximum(-shifter.power_kw, 0),
        curtailed_kw=_curtailed_kw(problem, shifter.grid_kw, cap_kw),
    )


def _shifting_order(stays: list[StayRequirement]) -> tuple[bool, float]:
    """Vehicles go in the order in which they first unplug, and stationary batteries after them."""
    first_unplug = next(each.stay.end for each in stays if each.span)
    return not stays[0].store.is_vehicle, first_unplug


def _curtailed_kw(problem: Problem, grid_kw: Floats, cap_kw: Floats) -> Floats:
    """Returns the PV output to shed: what the export limit has no room for, and what would cost money."""
    rates, lower_kw = problem.rates, problem.lower_grid_kw
    least_grid_kw = np.where(rates.export_price < 0, 0.0, lower_kw)
    least_grid_kw = np.where(rates.full_import_price < 0, cap_kw, least_grid_kw)
    least_grid_kw = np.maximum(np.minimum(least_grid_kw, cap_kw), lower_kw)
    return np.clip(least_grid_kw - grid_kw, 0, problem.curtailable_kw)
