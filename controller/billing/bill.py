"""The bill: one function of metered flows, for plans, replays and the daemon alike. See docs/model.md.

(1)  cost.energy      = h * sum_t (ImportPrice[t] * import[t] - ExportPrice[t] * export[t])
(2)  cost.levies      = h * sum_t Levies * import[t]
     cost.grid_fee    = h * sum_t GridFee[t] * import[t]
(3)  cost.demand      = DemandCharge * sum_m (peak[m] - PeakSoFar[m])
     peak[m]          = max(PeakSoFar[m], the highest import[t] in the counted hours of m)
(4)  cost.wear        = h * sum_s,t Wear[s] * discharge[s,t]
     cost.public_charging = PublicPrice * sum_s public[s]
(5)  cost.levy_refund = -h * sum_t Refund * refunded[t]
"""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field

import numpy as np

from voltyard.controller.billing.rates import Rates, period_at
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True)
class Cost:
    """The items of a bill, in the site's currency. Income is negative."""

    energy: float = 0.0
    levies: float = 0.0
    levy_refund: float = 0.0
    grid_fee: float = 0.0
    demand: float = 0.0
    wear: float = 0.0
    public_charging: float = 0.0

    @property
    def total(self) -> float:
        return float(sum(astuple(self)))

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True)
class Account:
    """What the bill carries over from earlier intervals to later ones."""

    peaks_kw: Mapping[int, float] = field(default_factory=dict)
    """The highest counted import of each billing period: a sunk cost."""
    ledger_kwh: float = 0.0
    """Energy that paid levies on its way into vehicles, and has not been refunded."""


def opening_account(site: Site, start: float) -> Account:
    """Returns the account at the start of a run, with the site file's peak so far."""
    return Account({period_at(site, start): site.tariff.peak_so_far_kw})


@dataclass(frozen=True)
class Metered:
    """What a bill is computed from. The powers are means, with a column for each interval."""

    grid_kw: Floats
    vehicles_kw: Floats
    """A row for each vehicle."""
    wear: float = 0.0
    """The cost of the batteries' wear, which depends on the site's model of ageing."""
    public_kwh: float = 0.0
    """The energy that drivers bought on the road."""


def wear_cost(power_kw: Floats, wear_per_kwh: Floats) -> float:
    """Returns the flat wear of (4) for the batteries in the rows of `power_kw`."""
    return float(wear_per_kwh @ np.maximum(-power_kw, 0).sum(axis=1)) * INTERVAL_H


def bill(metered: Metered, rates: Rates, account: Account) -> tuple[Cost, Account]:
    """Returns the cost of the metered intervals, and the account after them."""
    import_kw, export_kw = np.maximum(metered.grid_kw, 0), np.maximum(-metered.grid_kw, 0)
    if rates.refund_rule == "feed-in":
        refundable_kwh = _refundable_by_feed_in(export_kw, metered.vehicles_kw)
        ledger_kwh = account.ledger_kwh
    else:
        refundable_kwh, ledger_kwh = _refundable_by_ledger(
            import_kw, export_kw, metered.vehicles_kw, account.ledger_kwh
        )
    peaks_kw, rise_kw = _raised_peaks(import_kw, rates, account.peaks_kw)
    cost = Cost(
        energy=float(import_kw @ rates.import_price - export_kw @ rates.export_price) * INTERVAL_H,
        levies=float(import_kw.sum()) * INTERVAL_H * rates.levies_per_kwh,
        levy_refund=0.0 - refundable_kwh * rates.refund_per_kwh,  # A minus sign alone would give -0.0.
        grid_fee=float(import_kw @ rates.grid_fee_per_kwh) * INTERVAL_H,
        demand=rise_kw * rates.demand_charge_per_kw,
        wear=metered.wear,
        public_charging=metered.public_kwh * rates.public_charging_per_kwh,
    )
    return cost, Account(peaks_kw, ledger_kwh)


def _raised_peaks(import_kw: Floats, rates: Rates, so_far_kw: Mapping[int, float]) -> tuple[dict[int, float], float]:
    """Returns each billing period's peak after these intervals, and by how much the peaks have risen in all."""
    peaks_kw = dict(so_far_kw)
    rise_kw = 0.0
    for period in np.unique(rates.period).tolist():
        before_kw = peaks_kw.get(period, 0.0)
        peaks_kw[period] = float(import_kw[rates.in_demand_hours & (rates.period == period)].max(initial=before_kw))
        rise_kw += peaks_kw[period] - before_kw
    return peaks_kw, rise_kw


def _refundable_by_feed_in(export_kw: Floats, vehicles_kw: Floats) -> float:
    """Returns the energy in kWh whose levies are refunded under the rule "feed-in".

    (6)  refunded[t] = min(export[t], fleet_discharge[t])
    """
    discharge_kw = np.maximum(-vehicles_kw, 0).sum(axis=0)
    return float(np.minimum(export_kw, discharge_kw).sum()) * INTERVAL_H


def _refundable_by_ledger(
    import_kw: Floats, export_kw: Floats, vehicles_kw: Floats, ledger_kwh: float
) -> tuple[float, float]:
    """Returns the energy in kWh whose levies are refunded under the rule "ledger", and the closing balance.

    (7)  net[t]      = fleet_charge[t] - fleet_discharge[t]
         levied[t]   = min(import[t], max(net[t], 0))
         refunded[t] = min(export[t], max(-net[t], 0), ledger[t-1] / h)
         ledger[t]   = ledger[t-1] + h * (levied[t] - refunded[t])
    """
    net_kw = vehicles_kw.sum(axis=0)
    levied_kwh = np.minimum(import_kw, np.maximum(net_kw, 0)) * INTERVAL_H
    fed_kwh = np.minimum(export_kw, np.maximum(-net_kw, 0)) * INTERVAL_H
    # This needs no loop: if the balance could go negative, its deepest overdraft would be what goes unrefunded.
    uncovered_kwh = -float((ledger_kwh + np.cumsum(levied_kwh - fed_kwh)).min(initial=0.0))
    refundable_kwh = float(fed_kwh.sum()) - uncovered_kwh
    return refundable_kwh, max(0.0, ledger_kwh + float(levied_kwh.sum()) - refundable_kwh)
