"""A connector's latest power, currents and state of charge, with the time and the source of that power."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from voltyard.adapters.ocpp.messages import SampledValue
from voltyard.adapters.ocpp.metering.meter import ChargerMeter, PowerReading, group_by_location, state_of_charge
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.live.events import Currents, PowerSource
from voltyard.controller.site.equipment import Charger
from voltyard.controller.timebase import HOUR_S

IMPLAUSIBLE_FACTOR = 3
"""A power this many times the rating comes from a wrong unit or from a register that jumped."""
METER_NOISE_KW = 1
"""Even a charger that cannot discharge may meter this much below zero."""
SOC_VALID_S = 30.0
"""An older state of charge is left out, or it would undo the controller's count of the energy since."""
CURRENTS_VALID_S = 2.0
"""Currents go with a power only if they were sampled at about the same time."""
ONE_OFF_CONTEXTS = "Transaction.Begin", "Transaction.End"
FIRST_READING_GRACE_S = 5.0
"""Beyond one meter interval, this is how long a charger that has never metered anything is given to do so."""


class TimedCurrents(NamedTuple):
    current_a: Currents
    moment: float


class TimedSoc(NamedTuple):
    soc: float
    moment: float


class ConnectorReadings:
    """Keeps the newest readings of one connector. Where it meters nothing, its limit stands in for its power."""

    def __init__(self, charger: Charger, meter_interval_s: float, log: ThrottledLog) -> None:
        self._charger = charger
        self._meter_interval_s = meter_interval_s
        self._log = log
        self._meter = ChargerMeter(charger)
        self.power_kw = 0.0
        self.measured_at = -inf
        self.source: PowerSource = "meter"
        self._has_ever_metered = False
        self._currents: TimedCurrents | None = None
        self._soc: TimedSoc | None = None
        self.begin_transaction()

    @property
    def current_a(self) -> Currents | None:
        if self._currents is None or self._currents.moment < self.measured_at - CURRENTS_VALID_S:
            return None
        return self._currents.current_a

    @property
    def soc(self) -> float | None:
        if self._soc is None or self._soc.moment < self.measured_at - SOC_VALID_S:
            return None
        return self._soc.soc

    def begin_transaction(self) -> None:
        self._meter.restart()
        self.delivered_kwh = 0.0
        """The energy that has been metered in this transaction, in either direction."""
        self._has_metered_in_transaction = False
        self._was_suspended = False
        self._awaits_reading_since: float | None = None

    def forget_vehicle(self) -> None:
        self._soc = None

    def record_samples(self, samples: Sequence[SampledValue], timestamp: float, moment: float) -> float | None:
        """Takes in the samples of one instant. Returns the power, if they measure one or prove that energy flowed."""
        by_location = group_by_location(samples)
        soc = state_of_charge(samples)
        if soc is not None:
            self.record_soc(soc, moment)
        reading = self._meter.read_power(by_location, timestamp)
        if reading is not None and not self._is_plausible(reading.power_kw):
            name = self._charger.id
            self._log.warning("power", f"{name} meters {reading.power_kw:g} kW, far beyond its rating; it is ignored")
            return None
        if moment >= self.measured_at and (currents := self._meter.read_currents(by_location)):
            self._currents = TimedCurrents(currents, moment)
        if reading is None:
            return None
        # Many chargers that meter nothing in between still read their register at the start and at the end.
        is_one_off = all(sample.context in ONE_OFF_CONTEXTS for sample in samples)
        if is_one_off and (reading.source == "energy" or self.source == "setpoint"):
            return None
        if not is_one_off:
            self._has_metered_in_transaction = self._has_ever_metered = True
        return self._record_reading(reading, moment)

    def record_soc(self, soc: float, moment: float) -> None:
        if self._soc is None or moment >= self._soc.moment:
            self._soc = TimedSoc(soc, moment)

    def record_zero_power(self, moment: float) -> None:
        """Takes in a status or an event by which no power can flow."""
        if moment >= self.measured_at:
            self._record_power(0.0, moment)
            self._currents = None

    def follow_limit(self, limit_kw: float | None, now: float, *, is_suspended: bool) -> None:
        """Takes in the limit that is in force, or None while no transaction runs."""
        if limit_kw is None:
            self._meter.register.record_limit(0.0)
            return
        self._meter.register.record_limit(0.0 if is_suspended else limit_kw)
        has_resumed = self._was_suspended and not is_suspended
        self._was_suspended = is_suspended
        if has_resumed and self.source == "energy":
            # The zero of the pause is over, and no reading of the register could yet rule out the limit.
            self.power_kw = limit_kw
            self.measured_at = now
        if self._has_metered_in_transaction or is_suspended or limit_kw == 0:
            self._awaits_reading_since = None
        elif self._awaits_reading_since is None:
            self._awaits_reading_since = now
        if self.source == "setpoint":
            if limit_kw != self.power_kw or now - self.measured_at >= self._meter_interval_s:
                self.assume_limit(limit_kw, now)
        elif self._is_reading_overdue(now):
            self._log.warning("unmetered", f"{self._charger.id} meters no power, so it counts as drawing its limit")
            self.assume_limit(limit_kw, now)

    def assume_limit(self, limit_kw: float, now: float) -> None:
        """Takes the limit for the power, for want of a measurement."""
        self.power_kw = limit_kw
        self.measured_at = now
        self.source = "setpoint"

    def follow_clock(self, now: float) -> None:
        """Drops times that lie in the future because the gateway's clock was set back."""
        clock_was_set_back = self.measured_at > now + 1
        if clock_was_set_back:
            self.measured_at = now
            self._soc = None
            self._currents = None
            self._awaits_reading_since = None

    def _is_reading_overdue(self, now: float) -> bool:
        if self._awaits_reading_since is None:
            return False
        if self._has_ever_metered:
            allowed_s = self._charger.timeout_s / 2
        else:
            allowed_s = self._meter_interval_s + FIRST_READING_GRACE_S
        return now - self._awaits_reading_since >= allowed_s

    def _is_plausible(self, power_kw: float) -> bool:
        least_kw = -IMPLAUSIBLE_FACTOR * self._charger.max_discharge_kw - METER_NOISE_KW
        return least_kw <= power_kw <= IMPLAUSIBLE_FACTOR * self._charger.max_charge_kw

    def _record_reading(self, reading: PowerReading, moment: float) -> float | None:
        if self.source == "setpoint":
            # Any real reading replaces an assumed power, even one that is newer.
            self.power_kw = 0.0
            self.measured_at = min(self.measured_at, moment)
        if moment >= self.measured_at:
            self.source = reading.source
        if reading.source == "meter":
            self._record_power(reading.power_kw, moment)
            return reading.power_kw
        self.delivered_kwh = self._meter.register.moved_kwh
        if moment >= self.measured_at:
            self.power_kw = reading.power_kw
            self.measured_at = moment
        # Until the register moves, its power is only the limit, and shows nothing of the vehicle.
        return reading.power_kw if self.delivered_kwh else None

    def _record_power(self, power_kw: float, moment: float) -> None:
        if moment < self.measured_at:
            return
        if self.source == "meter" and self.power_kw:
            self.delivered_kwh += abs(self.power_kw) * (moment - self.measured_at) / HOUR_S
        self.power_kw = power_kw
        self.measured_at = moment
