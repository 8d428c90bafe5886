"""What the controller expects of the world, and the problem that it makes of that for the planner."""

from collections.abc import Sequence

import numpy as np

from controller.bill import Account
from controller.forecast import doubt
from controller.forecast.power import BuildingForecast, PvForecast
from controller.forecast.prices import KEPT_DAYS_BACK, PriceForecast
from controller.forecast.public_holidays import holidays_of
from controller.history import History
from controller.live.events import GridLimit
from controller.planner.problem import Problem, Store
from controller.planner.stores import Horizon, Itinerary
from controller.rates import Rates, rates_for
from controller.series import Series
from controller.site import Site
from controller.timebase import DAY_S, INTERVAL_S, INTERVALS_PER_DAY, Calendar, Floats, interval_of
from controller.uncertain.end_value import HOURS, Beyond, stored_worth_per_kwh
from controller.uncertain.pool import Pool

CREEP = 0.003
"""Control aims this far under the peak. Otherwise each interval's last noise would raise it, and the aim with it."""


class Outlook:
    def __init__(self, site: Site) -> None:
        self._site, region = site, site.site.holidays
        self.building, self.pv = BuildingForecast(holidays_of(region) if region else None), PvForecast(site.pv.peak_kw)
        self.prices = PriceForecast(site.zone)
        self.profiles = {"building": self.building.profile, "pv": self.pv.profile, "prices": self.prices.profile}
        self.profiles["pv squares"] = self.pv.squares
        self.outside: dict[str, Series] = {}
        """Forecasts that others have sent, by kind."""
        self.order = GridLimit(until=0.0)
        self._end_value: tuple[tuple[int, int], float] | None = None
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

    def _pv_kw(self, first: int, calendar: Calendar, now_kw: float | None) -> Floats:
        outside_kw, irradiance = (self._outside(kind, first, len(calendar.day)) for kind in ("pv", "irradiance"))
        return self.pv.ahead(first, calendar, now_kw, outside_kw, irradiance)

    def _sun_doubt_kw(self, first: int, pv_kw: Floats) -> Floats:
        outside_kw, irradiance = (self._outside(kind, first, len(pv_kw)) for kind in ("pv", "irradiance"))
        told = ~np.isnan(outside_kw) | ~np.isnan(irradiance)
        return doubt.pv_doubt_kw(pv_kw, self.pv.fickleness * np.where(told, doubt.OUTSIDE_SHARE, 1.0))

    def usual_pv_kw(self, now: float) -> float:
        return float(self._pv_kw(interval_of(now), Calendar.of(interval_of(now), 1, self._site.zone), None)[0])

    def rates(self, first: int, count: int) -> Rates:
        return rates_for(self._site, first, self.prices.ahead(first, count, self._outside("prices", first, count)))

    def limits_kw(self, start: float, end: float) -> tuple[float, float]:
        """The tightest import and export limits at any time from `start` to `end`."""
        site, order = self._site, self.order
        import_kw, export_kw = site.grid.import_limit_kw, site.grid.feed_in_limit_kw
        if order.start <= end and start < order.until:
            import_kw = import_kw if order.import_limit_kw is None else min(import_kw, order.import_limit_kw)
            export_kw = export_kw if order.export_limit_kw is None else min(export_kw, order.export_limit_kw)
        return max(import_kw - site.control.margin_kw, 0.0), export_kw

    def problem(
        self,
        horizon: Horizon,
        stores: Sequence[Store],
        account: Account,
        now_kw: tuple[float | None, float | None],
        metered_kwh: float,
        itineraries: Sequence[Itinerary],
    ) -> Problem:
        """`now_kw` is the building's load and the PV's output, where known. `itineraries` reach past the horizon."""
        site, first = self._site, interval_of(horizon.start)
        count = interval_of(horizon.end) - first
        calendar, rates = Calendar.of(first, count, site.zone), self.rates(first, count)
        building_kw = self.building.ahead(calendar, now_kw[0], self._outside("building", first, count))
        pv_kw = self._pv_kw(first, calendar, now_kw[1])
        sun_doubt_kw = self._sun_doubt_kw(first, pv_kw)
        peak_margin_kw = site.control.peak_caution * sun_doubt_kw + doubt.building_doubt_kw(building_kw)
        starts = [horizon.start, *range((first + 1) * INTERVAL_S, (first + count + 1) * INTERVAL_S, INTERVAL_S)]
        limits_kw = np.array([self.limits_kw(starts[at], starts[at + 1] - 1) for at in range(count)])
        periods = np.unique(rates.period).tolist()
        reached_kw = {period: account.peaks_kw.get(period, 0.0) for period in periods}
        free_kw = {period: max((1 - CREEP) * kw, self.expected_peak_kw) for period, kw in reached_kw.items()}
        return Problem(
            start=horizon.start,
            building_kw=building_kw,
            pv_kw=pv_kw,
            import_limit_kw=limits_kw[:, 0],
            export_limit_kw=limits_kw[:, 1],
            rates=rates,
            account=Account(free_kw, account.ledger_kwh),
            stores=tuple(stores),
            curtailable=site.pv.curtailable,
            circuit_limits_kw=tuple(circuit.limit_kw for circuit in site.circuits),
            metered_kwh=metered_kwh,
            peak_margin_kw=peak_margin_kw if site.control.peak_caution else None,
            pv_doubt_kw=sun_doubt_kw,
            limit_margin_kw=doubt.surprise_kw(limits_kw[:, 0], site.control.limit_caution),
            end_value_per_kwh=self._end_value_per_kwh(horizon, stores, itineraries, free_kw[periods[-1]]),
        )

    def _end_value_per_kwh(
        self, horizon: Horizon, stores: Sequence[Store], itineraries: Sequence[Itinerary], peak_kw: float
    ) -> float:
        """It holds for the interval, unless the fleet grows or shrinks, so that a replan does not pay for it again."""
        if horizon.closes or not any(store.ceiling_kwh > store.floor_kwh for store in stores):
            return 0.0
        key = interval_of(horizon.start), len(stores)
        if self._end_value is None or self._end_value[0] != key:
            pool = Pool.of(stores, {each.id: each.trips for each in itineraries}, horizon.end, HOURS)
            self._end_value = key, stored_worth_per_kwh(pool, self._beyond(horizon, peak_kw))
        return self._end_value[1]

    def _beyond(self, horizon: Horizon, peak_kw: float) -> Beyond:
        """The forecasts run on from the present, since they fade with the time from it."""
        site, first = self._site, interval_of(horizon.start)
        count = interval_of(horizon.end) - first + 4 * HOURS
        calendar, rates = Calendar.of(first, count, site.zone), self.rates(first, count)
        pv_kw, errors = self._pv_kw(first, calendar, None), self.prices.errors_per_kwh(first)
        limit_kw = max(site.grid.import_limit_kw - site.control.margin_kw, 0.0)
        capped = rates.peak_counts & (rates.demand_charge_per_kw > 0)

        def hourly(values: Floats) -> Floats:
            return np.asarray(values[-4 * HOURS :].reshape(HOURS, 4).mean(axis=1))

        return Beyond(
            import_per_kwh=np.add.outer(hourly(rates.full_import_price), errors * (site.tariff.import_price == "spot")),
            export_per_kwh=np.add.outer(hourly(rates.export_price), errors * (site.tariff.export_price == "spot")),
            refund_per_kwh=rates.refund_per_kwh,
            building_kw=hourly(self.building.ahead(calendar, None, self._outside("building", first, count))),
            pv_kw=hourly(pv_kw),
            pv_doubt_kw=hourly(self._sun_doubt_kw(first, pv_kw)),
            import_room_kw=hourly(np.where(capped, min(peak_kw, limit_kw), limit_kw)),
            export_limit_kw=site.grid.feed_in_limit_kw,
        )
