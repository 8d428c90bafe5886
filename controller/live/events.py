"""What the controller hears."""

from dataclasses import dataclass
from typing import Literal

from controller.series import Series
from controller.trips import Trip

Meter = Literal["grid", "building", "pv"]


@dataclass(frozen=True, slots=True)
class MeterReading:
    meter: Meter
    time: float
    power_kw: float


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
    """Why it does not have its last setpoint, such as "rejected" or "unanswered"."""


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
class GridLimit:
    """The grid operator's order. It replaces the last one, and can only tighten the site's own limits."""

    until: float
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    start: float = 0.0


@dataclass(frozen=True, slots=True)
class Forecast:
    """From outside, and better than the controller's own. It replaces the last one of its kind."""

    kind: Literal["building", "pv", "prices", "irradiance"]
    values: Series
    """In kW, per kWh, or in W/m² on the plane of the panels."""


Event = MeterReading | ChargerState | BatteryState | Schedule | Prices | GridLimit | Forecast
