"""The running bill, beside what uncontrolled charging would have cost."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from controller.bill import Account, Cost, Metered, bill
from controller.live.depot.interval_meter import BUILDING, GRID, OUTLETS, PV, Closed
from controller.rates import Rates
from controller.site import Site
from controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Calendar, Floats


@dataclass(frozen=True, slots=True)
class Total:
    cost: float = 0.0
    saving: float = 0.0
    """Against uncontrolled charging. Energy that the batteries still lack counts as a debt, not as a saving."""
    demand_saving: float = 0.0
    """The part of `saving` that is demand charge."""

    def __add__(self, other: "Total") -> "Total":
        return Total(self.cost + other.cost, self.saving + other.saving, self.demand_saving + other.demand_saving)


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
    own: Total
    day: Total
    month: Total
    """The local day and month, up to and with this quarter hour."""


class Accounting:
    def __init__(self, site: Site, opening: Account) -> None:
        self._site = site
        self.statements: deque[Statement] = deque(maxlen=INTERVALS_PER_DAY)
        self.uncontrolled = opening
        self.debt_kwh = self.debt_per_kwh = 0.0
        """What the twins hold above the real batteries, and what they paid for it."""

    def enter(
        self,
        closed: Closed,
        rates: Rates,
        cost: Cost,
        peak_kw: float,
        twins_kwh: float,
        ahead_kwh: float,
        twins_wear: float = 0.0,
    ) -> None:
        """`twins_kwh` is what uncontrolled vehicles drew in the interval, and `ahead_kwh` their lead at its end."""
        means_kw, batteries = closed.energy_kwh / INTERVAL_H, OUTLETS + len(self._site.chargers)
        vehicles_kw = means_kw[OUTLETS:batteries]
        base_kw = float(means_kw[GRID] - means_kw[OUTLETS:].sum())
        twin_kw: Floats = np.array([base_kw + twins_kwh / INTERVAL_H])
        baseline, self.uncontrolled = bill(Metered(twin_kw, np.zeros((0, 1)), twins_wear), rates, self.uncontrolled)

        # The debt is carried at what the twins paid, so that waiting saves nothing until the energy is bought for less.
        debt = self.debt_kwh * self.debt_per_kwh
        if (more_kwh := ahead_kwh - self.debt_kwh) > 0 and ahead_kwh > 0:
            bought = float(twin_kw[0]) > 0 or float(means_kw[GRID]) > 0
            per_kwh = float((rates.full_import_price if bought else rates.export_price)[0])
            self.debt_per_kwh = (max(debt, 0.0) + min(more_kwh, ahead_kwh) * per_kwh) / ahead_kwh
        self.debt_kwh = ahead_kwh
        saving = baseline.total - cost.total - (self.debt_kwh * self.debt_per_kwh - debt)

        own = Total(cost.total, saving, baseline.demand - cost.demand)
        day, month = self.totals(closed.interval)
        building_kw, pv_kw = closed.mean_kw(BUILDING), closed.mean_kw(PV)
        if pv_kw != pv_kw:
            pv_kw = max(building_kw - base_kw, 0.0) if building_kw == building_kw else pv_kw
        self.statements.append(
            Statement(
                interval=closed.interval,
                grid_kw=float(means_kw[GRID]),
                building_kw=building_kw if building_kw == building_kw else None,
                pv_kw=pv_kw if pv_kw == pv_kw else None,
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

    def totals(self, interval: int) -> tuple[Total, Total]:
        """So far, of the local day and the month that hold `interval`."""
        if not self.statements:
            return Total(), Total()
        last = self.statements[-1]
        then, now = (Calendar.of(each, 1, self._site.zone) for each in (last.interval, interval))
        return last.day if then.day == now.day else Total(), last.month if then.months == now.months else Total()
