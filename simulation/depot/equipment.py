"""Simulated batteries and the outlets that they stand at."""

from collections import deque
from dataclasses import dataclass, field
from math import inf

from voltyard.controller.commands import Reason
from voltyard.controller.site.equipment import Charger, Outlet, Pack, Vehicle
from voltyard.controller.timebase import HOUR_S
from voltyard.controller.trips import Trip

BRIM_KWH = 1e-6


@dataclass(slots=True, eq=False)
class Cells:
    """A battery. Its own management stops it at `limit_kwh` and when empty, whatever it is told."""

    pack: Pack
    row: int
    energy_kwh: float
    limit_kwh: float

    def takes_kw(self, outlet: Outlet, offered_kw: float) -> float:
        if offered_kw > 0:
            return min(offered_kw, self._most_in_kw(outlet)) if self.energy_kwh < self.limit_kwh - BRIM_KWH else 0.0
        return max(offered_kw, -self._most_out_kw(outlet)) if self.energy_kwh > BRIM_KWH else 0.0

    def _most_in_kw(self, outlet: Outlet) -> float:
        return outlet.max_charge_kw

    def _most_out_kw(self, outlet: Outlet) -> float:
        return outlet.max_discharge_kw

    def steady_s(self, power_kw: float) -> float:
        """For how long this power can flow unchanged."""
        if power_kw > 0:
            return (self.limit_kwh - self.energy_kwh) / (power_kw * self.pack.charge_efficiency) * HOUR_S
        return self.energy_kwh * self.pack.discharge_efficiency / -power_kw * HOUR_S

    def absorb(self, ac_kwh: float) -> None:
        pack = self.pack
        self.energy_kwh += ac_kwh * pack.charge_efficiency if ac_kwh > 0 else ac_kwh / pack.discharge_efficiency


@dataclass(slots=True, eq=False)
class Truck(Cells):
    pack: Vehicle
    trips: deque[Trip] = field(default_factory=deque)
    back_at: float | None = None
    """Set while it is on the road."""
    bay: "Bay | None" = None

    @property
    def leaves_at(self) -> float:
        return self.trips[0].departure if self.trips else inf

    @property
    def is_ready(self) -> bool:
        return self.energy_kwh >= (self.pack.goal_kwh(self.trips[0]) if self.trips else self.pack.ceiling_kwh) - 0.05

    def _most_in_kw(self, outlet: Outlet) -> float:
        vehicle, soc = self.pack, self.energy_kwh / self.pack.capacity_kwh
        full_kw = vehicle.charge_kw_at(outlet)
        if soc <= vehicle.taper_soc:
            return full_kw
        progress = (soc - vehicle.taper_soc) / (1 - vehicle.taper_soc)
        return full_kw * (1 - progress) + full_kw * vehicle.taper_end_share * progress

    def _most_out_kw(self, outlet: Outlet) -> float:
        return self.pack.discharge_kw_at(outlet)

    def steady_s(self, power_kw: float) -> float:
        seconds = Cells.steady_s(self, power_kw)
        if power_kw > 0 and self.pack.taper_soc < 1:
            knee_kwh = self.pack.taper_soc * self.pack.capacity_kwh
            return min(seconds, max((knee_kwh - self.energy_kwh) / power_kw * HOUR_S, 30.0))
        return seconds


@dataclass(slots=True, eq=False)
class Bay:
    """A charger, or a stationary battery's inverter."""

    outlet: Outlet
    fallback_kw: float
    cells: Cells | None = None
    setpoint_kw: float = 0.0
    commanded_at: float = -inf
    valid_until: float = -inf
    power_kw: float = 0.0
    setpoint_phases: int | None = None
    """How many phases the setpoint is meant for, if not all."""
    reason: Reason = Reason.UNPLUGGED
    is_on_standby: bool = False
    """Whether `power_kw` feeds a heater or the electronics, and not the battery."""

    def offered_kw(self, now: float) -> float:
        return self.setpoint_kw if now < self.valid_until else self.fallback_kw

    def run_at(self, offered_kw: float) -> None:
        least_kw = self.outlet.min_power_kw
        if self.setpoint_phases and isinstance(self.outlet, Charger):
            least_kw *= self.setpoint_phases / self.outlet.phase_count
        runs = self.cells is not None and offered_kw != 0 and abs(offered_kw) >= least_kw - 0.01
        self.power_kw = self.cells.takes_kw(self.outlet, offered_kw) if runs and self.cells else 0.0
