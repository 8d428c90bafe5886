"""What a connector draws, when that was measured, and how well it is known."""

from collections.abc import Sequence
from math import inf

from voltyard.adapters.ocpp.incoming.messages import Sample
from voltyard.adapters.ocpp.incoming.meter import Meter, by_place, state_of_charge
from voltyard.adapters.ocpp.throttled_log import ThrottledLog
from voltyard.controller.live.events import Currents, PowerSource
from voltyard.controller.site.equipment import Charger
from voltyard.controller.timebase import HOUR_S

IMPLAUSIBLE = 3
"""A power this many times the rating is a wrong unit or a register that jumped."""
SOC_VALID_S = 30.0
"""An older state of charge is left out, or it would undo the controller's count of the energy since."""
CURRENTS_VALID_S = 2.0
"""Currents go with a power only if they were sampled at about the same time."""
ONE_OFF_CONTEXTS = "Transaction.Begin", "Transaction.End"
FIRST_READING_GRACE_S = 5.0
"""Beyond one meter interval, this is how long a charger that has never metered anything is given to do so."""


class Draw:
    def __init__(self, charger: Charger, meter_interval_s: float, complain: ThrottledLog) -> None:
        self._charger, self._interval_s, self._complain = charger, meter_interval_s, complain
        self._meter = Meter(charger)
        self.power_kw, self.measured_at = 0.0, -inf
        self.source: PowerSource = "meter"
        self._has_ever_metered = False
        self._currents: tuple[Currents, float] | None = None
        self._soc: tuple[float, float] | None = None
        self.begin()

    @property
    def current_a(self) -> Currents | None:
        if self._currents is None or self._currents[1] < self.measured_at - CURRENTS_VALID_S:
            return None
        return self._currents[0]

    @property
    def soc(self) -> float | None:
        return self._soc[0] if self._soc and self._soc[1] >= self.measured_at - SOC_VALID_S else None

    def begin(self) -> None:
        """Starts afresh for a new transaction."""
        self._meter.restart()
        self.delivered_kwh = 0.0
        """The energy that has been metered in this transaction, in either direction."""
        self._has_metered = self._was_suspended = False
        self._awaits_reading_since: float | None = None

    def forget_vehicle(self) -> None:
        self._soc = None

    def hear_meter(self, samples: Sequence[Sample], stamp: float, moment: float) -> float | None:
        """Returns the power, if the samples measure one or prove that energy has flowed."""
        places = by_place(samples)
        if (soc := state_of_charge(samples)) is not None:
            self.hear_soc(soc, moment)
        reading = self._meter.read(places, stamp)
        if reading is not None and not self._is_plausible(reading.power_kw):
            name = self._charger.id
            self._complain("power", f"{name} meters {reading.power_kw:g} kW, far beyond its rating; passed over")
            return None
        if moment >= self.measured_at and (currents := self._meter.currents(places)):
            self._currents = currents, moment
        # Many chargers that meter nothing in between still read their register at the start and at the end.
        is_one_off = all(sample.context in ONE_OFF_CONTEXTS for sample in samples)
        if reading is None or (is_one_off and (reading.source == "energy" or self.source == "setpoint")):
            return None
        if not is_one_off:
            self._has_metered = self._has_ever_metered = True
        if self.source == "setpoint":
            self.power_kw, self.measured_at = 0.0, min(self.measured_at, moment)
        if moment >= self.measured_at:
            self.source = reading.source
        if reading.source == "meter":
            self._measure(reading.power_kw, moment)
            return reading.power_kw
        # Until the register moves, its power is only the limit, and shows nothing of the vehicle.
        self.delivered_kwh = self._meter.register.moved_kwh
        if moment >= self.measured_at:
            self.power_kw, self.measured_at = reading.power_kw, moment
        return reading.power_kw if self.delivered_kwh else None

    def hear_soc(self, soc: float, moment: float) -> None:
        if self._soc is None or moment >= self._soc[1]:
            self._soc = soc, moment

    def hear_standstill(self, moment: float) -> None:
        """Takes in a status by which no power can flow."""
        if moment >= self.measured_at:
            self._measure(0.0, moment)
            self._currents = None

    def follow_limit(self, limit_kw: float | None, now: float, *, is_suspended: bool) -> None:
        """Takes in the limit, which stands in for the power where nothing is metered. None: no transaction runs."""
        if limit_kw is None:
            self._meter.register.note_limit(0.0)
            return
        self._meter.register.note_limit(0.0 if is_suspended else limit_kw)
        has_resumed, self._was_suspended = self._was_suspended and not is_suspended, is_suspended
        if has_resumed and self.source == "energy":
            # The zero of the pause is over, and no reading of the register could yet rule out the limit.
            self.power_kw, self.measured_at = limit_kw, now
        if self._has_metered or is_suspended or limit_kw == 0:
            self._awaits_reading_since = None
        elif self._awaits_reading_since is None:
            self._awaits_reading_since = now
        patience_s = self._charger.timeout_s / 2 if self._has_ever_metered else self._interval_s + FIRST_READING_GRACE_S
        is_overdue = self._awaits_reading_since is not None and now - self._awaits_reading_since >= patience_s
        if self.source == "setpoint":
            if limit_kw != self.power_kw or now - self.measured_at >= self._interval_s:
                self.assume_limit(limit_kw, now)
        elif is_overdue:
            self._complain("unmetered", f"{self._charger.id} meters no power, so it counts as drawing its limit")
            self.assume_limit(limit_kw, now)

    def assume_limit(self, limit_kw: float, now: float) -> None:
        self.power_kw, self.measured_at, self.source = limit_kw, now, "setpoint"

    def follow_clock(self, now: float) -> None:
        clock_was_set_back = self.measured_at > now + 1
        if clock_was_set_back:
            self.measured_at, self._soc, self._currents, self._awaits_reading_since = now, None, None, None

    def _is_plausible(self, power_kw: float) -> bool:
        least_kw = -IMPLAUSIBLE * self._charger.max_discharge_kw - 1
        return least_kw <= power_kw <= IMPLAUSIBLE * self._charger.max_charge_kw

    def _measure(self, power_kw: float, moment: float) -> None:
        if moment < self.measured_at:
            return
        if self.source == "meter" and self.power_kw:
            self.delivered_kwh += abs(self.power_kw) * (moment - self.measured_at) / HOUR_S
        self.power_kw, self.measured_at = power_kw, moment
