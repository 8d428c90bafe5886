"""Simulated batteries and trucks, and the bays at which they connect."""

from collections import deque
from dataclasses import dataclass, field
from math import inf

from voltyard.controller.commands import Reason, Setpoint
from voltyard.controller.site.equipment import Charger, Outlet, Pack, Vehicle
from voltyard.controller.timebase import HOUR_S
from voltyard.controller.trips import Trip

ROUNDING_KWH = 1e-6
"""A battery this close to full or empty counts as full or empty."""
ROUNDING_KW = 0.01
"""An outlet still runs when it is offered this little less than its minimum power."""
READY_WITHIN_KWH = 0.05
"""A truck this close to its goal is ready to give up its charger."""
TAPER_STEP_S = 30.0
"""A tapering truck's power is held constant for this long, and then computed again."""


@dataclass(slots=True, eq=False)
class SimulatedBattery:
    """A battery whose own management stops it at `limit_kwh` and when it is empty, whatever its setpoint."""

    pack: Pack
    """Its description in the site file."""
    row: int
    """Its row in the matrices of `Flows`."""
    energy_kwh: float
    limit_kwh: float

    def accepted_kw(self, outlet: Outlet, offered_kw: float) -> float:
        """Returns how much of the offered power flows. A negative power discharges."""
        if offered_kw > 0:
            has_room = self.energy_kwh < self.limit_kwh - ROUNDING_KWH
            return min(offered_kw, self._max_charge_kw(outlet)) if has_room else 0.0
        has_energy = self.energy_kwh > ROUNDING_KWH
        return max(offered_kw, -self._max_discharge_kw(outlet)) if has_energy else 0.0

    def _max_charge_kw(self, outlet: Outlet) -> float:
        return outlet.max_charge_kw

    def _max_discharge_kw(self, outlet: Outlet) -> float:
        return outlet.max_discharge_kw

    def steady_s(self, power_kw: float) -> float:
        """Returns for how long this power can flow unchanged."""
        if power_kw > 0:
            return (self.limit_kwh - self.energy_kwh) / (power_kw * self.pack.charge_efficiency) * HOUR_S
        return self.energy_kwh * self.pack.discharge_efficiency / -power_kw * HOUR_S

    def absorb(self, ac_kwh: float) -> None:
        """Adds energy that is measured on the AC side, with its losses. A negative amount is a discharge."""
        pack = self.pack
        self.energy_kwh += ac_kwh * pack.charge_efficiency if ac_kwh > 0 else ac_kwh / pack.discharge_efficiency


@dataclass(slots=True, eq=False)
class SimulatedTruck(SimulatedBattery):
    """A vehicle's battery, with its trips and its place.

    Above `taper_soc`, its charging power falls linearly, to `taper_end_share` of the full power when it is full.
    """

    pack: Vehicle
    trips: deque[Trip] = field(default_factory=deque)
    """The trips that it has not yet begun."""
    back_at: float | None = None
    """When it returns. None while it is at the depot."""
    bay: "SimulatedBay | None" = None

    @property
    def leaves_at(self) -> float:
        return self.trips[0].departure if self.trips else inf

    @property
    def next_move_at(self) -> float:
        """When it next leaves or returns."""
        return self.leaves_at if self.back_at is None else self.back_at

    @property
    def is_ready(self) -> bool:
        goal_kwh = self.pack.goal_kwh(self.trips[0]) if self.trips else self.pack.ceiling_kwh
        return self.energy_kwh >= goal_kwh - READY_WITHIN_KWH

    def _max_charge_kw(self, outlet: Outlet) -> float:
        vehicle = self.pack
        soc = self.energy_kwh / vehicle.capacity_kwh
        full_kw = vehicle.charge_kw_at(outlet)
        if soc <= vehicle.taper_soc:
            return full_kw
        progress = (soc - vehicle.taper_soc) / (1 - vehicle.taper_soc)
        return full_kw * (1 - progress) + full_kw * vehicle.taper_end_share * progress

    def _max_discharge_kw(self, outlet: Outlet) -> float:
        return self.pack.discharge_kw_at(outlet)

    def steady_s(self, power_kw: float) -> float:
        seconds = SimulatedBattery.steady_s(self, power_kw)
        if power_kw > 0 and self.pack.taper_soc < 1:
            taper_kwh = self.pack.taper_soc * self.pack.capacity_kwh
            until_taper_s = (taper_kwh - self.energy_kwh) / power_kw * HOUR_S
            return min(seconds, max(until_taper_s, TAPER_STEP_S))
        return seconds


@dataclass(slots=True, eq=False)
class SimulatedBay:
    """An outlet (a charger, or a stationary battery's inverter) with its setpoint and the battery connected to it."""

    outlet: Outlet
    fallback_kw: float
    battery: SimulatedBattery | None = None
    setpoint_kw: float = 0.0
    commanded_at: float = -inf
    valid_until: float = -inf
    power_kw: float = 0.0
    setpoint_phases: int | None = None
    """How many phases the setpoint is meant for, if not all."""
    reason: Reason = Reason.UNPLUGGED
    is_on_standby: bool = False
    """Whether `power_kw` feeds a heater or the electronics, and not the battery."""

    def accept(self, setpoint: Setpoint) -> None:
        self.commanded_at = setpoint.time
        self.valid_until = setpoint.valid_until
        self.setpoint_kw = setpoint.power_kw
        self.fallback_kw = setpoint.fallback_kw
        self.setpoint_phases = setpoint.phases
        self.reason = setpoint.reason

    def offered_kw(self, now: float) -> float:
        """Returns the setpoint while its lease lasts, and the fallback power after that."""
        return self.setpoint_kw if now < self.valid_until else self.fallback_kw

    def run_at(self, offered_kw: float) -> None:
        """Sets `power_kw` to what the battery accepts, or to zero if the offer is below the minimum power."""
        min_kw = self.outlet.min_power_kw
        if self.setpoint_phases and isinstance(self.outlet, Charger):
            min_kw *= self.setpoint_phases / self.outlet.phase_count
        if self.battery is not None and offered_kw != 0 and abs(offered_kw) >= min_kw - ROUNDING_KW:
            self.power_kw = self.battery.accepted_kw(self.outlet, offered_kw)
        else:
            self.power_kw = 0.0
