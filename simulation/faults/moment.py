"""The truth about a faulty depot, from one change to the next."""

from dataclasses import dataclass

from voltyard.controller.commands import Reason
from voltyard.controller.site.equipment import Pack
from voltyard.controller.timebase import HOUR_S
from voltyard.simulation.depot.wiring import BALANCED, Phases, Wiring, added, spread


@dataclass(slots=True)
class Plugged:
    """A truck at a charger, or a stationary battery at its inverter."""

    pack: Pack
    energy_kwh: float
    battery_kw: float
    """The outlet's power without what it draws on standby."""
    steered_kw: float
    """Where its ramp stands. A change of power while this stays the same is no command's doing."""
    most_kw: float
    """What it would draw if it were offered all that the outlet can give."""
    reason: Reason | None
    """Of its setpoint, unless that has lapsed."""

    def energy_after_kwh(self, seconds: float) -> float:
        efficiency = self.pack.charge_efficiency if self.battery_kw > 0 else 1 / self.pack.discharge_efficiency
        return self.energy_kwh + self.battery_kw * efficiency * seconds / HOUR_S


@dataclass(slots=True)
class Moment:
    """It holds until the next."""

    time: float
    grid_kw: float
    power_kw: dict[str, float]
    offered_kw: dict[str, float]
    """What each outlet would run at if it and its truck did as told."""
    trucks: dict[str, str]
    """By charger."""
    plugged: dict[str, Plugged]
    """By outlet."""
    phases: dict[str, int]
    """On how many phases each outlet draws."""
    building_kw: float
    other_kw: dict[str | None, Phases]
    """The part of the building's load that is behind each circuit, and under None the whole."""
    sun_kw: float
    pv_kw: float

    def flow_kw(self, wiring: Wiring, circuit: str | None) -> float:
        """Returns the power through a circuit, or for None through the grid connection."""
        if circuit is None:
            return self.grid_kw
        return sum(self.other_kw[circuit]) + sum(self.power_kw[name] for name in wiring.behind[circuit])

    def phases_kw(self, wiring: Wiring, circuit: str | None) -> Phases:
        """Returns the same power, phase by phase."""
        load_kw = added(self.other_kw[circuit], wiring.outlets_kw(circuit, self.power_kw, self.phases))
        return added(load_kw, spread(-self.pv_kw, BALANCED)) if circuit is None else load_kw
