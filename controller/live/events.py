"""The events that the controller takes in."""

from dataclasses import dataclass
from typing import Literal

from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.series import Series
from voltyard.controller.trips import Trip

MeterName = Literal["grid", "building", "pv"]
Currents = tuple[float, float, float]
"""Amps on L1, L2 and L3. They may be magnitudes, or negative where power flows back."""
ChargerStatus = Literal["available", "occupied", "faulted", "unavailable"]
PowerSource = Literal["meter", "energy", "setpoint"]
"""Where a charger's power comes from: it is measured, worked out from an energy register, or not metered at all."""


def circuit_meter(circuit_id: str) -> str:
    """Returns the name of a circuit's own meter. Like every meter's, its topic is `meter/<name>`."""
    return f"circuit/{circuit_id}"


@dataclass(frozen=True, slots=True)
class MeterReading:
    meter: str
    """A `MeterName`, or what `circuit_meter` returns."""
    time: float
    power_kw: float
    current_a: Currents | None = None
    averaged_s: float = 0.0
    """For a power that is worked out from an energy counter: how far back it may reach."""


@dataclass(frozen=True, slots=True)
class ChargerState:
    charger: str
    time: float
    plugged: bool
    power_kw: float
    vehicle: str | None = None
    soc: float | None = None
    departure: float | None = None
    departure_soc: float | None = None
    setpoint_fault: str | None = None
    """Why it does not have its last setpoint, such as "rejected", "unanswered" or "offline"."""
    current_a: Currents | None = None
    """On the charger's own terminals, which `Charger.grid_phases` relates to the site's phases."""
    status: ChargerStatus | None = None
    error: str | None = None
    """The charger's own error code."""
    power_source: PowerSource = "meter"
    """With "setpoint", `power_kw` is the most that the charger is allowed to draw."""


@dataclass(frozen=True, slots=True)
class BatteryState:
    battery: str
    time: float
    power_kw: float
    soc: float


@dataclass(frozen=True, slots=True)
class Schedule:
    """Replaces the vehicle's last schedule. None withdraws it."""

    vehicle: str
    trips: tuple[Trip, ...] | None


@dataclass(frozen=True, slots=True)
class Prices:
    per_kwh: Series


@dataclass(frozen=True, slots=True)
class Forecast:
    """From outside, and better than the controller's own. It replaces the last one of its kind."""

    kind: Literal["building", "pv", "prices", "irradiance"]
    values: Series
    """In kW, per kWh, or in W/m² on the plane of the panels."""


@dataclass(frozen=True, slots=True)
class GatewayStatus:
    online: bool
    shadow: bool = False
    """Whether it only reports, and passes no command on."""


Event = MeterReading | ChargerState | BatteryState | Schedule | Prices | GridOrder | Forecast | GatewayStatus
