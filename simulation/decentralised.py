"""The decentralised strategy: each truck follows the price alone, as if it had the grid connection to itself.

Like uncontrolled charging, it is a case for comparison. It keeps no limit, curtails no PV, and leaves stationary
batteries at rest.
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
from voltyard.simulation.depot.equipment import SimulatedBay, SimulatedTruck
from voltyard.simulation.depot.reporter import published_span
from voltyard.simulation.result import Result

HORIZON_INTERVALS = 8 * DAY_S // INTERVAL_S
"""Without foresight, a truck plans no further than this many intervals from the last auction."""
TRIPS_AHEAD = 8
"""A truck allows for this many coming trips when it decides how much energy to leave with."""
SEARCH_STATES = 401
"""The number of energy levels in the search that prices wear by the depth of each cycle."""
TOLERANCE_KWH = 1e-4
"""A smaller difference of energy is rounding error."""


@dataclass(frozen=True, slots=True)
class _StayPlan:
    """One truck's plan for the rest of its stay, with an entry for each interval from `first`."""

    bay: SimulatedBay
    leaves_at: float
    departure_kwh: float
    first: int
    power_kw: list[float]
    energy_kwh: list[float]
    starts_below_floor: bool
    """Such a plan may not discharge, so it is made again once the truck has reached its floor for discharging."""

    def is_valid_for(self, truck: SimulatedTruck, leaves_at: float) -> bool:
        has_reached_floor = self.starts_below_floor and truck.energy_kwh >= truck.pack.discharge_floor_kwh
        return self.bay is truck.bay and self.leaves_at == leaves_at and not has_reached_floor


def follow_prices(depot: SimulatedDepot, progress: Progress, foresight: bool) -> Result:
    """Runs a depot to its end with each truck following the price. The depot's chargers must be uncontrolled."""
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
        site = depot.site
        self._depot = depot
        self._stay_plans: dict[SimulatedTruck, _StayPlan] = {}
        self._forecasts = Forecasts(site)
        self._next_auction_at = inf if foresight else depot.now
        self._rates: Rates
        self._first_rate_interval = depot.first
        # The prices are read in either case, so that a gap in them shows before the run and not in its bill.
        spot_per_kwh = depot.history.means(site, "prices", depot.first, interval_of(depot.end) - depot.first)
        if foresight:
            self._rates = rates_for(site, depot.first, spot_per_kwh)
        else:
            self._forecasts.warm(depot.history, depot.now)
        self.plans = 0
        self.seconds = 0.0

    def run_until(self, until: float) -> None:
        depot = self._depot
        while depot.now < min(until, depot.end):
            if depot.now >= self._next_auction_at:
                self._update_prices()
            for truck in depot.yard.trucks:
                if truck.bay is None:
                    self._stay_plans.pop(truck, None)
                else:
                    # The truck decides on board and no setpoint is sent, so its choice acts as the fallback power.
                    truck.bay.fallback_kw = self._power_kw(truck, truck.bay)
            depot.settle()
            depot.advance(min(until, depot.next_event_at))

    def _update_prices(self) -> None:
        """Takes in the result of an auction, after which every truck plans again."""
        depot, site = self._depot, self._depot.site
        span = published_span(site, depot.now)
        self._next_auction_at = span.next_auction_at
        if site.tariff.uses_spot:
            self._forecasts.prices.publish(depot.history.series["prices"].between(span.since, span.until), depot.now)
        self._first_rate_interval = interval_of(depot.now)
        self._rates = self._forecasts.rates(self._first_rate_interval, HORIZON_INTERVALS)
        self._stay_plans.clear()

    def _power_kw(self, truck: SimulatedTruck, bay: SimulatedBay) -> float:
        """Returns the power that brings the truck to its planned energy by the end of the current interval."""
        now, vehicle = self._depot.now, truck.pack
        leaves_at = min(truck.leaves_at, self._depot.end)
        plan = self._stay_plans.get(truck)
        if plan is None or not plan.is_valid_for(truck, leaves_at):
            plan = self._stay_plans[truck] = self._plan_stay(truck, bay, leaves_at)
        index = interval_of(now) - plan.first
        until = min((interval_of(now) + 1) * INTERVAL_S, leaves_at)
        hours = (until - now) / HOUR_S
        lacking_kwh = plan.energy_kwh[index] - truck.energy_kwh
        if vehicle.taper_soc < 1:
            # The plan ignores the taper, so the truck also starts early enough by its own charging curve.
            curve = ChargeCurve.of(vehicle, vehicle.charge_kw_at(bay.outlet))
            behind_kwh = curve.latest_kwh(plan.departure_kwh, (leaves_at - until) / HOUR_S) - truck.energy_kwh
            if behind_kwh > TOLERANCE_KWH:
                return curve.full_kw
            lacking_kwh = max(lacking_kwh, behind_kwh)
        if lacking_kwh > TOLERANCE_KWH:
            return max(lacking_kwh / vehicle.charge_efficiency / hours, bay.outlet.min_power_kw)
        if lacking_kwh < -TOLERANCE_KWH and plan.power_kw[index] < 0:
            return lacking_kwh * vehicle.discharge_efficiency / hours
        return 0.0

    def _plan_stay(self, truck: SimulatedTruck, bay: SimulatedBay, leaves_at: float) -> _StayPlan:
        began = perf_counter()
        is_below_floor = truck.energy_kwh < truck.pack.discharge_floor_kwh - TOLERANCE_KWH
        stay = self._priced_stay(truck, bay, leaves_at, may_discharge=not is_below_floor)
        ageing = self._depot.site.ageing.priced
        if ageing and isinstance(ageing.curves, CycleLife) and stay.max_discharge_kw.any():
            stay_without_wear = replace(stay, wear_per_kwh=0.0)
            best = dispatch_by_search(stay_without_wear, ageing.curves, ageing.life_cost_per_kwh, SEARCH_STATES)
        else:
            best = dispatch_linear(stay)
        self.plans += 1
        self.seconds += perf_counter() - began
        return _StayPlan(
            bay=bay,
            leaves_at=leaves_at,
            departure_kwh=stay.end_kwh,
            first=interval_of(self._depot.now),
            power_kw=best.power_kw.tolist(),
            energy_kwh=best.energy_kwh.tolist(),
            starts_below_floor=is_below_floor,
        )

    def _priced_stay(
        self, truck: SimulatedTruck, bay: SimulatedBay, leaves_at: float, *, may_discharge: bool
    ) -> PricedStay:
        """Returns the truck's problem from now until it leaves, or until the prices end."""
        site, now, vehicle, rates = self._depot.site, self._depot.now, truck.pack, self._rates
        first = interval_of(now)
        count = min(ceil(leaves_at / INTERVAL_S), self._first_rate_interval + len(rates.period)) - first
        offset = first - self._first_rate_interval
        span = slice(offset, offset + count)
        boundaries = (first + np.arange(count + 1.0)) * INTERVAL_S
        plugged_share = np.diff(np.clip(boundaries, now, leaves_at)) / INTERVAL_S
        discharge_allowed = within(vehicle.v2g_hours, Calendar.of(first, count, site.zone)) & may_discharge
        return PricedStay(
            import_price_per_kwh=rates.full_import_price[span],
            export_price_per_kwh=rates.export_price[span] + rates.refund_per_kwh,
            max_charge_kw=vehicle.charge_kw_at(bay.outlet) * plugged_share,
            max_discharge_kw=np.where(discharge_allowed, vehicle.discharge_kw_at(bay.outlet) * plugged_share, 0.0),
            start_kwh=truck.energy_kwh,
            end_kwh=self._departure_kwh(truck),
            min_kwh=min(vehicle.discharge_floor_kwh, truck.energy_kwh),
            max_kwh=max(vehicle.ceiling_kwh, truck.energy_kwh),
            charge_efficiency=vehicle.charge_efficiency,
            discharge_efficiency=vehicle.discharge_efficiency,
            wear_per_kwh=site.ageing.flat_wear_per_kwh(vehicle, vehicle.charge_kw_at(bay.outlet)),
            interval_h=INTERVAL_H,
        )

    def _departure_kwh(self, truck: SimulatedTruck) -> float:
        """Returns the energy that the truck must leave with, so that later stays suffice even if they are short.

        It works backwards through the coming trips. A truck that is at the depot when the run ends must by then be
        back at its initial energy.
        """
        vehicle, end = truck.pack, self._depot.end
        chargers = self._depot.site.chargers
        slowest_kw = min(vehicle.charge_kw_at(each) for each in chargers if vehicle.charger in (None, each.id))
        curve = ChargeCurve.of(vehicle, slowest_kw)
        trips = list(islice(truck.trips, TRIPS_AHEAD))
        sees_all_trips = len(trips) == len(truck.trips)
        ends_at_depot = not trips or trips[-1].arrival < end
        due_kwh = min(vehicle.initial_kwh, vehicle.ceiling_kwh) if sees_all_trips and ends_at_depot else 0.0
        due_at = end
        for trip in reversed(trips):
            stay_h = max(due_at - trip.arrival, 0) / HOUR_S
            arrival_kwh = max(curve.latest_kwh(due_kwh, stay_h), vehicle.floor_kwh)
            due_kwh = min(max(vehicle.goal_kwh(trip), arrival_kwh + trip.energy_kwh), vehicle.ceiling_kwh)
            due_at = trip.departure
        return due_kwh
