"""The controller's state as it is stored in `state.sqlite`.

The field names are the keys on disk, so none may change without a new format and a migration in `state.py`. A new field
needs a default, which older files then get.
"""

from dataclasses import dataclass, field
from math import inf

from voltyard.adapters.files.problem_records import ProblemRecord
from voltyard.adapters.files.records import Record
from voltyard.controller.billing.bill import Cost
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.depot.accounting import CostTotal, Statement
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.live.snapshot import LastPlan, Learned, Present, SavedBooks, SavedStay, Snapshot
from voltyard.controller.planner.plan import Plan
from voltyard.controller.timebase import Floats
from voltyard.controller.trips import Departure, Trip


@dataclass(frozen=True)
class TripRecord(Record, of=Trip):
    departure: float
    arrival: float
    energy_kwh: float
    departure_soc: float | None = None


@dataclass(frozen=True)
class GridOrderRecord(Record, of=GridOrder):
    until: float
    import_limit_kw: float | None = None
    export_limit_kw: float | None = None
    start: float = 0.0
    id: str | None = None


@dataclass(frozen=True)
class OverrideRecord(Record, of=Override):
    charge_now: bool = False
    departure_soc: float | None = None
    trip: TripRecord | None = None
    replaces: float = -inf
    left_at: float | None = None


@dataclass(frozen=True)
class SavedStayRecord(Record, of=SavedStay):
    charger: str
    vehicle: str
    since: float
    energy_kwh: float
    gained_kwh: float
    measured: bool
    departure: float | None
    departure_soc: float | None
    stuck_soc: float | None = None
    reported_as: str | None = None


@dataclass(frozen=True)
class PresentRecord(Record, of=Present):
    time: float
    peaks_kw: dict[int, float]
    ledger_kwh: float
    interval: int
    energies_kwh: dict[str, float]
    seen_s: dict[str, float]
    stays: tuple[SavedStayRecord, ...]
    setpoints_kw: dict[str, float]
    last_left: dict[str, tuple[float, float]]
    orders: tuple[GridOrderRecord, ...]
    overrides: dict[str, OverrideRecord] = field(default_factory=dict)
    building_kw: float | None = None
    peak_so_far_kw: float | None = None


@dataclass(frozen=True)
class LearnedRecord(Record, of=Learned):
    profiles: dict[str, Floats]
    prices_per_kwh: dict[int, float]
    schedules: dict[str, tuple[TripRecord, ...]]
    trips_seen: dict[str, tuple[TripRecord, ...]]
    tapers: dict[str, bool]
    expected_peak_kw: float
    own_limits_kw: dict[str, float | None] = field(default_factory=dict)


@dataclass(frozen=True)
class DepartureRecord(Record, of=Departure):
    vehicle: str
    time: float
    target_kwh: float
    energy_kwh: float
    public_kwh: float


@dataclass(frozen=True)
class CostRecord(Record, of=Cost):
    energy: float = 0.0
    levies: float = 0.0
    levy_refund: float = 0.0
    grid_fee: float = 0.0
    demand: float = 0.0
    wear: float = 0.0
    public_charging: float = 0.0


@dataclass(frozen=True)
class PlanRecord(Record, of=Plan):
    start: float
    first: int
    stores: tuple[str, ...]
    power_kw: Floats
    setpoint_kw: Floats
    energy_kwh: Floats
    grid_kw: Floats
    curtailed_kw: Floats
    overload_kw: Floats
    departures: tuple[DepartureRecord, ...]
    cost: CostRecord
    objective: float
    gap: float
    peak_value: Floats | None
    seconds: float


@dataclass(frozen=True)
class LastPlanRecord(Record, of=LastPlan):
    problem: ProblemRecord
    plan: PlanRecord


@dataclass(frozen=True)
class CostTotalRecord(Record, of=CostTotal):
    cost: float = 0.0
    saving: float = 0.0
    demand_saving: float = 0.0


@dataclass(frozen=True)
class StatementRecord(Record, of=Statement):
    interval: int
    grid_kw: float
    building_kw: float | None
    pv_kw: float | None
    charge_kw: float
    discharge_kw: float
    batteries_kw: float
    uncontrolled_grid_kw: float
    import_price_per_kwh: float
    export_price_per_kwh: float
    peak_kw: float
    cost: CostRecord
    own: CostTotalRecord
    day: CostTotalRecord
    month: CostTotalRecord


@dataclass(frozen=True)
class BooksRecord(Record, of=SavedBooks):
    statements: tuple[StatementRecord, ...]
    uncontrolled_peaks_kw: dict[int, float]
    ahead_kwh: dict[str, float]
    debt_kwh: float
    debt_per_kwh: float
    demand_charges: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class SnapshotRecord(Record, of=Snapshot):
    present: PresentRecord | None = None
    learned: LearnedRecord | None = None
    last_plan: LastPlanRecord | None = None
    books: BooksRecord | None = None
