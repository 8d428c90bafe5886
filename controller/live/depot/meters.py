"""The meters, and the site's uncontrolled load as worked out from whichever of them can be believed."""

from collections.abc import Collection
from dataclasses import dataclass

from controller.live.depot.devices import Link
from controller.live.depot.meter_checks import Doubts
from controller.live.events import MeterReading
from controller.site import Site

TOGETHER_S = 10
"""Meters are checked against each other only if their readings are this close in time."""


@dataclass(frozen=True, slots=True)
class Load:
    time: float
    grid_kw: float
    base_kw: float
    """Grid power without the chargers and batteries."""
    pv_kw: float | None
    """None if the meters cannot tell PV and building apart."""

    @property
    def building_kw(self) -> float:
        return self.base_kw + (self.pv_kw or 0.0)


class Meters:
    def __init__(self, site: Site) -> None:
        self._site, self._doubts, control = site, Doubts(site), site.control
        self.timeout_s: dict[str, float] = {
            "grid": control.meter_timeout_s,
            "building": control.building_timeout_s or control.meter_timeout_s,
            "pv": control.pv_timeout_s or control.meter_timeout_s,
        }
        self.readings: dict[str, MeterReading] = {}
        self.silent: dict[str, str] = {}
        self.implausible: dict[str, str] = {}
        """What is wrong with each meter, as of the last `load`."""
        self._base_kw: float | None = None
        self._unmetered_kw = 0.0

    def hear(self, reading: MeterReading) -> None:
        last = self.readings.get(reading.meter)
        if last is None or reading.time >= last.time:
            self.readings[reading.meter] = reading
            self._doubts.hear(reading)

    def _believed(self, meter: str, now: float) -> MeterReading | None:
        reading = self.readings.get(meter)
        if reading is None:
            return None
        if now - reading.time > self.timeout_s[meter]:
            self.silent[meter] = "is silent"
        elif self._doubts.is_far_off(meter):
            self.implausible[meter] = "reads far too much; it may send W for kW"
        elif meter != "grid" and reading.power_kw < -self._doubts.step_kw:
            self.implausible[meter] = "reads below zero; its sign may be wrong"
            return MeterReading(meter, reading.time, -reading.power_kw) if meter == "building" else None
        else:
            return reading
        return None

    def load(self, links: Collection[Link], now: float) -> Load | None:
        """None when the controller is blind. In doubt it takes the higher load, so that no fault adds headroom."""
        self.silent, self.implausible = {}, {}
        grid, building, pv = self._believed("grid", now), self._believed("building", now), self._believed("pv", now)
        if grid:
            self._doubts.watch_for_frost(
                grid, sum(link.measured_kw for link in links), sum(link.expected_kw for link in links)
            )
            if self._doubts.frozen:
                grid, self.silent["grid"] = None, "repeats one value while the chargers move"
        if grid:
            return self._from_grid(grid, building, pv, links)
        if building is None:
            self._base_kw = None
            return None
        pv_kw = pv.power_kw if pv else None
        base_kw = self._base_kw = building.power_kw - (pv_kw or 0.0) + max(self._unmetered_kw, 0)
        return Load(building.time, base_kw + sum(link.expected_kw for link in links), base_kw, pv_kw)

    def _from_grid(
        self, grid: MeterReading, building: MeterReading | None, pv: MeterReading | None, links: Collection[Link]
    ) -> Load:
        doubts, peak_kw = self._doubts, self._site.pv.peak_kw
        low_kw = high_kw = 0.0
        for link in links:
            span_kw = link.span_kw(grid.time)
            low_kw, high_kw = low_kw + span_kw[0], high_kw + span_kw[1]
        pv_kw = pv.power_kw if pv else None
        pv_is_current = pv is not None and abs(pv.time - grid.time) <= TOGETHER_S
        doubts.watch_the_sign(grid, (low_kw, high_kw), 1.2 * max(pv_kw or 0.0, 0.0 if pv_is_current else peak_kw))
        grid_kw, metered_kw = grid.power_kw, None
        if building and building.time >= grid.time - TOGETHER_S and (pv_is_current or not (pv or peak_kw)):
            metered_kw = building.power_kw - (pv_kw or 0.0)
            doubts.compare_the_sign(
                grid, metered_kw + self._unmetered_kw + low_kw, metered_kw + self._unmetered_kw + high_kw
            )
        if doubts.reversed:
            grid_kw, self.implausible["grid"] = abs(grid_kw), "falls as the load rises; its sign may be wrong"

        # While chargers are on the move, the reading allows a range of base loads. Take the likeliest in it.
        lowest_kw, highest_kw, likely_kw = grid_kw - high_kw, grid_kw - low_kw, self._base_kw
        if metered_kw is not None:
            likely_kw = metered_kw + self._unmetered_kw
        if likely_kw is None or lowest_kw > likely_kw + doubts.step_kw:
            likely_kw = highest_kw  # The load has stepped up, and nothing says by how much.
        base_kw = min(max(likely_kw, lowest_kw), highest_kw)

        if building and metered_kw is not None:
            if metered_kw > base_kw + doubts.step_kw:
                if building.time <= grid.time:
                    self.implausible.setdefault("grid", "reads less than the building and PV meters add up to")
                grid_kw, base_kw = grid_kw + metered_kw - base_kw, metered_kw
            elif low_kw == high_kw and abs(building.time - grid.time) <= 1 and not doubts.reversed:
                self._unmetered_kw += (base_kw - metered_kw - self._unmetered_kw) / 10
        if building and pv_kw is None and peak_kw:
            pv_kw = min(max(building.power_kw - base_kw, 0.0), peak_kw)
        self._base_kw = base_kw
        return Load(grid.time, grid_kw, base_kw, pv_kw)
