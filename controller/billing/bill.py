"""The bill: one function of metered flows, for plans, replays and the daemon alike."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field

import numpy as np

from voltyard.controller.billing.rates import Rates, period_at
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True)
class Cost:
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
    """What earlier intervals leave to later ones."""

    peaks_kw: Mapping[int, float] = field(default_factory=dict)
    """The highest counted import of each billing period: a sunk cost."""
    ledger_kwh: float = 0.0
    """Energy that paid levies on its way into vehicles, and has not been refunded."""


def opening_account(site: Site, start: float) -> Account:
    return Account({period_at(site, start): site.tariff.peak_so_far_kw})


@dataclass(frozen=True)
class Metered:
    """Mean powers, a column for each interval."""

    grid_kw: Floats
    vehicles_kw: Floats
    """A row for each vehicle."""
    wear: float = 0.0
    public_kwh: float = 0.0


def wear_cost(power_kw: Floats, wear_per_kwh: Floats) -> float:
    """Wear of the batteries in the rows of `power_kw`."""
    return float(wear_per_kwh @ np.maximum(-power_kw, 0).sum(axis=1)) * INTERVAL_H


def bill(metered: Metered, rates: Rates, account: Account) -> tuple[Cost, Account]:
    """The cost of the metered intervals, and the account after them."""
    import_kw, export_kw = np.maximum(metered.grid_kw, 0), np.maximum(-metered.grid_kw, 0)
    refundable_kwh, ledger_kwh = _refundable(import_kw, export_kw, metered.vehicles_kw, rates, account.ledger_kwh)
    peaks_kw, rise_kw = dict(account.peaks_kw), 0.0
    for period in np.unique(rates.period).tolist():
        before_kw = peaks_kw.get(period, 0.0)
        peaks_kw[period] = float(import_kw[rates.peak_counts & (rates.period == period)].max(initial=before_kw))
        rise_kw += peaks_kw[period] - before_kw
    cost = Cost(
        energy=float(import_kw @ rates.import_price - export_kw @ rates.export_price) * INTERVAL_H,
        levies=float(import_kw.sum()) * INTERVAL_H * rates.levies_per_kwh,
        levy_refund=0.0 - refundable_kwh * rates.refund_per_kwh,
        grid_fee=float(import_kw @ rates.grid_fee_per_kwh) * INTERVAL_H,
        demand=rise_kw * rates.demand_charge_per_kw,
        wear=metered.wear,
        public_charging=metered.public_kwh * rates.public_charging_per_kwh,
    )
    return cost, Account(peaks_kw, ledger_kwh)


def _refundable(
    import_kw: Floats, export_kw: Floats, vehicles_kw: Floats, rates: Rates, ledger_kwh: float
) -> tuple[float, float]:
    """Energy whose levies come back, and the ledger's closing balance."""
    if rates.refund_rule == "feed-in":
        discharge_kw = np.maximum(-vehicles_kw, 0).sum(axis=0)
        return float(np.minimum(export_kw, discharge_kw).sum()) * INTERVAL_H, ledger_kwh
    net_kw = vehicles_kw.sum(axis=0)
    stored_kwh = np.minimum(import_kw, np.maximum(net_kw, 0)) * INTERVAL_H
    fed_kwh = np.minimum(export_kw, np.maximum(-net_kw, 0)) * INTERVAL_H
    # What the balance would have been overdrawn by, at its lowest, is what went unrefunded.
    uncovered_kwh = -float((ledger_kwh + np.cumsum(stored_kwh - fed_kwh)).min(initial=0.0))
    refundable_kwh = float(fed_kwh.sum()) - uncovered_kwh
    return refundable_kwh, max(0.0, ledger_kwh + float(stored_kwh.sum()) - refundable_kwh)
