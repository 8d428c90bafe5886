"""Each truck follows the price alone, as if it had the grid connection to itself.

Like uncontrolled charging this is a what-if: no limit is kept, no sun is curtailed, and stationary batteries rest.
"""

from dataclasses import dataclass, replace
from itertools import islice
from math import ceil, inf
from time import perf_counter

import numpy as np

from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.billing.rates import Rates, rates_for
from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.live.depot.forecasts import Forecasts
from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.planner.single_vehicle.linear import dispatch_linear
from voltyard.controller.planner.single_vehicle.search import dispatch_by_search
from voltyard.controller.planner.single_vehicle.stay import PricedStay
from voltyard.controller.site.fields import within
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVAL_H, INTERVAL_S, Calendar, interval_of
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.equipment import Bay, Truck
from voltyard.simulation.depot.reporter import published_span
from voltyard.simulation.result import Result

AHEAD = 8 * DAY_S // INTERVAL_S
"""Without foresight, a truck looks no further than this many intervals from the last auction."""
TRIPS_AHEAD = 8
STATES = 401
EDGE_KWH = 1e-4


@dataclass(frozen=True, slots=True)
class _Intent:
    """What one truck means to do in its stay."""

    bay: Bay
    leaves_at: float
    due_kwh: float
    first: int
    power_kw: list[float]
    energy_kwh: list[float]
    below_floor: bool


def follow_prices(depot: SimulatedDepot, progress: Progress, foresight: bool) -> Result:
    """Runs a depot whose chargers are uncontrolled to its end."""
    site, history, start = depot.site, depot.history, depot.now
    trucks = _PriceFollowers(depot, foresight)
    while depot.now < depot.end:
        progress("Simulating", (depot.now - start) / (depot.end - start))
        trucks.run_until(depot.now + DAY_S)
    return Result.billed(
        site,
        history,
        Strategy.DECENTRALISED,
        depot.flows(),
        foresight=foresight,
        plans=trucks.plans,
        planner_seconds=trucks.seconds,
    )


class _PriceFollowers:
    def __init__(self, depot: SimulatedDepot, foresight: bool) -> None:
        """Without `foresight` a truck knows the published prices, and forecasts the rest as the controller does."""
        self._depot, site = depot, depot.site
        self._intents: dict[Truck, _Intent] = {}
        self._forecasts, self._first = Forecasts(site), depot.first
        self._auction_at = inf if foresight else depot.now
        self._rates: Rates
        # Read in either case, so that a gap in the prices shows before the run and not in its bill.
        spot_per_kwh = depot.history.means(site, "prices", depot.first, interval_of(depot.end) - depot.first)
        if foresight:
            self._rates = rates_for(site, depot.first, spot_per_kwh)
        else:
            self._forecasts.warm(depot.history, depot.now)
        self.plans, self.seconds = 0, 0.0

    def run_until(self, until: float) -> None:
        depot = self._depot
        while depot.now < min(until, depot.end):
            if depot.now >= self._auction_at:
                self._hear_prices()
            for truck in depot.yard.trucks:
                if truck.bay is None:
                    self._intents.pop(truck, None)
                else:
                    # The truck decides on board, so no message is involved: it is what the charger gives untold.
                    truck.bay.fallback_kw = self._power_kw(truck, truck.bay)
            depot.settle()
            depot.advance(min(until, depot.next_event_at))

    def _hear_prices(self) -> None:
        depot, site = self._depot, self._depot.site
        since, until, self._auction_at = published_span(site, depot.now)
        if site.tariff.uses_spot:
            self._forecasts.prices.publish(depot.history.series["prices"].between(since, until), depot.now)
        self._first = interval_of(depot.now)
        self._rates = self._forecasts.rates(self._first, AHEAD)
        self._intents.clear()

    def _power_kw(self, truck: Truck, bay: Bay) -> float:
        now, vehicle, energy_kwh = self._depot.now, truck.pack, truck.energy_kwh
        intent, leaves_at = self._intents.get(truck), min(truck.leaves_at, self._depot.end)
        if (
            intent is None
            or (intent.bay is not bay or intent.leaves_at != leaves_at)
            or (intent.below_floor and energy_kwh >= vehicle.discharge_floor_kwh)
        ):
            intent = self._intents[truck] = self._dispatch(truck, bay, leaves_at)
        at, until = interval_of(now) - intent.first, min((interval_of(now) + 1) * INTERVAL_S, leaves_at)
        lacking_kwh, hours = intent.energy_kwh[at] - energy_kwh, (until - now) / HOUR_S
        if vehicle.taper_soc < 1:
            # The dispatch knows no taper, so the truck starts early enough by its own curve.
            curve = ChargeCurve.of(vehicle, vehicle.charge_kw_at(bay.outlet))
            behind_kwh = curve.latest_kwh(intent.due_kwh, (leaves_at - until) / HOUR_S) - energy_kwh
            if behind_kwh > EDGE_KWH:
                return curve.full_kw
            lacking_kwh = max(lacking_kwh, behind_kwh)
        if lacking_kwh > EDGE_KWH:
            return max(lacking_kwh / vehicle.charge_efficiency / hours, bay.outlet.min_power_kw)
        feeds = lacking_kwh < -EDGE_KWH and intent.power_kw[at] < 0
        return lacking_kwh * vehicle.discharge_efficiency / hours if feeds else 0.0

    def _dispatch(self, truck: Truck, bay: Bay, leaves_at: float) -> _Intent:
        began, now, vehicle, rates = perf_counter(), self._depot.now, truck.pack, self._rates
        first, ageing = interval_of(now), self._depot.site.ageing
        count = min(ceil(leaves_at / INTERVAL_S), self._first + len(rates.period)) - first
        span = slice(first - self._first, first - self._first + count)
        share = np.diff(np.clip((first + np.arange(count + 1.0)) * INTERVAL_S, now, leaves_at)) / INTERVAL_S
        below_floor = truck.energy_kwh < vehicle.discharge_floor_kwh - EDGE_KWH
        may_feed = within(vehicle.v2g_hours, Calendar.of(first, count, self._depot.site.zone)) & (not below_floor)
        stay = PricedStay(
            import_price_per_kwh=rates.full_import_price[span],
            export_price_per_kwh=rates.export_price[span] + rates.refund_per_kwh,
            max_charge_kw=vehicle.charge_kw_at(bay.outlet) * share,
            max_discharge_kw=vehicle.discharge_kw_at(bay.outlet) * share * may_feed,
            start_kwh=truck.energy_kwh,
            end_kwh=self._due_kwh(truck),
            min_kwh=min(vehicle.discharge_floor_kwh, truck.energy_kwh),
            max_kwh=max(vehicle.ceiling_kwh, truck.energy_kwh),
            charge_efficiency=vehicle.charge_efficiency,
            discharge_efficiency=vehicle.discharge_efficiency,
            wear_per_kwh=ageing.flat_wear_per_kwh(vehicle, vehicle.charge_kw_at(bay.outlet)),
            interval_h=INTERVAL_H,
        )
        if (model := ageing.priced) and isinstance(model.curves, CycleLife) and stay.max_discharge_kw.any():
            found = dispatch_by_search(replace(stay, wear_per_kwh=0.0), model.curves, model.life_cost_per_kwh, STATES)
        else:
            found = dispatch_linear(stay)
        self.plans, self.seconds = self.plans + 1, self.seconds + perf_counter() - began
        powers_kw, energies_kwh = found.power_kw.tolist(), found.energy_kwh.tolist()
        return _Intent(bay, leaves_at, stay.end_kwh, first, powers_kw, energies_kwh, below_floor)

    def _due_kwh(self, truck: Truck) -> float:
        """What it must leave with, so that later stays which are short still suffice."""
        vehicle, end = truck.pack, self._depot.end
        chargers = self._depot.site.chargers
        slowest_kw = min(vehicle.charge_kw_at(each) for each in chargers if vehicle.charger in (None, each.id))
        curve = ChargeCurve.of(vehicle, slowest_kw)
        trips = list(islice(truck.trips, TRIPS_AHEAD))
        closes = len(trips) == len(truck.trips) and not (trips and trips[-1].arrival >= end)
        due_kwh, due_at = min(vehicle.initial_kwh, vehicle.ceiling_kwh) * closes, end
        for trip in reversed(trips):
            home_kwh = max(curve.latest_kwh(due_kwh, max(due_at - trip.arrival, 0) / HOUR_S), vehicle.floor_kwh)
            due_kwh = min(max(vehicle.goal_kwh(trip), home_kwh + trip.energy_kwh), vehicle.ceiling_kwh)
            due_at = trip.departure
        return due_kwh
