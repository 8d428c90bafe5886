"""A meter as the controller knows it: its last reading, and how far that can be believed."""

from collections import deque
from enum import Enum
from math import inf

from voltyard.controller.live.depot.clocks import NEVER, DeviceClock
from voltyard.controller.live.depot.meter_checks import (
    EVIDENCE_COUNT,
    PV_ALLOWANCE,
    FreezeCheck,
    SignCheck,
    highest_plausible_kw,
    step_kw,
)
from voltyard.controller.live.depot.other_load import DeviceDraw
from voltyard.controller.live.events import MeterReading, circuit_meter
from voltyard.controller.site import Site

TOGETHER_S = 10.0
"""Meters are checked against each other only if their readings are this close in time."""
IN_WATTS_S = 60.0
"""After several readings that are far too high, small ones may be in W too, for this long."""
FAST_COUNT = 5
"""A meter that sends so many readings within a second is fast."""
START_UP_ZERO_S = 300.0
"""A meter that restarts may send zeros. A jump to exactly zero is not believed until it has lasted this long."""


class MeterState(Enum):
    """The values complete a sentence that begins with the meter's name."""

    NEVER_SEEN = "has never reported"
    TRUSTED = "is trusted"
    SILENT = "is silent"
    TOO_SLOW = "reports less often than its timeout allows"
    FROZEN = "repeats one value while the chargers move"
    TOO_HIGH = "reads far too much; it may send W for kW"
    TOO_LOW = "reads less than can be true"
    REVERSED = "seems to have its sign reversed"


def meter_timeouts_s(site: Site) -> dict[str, float]:
    """Returns the timeout of every meter that the site may have, by name."""
    control = site.control
    return {
        "grid": control.meter_timeout_s,
        "building": control.building_timeout_s or control.meter_timeout_s,
        "pv": control.pv_timeout_s or control.meter_timeout_s,
        **{circuit_meter(circuit.id): control.meter_timeout_s for circuit in site.circuits if circuit.meter},
    }


class Meter:
    """The building's or the PV's meter. Both read zero or more."""

    def __init__(self, site: Site, name: str, limit_kw: float) -> None:
        self.name, self.timeout_s = name, meter_timeouts_s(site)[name]
        self.step_kw, self._highest_kw = step_kw(limit_kw), highest_plausible_kw(site, name)
        self.clock = DeviceClock()
        self.state = MeterState.NEVER_SEEN
        self.reading = MeterReading(name, -inf, 0.0)
        self.timing = NEVER
        self.has_new_reading = False
        self._too_high_count, self._too_high_at = 0, -inf
        self._is_overdue, self._late_count = False, 0
        self._recent_times: deque[float] = deque(maxlen=FAST_COUNT)

    @property
    def is_trusted(self) -> bool:
        return self.state is MeterState.TRUSTED

    @property
    def is_fast(self) -> bool:
        times = self._recent_times
        return len(times) == FAST_COUNT and 0 < times[-1] - times[0] < 1

    @property
    def is_too_slow(self) -> bool:
        """Whether it fell silent before each of its last two readings. To trust it in between would swing the site."""
        return self._late_count >= 2

    def handle_reading(self, reading: MeterReading, now: float) -> None:
        """Keeps a reading for the next round, unless a newer one has overtaken it."""
        timing = self.clock.place(reading.time, now)
        if timing.time < self.timing.time:
            return
        if timing.time > self.timing.time:
            self._late_count = self._late_count + 1 if self._is_overdue else 0
            self._is_overdue = False
            self._recent_times.append(timing.time)
        self.reading, self.has_new_reading = reading, True
        self.timing = timing._replace(earliest=timing.earliest - reading.averaged_s)
        if abs(reading.power_kw) > self._highest_kw:
            self._too_high_count, self._too_high_at = self._too_high_count + 1, timing.time
        elif self._too_high_count < EVIDENCE_COUNT or timing.time - self._too_high_at > IN_WATTS_S:
            self._too_high_count = 0

    def is_fresh(self, now: float) -> bool:
        return now - self.timing.time <= self.timeout_s

    def check(self, now: float) -> None:
        """Sets `state` by the reading alone."""
        self._is_overdue |= self.timeout_s < now - self.timing.time < inf
        if self.is_too_slow:
            self.state = MeterState.TOO_SLOW
        elif not self.is_fresh(now):
            self.state = MeterState.NEVER_SEEN if self.state is MeterState.NEVER_SEEN else MeterState.SILENT
        elif self._too_high_count:
            self.state = MeterState.TOO_HIGH
        else:
            self.state = MeterState.REVERSED if self.reading.power_kw < -self.step_kw else MeterState.TRUSTED

    def shift(self, seconds: float) -> None:
        """Drops the last reading, whose age is unknown once the clock has been set."""
        self.clock.shift(seconds)
        self.timing, self.has_new_reading = NEVER, False


class FeederMeter(Meter):
    """The grid meter or a circuit's. Chargers and batteries lie behind it, so it can be checked against them."""

    def __init__(self, site: Site, name: str, limit_kw: float) -> None:
        super().__init__(site, name, limit_kw)
        self._most_pv_kw = PV_ALLOWANCE * site.pv.peak_kw
        self.sign, self.freeze = SignCheck(limit_kw), FreezeCheck(limit_kw)
        self._zero_since = inf
        self._is_first_zero = False

    @property
    def is_being_tested(self) -> bool:
        """Whether a check is under way, during which no raise may rest on this meter."""
        has_open_evidence = self.sign.has_open_evidence or self.freeze.has_open_evidence
        return has_open_evidence or self.freeze.wants_test or self._is_first_zero

    def check(self, now: float) -> None:
        if self.is_too_slow or not self.is_fresh(now):
            super().check(now)

    def assess(self, drawn: DeviceDraw, pv_kw: float | None, other_kw: float | None, foreseen_kw: float | None) -> None:
        """Sets `state` for a new reading.

        `pv_kw` is the most that the PV's meter has shown lately. `other_kw` is the load without the devices by other
        meters, and `foreseen_kw` is that load by this meter's earlier readings.
        """
        if self._too_high_count:
            self.state = MeterState.TOO_HIGH
            return
        time, reading_kw = self.timing.time, self.reading.power_kw
        metered_pv_kw = self._most_pv_kw if pv_kw is None else PV_ALLOWANCE * pv_kw
        is_corroborated = None if other_kw is None else self._fits(other_kw, drawn, self.freeze.test_kw / 2)
        self.sign.assess(time, reading_kw, drawn, metered_pv_kw, other_kw)
        if not self.reading.averaged_s:  # A mean is meant to stay the same, and a counter that stops gives zero.
            self.freeze.assess(time, reading_kw, drawn, pv_kw or 0.0, is_corroborated)
        is_impossible = reading_kw < drawn.low_kw - max(self._most_pv_kw, metered_pv_kw) - self.step_kw
        if is_impossible:
            self.sign.note_impossible(time)
        is_explained = other_kw is not None and self._fits(other_kw, drawn, self.step_kw)
        is_false_zero = self._is_false_zero(drawn, foreseen_kw) and not is_explained
        # With nothing to compare it with, a zero only has to come twice.
        self._is_first_zero = reading_kw == 0 and foreseen_kw is None and not is_corroborated

        if self.freeze.is_frozen:
            self.state = MeterState.FROZEN
        elif self.sign.is_reversed:
            self.state = MeterState.REVERSED
        else:
            self.state = MeterState.TOO_LOW if is_impossible or is_false_zero else MeterState.TRUSTED

    def _fits(self, other_kw: float, drawn: DeviceDraw, tolerance_kw: float) -> bool:
        return drawn.low_kw - tolerance_kw <= self.reading.power_kw - other_kw <= drawn.high_kw + tolerance_kw

    def _is_false_zero(self, drawn: DeviceDraw, foreseen_kw: float | None) -> bool:
        if self.reading.power_kw != 0:
            self._zero_since = inf
            return False
        self._zero_since = min(self._zero_since, self.timing.time)
        is_young = self.timing.time - self._zero_since < START_UP_ZERO_S
        return is_young and foreseen_kw is not None and not self._fits(foreseen_kw, drawn, self.step_kw)
