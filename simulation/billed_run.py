"""A run's power flows with their bill, and the figures that follow from them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from voltyard.controller.billing.bill import Cost, Metered, bill, opening_account
from voltyard.controller.billing.rates import Rates, rates_for
from voltyard.controller.history import History
from voltyard.controller.order_history import mean_limits_kw
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery, Vehicle
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import INTERVAL_H, Bools, Floats, iso
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.flows import Flows
from voltyard.simulation.wear import wear_by_pack

FORMAT_VERSION = 1
"""The version of `summary.json`."""
OVERLOAD_TOLERANCE_KW = 0.1
"""An interval's mean power must pass its limit by more than this to count as an overload."""


@dataclass(frozen=True)
class BilledRun:
    """Everything that the report reads about a run. `Result` adds the writing of files, the report among them."""

    site: Site
    strategy: Strategy
    foresight: bool
    flows: Flows
    rates: Rates
    cost: Cost
    plans: int
    planner_seconds: float
    history: History
    plain_depot: Callable[[], SimulatedDepot] | None = None
    """Makes the same depot with uncontrolled chargers. A run with faults needs it, since `history` lacks those."""

    @classmethod
    def billed(
        cls,
        site: Site,
        history: History,
        strategy: Strategy,
        flows: Flows,
        *,
        foresight: bool = False,
        plans: int = 0,
        planner_seconds: float = 0.0,
        plain_depot: Callable[[], SimulatedDepot] | None = None,
    ) -> Self:
        """Returns the run with these flows, billed by the site's tariff at the history's prices."""
        rates = rates_for(site, flows.first, history.means(site, "prices", flows.first, flows.count))
        wear = float(wear_by_pack(site, flows).sum())
        public_kwh = sum(departure.public_kwh for departure in flows.departures)
        metered = Metered(flows.grid_kw, flows.power_kw[: len(site.vehicles)], wear, public_kwh)
        cost, _ = bill(metered, rates, opening_account(site, flows.start))
        return cls(
            site=site,
            strategy=strategy,
            foresight=foresight,
            flows=flows,
            rates=rates,
            cost=cost,
            plans=plans,
            planner_seconds=planner_seconds,
            history=history,
            plain_depot=plain_depot,
        )

    @property
    def packs(self) -> list[Vehicle | Battery]:
        """The vehicles and then the stationary batteries, in the order of the flows' rows."""
        return [*self.site.vehicles, *self.site.batteries]

    def uncontrolled(self) -> Self:
        """Returns the same span with uncontrolled charging. It is simulated on the first call only."""
        return self if self.strategy is Strategy.UNCONTROLLED else self._baseline

    @cached_property
    def _baseline(self) -> Self:
        start, end = float(self.flows.start), float(self.flows.end)
        if self.plain_depot:
            depot = self.plain_depot()
        else:
            depot = SimulatedDepot(self.site, self.history, start, end, uncontrolled=True)
        depot.advance(end)
        return self.billed(self.site, self.history, Strategy.UNCONTROLLED, depot.flows())

    @cached_property
    def _limits_kw(self) -> tuple[Floats, Floats]:
        return mean_limits_kw(self.site, self.history.held_orders, self.flows.first, self.flows.count)

    @property
    def import_limit_kw(self) -> Floats:
        """The mean import limit of each interval, under the fuses, limit windows and grid orders."""
        return self._limits_kw[0]

    @property
    def export_limit_kw(self) -> Floats:
        """The mean export limit of each interval, under the fuses, limit windows and grid orders."""
        return self._limits_kw[1]

    @property
    def overloaded(self) -> Bools:
        """Whether each interval's mean grid power is past one of its limits."""
        imports_too_much = self.flows.grid_kw > self.import_limit_kw + OVERLOAD_TOLERANCE_KW
        exports_too_much = self.flows.grid_kw < -self.export_limit_kw - OVERLOAD_TOLERANCE_KW
        return imports_too_much | exports_too_much

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        flows, grid_kw, cost = self.flows, self.flows.grid_kw, self.cost
        missed = [departure for departure in flows.departures if departure.missed]
        return {
            "format_version": FORMAT_VERSION,
            "site": self.site.site.id,
            "strategy": self.strategy.value,
            "foresight": self.foresight,
            "from": iso(flows.start, self.site.zone),
            "to": iso(flows.end, self.site.zone),
            "currency": self.site.site.currency,
            "cost": {
                "energy": rounded(cost.energy),
                "levies": rounded(cost.levies),
                "levy_refund": rounded(cost.levy_refund),
                "grid_fee": rounded(cost.grid_fee),
                "demand": rounded(cost.demand),
                "wear": rounded(cost.wear),
                "public_charging": rounded(cost.public_charging),
                "total": rounded(cost.total),
            },
            "peak_kw": rounded(grid_kw.max(initial=0.0)),
            "import_kwh": rounded(np.maximum(grid_kw, 0).sum() * INTERVAL_H),
            "export_kwh": rounded(np.maximum(-grid_kw, 0).sum() * INTERVAL_H),
            "public_kwh": rounded(sum(departure.public_kwh for departure in flows.departures)),
            "overloaded_intervals": int(self.overloaded.sum()),
            "departures": len(flows.departures),
            "missed_departures": len(missed),
            "shortfall_kwh": rounded(sum(departure.shortfall_kwh for departure in missed)),
            "planner_seconds": rounded(self.planner_seconds),
            "plans": self.plans,
        }


def rounded(value: float) -> float:
    """Returns a figure for the result files, to four decimals. Adding zero turns -0.0 into 0.0."""
    return round(float(value), 4) + 0.0
