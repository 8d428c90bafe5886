"""The true state of a faulty depot, as opposed to what its devices report."""

from dataclasses import dataclass

from voltyard.controller.commands import Reason
from voltyard.controller.site.equipment import Pack
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.depot.wiring import BALANCED, Phases, Wiring, add_phases, scale_phases


@dataclass(slots=True)
class PluggedBattery:
    """A truck at a charger, or a stationary battery at its inverter."""

    pack: Pack
    energy_kwh: float
    battery_kw: float
    """The outlet's power without what it draws on standby."""
    ramp_level_kw: float
    """The level of the outlet's ramp. If the power changes while this stays the same, no command caused that."""
    most_kw: float
    """What it would draw if it were offered the outlet's full power."""
    reason: Reason | None
    """The reason for its setpoint, or None if the lease has run out."""

    def energy_after_kwh(self, seconds: float) -> float:
        """Returns the battery's energy after `seconds` more at its present power."""
        efficiency = self.pack.charge_efficiency if self.battery_kw > 0 else 1 / self.pack.discharge_efficiency
        return self.energy_kwh + self.battery_kw * efficiency * seconds / HOUR_S


@dataclass(slots=True)
class TrueState:
    """The true powers and energies at `time`. The powers hold until the next state."""

    time: float
    grid_kw: float
    power_kw: dict[str, float]
    """The power of each outlet, by its id."""
    offered_kw: dict[str, float]
    """Each outlet's setpoint, or its fallback power if the lease has run out."""
    trucks: dict[str, str]
    """The id of the vehicle at each occupied charger."""
    plugged: dict[str, PluggedBattery]
    """The battery at each occupied outlet."""
    phases: dict[str, int]
    """On how many phases each outlet draws."""
    building_kw: float
    other_kw: dict[str | None, Phases]
    """The part of the building's load that is behind each circuit, and under None the whole."""
    sun_kw: float
    """The power that the PV would give with no limit."""
    pv_kw: float

    def flow_kw(self, wiring: Wiring, circuit: str | None) -> float:
        """Returns the power through a circuit, or for None through the grid connection."""
        if circuit is None:
            return self.grid_kw
        return sum(self.other_kw[circuit]) + sum(self.power_kw[name] for name in wiring.behind[circuit])

    def phases_kw(self, wiring: Wiring, circuit: str | None) -> Phases:
        """Returns the power through a circuit or the grid connection, phase by phase."""
        load_kw = add_phases(self.other_kw[circuit], wiring.outlets_kw(circuit, self.power_kw, self.phases))
        return add_phases(load_kw, scale_phases(-self.pv_kw, BALANCED)) if circuit is None else load_kw
