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
class Keys:
    device: Literal["meter", "charger", "vehicle", "reporting device", "steered device"] | None = None
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    lasts: bool = True
    """False for what happens once, and so takes no `seconds`."""


KEYS = {
    FaultKind.NO_PRICES: Keys(),
    FaultKind.BUILDING_STEP: Keys(required=("kw",)),
    FaultKind.METER_SILENT: Keys("meter"),
    FaultKind.METER_FROZEN: Keys("meter"),
    FaultKind.METER_WRONG_SIGN: Keys("meter"),
    FaultKind.METER_IN_WATTS: Keys("meter"),
    FaultKind.STALE_MESSAGES: Keys(optional=("age_s",), lasts=False),
    FaultKind.DUPLICATE_MESSAGES: Keys(),
    FaultKind.REORDERED_MESSAGES: Keys(),
    FaultKind.SLOW_REPORTS: Keys("reporting device", required=("period_s",)),
    FaultKind.IGNORES_SETPOINTS: Keys("charger", optional=("kw",)),
    FaultKind.REJECTS_CUTS: Keys("charger"),
    FaultKind.FAULTS_AT_ZERO: Keys("charger"),
    FaultKind.DELIVERS_LESS: Keys("charger", optional=("share",)),
    FaultKind.SOC_JITTER: Keys("vehicle", optional=("share",)),
    FaultKind.SOC_MISSING: Keys("vehicle"),
    FaultKind.TRUCK_SLEEPS: Keys("vehicle", optional=("after_s",)),
    FaultKind.TRUCK_TAPERS: Keys("vehicle", optional=("taper_soc", "taper_end_share")),
    FaultKind.TRUCK_LATE: Keys("vehicle", required=("by_s",), lasts=False),
    FaultKind.TRUCK_EARLY: Keys("vehicle", required=("by_s",), lasts=False),
    FaultKind.TRUCK_OTHER_BAY: Keys("vehicle", required=("charger",)),
    FaultKind.TRUCK_UNKNOWN: Keys("vehicle"),
    FaultKind.BROKER_OUTAGE: Keys(),
    FaultKind.POWER_CUT: Keys(),
    FaultKind.CONTROLLER_DEAD: Keys(),
    FaultKind.SOLVER_FAILS: Keys(),
    FaultKind.CLOCK_JUMP: Keys(required=("by_s",), optional=("alone",)),
    FaultKind.PHASE_LOAD: Keys(required=("kw", "phase")),
    FaultKind.CIRCUIT_LOAD: Keys(required=("kw", "circuit"), optional=("phase",)),
    FaultKind.GRID_ORDER: Keys(optional=("import_limit_kw", "export_limit_kw", "id", "notice_s")),
    FaultKind.METER_ZERO: Keys("meter", optional=("once",)),
    FaultKind.METER_WRONG: Keys("meter", optional=("factor", "kw")),
    FaultKind.METER_LAGS: Keys("meter", required=("by_s",)),
    FaultKind.CLOCK_OFFSET: Keys("reporting device", required=("by_s",)),
    FaultKind.OVERSHOOTS: Keys("steered device", optional=("share",)),
    FaultKind.STANDBY_DRAW: Keys("charger", required=("kw",)),
    FaultKind.SLOW_RAMP: Keys("steered device", required=("kw_per_s",)),
    FaultKind.COARSE_REGISTER: Keys("charger", required=("period_s",), optional=("step_kwh",)),
    FaultKind.SHARED_CARD: Keys("charger", required=("vehicle",)),
    FaultKind.CHARGER_FAULTED: Keys("charger", optional=("status", "error", "plugged")),
    FaultKind.CHARGER_OFFLINE: Keys("charger"),
    FaultKind.SOC_PLACEHOLDER: Keys("vehicle", optional=("soc",)),
    FaultKind.SOC_STUCK: Keys("vehicle"),
    FaultKind.TRUCK_ONE_PHASE: Keys("vehicle"),
}

REPLAY_ONLY = frozenset({FaultKind.POWER_CUT, FaultKind.CONTROLLER_DEAD, FaultKind.SOLVER_FAILS, FaultKind.CLOCK_JUMP})
"""These happen to the controller, which `simulate` does not run."""

DISOBEDIENT = FaultKind.IGNORES_SETPOINTS, FaultKind.REJECTS_CUTS, FaultKind.CHARGER_OFFLINE
"""Under these, no command is sure to lower a charger's power."""
UNSOUND_METER = (
    *(FaultKind.METER_SILENT, FaultKind.METER_FROZEN, FaultKind.METER_WRONG_SIGN, FaultKind.METER_IN_WATTS),
    *(FaultKind.METER_ZERO, FaultKind.METER_WRONG, FaultKind.SLOW_REPORTS),
)
"""Under these, a meter does not show what flows."""
