"""The running bill, beside what uncontrolled charging would have cost.

For that baseline each vehicle has a simulated twin, which charges at full power from plug-in.
"""

from collections import deque
from dataclasses import dataclass, replace
from math import isnan

import numpy as np

from voltyard.controller.billing.bill import Account, Cost, Metered, bill
from voltyard.controller.billing.rates import Rates, period_at
from voltyard.controller.live.depot.interval_meter import BUILDING, GRID, OUTLETS, PV, ClosedInterval
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, INTERVALS_PER_DAY, Calendar, Floats


@dataclass(frozen=True, slots=True)
class CostTotal:
    cost: float = 0.0
    saving: float = 0.0
    """Against uncontrolled charging. Energy that the batteries still lack counts as a debt, not as a saving."""
    demand_saving: float = 0.0
    """The part of `saving` that is demand charge."""

    def __add__(self, other: "CostTotal") -> "CostTotal":
        return CostTotal(self.cost + other.cost, self.saving + other.saving, self.demand_saving + other.demand_saving)


@dataclass(frozen=True, slots=True)
class Statement:
    """One metered quarter hour, as mean powers. None stands for what was not known."""

    interval: int
    grid_kw: float
    building_kw: float | None
    pv_kw: float | None
    """As metered, so after curtailment."""
    charge_kw: float
    discharge_kw: float
    """Of the vehicles, both positive."""
    batteries_kw: float
    uncontrolled_grid_kw: float
    import_price_per_kwh: float
    export_price_per_kwh: float
    peak_kw: float
    cost: Cost
    own: CostTotal
    day: CostTotal
    month: CostTotal
    """The local day and month, up to and with this quarter hour."""


class Accounting:
    def __init__(self, site: Site, opening: Account) -> None:
        self._site = site
        self.statements: deque[Statement] = deque(maxlen=INTERVALS_PER_DAY)
        self.uncontrolled = opening
        self.debt_kwh = self.debt_per_kwh = 0.0
        """What the twins hold above the real batteries, and what they paid for it."""
        self.demand_charges: dict[int, float] = {}
        """What each rise of the peak added to this month's bill, by interval and in order of time."""

    def enter(
        self,
        closed: ClosedInterval,
        rates: Rates,
        cost: Cost,
        peak_kw: float,
        twins_kwh: float,
        ahead_kwh: float,
        twins_wear: float = 0.0,
    ) -> None:
        """Adds an interval's statement.

        `twins_kwh` is what the twins drew in the interval, and `ahead_kwh` is how much more they hold at its end.
        """
        means_kw, batteries = closed.energy_kwh / INTERVAL_H, OUTLETS + len(self._site.chargers)
        vehicles_kw = means_kw[OUTLETS:batteries]
        base_kw = float(means_kw[GRID] - means_kw[OUTLETS:].sum())
        twin_kw: Floats = np.array([base_kw + twins_kwh / INTERVAL_H])
        baseline, self.uncontrolled = bill(Metered(twin_kw, np.zeros((0, 1)), twins_wear), rates, self.uncontrolled)

        is_importing = float(twin_kw[0]) > 0 or float(means_kw[GRID]) > 0
        price_per_kwh = float((rates.full_import_price if is_importing else rates.export_price)[0])
        saving = baseline.total - cost.total - self._update_debt(ahead_kwh, price_per_kwh)
        own = CostTotal(cost.total, saving, baseline.demand - cost.demand)
        day, month = self.totals(closed.interval)
        self._book_demand_charge(closed.interval, cost.demand)
        building_kw, pv_kw = closed.mean_kw(BUILDING), closed.mean_kw(PV)
        if isnan(pv_kw) and not isnan(building_kw):
            pv_kw = max(building_kw - base_kw, 0.0)
        self.statements.append(
            Statement(
                interval=closed.interval,
                grid_kw=float(means_kw[GRID]),
                building_kw=None if isnan(building_kw) else building_kw,
                pv_kw=None if isnan(pv_kw) else pv_kw,
                charge_kw=float(np.maximum(vehicles_kw, 0).sum()),
                discharge_kw=float(np.maximum(-vehicles_kw, 0).sum()),
                batteries_kw=float(means_kw[batteries:].sum()),
                uncontrolled_grid_kw=float(twin_kw[0]),
                import_price_per_kwh=float(rates.import_price[0]),
                export_price_per_kwh=float(rates.export_price[0]),
                peak_kw=peak_kw,
                cost=cost,
                own=own,
                day=day + own,
                month=month + own,
            )
        )

    def _update_debt(self, ahead_kwh: float, price_per_kwh: float) -> float:
        """Returns by how much the cost of the energy that the real batteries still lack has grown.

        It is carried at what the twins paid, so that waiting saves nothing until the energy is bought for less.
        """
        debt = self.debt_kwh * self.debt_per_kwh
        more_kwh = ahead_kwh - self.debt_kwh
        if more_kwh > 0 and ahead_kwh > 0:
            self.debt_per_kwh = (max(debt, 0.0) + min(more_kwh, ahead_kwh) * price_per_kwh) / ahead_kwh
        self.debt_kwh = ahead_kwh
        return self.debt_kwh * self.debt_per_kwh - debt

    def correct_peak(self, period: int, booked_kw: float, peak_kw: float, free_kw: float) -> None:
        """Amends the running bill for a peak of `peak_kw` in place of `booked_kw`. `free_kw` was never charged for.

        The reading that made a false peak was in the baseline too, so lowering the peak saves nothing.
        """
        rate = self._site.tariff.demand_charge_per_kw
        baseline_kw = self.uncontrolled.peaks_kw.get(period, 0.0)
        lowered_kw = max(booked_kw - peak_kw, 0.0)
        new_baseline_kw = max(baseline_kw - lowered_kw, peak_kw)
        self.uncontrolled = replace(self.uncontrolled, peaks_kw={**self.uncontrolled.peaks_kw, period: new_baseline_kw})
        if not self.statements or period_at(self._site, self.statements[-1].interval * INTERVAL_S) != period:
            return
        if lowered_kw:
            self._take_back_demand_charges(rate * lowered_kw)
            return
        charge = rate * max(peak_kw - max(booked_kw, free_kw), 0.0)
        baseline_charge = rate * max(new_baseline_kw - max(baseline_kw, free_kw), 0.0)
        saving = min(baseline_charge - charge, 0.0)
        self._book_demand_charge(self.statements[-1].interval, charge)
        self._amend(self.statements[-1].interval, CostTotal(charge, saving, saving))

    def _book_demand_charge(self, interval: int, charge: float) -> None:
        latest = next(reversed(self.demand_charges), interval)
        if self._calendar(latest).months != self._calendar(interval).months:
            self.demand_charges.clear()
        if charge:
            self.demand_charges[interval] = self.demand_charges.get(interval, 0.0) + charge

    def _take_back_demand_charges(self, amount: float) -> None:
        """The latest charges paid for the top of the peak, so they go first. Earlier months stay as they are."""
        for interval, charge in reversed(list(self.demand_charges.items())):
            taken = min(charge, amount)
            amount -= taken
            self.demand_charges[interval] = charge - taken
            self._amend(interval, CostTotal(cost=-taken))

    def _amend(self, interval: int, change: CostTotal) -> None:
        """Changes the running totals that hold `interval`."""
        last = self.statements[-1]
        then, latest = self._calendar(interval), self._calendar(last.interval)
        day = last.day + change if then.day == latest.day else last.day
        month = last.month + change if then.months == latest.months else last.month
        self.statements[-1] = replace(last, day=day, month=month)

    def _calendar(self, interval: int) -> Calendar:
        return Calendar.of(interval, 1, self._site.zone)

    def totals(self, interval: int) -> tuple[CostTotal, CostTotal]:
        """Returns the totals so far of the local day and the month that hold `interval`."""
        if not self.statements:
            return CostTotal(), CostTotal()
        last = self.statements[-1]
        then, now = self._calendar(last.interval), self._calendar(interval)
        return (
            last.day if then.day == now.day else CostTotal(),
            last.month if then.months == now.months else CostTotal(),
        )
