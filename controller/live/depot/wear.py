"""The running cost of wear, for each battery while it is plugged in and for its uncontrolled twin."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from voltyard.controller.ageing.model import AgeingModel
from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.billing.bill import wear_cost
from voltyard.controller.live.depot.fleet import Fleet
from voltyard.controller.live.depot.level import BatteryLevel
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Pack
from voltyard.controller.timebase import INTERVAL_S, Floats

KEPT_INTERVALS = 96
"""Intervals. A charge that lasts longer is billed as if it had started then."""


@dataclass(frozen=True, slots=True)
class BatteryReading:
    pack: Pack
    since: float
    """When it plugged in, which tells one stay from the next."""
    energy_kwh: float
    gained_kwh: float
    """Since it plugged in."""
    lead_kwh: float = 0.0
    """For a twin: what it holds above the real battery."""


class WearMeter:
    """A charge's cost is known only at its end. So each interval pays what it adds to the cost so far."""

    def __init__(self, ageing: AgeingModel, outlets: int) -> None:
        self._ageing = ageing
        self._soc, self._gained = np.zeros((2, outlets, KEPT_INTERVALS))
        self._last: dict[int, BatteryReading] = {}

    def close_interval(self, readings: Mapping[int, BatteryReading], end: float) -> float:
        """The interval's cost, from a reading at its end for each outlet that has a battery."""
        self._soc, self._gained = np.roll(self._soc, -1, axis=1), np.roll(self._gained, -1, axis=1)
        for row, now in readings.items():
            # Steps come from metered power, so that a jittery state of charge wears nothing.
            step_kwh, last = now.gained_kwh, self._last.get(row)
            if last and last.since == now.since:
                step_kwh += now.lead_kwh - last.lead_kwh - last.gained_kwh
            else:
                self._gained[row] = 0.0
                if now.since < end - INTERVAL_S:
                    step_kwh = 0.0  # After a restart, what went before has been billed.
            self._soc[row, -1] = (now.energy_kwh + now.lead_kwh - step_kwh) / now.pack.capacity_kwh
            self._gained[row, -1] = step_kwh / now.pack.capacity_kwh
        self._last = dict(readings)
        packs = [each.pack for each in readings.values()]
        soc, gained = self._soc[list(readings)], self._gained[list(readings)]
        after, before = (
            self._ageing.cost(packs, UsageTrace(soc[:, span], gained[:, span], np.zeros_like(soc[:, span])))
            for span in (slice(None), slice(-1))
        )
        return float(after.sum() - before.sum())


class Wear:
    def __init__(self, site: Site) -> None:
        self._row = {outlet.id: row for row, outlet in enumerate([*site.chargers, *site.batteries])}
        self.per_kwh = dict.fromkeys(self._row, 0.0) | {battery.id: battery.wear_per_kwh for battery in site.batteries}
        """The flat wear of whatever last stood at each outlet."""
        ageing = site.ageing.priced
        self._meters = [WearMeter(ageing, len(self._row)) for _ in ("real", "twins")] if ageing else None

    def close_interval(
        self, power_kw: Floats, fleet: Fleet, batteries: Mapping[str, BatteryLevel], end: float
    ) -> tuple[float, float]:
        """What the interval cost the real batteries, and their twins. A stationary battery's twin rests."""
        if self._meters is None:
            return wear_cost(power_kw, np.array(list(self.per_kwh.values()))), 0.0
        real, twins = {}, {}
        for name, stay in fleet.stays.items():
            row, lead_kwh = self._row[name], fleet.baseline.ahead_kwh.get(stay.name, 0.0) * stay.curve.efficiency
            real[row] = BatteryReading(stay.vehicle, stay.since, stay.level.at(end), stay.level.gained_by(end))
            twins[row] = replace(real[row], lead_kwh=lead_kwh)
        for name, level in batteries.items():
            real[self._row[name]] = BatteryReading(level.pack, 0.0, level.at(end), level.gained_by(end))
            twins[self._row[name]] = BatteryReading(level.pack, 0.0, level.pack.initial_kwh, 0.0)
        return self._meters[0].close_interval(real, end), self._meters[1].close_interval(twins, end)
