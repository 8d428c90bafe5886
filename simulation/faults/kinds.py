"""The kinds of fault, and the keys that each takes. docs/faults.md explains them."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Literal


class Kind(StrEnum):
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
    Kind.NO_PRICES: Keys(),
    Kind.BUILDING_STEP: Keys(required=("kw",)),
    Kind.METER_SILENT: Keys("meter"),
    Kind.METER_FROZEN: Keys("meter"),
    Kind.METER_WRONG_SIGN: Keys("meter"),
    Kind.METER_IN_WATTS: Keys("meter"),
    Kind.STALE_MESSAGES: Keys(optional=("age_s",), lasts=False),
    Kind.DUPLICATE_MESSAGES: Keys(),
    Kind.REORDERED_MESSAGES: Keys(),
    Kind.SLOW_REPORTS: Keys("reporting device", required=("period_s",)),
    Kind.IGNORES_SETPOINTS: Keys("charger", optional=("kw",)),
    Kind.REJECTS_CUTS: Keys("charger"),
    Kind.FAULTS_AT_ZERO: Keys("charger"),
    Kind.DELIVERS_LESS: Keys("charger", optional=("share",)),
    Kind.SOC_JITTER: Keys("vehicle", optional=("share",)),
    Kind.SOC_MISSING: Keys("vehicle"),
    Kind.TRUCK_SLEEPS: Keys("vehicle", optional=("after_s",)),
    Kind.TRUCK_TAPERS: Keys("vehicle", optional=("taper_soc", "taper_end_share")),
    Kind.TRUCK_LATE: Keys("vehicle", required=("by_s",), lasts=False),
    Kind.TRUCK_EARLY: Keys("vehicle", required=("by_s",), lasts=False),
    Kind.TRUCK_OTHER_BAY: Keys("vehicle", required=("charger",)),
    Kind.TRUCK_UNKNOWN: Keys("vehicle"),
    Kind.BROKER_OUTAGE: Keys(),
    Kind.POWER_CUT: Keys(),
    Kind.CONTROLLER_DEAD: Keys(),
    Kind.SOLVER_FAILS: Keys(),
    Kind.CLOCK_JUMP: Keys(required=("by_s",), optional=("alone",)),
    Kind.PHASE_LOAD: Keys(required=("kw", "phase")),
    Kind.CIRCUIT_LOAD: Keys(required=("kw", "circuit"), optional=("phase",)),
    Kind.GRID_ORDER: Keys(optional=("import_limit_kw", "export_limit_kw", "id", "notice_s")),
    Kind.METER_ZERO: Keys("meter", optional=("once",)),
    Kind.METER_WRONG: Keys("meter", optional=("factor", "kw")),
    Kind.METER_LAGS: Keys("meter", required=("by_s",)),
    Kind.CLOCK_OFFSET: Keys("reporting device", required=("by_s",)),
    Kind.OVERSHOOTS: Keys("steered device", optional=("share",)),
    Kind.STANDBY_DRAW: Keys("charger", required=("kw",)),
    Kind.SLOW_RAMP: Keys("steered device", required=("kw_per_s",)),
    Kind.COARSE_REGISTER: Keys("charger", required=("period_s",), optional=("step_kwh",)),
    Kind.SHARED_CARD: Keys("charger", required=("vehicle",)),
    Kind.CHARGER_FAULTED: Keys("charger", optional=("status", "error", "plugged")),
    Kind.CHARGER_OFFLINE: Keys("charger"),
    Kind.SOC_PLACEHOLDER: Keys("vehicle", optional=("soc",)),
    Kind.SOC_STUCK: Keys("vehicle"),
    Kind.TRUCK_ONE_PHASE: Keys("vehicle"),
}

REPLAY_ONLY = frozenset({Kind.POWER_CUT, Kind.CONTROLLER_DEAD, Kind.SOLVER_FAILS, Kind.CLOCK_JUMP})
"""These happen to the controller, which `simulate` does not run."""

DISOBEDIENT = Kind.IGNORES_SETPOINTS, Kind.REJECTS_CUTS, Kind.CHARGER_OFFLINE
"""Under these, no command is sure to lower a charger's power."""
UNSOUND_METER = (
    *(Kind.METER_SILENT, Kind.METER_FROZEN, Kind.METER_WRONG_SIGN, Kind.METER_IN_WATTS),
    *(Kind.METER_ZERO, Kind.METER_WRONG, Kind.SLOW_REPORTS),
)
"""Under these, a meter does not show what flows."""
