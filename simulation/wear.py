"""The wear of each battery in a run, by the ageing model's exact curves and not the planner's approximation."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats
from voltyard.simulation.flows import Flows

DAYS_PER_YEAR = 365.25
MIN_LIFE_USED = 1e-12
"""A battery that used less than this share of its life counts as not having aged."""


@dataclass(frozen=True)
class BatteryLife:
    """Each array has an entry for each vehicle, and then one for each stationary battery."""

    mean_soc: Floats
    capacity_lost: Floats
    """The capacity lost in this run, as a share of the capacity when new."""
    years: Floats
    """The time from new to worn out, if all days were like these. It is infinite for a battery that did not age."""


def _trace(site: Site, flows: Flows) -> UsageTrace:
    packs = [*site.vehicles, *site.batteries]
    return UsageTrace.of(packs, [pack.initial_kwh for pack in packs], flows.power_kw, flows.energy_kwh)


def wear_by_pack(site: Site, flows: Flows) -> Floats:
    """Returns the cost of wear, with a row for each vehicle or battery and a column for each interval."""
    packs = [*site.vehicles, *site.batteries]
    if (ageing := site.ageing.priced) is not None:
        return ageing.cost(packs, _trace(site, flows))
    per_kwh = np.reshape([pack.wear_per_kwh for pack in packs], (-1, 1))
    return np.asarray(INTERVAL_H * per_kwh * np.maximum(-flows.power_kw, 0))


def battery_life(site: Site, flows: Flows) -> BatteryLife | None:
    """Returns how each battery aged, or None under a flat price of wear, which says nothing about capacity."""
    if (ageing := site.ageing.priced) is None:
        return None
    trace = _trace(site, flows)
    used = ageing.curves.life_used_in(trace).sum(axis=1)
    span_years = flows.count / INTERVALS_PER_DAY / DAYS_PER_YEAR
    years = np.divide(span_years, used, out=np.full(len(used), np.inf), where=used > MIN_LIFE_USED)
    return BatteryLife(
        mean_soc=trace.mean_soc.mean(axis=1), capacity_lost=used * (1 - site.ageing.end_of_life_share), years=years
    )
