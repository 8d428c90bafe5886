"""The plan in force, read for the present moment."""

from dataclasses import dataclass
from math import inf

import numpy as np

from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import interval_of
from voltyard.controller.trips import Departure

ZERO_KW = 0.5
LEAST_SPREAD_PER_KWH = 0.02
"""Buying must cost this much more than selling earns before it is worth steering around zero."""


@dataclass(frozen=True, slots=True)
class GridTarget:
    """What the plan wants of the grid connection in one interval."""

    peak_kw: float = inf
    curtail_to_kw: float = -inf
    """Sun that would push the grid power below this costs money."""
    buys: bool = False
    """The interval should not end as an export."""
    sells: bool = False
    """It should not end as an import. With both, it should end at zero."""
    building_kw: float = 0.0
    pv_kw: float = 0.0


class ActivePlan:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan = problem, plan
        self._row = {name: row for row, name in enumerate(plan.stores)}
        self.next_departure: dict[str, Departure] = {each.vehicle: each for each in reversed(plan.departures)}
        self._interval = -1
        self._setpoints_kw: list[float] = []
        self.grid_target = GridTarget()

    def turn_to(self, now: float) -> bool:
        """Opens the interval that holds `now`, and returns whether the plan reaches that far."""
        at = interval_of(now) - self.plan.first
        if not 0 <= at < self.problem.count:
            return False
        if at != self._interval:
            self._interval, self._setpoints_kw = at, self.plan.setpoint_kw[:, at].tolist()
            self.grid_target = self._grid_target(at)
        return True

    def _grid_target(self, at: int) -> GridTarget:
        problem, plan, rates = self.problem, self.plan, self.problem.rates
        peak_kw = inf
        if rates.demand_charge_per_kw and rates.in_demand_hours[at]:
            counted = rates.in_demand_hours & (rates.period == rates.period[at])
            peak_kw = float(np.max(plan.grid_kw[counted], initial=problem.account.peaks_kw[int(rates.period[at])]))
        grid_kw, curtails = float(plan.grid_kw[at]), bool(plan.curtailed_kw[at] > ZERO_KW)
        # Prices decide this, not the planned amount: while the sun is held back, nobody knows how much there is.
        import_price, export_price = rates.full_import_price[at], rates.export_price[at]
        curtail_to_kw = -inf
        if import_price < 0:
            curtail_to_kw = inf
        elif export_price < 0:
            curtail_to_kw = 0.0
        side_matters = bool(import_price - export_price > LEAST_SPREAD_PER_KWH)
        return GridTarget(
            peak_kw=peak_kw,
            curtail_to_kw=curtail_to_kw,
            buys=side_matters and grid_kw > -ZERO_KW and not curtails,
            sells=side_matters and grid_kw < ZERO_KW,
            building_kw=float(problem.building_kw[at]),
            pv_kw=float(problem.pv_kw[at]),
        )

    def row_of(self, name: str, since: float) -> int | None:
        """Returns a battery's row in the plan, or None if the plan was made before its stay began."""
        return None if since > self.plan.start else self._row.get(name)

    def departure_of(self, name: str, since: float) -> Departure | None:
        """Returns how a vehicle is planned to leave next, if the plan knows of its present stay."""
        return None if since > self.plan.start else self.next_departure.get(name)

    def setpoint_kw(self, name: str, since: float) -> float | None:
        row = self.row_of(name, since)
        return None if row is None else self._setpoints_kw[row]
