"""Splits a saving by its causes, and among the vehicles. Each split adds up to the difference between two bills."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, Floats
from voltyard.simulation.billed_run import BilledRun
from voltyard.simulation.energy_attribution import NEARLY_ZERO, exported_pv_kw
from voltyard.simulation.wear import wear_by_pack

NEAR_PEAK_SHARE = 0.99
"""Power above this share of a run's peak always counts towards that peak, even if the other run's is as high."""
MIN_NET_KW = 1e-6
"""A smaller net power of the batteries is replaced by this, so that it still has a marginal price."""


def by_cause(result: BilledRun, baseline: BilledRun) -> dict[str, float]:
    """Returns the saving against the baseline for each cause."""
    before, after = _cost_by_cause(baseline), _cost_by_cause(result)
    return {cause: before[cause] - after[cause] for cause in before}


def _cost_by_cause(result: BilledRun) -> dict[str, float]:
    """Returns the bill by cause, without the part that is the same under every strategy.

    Every kWh is first valued at the import price. An exported kWh then costs the difference to the export price.
    """
    flows, cost = result.flows, result.cost
    import_cost_per_kw = INTERVAL_H * result.rates.full_import_price
    export_loss_per_kw = import_cost_per_kw - INTERVAL_H * result.rates.export_price
    charge_kw, discharge_kw = np.maximum(flows.power_kw, 0), np.maximum(-flows.power_kw, 0)
    pv_export_kw = exported_pv_kw(flows)
    round_trips = np.array([pack.charge_efficiency * pack.discharge_efficiency for pack in result.packs])
    # What was charged only to be discharged again is a cost of feeding back, at the mean price of all charging.
    refill_kw = float(discharge_kw.sum(axis=1) @ (1 / round_trips))
    refill_share = min(refill_kw / max(float(charge_kw.sum()), NEARLY_ZERO), 1.0)
    charging = float(import_cost_per_kw @ charge_kw.sum(axis=0))
    battery_export_kw = np.maximum(-flows.grid_kw, 0) - pv_export_kw
    feeding = float(export_loss_per_kw @ battery_export_kw - import_cost_per_kw @ discharge_kw.sum(axis=0))
    return {
        "peak": cost.demand,
        "solar": float(export_loss_per_kw @ pv_export_kw + import_cost_per_kw @ flows.curtailed_kw),
        "hours": (1 - refill_share) * charging,
        "feeding": feeding + refill_share * charging,
        "refund": cost.levy_refund,
        "wear": cost.wear,
        "public": cost.public_charging,
    }


@dataclass(frozen=True)
class SavingShares:
    """Each array has an entry for each vehicle, and then one for each stationary battery."""

    running: Floats
    """The saving on energy, wear and charging on the road."""
    peak: Floats
    """The saving on the demand charge."""
    rest: float
    """The saving that belongs to none of them: from curtailment, or from a peak at which none was charging."""


def by_pack(result: BilledRun, baseline: BilledRun) -> SavingShares:
    """Returns each vehicle's and each stationary battery's share of the saving against the baseline."""
    saved = baseline.cost.total - result.cost.total
    running = _running_costs(baseline) - _running_costs(result)
    # The difference in peaks is shared out by who was charging while the higher run lay above the lower one's peak.
    lower, higher = sorted((result, baseline), key=lambda each: each.cost.demand)
    high_kw, low_kw = (each.flows.grid_kw * each.rates.in_demand_hours for each in (higher, lower))
    threshold_kw = min(low_kw.max(), NEAR_PEAK_SHARE * high_kw.max())
    at_peak_kw = higher.flows.power_kw @ np.maximum(high_kw - threshold_kw, 0)
    peak = (baseline.cost.demand - result.cost.demand) * at_peak_kw / max(float(at_peak_kw.sum()), NEARLY_ZERO)
    return SavingShares(running=running, peak=peak, rest=saved - float(running.sum() + peak.sum()))


def energy_cost(result: BilledRun, grid_kw: Floats) -> Floats:
    """Returns each interval's cost of this grid power at the result's prices, with levies and fees."""
    price = np.where(grid_kw > 0, result.rates.full_import_price, result.rates.export_price)
    return np.asarray(INTERVAL_H * price * grid_kw)


def _running_costs(result: BilledRun) -> Floats:
    """Returns each battery's costs. A kWh is priced at what all batteries together added to its interval's bill."""
    flows, site, grid_kw = result.flows, result.site, result.flows.grid_kw
    net_kw = flows.power_kw.sum(axis=0)
    net_kw = np.where(np.abs(net_kw) < MIN_NET_KW, MIN_NET_KW, net_kw)
    per_kw = (energy_cost(result, grid_kw) - energy_cost(result, grid_kw - net_kw)) / net_kw
    discharged_kwh = INTERVAL_H * np.maximum(-flows.power_kw, 0).sum(axis=1)
    costs: Floats = flows.power_kw @ per_kw + wear_by_pack(site, flows).sum(axis=1)
    fleet_kwh = discharged_kwh[: len(site.vehicles)]
    costs[: len(fleet_kwh)] += result.cost.levy_refund * fleet_kwh / max(float(fleet_kwh.sum()), NEARLY_ZERO)
    rows = {vehicle.id: row for row, vehicle in enumerate(site.vehicles)}
    for each in flows.departures:
        costs[rows[each.vehicle]] += each.public_kwh * result.rates.public_charging_per_kwh
    return costs
