"""Everything that is known of the depot, in one place. Events change it; it decides nothing."""

from collections.abc import Callable
from math import nan

import numpy as np

from voltyard.controller.billing.bill import Account, Cost, Metered, bill, opening_account
from voltyard.controller.billing.rates import period_at
from voltyard.controller.grid_limits import GridLimits, GridOrder
from voltyard.controller.live.depot.accounting import Accounting
from voltyard.controller.live.depot.devices import OUT_OF_SERVICE, Device
from voltyard.controller.live.depot.end_value import EndValue
from voltyard.controller.live.depot.estimate import SiteEstimate, SiteLoad
from voltyard.controller.live.depot.fleet import Fleet
from voltyard.controller.live.depot.forecasts import Forecasts
from voltyard.controller.live.depot.fuses import Fuses
from voltyard.controller.live.depot.interval_meter import BUILDING, GRID, OUTLETS, PV, ClosedInterval, IntervalMeter
from voltyard.controller.live.depot.inverter import Inverter
from voltyard.controller.live.depot.leases import Leases
from voltyard.controller.live.depot.level import BatteryLevel
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.live.depot.wear import Wear
from voltyard.controller.live.events import (
    BatteryState,
    ChargerState,
    Event,
    Forecast,
    GatewayStatus,
    MeterReading,
    Prices,
    Schedule,
)
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery
from voltyard.controller.timebase import DAY_S, INTERVAL_H, INTERVAL_S

WRONG_DATE_S = 900.0
"""If most clocks are this far ahead, it is the controller's that is wrong."""


class DepotState:
    def __init__(self, site: Site, now: float) -> None:
        self.site = site
        leases = Leases(site)
        self.devices = {each.id: Device(each, site.control, leases) for each in (*site.chargers, *site.batteries)}
        self.inverter = Inverter(site)
        self.fuses = Fuses(site)
        self.shares = {name: self.fuses.shares(device.outlet) for name, device in self.devices.items()}
        """For each device, how it loads the fuses with the vehicle that stands there now."""
        self.estimate = SiteEstimate(site, self.fuses, self.devices, self.inverter)
        self.grid_limits = GridLimits(site)
        self.gateway: GatewayStatus | None = None
        self.fleet = Fleet(site, self.devices)
        self.batteries: dict[str, BatteryLevel] = {}
        self.forecasts = Forecasts(site)
        self.end_value = EndValue(site, self.forecasts)

        self.interval_meter = IntervalMeter(len(self.devices), now)
        self.metered_names = ["meter/grid", "meter/building", "meter/pv", *self.devices]
        self.on_close: Callable[[ClosedInterval], None] = lambda closed: None
        self.on_order: Callable[[GridOrder, float], None] = lambda order, now: None
        self._reached_by_jump: set[int] = set()
        self.account: Account = opening_account(site, now)
        self.accounting = Accounting(site, self.account)
        self.cost = Cost()
        """The bill for the intervals that have been metered since the start."""
        self._wear = Wear(site)
        self._phases_of_shares: dict[str, tuple[int | None, tuple[int, ...]]] = {}

    @property
    def load(self) -> SiteLoad | None:
        """None while the controller has no meter."""
        return self.estimate.load

    def has_wrong_date(self, now: float) -> bool:
        """Returns whether the devices' clocks show the controller's own to be far behind."""
        meters_s = [meter.clock.offset_s for meter in self.estimate.meters.values() if meter.is_fresh(now)]
        if not meters_s or min(meters_s) <= WRONG_DATE_S:
            return False
        # A gateway on this computer shares its clock, so only a gap of days overrules the chargers.
        devices_s = [device.clock.offset_s for device in self.devices.values() if device.is_reporting(now)]
        is_majority = 2 * sum(offset_s > WRONG_DATE_S for offset_s in devices_s) >= len(devices_s)
        return is_majority or min(meters_s) > DAY_S

    def handle_event(self, event: Event, now: float) -> bool:
        """Passes an event to the part that it concerns, and returns whether it calls for a new plan."""
        match event:
            case MeterReading():
                self.estimate.handle_reading(event, now)
                return False
            case ChargerState():
                return self._handle_charger_state(event, now)
            case BatteryState():
                return self._handle_battery_state(event, now)
            case Schedule():
                return self.fleet.handle_schedule(event)
            case Prices():
                return self.forecasts.prices.publish(event.per_kwh, now)
            case Forecast():
                self.forecasts.outside[event.kind] = event.values
                return True
            case GridOrder():
                changed = self.grid_limits.add_order(event, now)
                if changed:
                    self.on_order(event, now)
                return changed
            case GatewayStatus():
                return self._handle_gateway_status(event, now)

    def correct_peak(self, peak_kw: float, now: float) -> None:
        """Replaces the peak of the present billing period."""
        period, tariff = period_at(self.site, now), self.site.tariff
        booked_kw = self.account.peaks_kw.get(period, 0.0)
        is_first_period = period == min(self.account.peaks_kw, default=period)
        self.accounting.correct_peak(period, booked_kw, peak_kw, tariff.peak_so_far_kw if is_first_period else 0.0)
        self.account = Account({**self.account.peaks_kw, period: peak_kw}, self.account.ledger_kwh)
        if tariff.expected_peak_kw == "history" and peak_kw < booked_kw <= self.forecasts.expected_peak_kw:
            # The search for the expected peak starts from the booked one, so its answer may be as false.
            self.forecasts.expected_peak_kw = peak_kw

    def _handle_charger_state(self, state: ChargerState, now: float) -> bool:
        device = self.devices.get(state.charger)
        if device is None or device.kind != "charger":
            return False
        timing = device.clock.place(state.time, now)
        if timing.time < device.reported_at:
            return False
        before = device.availability in OUT_OF_SERVICE, device.one_way
        device.handle_power(timing, state.power_kw, state.plugged, state.power_source)
        device.handle_condition(state, now)
        needs_replan = self.fleet.handle_charger_state(state, device, now)
        if stay := self.fleet.stays.get(state.charger):
            self._wear.per_kwh[state.charger] = stay.vehicle.wear_per_kwh
            self.update_shares(stay)
        return needs_replan or before != (device.availability in OUT_OF_SERVICE, device.one_way)

    def update_shares(self, stay: LiveStay) -> None:
        name, phases = stay.charger.id, (stay.fewer_phases, stay.terminals)
        if self._phases_of_shares.get(name) != phases:
            self._phases_of_shares[name], self.shares[name] = phases, self.fuses.shares(stay.charger, *phases)

    def _handle_battery_state(self, state: BatteryState, now: float) -> bool:
        device = self.devices.get(state.battery)
        if device is None or not isinstance(device.outlet, Battery):
            return False
        timing = device.clock.place(state.time, now)
        if timing.time < device.reported_at:
            return False
        before = device.availability
        device.handle_power(timing, state.power_kw, plugged=True)
        level = self.batteries.setdefault(state.battery, BatteryLevel(device.outlet, timing.time, 0.0, measured=False))
        level.set_power(timing.time, device.battery_kw)
        level.handle_soc(state.soc)
        return device.availability is not before

    def _handle_gateway_status(self, status: GatewayStatus, now: float) -> bool:
        """Marks the chargers behind a gateway that has gone as offline, since they cannot say so themselves."""
        was_online = self.gateway is None or self.gateway.online
        self.gateway = status
        if status.online or not was_online:
            return False
        behind = [self.devices[charger.id] for charger in self.site.chargers if charger.protocol == "ocpp"]
        for device in behind:
            device.go_offline(now)
        return bool(behind)

    def reporting_batteries(self, now: float) -> dict[str, BatteryLevel]:
        return {name: level for name, level in self.batteries.items() if self.devices[name].is_reporting(now)}

    def level_at(self, outlet: str) -> BatteryLevel | None:
        """Returns the level of the battery that stands at a charger, or of a stationary one."""
        return stay.level if (stay := self.fleet.stays.get(outlet)) else self.batteries.get(outlet)

    def shift(self, seconds: float, now: float) -> None:
        """Adapts to a clock that has been set. The open interval is no true quarter hour, so it is dropped unbilled."""
        self.interval_meter = IntervalMeter(len(self.devices), now)
        self.estimate.shift(seconds)
        self.inverter.forget_history()
        self.fleet.shift(seconds)
        for level in self.batteries.values():
            level.time += seconds
        for device in self.devices.values():
            device.shift(seconds)
        self._shift_peaks(seconds, now)

    def _shift_peaks(self, seconds: float, now: float) -> None:
        """Keeps the billing peaks right across a jump of the clock into another period."""
        period, peaks_kw = period_at(self.site, now), dict(self.account.peaks_kw)
        if abs(seconds) > DAY_S and len(peaks_kw) == 1:
            # The run began on a wrong date, so the site file's peak was booked to a wrong period.
            peaks_kw[period] = max(peaks_kw.get(period, 0.0), self.site.tariff.peak_so_far_kw)
        if seconds > 0 and period not in self.account.peaks_kw:
            self._reached_by_jump.add(period)
        # Only a period that a wrong clock ran into is forgotten. One that it has fallen back from will return.
        mistaken = {key for key in self._reached_by_jump if key > period}
        self._reached_by_jump -= mistaken
        kept_kw = {key: peak_kw for key, peak_kw in peaks_kw.items() if key not in mistaken}
        self.account = Account(kept_kw, self.account.ledger_kwh)

    def advance(self, now: float) -> bool:
        """Books the time since the last call, and works in the new readings. Returns whether a new plan is needed."""
        for closed in self.interval_meter.advance(now):
            self._close(closed)
        fallen_silent = [device for device in self.devices.values() if device.advance(now)]
        needs_replan = self.fleet.end_stays_left_behind(now) or bool(fallen_silent)
        self.estimate.update(self.shares, now)
        self._update_interval_meter(now)
        return needs_replan

    def _update_interval_meter(self, now: float) -> None:
        load, billing_kw = self.load, self.estimate.billing_kw
        if load is None or billing_kw is None:
            self.interval_meter.hold_nothing()
            return
        # Curtailed output says nothing about the sun.
        pv_kw = nan if self.inverter.is_holding_back(load.pv_kw) else load.pv_kw or 0.0
        outlets_kw = (device.present_kw for device in self.devices.values())
        until = now + 2 * max(meter.timeout_s for meter in self.estimate.meters.values())
        self.interval_meter.hold([billing_kw, load.building_kw, pv_kw, *outlets_kw], until)

    def _close(self, closed: ClosedInterval) -> None:
        """Learns from an interval that has ended, and bills it."""
        self.forecasts.learn(closed.interval, closed.mean_kw(BUILDING), closed.mean_kw(PV))
        # Time without a reading counts as no flow, so that a gap never makes a peak.
        means_kw = closed.energy_kwh[:, np.newaxis] / INTERVAL_H
        rates = self.forecasts.rates(closed.interval, 1)
        end = (closed.interval + 1) * INTERVAL_S
        baseline = self.fleet.baseline
        for stay in self.fleet.stays.values():
            baseline.advance(stay, max(end, stay.level.time))
        wear, twins_wear = self._wear.close_interval(means_kw[OUTLETS:], self.fleet, self.batteries, end)

        metered = Metered(means_kw[GRID], means_kw[OUTLETS : OUTLETS + len(self.site.chargers)], wear)
        cost, self.account = bill(metered, rates, self.account)
        self.cost += cost
        self.accounting.enter(
            closed,
            rates,
            cost,
            peak_kw=self.account.peaks_kw[int(rates.period[0])],
            twins_kwh=baseline.pop_drawn_kwh(),
            ahead_kwh=sum(baseline.ahead_kwh.values()),
            twins_wear=twins_wear,
        )
        self.on_close(closed)
