"""Everything that is known of the depot, in one place. Events change it; it decides nothing."""

from collections.abc import Callable
from dataclasses import replace
from math import nan

import numpy as np

from controller.bill import Account, Cost, Metered, bill, opening_account
from controller.grid_limits import GridLimit, GridLimits
from controller.live.depot.accounting import Accounting
from controller.live.depot.curtailment import Curtailment
from controller.live.depot.devices import Link
from controller.live.depot.end_value import EndValue
from controller.live.depot.fleet import Fleet
from controller.live.depot.forecasts import Forecasts
from controller.live.depot.interval_meter import BUILDING, GRID, OUTLETS, PV, Closed, IntervalMeter
from controller.live.depot.meters import Load, Meters
from controller.live.depot.stays import Level
from controller.live.depot.wear import Wear
from controller.live.events import (
    BatteryState,
    ChargerState,
    Event,
    Forecast,
    GatewayStatus,
    MeterReading,
    Prices,
    Schedule,
)
from controller.rates import period_at
from controller.site import Site
from controller.site.equipment import Battery
from controller.timebase import DAY_S, INTERVAL_H, INTERVAL_S


class DepotState:
    def __init__(self, site: Site, now: float) -> None:
        self.site = site
        outlets = [*site.chargers, *site.batteries]
        self.devices = {each.id: Link(each, site.circuits_above(each.circuit), site.control, now) for each in outlets}
        self.fleet, self.meters, self.forecasts = Fleet(site), Meters(site), Forecasts(site)
        self.grid_limits = GridLimits(site)
        self.gateway: GatewayStatus | None = None
        self.end_value = EndValue(site, self.forecasts)
        self.batteries: dict[str, Level] = {}
        self.curtailment = Curtailment(site)
        self.interval_meter = IntervalMeter(len(outlets), now)
        self.metered_names = ["meter/grid", "meter/building", "meter/pv", *self.devices]
        self.on_close: Callable[[Closed], None] = lambda closed: None
        self.on_order: Callable[[GridLimit, float], None] = lambda order, now: None
        self._reached_by_jump: set[int] = set()
        self.clock_behind_s = 0.0
        """How far the last meter reading's time lay ahead of the controller's clock."""
        self.account: Account = opening_account(site, now)
        self.accounting = Accounting(site, self.account)
        self.cost = Cost()
        """Of the intervals metered since the start."""
        self.load: Load | None = None
        """None while the controller is blind."""
        self._wear = Wear(site)

    def hear(self, event: Event, now: float) -> bool:
        """Tells whether it is news that calls for a new plan."""
        if isinstance(event, MeterReading):
            self.clock_behind_s = event.time - now
        if isinstance(event, MeterReading | ChargerState | BatteryState) and event.time > now:
            event = replace(event, time=now)  # A clock that runs ahead must not keep a reading fresh.
        match event:
            case MeterReading():
                self.meters.hear(event)
                return False
            case ChargerState():
                if not self._reported(event.charger, "charger", event.time, event.power_kw, event.plugged, now):
                    return False
                link = self.devices[event.charger]
                was_one_way = link.one_way
                link.note_fault(event.setpoint_fault, now)
                news = self.fleet.hear_charger(event, link, now) or link.one_way != was_one_way
                if stay := self.fleet.stays.get(event.charger):
                    self._wear.per_kwh[event.charger] = stay.vehicle.wear_per_kwh
                return news
            case BatteryState():
                return self._hear_battery(event, now)
            case Schedule():
                return self.fleet.hear_schedule(event)
            case Prices():
                return self.forecasts.prices.publish(event.per_kwh, now)
            case Forecast():
                self.forecasts.outside[event.kind] = event.values
                return True
            case GridLimit():
                changed = self.grid_limits.add_order(event, now)
                if changed:
                    self.on_order(event, now)
                return changed
            case GatewayStatus():
                self.gateway = event
                return False

    def correct_peak(self, peak_kw: float, now: float) -> None:
        """Replaces the peak of the present billing period."""
        peaks_kw = {**self.account.peaks_kw, period_at(self.site, now): peak_kw}
        self.account = Account(peaks_kw, self.account.ledger_kwh)

    def _reported(self, name: str, kind: str, time: float, power_kw: float, plugged: bool, now: float) -> bool:
        link = self.devices.get(name)
        if link is None or link.kind != kind or time < link.reported_at:
            return False
        link.report(time, power_kw, plugged, now)
        return True

    def _hear_battery(self, state: BatteryState, now: float) -> bool:
        if not self._reported(state.battery, "battery", state.time, state.power_kw, True, now):
            return False
        battery, news = self.devices[state.battery].outlet, state.battery not in self.batteries
        assert isinstance(battery, Battery)
        level = self.batteries.setdefault(state.battery, Level(battery, state.time, 0.0, measured=False))
        level.update(state.time, state.power_kw, state.soc)
        return news

    def heard_batteries(self, now: float) -> dict[str, Level]:
        return {name: level for name, level in self.batteries.items() if self.devices[name].is_heard(now)}

    def shift(self, seconds: float, now: float) -> None:
        """The clock was set. The open interval belongs to no true quarter hour, so it is dropped unbilled."""
        self.interval_meter = IntervalMeter(len(self.devices), now)
        self.meters.readings.clear()
        self.fleet.shift(seconds)
        for level in self.batteries.values():
            level.time += seconds
        for link in self.devices.values():
            link.shift(seconds)
        period, peaks_kw = period_at(self.site, now), dict(self.account.peaks_kw)
        if abs(seconds) > DAY_S and len(peaks_kw) == 1:
            # The run began on a wrong date, so the site file's peak was booked to a wrong period.
            peaks_kw[period] = max(peaks_kw.get(period, 0.0), self.site.tariff.peak_so_far_kw)
        if seconds > 0:
            self._reached_by_jump |= {period} - self.account.peaks_kw.keys()
        # Only a period that a wrong clock ran into is forgotten. One that it has fallen back from will return.
        mistaken = {key for key in self._reached_by_jump if key > period}
        self._reached_by_jump -= mistaken
        self.account = Account(
            {key: kw for key, kw in peaks_kw.items() if key not in mistaken}, self.account.ledger_kwh
        )

    def advance(self, now: float) -> None:
        """Accounting the time since the last call, and takes the present readings."""
        for closed in self.interval_meter.advance(now):
            self._close(closed)
        if self.load and self.load.grid_kw > self.site.grid.import_limit_kw:
            for link in self.devices.values():
                link.suspect(now)
        load = self.load = self.meters.load(self.devices.values(), now)
        if load is None:
            self.interval_meter.hold([nan] * len(self.interval_meter.seen_s), now)
            return
        # Curtailed output says nothing about the sun.
        pv_kw = nan if self.curtailment.is_holding_back(load.pv_kw) else load.pv_kw or 0.0
        outlets_kw = (link.expected_kw for link in self.devices.values())
        until = now + 2 * max(self.meters.timeout_s.values())
        self.interval_meter.hold([load.grid_kw, load.building_kw, pv_kw, *outlets_kw], until)

    def _close(self, closed: Closed) -> None:
        self.forecasts.learn(closed.interval, closed.mean_kw(BUILDING), closed.mean_kw(PV))
        # Time without a reading counts as no flow, so that a gap never makes a peak.
        means_kw = closed.energy_kwh[:, np.newaxis] / INTERVAL_H
        rates, twins, end = (
            self.forecasts.rates(closed.interval, 1),
            self.fleet.unmanaged,
            (closed.interval + 1) * INTERVAL_S,
        )
        for stay in self.fleet.stays.values():
            twins.reckon(stay, max(end, stay.level.time))
        wear, twins_wear = self._wear.close_interval(means_kw[OUTLETS:], self.fleet, self.batteries, end)
        metered = Metered(means_kw[GRID], means_kw[OUTLETS : OUTLETS + len(self.site.chargers)], wear)
        cost, self.account = bill(metered, rates, self.account)
        self.cost += cost
        peak_kw = self.account.peaks_kw[int(rates.period[0])]
        self.accounting.enter(
            closed, rates, cost, peak_kw, twins.take_drawn_kwh(), sum(twins.ahead_kwh.values()), twins_wear
        )
        self.on_close(closed)
