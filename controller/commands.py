"""What the controller tells devices."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


class Reason(StrEnum):
    """Why a setpoint is what it is. docs/topics.md explains each."""

    PLAN = "plan"
    WAITING = "waiting"
    FULL = "full"
    DEPARTURE = "departure"
    CHARGE_NOW = "charge-now"
    SELF_CONSUMPTION = "self-consumption"
    PEAK = "peak"
    GRID_LIMIT = "grid-limit"
    CIRCUIT_LIMIT = "circuit-limit"
    HANDOVER = "handover"
    NO_PLAN = "no-plan"
    NO_METER = "no-meter"
    UNPLUGGED = "unplugged"
    CHARGER_FAULT = "charger-fault"
    METER_TEST = "meter-test"


@dataclass(frozen=True, slots=True)
class Setpoint:
    kind: Literal["charger", "battery"]
    outlet: str
    time: float
    power_kw: float
    valid_until: float
    fallback_kw: float
    reason: Reason
    phases: int | None = None
    """Set where the vehicle draws on fewer phases than its charger has: `power_kw` is then meant for so many.

    `fallback_kw` is for any vehicle, and always spreads over all of the charger's phases.
    """


@dataclass(frozen=True, slots=True)
class PvLimit:
    """The most that the inverter may put out. Its rated power means no limit."""

    time: float
    power_kw: float
    valid_until: float
    fallback_kw: float
    reason: Reason


Command = Setpoint | PvLimit
