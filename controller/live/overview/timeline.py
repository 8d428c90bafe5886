"""The site's power, quarter hour by quarter hour: as metered, and then as planned."""

from dataclasses import dataclass
from math import isnan

import numpy as np

from voltyard.controller.live.controller import Controller
from voltyard.controller.timebase import INTERVALS_PER_DAY, interval_of

DIGITS = {"price_per_kwh": 4}
NAMES = "grid_kw", "building_kw", "pv_kw", "charge_kw", "discharge_kw", "batteries_kw", "price_per_kwh"


@dataclass(frozen=True)
class Timeline:
    first: int
    columns: dict[str, list[float | None]]
    """By the names above. None where nothing was metered or planned."""


def timeline(controller: Controller, now: float) -> Timeline:
    """A day back and a day ahead. The price is all that an imported kWh costs."""
    present = interval_of(now)
    first, table = present - INTERVALS_PER_DAY, np.full((len(NAMES), 2 * INTERVALS_PER_DAY), np.nan)
    for each in controller.state.accounting.statements:
        if first <= each.interval < present:
            table[:-1, each.interval - first] = [getattr(each, name) for name in NAMES[:-1]]
    table[-1] = controller.state.forecasts.rates(first, table.shape[1]).full_import_price
    if controller.site.tariff.uses_spot:
        published = controller.state.forecasts.prices.published
        table[-1, [at for at in range(INTERVALS_PER_DAY) if first + at not in published]] = np.nan

    if (active_plan := controller.active_plan) and active_plan.plan.first <= present:
        problem, plan = active_plan.problem, active_plan.plan
        span = slice(present - plan.first, present - plan.first + INTERVALS_PER_DAY)
        # A plan that was made within an interval has means over the whole of it; these are the powers from then on.
        power_kw = plan.power_kw / problem.open_share
        is_vehicle = np.array([store.is_vehicle for store in problem.stores], dtype=bool)
        pv_kw = problem.pv_kw - plan.curtailed_kw / problem.open_share
        planned = np.array(
            [
                problem.building_kw - pv_kw + power_kw.sum(axis=0),
                problem.building_kw,
                pv_kw,
                np.maximum(power_kw[is_vehicle], 0).sum(axis=0),
                np.maximum(-power_kw[is_vehicle], 0).sum(axis=0),
                power_kw[~is_vehicle].sum(axis=0),
            ]
        )[:, span]
        table[:-1, INTERVALS_PER_DAY : INTERVALS_PER_DAY + planned.shape[1]] = planned
    columns = {
        name: [None if isnan(value) else value for value in (row.round(DIGITS.get(name, 1)) + 0.0).tolist()]
        for name, row in zip(NAMES, table, strict=True)
    }
    return Timeline(first, columns)
