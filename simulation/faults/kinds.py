"""The kinds of fault, and the keys that each takes. docs/faults.md explains them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


class FaultKind(StrEnum):
    NO_PRICES = "no-prices"
    BUILDING_STEP = "building-step"
    METER_SILENT = "meter-silent"
    METER_FROZEN = "meter-frozen"
    METER_WRONG_SIGN = "meter-wrong-sign"
    METER_IN_WATTS = "meter-in-watts"
    STALE_MESSAGES = "stale-messages"
    DUPLICATE_MESSAGES = "duplicate-messages"
    REORDERED_MESSAGES = "reordered-messages"
    SLOW_REPORTS = "slow-reports"
    IGNORES_SETPOINTS = "ignores-setpoints"
    REJECTS_CUTS = "rejects-cuts"
    FAULTS_AT_ZERO = "faults-at-zero"
    DELIVERS_LESS = "delivers-less"
    SOC_JITTER = "soc-jitter"
    SOC_MISSING = "soc-missing"
    TRUCK_SLEEPS = "truck-sleeps"
    TRUCK_TAPERS = "truck-tapers"
    TRUCK_LATE = "truck-late"
    TRUCK_EARLY = "truck-early"
    TRUCK_OTHER_BAY = "truck-other-bay"
    TRUCK_UNKNOWN = "truck-unknown"
    BROKER_OUTAGE = "broker-outage"
    POWER_CUT = "power-cut"
    CONTROLLER_DEAD = "controller-dead"
    SOLVER_FAILS = "solver-fails"
    CLOCK_JUMP = "clock-jump"
    PHASE_LOAD = "phase-load"
    CIRCUIT_LOAD = "circuit-load"
    GRID_ORDER = "grid-order"
    METER_ZERO = "meter-zero"
    METER_WRONG = "meter-wrong"
    METER_LAGS = "meter-lags"
    CLOCK_OFFSET = "clock-offset"
    OVERSHOOTS = "overshoots"
    STANDBY_DRAW = "standby-draw"
    SLOW_RAMP = "slow-ramp"
    COARSE_REGISTER = "coarse-register"
    SHARED_CARD = "shared-card"
    CHARGER_FAULTED = "charger-faulted"
    CHARGER_OFFLINE = "charger-offline"
    SOC_PLACEHOLDER = "soc-placeholder"
    SOC_STUCK = "soc-stuck"
    TRUCK_ONE_PHASE = "truck-one-phase"


@dataclass(frozen=True, slots=True)
class FaultKeys:
    """The keys that one kind of fault takes in a scenario file, besides `kind` and `at`."""

    device: Literal["meter", "charger", "vehicle", "reporting device", "steered device"] | None = None
    """The type of device that the key `device` names. None if the kind takes no such key."""
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    lasts: bool = True
    """False for a fault that happens once, and so takes no `seconds`."""

    @property
    def allowed(self) -> list[str]:
        keys = ["at"]
        if self.lasts:
            keys.append("seconds")
        if self.device:
            keys.append("device")
        return [*keys, *self.required, *self.optional]


KEYS = {
    FaultKind.NO_PRICES: FaultKeys(),
    FaultKind.BUILDING_STEP: FaultKeys(required=("kw",)),
    FaultKind.METER_SILENT: FaultKeys("meter"),
    FaultKind.METER_FROZEN: FaultKeys("meter"),
    FaultKind.METER_WRONG_SIGN: FaultKeys("meter"),
    FaultKind.METER_IN_WATTS: FaultKeys("meter"),
    FaultKind.STALE_MESSAGES: FaultKeys(optional=("age_s",), lasts=False),
    FaultKind.DUPLICATE_MESSAGES: FaultKeys(),
    FaultKind.REORDERED_MESSAGES: FaultKeys(),
    FaultKind.SLOW_REPORTS: FaultKeys("reporting device", required=("period_s",)),
    FaultKind.IGNORES_SETPOINTS: FaultKeys("charger", optional=("kw",)),
    FaultKind.REJECTS_CUTS: FaultKeys("charger"),
    FaultKind.FAULTS_AT_ZERO: FaultKeys("charger"),
    FaultKind.DELIVERS_LESS: FaultKeys("charger", optional=("share",)),
    FaultKind.SOC_JITTER: FaultKeys("vehicle", optional=("share",)),
    FaultKind.SOC_MISSING: FaultKeys("vehicle"),
    FaultKind.TRUCK_SLEEPS: FaultKeys("vehicle", optional=("after_s",)),
    FaultKind.TRUCK_TAPERS: FaultKeys("vehicle", optional=("taper_soc", "taper_end_share")),
    FaultKind.TRUCK_LATE: FaultKeys("vehicle", required=("by_s",), lasts=False),
    FaultKind.TRUCK_EARLY: FaultKeys("vehicle", required=("by_s",), lasts=False),
    FaultKind.TRUCK_OTHER_BAY: FaultKeys("vehicle", required=("charger",)),
    FaultKind.TRUCK_UNKNOWN: FaultKeys("vehicle"),
    FaultKind.BROKER_OUTAGE: FaultKeys(),
    FaultKind.POWER_CUT: FaultKeys(),
    FaultKind.CONTROLLER_DEAD: FaultKeys(),
    FaultKind.SOLVER_FAILS: FaultKeys(),
    FaultKind.CLOCK_JUMP: FaultKeys(required=("by_s",), optional=("alone",)),
    FaultKind.PHASE_LOAD: FaultKeys(required=("kw", "phase")),
    FaultKind.CIRCUIT_LOAD: FaultKeys(required=("kw", "circuit"), optional=("phase",)),
    FaultKind.GRID_ORDER: FaultKeys(optional=("import_limit_kw", "export_limit_kw", "id", "notice_s")),
    FaultKind.METER_ZERO: FaultKeys("meter", optional=("once",)),
    FaultKind.METER_WRONG: FaultKeys("meter", optional=("factor", "kw")),
    FaultKind.METER_LAGS: FaultKeys("meter", required=("by_s",)),
    FaultKind.CLOCK_OFFSET: FaultKeys("reporting device", required=("by_s",)),
    FaultKind.OVERSHOOTS: FaultKeys("steered device", optional=("share",)),
    FaultKind.STANDBY_DRAW: FaultKeys("charger", required=("kw",)),
    FaultKind.SLOW_RAMP: FaultKeys("steered device", required=("kw_per_s",)),
    FaultKind.COARSE_REGISTER: FaultKeys("charger", required=("period_s",), optional=("step_kwh",)),
    FaultKind.SHARED_CARD: FaultKeys("charger", required=("vehicle",)),
    FaultKind.CHARGER_FAULTED: FaultKeys("charger", optional=("status", "error", "plugged")),
    FaultKind.CHARGER_OFFLINE: FaultKeys("charger"),
    FaultKind.SOC_PLACEHOLDER: FaultKeys("vehicle", optional=("soc",)),
    FaultKind.SOC_STUCK: FaultKeys("vehicle"),
    FaultKind.TRUCK_ONE_PHASE: FaultKeys("vehicle"),
}

REPLAY_ONLY = frozenset({FaultKind.POWER_CUT, FaultKind.CONTROLLER_DEAD, FaultKind.SOLVER_FAILS, FaultKind.CLOCK_JUMP})
"""These faults strike the controller, which `simulate` does not run."""

UNCONTROLLABLE_CHARGER = FaultKind.IGNORES_SETPOINTS, FaultKind.REJECTS_CUTS, FaultKind.CHARGER_OFFLINE
"""Under these faults, no command is sure to lower a charger's power."""
FAULTY_METER = (
    FaultKind.METER_SILENT,
    FaultKind.METER_FROZEN,
    FaultKind.METER_WRONG_SIGN,
    FaultKind.METER_IN_WATTS,
    FaultKind.METER_ZERO,
    FaultKind.METER_WRONG,
    FaultKind.SLOW_REPORTS,
)
"""Under these faults, a meter does not show what flows."""
