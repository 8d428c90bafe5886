"""Signs that a meter is frozen, wired the wrong way round, or sending W for kW."""

from math import inf

from controller.live.events import MeterReading
from controller.site import Site

FAR_OFF = 10
"""No real reading is this many times the connection's rating."""
TRUST_AFTER_S = 60
RESPONSE_S = 120
"""Two readings further apart say nothing about how the meter answers the chargers."""


class Doubts:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.step_kw = max(5.0, 0.05 * site.grid.import_limit_kw)
        """A change that is not noise."""
        self._far_off_at: dict[str, float] = {}
        self._far_off_run: dict[str, int] = {}
        self._steady: tuple[float, float, float] | None = None
        self._moved_at = inf
        self._settled: tuple[float, float, float] | None = None
        self._contrary = 0
        self.frozen = self.reversed = False
        """Of the grid meter."""

    def hear(self, reading: MeterReading) -> None:
        site, meter = self._site, reading.meter
        most_kw = FAR_OFF * max(site.grid.import_limit_kw, site.grid.feed_in_limit_kw)
        if meter == "pv" and site.pv.peak_kw:
            most_kw = 1.5 * site.pv.peak_kw
        if abs(reading.power_kw) > most_kw:
            self._far_off_at[meter] = reading.time
            self._far_off_run[meter] = self._far_off_run.get(meter, 0) + 1
        elif self._far_off_run.get(meter, 0) < 3 or abs(reading.time - self._far_off_at[meter]) > TRUST_AFTER_S:
            # One wild value is a glitch. After several, small ones may be in W too.
            self._far_off_run.pop(meter, None)

    def is_far_off(self, meter: str) -> bool:
        return meter in self._far_off_run

    def watch_for_frost(self, grid: MeterReading, reported_kw: float, expected_kw: float) -> None:
        """`reported_kw` is what chargers and batteries say that they draw."""
        if self._steady is None or grid.power_kw != self._steady[0]:
            self._steady, self._moved_at, self.frozen = (grid.power_kw, reported_kw, expected_kw), inf, False
        elif min(abs(reported_kw - self._steady[1]), abs(reported_kw - self._steady[2])) > self.step_kw:
            self._moved_at = min(self._moved_at, grid.time)
            self.frozen |= grid.time - self._moved_at >= max(self._site.control.reaction_s / 2, 2)
        else:
            self._moved_at = inf

    def compare_the_sign(self, grid: MeterReading, low_kw: float, high_kw: float) -> None:
        """The other meters put the grid in this range. An import that mirrors their export must not be fought."""
        mirrored = low_kw - self.step_kw / 2 <= -grid.power_kw <= high_kw + self.step_kw / 2
        self.reversed |= mirrored and grid.power_kw > max(high_kw, 0.0) + 2 * self.step_kw

    def watch_the_sign(self, grid: MeterReading, outlets_kw: tuple[float, float], sun_kw: float) -> None:
        """`outlets_kw` is the range of what they draw, and `sun_kw` the most that the PV can be giving."""
        (low_kw, high_kw), slack_kw = outlets_kw, sun_kw + self.step_kw
        as_read, turned = (sign * grid.power_kw - low_kw >= -slack_kw for sign in (1, -1))
        if as_read != turned:
            self.reversed = turned
        if low_kw != high_kw:
            return
        before, self._settled = self._settled, (grid.time, grid.power_kw, low_kw)
        if before and 0 < grid.time - before[0] <= RESPONSE_S and abs(low_kw - before[2]) > self.step_kw:
            answer = (grid.power_kw - before[1]) / (low_kw - before[2])
            if abs(answer + 1) < 0.15:
                self._contrary += 1
                self.reversed |= self._contrary >= 2
            elif abs(answer - 1) < 0.15:
                self._contrary, self.reversed = 0, not as_read
