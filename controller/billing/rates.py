"""A site's tariff as arrays of prices, and its billing periods."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Literal

import numpy as np

from voltyard.controller.site import Site
from voltyard.controller.site.fields import within
from voltyard.controller.timebase import Bools, Calendar, Floats, Ints, day_start, interval_of


@dataclass(frozen=True)
class Rates:
    """A tariff over a span. Arrays have an entry for each interval, and prices are for one kWh."""

    import_price: Floats
    export_price: Floats
    grid_fee_per_kwh: Floats
    period: Ints
    """The billing period: years or months since 1970."""
    in_demand_hours: Bools
    """Whether the interval's import counts towards the demand charge."""
    levies_per_kwh: float = 0.0
    refund_per_kwh: float = 0.0
    refund_rule: Literal["ledger", "feed-in"] = "ledger"
    demand_charge_per_kw: float = 0.0
    public_charging_per_kwh: float = 0.0

    @property
    def full_import_price(self) -> Floats:
        """All that one more imported kWh costs, demand charges aside."""
        return self.import_price + self.grid_fee_per_kwh + self.levies_per_kwh

    def part(self, span: slice) -> "Rates":
        """Returns the rates of some of the intervals."""
        arrays = {name: value[span] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]


def billing_periods(site: Site, calendar: Calendar) -> Ints:
    """Returns the billing period of each interval, in years or months since 1970."""
    return calendar.months // (12 if site.tariff.demand_period == "year" else 1)


def rates_for(site: Site, first: int, spot_per_kwh: Floats) -> Rates:
    """Returns the rates from interval `first` on. Under fixed prices only the length of `spot_per_kwh` matters."""
    tariff = site.tariff
    calendar = Calendar.of(first, len(spot_per_kwh), site.zone)

    def priced(price: float | Literal["spot"], markup_per_kwh: float = 0.0) -> Floats:
        return spot_per_kwh + markup_per_kwh if price == "spot" else np.full(len(spot_per_kwh), float(price))

    by_time = {
        "import_price": priced(tariff.import_price, tariff.import_markup_per_kwh),
        "export_price": priced(tariff.export_price, tariff.export_markup_per_kwh),
        "grid_fee_per_kwh": priced(tariff.grid_fee_per_kwh),
    }
    # The first entry that covers an interval wins, so it is written last.
    for entry in reversed(tariff.time_of_use):
        covered = entry.covers(calendar)
        for name, values in by_time.items():
            if (rate := getattr(entry, name)) is not None:
                values[covered] = rate
    return Rates(
        **by_time,
        period=billing_periods(site, calendar),
        in_demand_hours=within(tariff.demand_hours, calendar),
        levies_per_kwh=tariff.levies_per_kwh,
        refund_per_kwh=tariff.refund_per_kwh,
        refund_rule=tariff.v2g_refund,
        demand_charge_per_kw=tariff.demand_charge_per_kw,
        public_charging_per_kwh=tariff.public_charging_per_kwh,
    )


def period_at(site: Site, moment: float) -> int:
    return int(billing_periods(site, Calendar.of(interval_of(moment), 1, site.zone))[0])


def period_end(site: Site, moment: float) -> float:
    """Returns the local midnight at which the billing period that holds `moment` ends."""
    months = (period_at(site, moment) + 1) * (12 if site.tariff.demand_period == "year" else 1)
    return day_start(date(1970 + months // 12, months % 12 + 1, 1), site.zone)
