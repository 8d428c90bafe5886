"""What a stored kWh is worth at the horizon's end, by the forecasts for the days after it."""

from collections.abc import Sequence

import numpy as np

from voltyard.controller.live.depot.forecasts import Forecasts
from voltyard.controller.planner.problem import Store
from voltyard.controller.planner.stores import Horizon, Itinerary
from voltyard.controller.site import Site
from voltyard.controller.stochastic.end_value import HOURS, BeyondHorizon, stored_worth_per_kwh
from voltyard.controller.stochastic.pool import FleetPool
from voltyard.controller.timebase import Calendar, Floats, interval_of


class EndValue:
    def __init__(self, site: Site, forecasts: Forecasts) -> None:
        self._site, self._forecasts = site, forecasts
        self._last: tuple[tuple[int, int], float] | None = None

    def per_kwh(
        self, horizon: Horizon, stores: Sequence[Store], itineraries: Sequence[Itinerary], peak_kw: float
    ) -> float:
        """It holds for the interval, unless the fleet grows or shrinks, so that a replan does not pay for it again."""
        if horizon.ends_run or not any(store.ceiling_kwh > store.floor_kwh for store in stores):
            return 0.0
        key = interval_of(horizon.start), len(stores)
        if self._last is None or self._last[0] != key:
            pool = FleetPool.of(stores, {each.id: each.trips for each in itineraries}, horizon.end, HOURS)
            self._last = key, stored_worth_per_kwh(pool, self._beyond(horizon, peak_kw))
        return self._last[1]

    def _beyond(self, horizon: Horizon, peak_kw: float) -> BeyondHorizon:
        """The forecasts run on from the present, since they fade with the time from it."""
        site, forecasts, first = self._site, self._forecasts, interval_of(horizon.start)
        count = interval_of(horizon.end) - first + 4 * HOURS
        calendar, rates = Calendar.of(first, count, site.zone), forecasts.rates(first, count)
        pv_kw, errors = forecasts.pv_kw(first, calendar, None), forecasts.prices.errors_per_kwh(first)
        limit_kw = max(site.grid.import_limit_kw - site.control.margin_kw, 0.0)
        capped = rates.in_demand_hours & (rates.demand_charge_per_kw > 0)

        def hourly(values: Floats) -> Floats:
            return np.asarray(values[-4 * HOURS :].reshape(HOURS, 4).mean(axis=1))

        return BeyondHorizon(
            import_per_kwh=np.add.outer(hourly(rates.full_import_price), errors * (site.tariff.import_price == "spot")),
            export_per_kwh=np.add.outer(hourly(rates.export_price), errors * (site.tariff.export_price == "spot")),
            refund_per_kwh=rates.refund_per_kwh,
            building_kw=hourly(forecasts.building_kw(first, calendar, None)),
            pv_kw=hourly(pv_kw),
            pv_std_kw=hourly(forecasts.pv_std_kw(first, pv_kw)),
            import_room_kw=hourly(np.where(capped, min(peak_kw, limit_kw), limit_kw)),
            export_limit_kw=site.grid.feed_in_limit_kw,
        )
