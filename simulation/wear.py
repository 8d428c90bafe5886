"""What a run did to each battery, by the exact curves."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_H, INTERVALS_PER_DAY, Floats
from voltyard.simulation.flows import Flows

DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Life:
    """An entry for each vehicle, and then for each stationary battery."""

    mean_soc: Floats
    capacity_lost: Floats
    """In this run, as a share of the first capacity."""
    years: Floats
    """From new to worn out, if all its days were like these. Infinite for one that did not age."""


def _trace(site: Site, flows: Flows) -> UsageTrace:
    packs = [*site.vehicles, *site.batteries]
    return UsageTrace.of(packs, [pack.initial_kwh for pack in packs], flows.power_kw, flows.energy_kwh)


def wear_by_pack(site: Site, flows: Flows) -> Floats:
    """The cost, laid out like the flows' powers."""
    packs = [*site.vehicles, *site.batteries]
    if (ageing := site.ageing.priced) is not None:
        return ageing.cost(packs, _trace(site, flows))
    per_kwh = np.reshape([pack.wear_per_kwh for pack in packs], (-1, 1))
    return np.asarray(INTERVAL_H * per_kwh * np.maximum(-flows.power_kw, 0))


def battery_life(site: Site, flows: Flows) -> Life | None:
    """None under a flat wear, which says nothing about capacity."""
    if (ageing := site.ageing.priced) is None:
        return None
    trace = _trace(site, flows)
    used = ageing.curves.life_used_in(trace).sum(axis=1)
    span_years = flows.count / INTERVALS_PER_DAY / DAYS_A_YEAR
    years = np.divide(span_years, used, out=np.full(len(used), np.inf), where=used > 1e-12)
    return Life(trace.mean_soc.mean(axis=1), used * (1 - site.ageing.end_of_life_share), years)
