"""What the controller expects of the world: the building, the sun and prices."""

import numpy as np

from voltyard.controller.billing.rates import Rates, rates_for
from voltyard.controller.forecast import uncertainty
from voltyard.controller.forecast.power import BuildingForecast, PvForecast
from voltyard.controller.forecast.prices import KEPT_DAYS_BACK, PriceForecast
from voltyard.controller.history import History
from voltyard.controller.public_holidays import holidays_of
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import DAY_S, INTERVALS_PER_DAY, Calendar, Floats, interval_of


class Forecasts:
    def __init__(self, site: Site) -> None:
        self._site, region = site, site.site.holidays
        self.building, self.pv = BuildingForecast(holidays_of(region) if region else None), PvForecast(site.pv.peak_kw)
        self.prices = PriceForecast(site.zone)
        self.profiles = {"building": self.building.profile, "pv": self.pv.profile, "prices": self.prices.profile}
        self.profiles["pv squares"] = self.pv.squares
        self.outside: dict[str, Series] = {}
        """Forecasts that others have sent, by kind."""
        expected = site.tariff.expected_peak_kw
        self.expected_peak_kw = 0.0 if expected == "history" else expected

    def warm(self, history: History, now: float) -> None:
        """Learns from the weeks before `now`, and from nothing later."""
        count = KEPT_DAYS_BACK * INTERVALS_PER_DAY
        first = interval_of(now) - count
        calendar = Calendar.of(first, count, self._site.zone)
        for kind, series in history.series.items():
            if kind == "prices":
                self.prices.publish(series.between(now - KEPT_DAYS_BACK * DAY_S, now), now)
            else:
                (self.pv.record if kind == "pv" else self.building.profile.learn)(calendar, series.means(first, count))

    def learn(self, interval: int, building_kw: float, pv_kw: float) -> None:
        calendar = Calendar.of(interval, 1, self._site.zone)
        self.building.profile.learn(calendar, np.array([building_kw]))
        self.pv.learn(interval, calendar, pv_kw, float(self._outside("irradiance", interval, 1)[0]))

    def _outside(self, kind: str, first: int, count: int) -> Floats:
        return self.outside[kind].means(first, count) if kind in self.outside else np.full(count, np.nan)

    def building_kw(self, first: int, calendar: Calendar, now_kw: float | None) -> Floats:
        return self.building.ahead(calendar, now_kw, self._outside("building", first, len(calendar.day)))

    def pv_kw(self, first: int, calendar: Calendar, now_kw: float | None) -> Floats:
        outside_kw, irradiance = (self._outside(kind, first, len(calendar.day)) for kind in ("pv", "irradiance"))
        return self.pv.ahead(first, calendar, now_kw, outside_kw, irradiance)

    def pv_std_kw(self, first: int, pv_kw: Floats) -> Floats:
        return uncertainty.pv_std_kw(pv_kw, self._relative_std(first, len(pv_kw)))

    def dark_day_kw(self, first: int, pv_kw: Floats) -> Floats:
        return uncertainty.dark_day_kw(pv_kw, self._relative_std(first, len(pv_kw)))

    def _relative_std(self, first: int, count: int) -> Floats:
        outside_kw, irradiance = (self._outside(kind, first, count) for kind in ("pv", "irradiance"))
        told = ~np.isnan(outside_kw) | ~np.isnan(irradiance)
        return self.pv.relative_std * np.where(told, uncertainty.OUTSIDE_SHARE, 1.0)

    def usual_pv_kw(self, now: float) -> float:
        return float(self.pv_kw(interval_of(now), Calendar.of(interval_of(now), 1, self._site.zone), None)[0])

    def rates(self, first: int, count: int) -> Rates:
        return rates_for(self._site, first, self.prices.ahead(first, count, self._outside("prices", first, count)))
