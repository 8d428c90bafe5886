"""A saving, split by its causes and among the trucks. Each split adds up to the difference between the two bills."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Floats
from voltyard.simulation.energies import exported_pv_kw
from voltyard.simulation.result import Result
from voltyard.simulation.wear import wear_by_pack


def by_cause(result: Result, baseline: Result) -> dict[str, float]:
    before, after = _by_cause(baseline), _by_cause(result)
    return {cause: before[cause] - after[cause] for cause in before}


def _by_cause(result: Result) -> dict[str, float]:
    """Every kWh is first priced as if it were bought. An export then gives back only what it earned."""
    flows, cost, buying = result.flows, result.cost, INTERVAL_H * result.rates.full_import_price
    forgone = buying - INTERVAL_H * result.rates.export_price
    charge_kw, discharge_kw = np.maximum(flows.power_kw, 0), np.maximum(-flows.power_kw, 0)
    sun_sold_kw = exported_pv_kw(flows)
    round_trips = np.array([pack.charge_efficiency * pack.discharge_efficiency for pack in result.packs])
    # What was charged only to be discharged again is a cost of feeding back, at the mean price of all charging.
    refill_share = min(float(discharge_kw.sum(axis=1) @ (1 / round_trips)) / max(float(charge_kw.sum()), 1e-9), 1.0)
    charging = float(buying @ charge_kw.sum(axis=0))
    feeding = float(forgone @ (np.maximum(-flows.grid_kw, 0) - sun_sold_kw) - buying @ discharge_kw.sum(axis=0))
    return {
        "peak": cost.demand,
        "solar": float(forgone @ sun_sold_kw + buying @ flows.curtailed_kw),
        "hours": (1 - refill_share) * charging,
        "feeding": feeding + refill_share * charging,
        "refund": cost.levy_refund,
        "wear": cost.wear,
        "public": cost.public_charging,
    }


@dataclass(frozen=True)
class Shares:
    """An entry for each vehicle, and then for each stationary battery."""

    running: Floats
    peak: Floats
    rest: float
    """What belongs to none of them: curtailment, or a peak at which none was charging."""


def by_pack(result: Result, baseline: Result) -> Shares:
    running, saved = _own_costs(baseline) - _own_costs(result), baseline.cost.total - result.cost.total
    # The difference in peaks is shared out by who was charging while the higher run lay above the lower one's.
    lower, higher = sorted((result, baseline), key=lambda each: each.cost.demand)
    high_kw, low_kw = (each.flows.grid_kw * each.rates.peak_counts for each in (higher, lower))
    at_peak_kw = higher.flows.power_kw @ np.maximum(high_kw - min(low_kw.max(), 0.99 * high_kw.max()), 0)
    peak = (baseline.cost.demand - result.cost.demand) * at_peak_kw / max(float(at_peak_kw.sum()), 1e-9)
    return Shares(running, peak, saved - float(running.sum() + peak.sum()))


def energy_cost(result: Result, grid_kw: Floats) -> Floats:
    """For each interval, with levies and fees."""
    price = np.where(grid_kw > 0, result.rates.full_import_price, result.rates.export_price)
    return np.asarray(INTERVAL_H * price * grid_kw)


def _own_costs(result: Result) -> Floats:
    """Each kWh is priced at what all batteries together added to that interval's bill."""
    flows, site, grid_kw = result.flows, result.site, result.flows.grid_kw
    net_kw = flows.power_kw.sum(axis=0)
    net_kw = np.where(np.abs(net_kw) < 1e-6, 1e-6, net_kw)
    per_kw = (energy_cost(result, grid_kw) - energy_cost(result, grid_kw - net_kw)) / net_kw
    given_kwh = INTERVAL_H * np.maximum(-flows.power_kw, 0).sum(axis=1)
    costs: Floats = flows.power_kw @ per_kw + wear_by_pack(site, flows).sum(axis=1)
    fleet_kwh = given_kwh[: len(site.vehicles)]
    costs[: len(fleet_kwh)] += result.cost.levy_refund * fleet_kwh / max(float(fleet_kwh.sum()), 1e-9)
    rows = {vehicle.id: row for row, vehicle in enumerate(site.vehicles)}
    for each in flows.departures:
        costs[rows[each.vehicle]] += each.public_kwh * result.rates.public_charging_per_kwh
    return costs
