"""A planning problem as it is stored, in `*.problem.json` and as the last plan in `state.sqlite`.

The field names are the keys on disk, so none may change. A new field needs a default, which older files then get.
"""

from dataclasses import dataclass, field
from typing import Literal

from voltyard.adapters.files.records import Record, attribute
from voltyard.controller.ageing.depth import CycleLife
from voltyard.controller.ageing.model import AgeingModel
from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.ageing.table import ChargeTable
from voltyard.controller.billing.bill import Account
from voltyard.controller.billing.rates import Rates
from voltyard.controller.planner.problem import Problem, Stay, Store
from voltyard.controller.timebase import Bools, Floats, Ints


@dataclass(frozen=True)
class CycleLifeRecord(Record, of=CycleLife):
    a: float
    b: float


@dataclass(frozen=True)
class ChargeTableRecord(Record, of=ChargeTable):
    socs: tuple[float, ...]
    rates: tuple[float, ...]
    fades: tuple[float, ...]


@dataclass(frozen=True)
class StressModelRecord(Record, of=StressModel):
    rest_socs: tuple[float, ...]
    rest_fade_per_h: tuple[float, ...]
    discharge_fade: float
    life_fade: float
    table: ChargeTableRecord | None = None


@dataclass(frozen=True)
class AgeingModelRecord(Record, of=AgeingModel):
    curves: CycleLifeRecord | StressModelRecord
    life_cost_per_kwh: float


@dataclass(frozen=True)
class StayRecord(Record, of=Stay):
    start: float
    end: float
    max_charge_kw: float = 0.0
    max_discharge_kw: float = 0.0
    min_power_kw: float = 0.0
    circuits: tuple[int, ...] = ()
    target_kwh: float = 0.0
    goal_kwh: float = 0.0
    margin_s: float = 0.0
    caution_s: float = 0.0
    departure: float | None = None
    trip_kwh: float = 0.0


@dataclass(frozen=True)
class StoreRecord(Record, of=Store):
    id: str
    energy_kwh: float
    floor_kwh: float
    ceiling_kwh: float
    stays: tuple[StayRecord, ...]
    discharge_floor_kwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    taper_from_kwh: float = 0.0
    taper_per_kwh: float = 0.0
    priority: int = 0
    is_vehicle: bool = True
    may_discharge: Bools | None = None
    direction: int = 0
    capacity_kwh: float = 0.0
    ageing: AgeingModelRecord | None = None


@dataclass(frozen=True)
class RatesRecord(Record, of=Rates):
    import_price: Floats
    export_price: Floats
    grid_fee_per_kwh: Floats
    period: Ints
    peak_counts: Bools = field(metadata=attribute("in_demand_hours"))
    levies_per_kwh: float = 0.0
    refund_per_kwh: float = 0.0
    refund_rule: Literal["ledger", "feed-in"] = "ledger"
    demand_charge_per_kw: float = 0.0
    public_charging_per_kwh: float = 0.0


@dataclass(frozen=True)
class AccountRecord(Record, of=Account):
    peaks_kw: dict[int, float] = field(default_factory=dict)
    ledger_kwh: float = 0.0


@dataclass(frozen=True)
class ProblemRecord(Record, of=Problem):
    start: float
    building_kw: Floats
    pv_kw: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats
    rates: RatesRecord
    account: AccountRecord
    stores: tuple[StoreRecord, ...]
    curtailable: bool = False
    circuit_limits_kw: tuple[float, ...] = ()
    metered_kwh: float = 0.0
    end_value_per_kwh: float = 0.0
    peak_margin_kw: Floats | None = None
    pv_doubt_kw: Floats | None = field(default=None, metadata=attribute("pv_std_kw"))
    limit_margin_kw: Floats | None = None
    dark_margin_kw: Floats | None = None
