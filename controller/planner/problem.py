"""The planner's input. A problem is self-contained, so it can be sent to another process or saved to a file."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from voltyard.controller.ageing.model import AgeingModel
from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.billing.bill import Account, wear_cost
from voltyard.controller.billing.rates import Rates
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S, Bools, Floats, interval_of

END_VALUE_QUANTILE = 0.45


@dataclass(frozen=True, slots=True)
class Stay:
    """A store's time at one outlet, and the trip after it. It is empty if the vehicle gets no charger in time."""

    start: float
    end: float
    max_charge_kw: float = 0.0
    max_discharge_kw: float = 0.0
    min_power_kw: float = 0.0
    circuits: tuple[int, ...] = ()
    """Positions in `Problem.circuit_limits_kw` of every circuit between the outlet and the grid."""
    target_kwh: float = 0.0
    """The energy that is needed at `end`. Less is a shortfall."""
    goal_kwh: float = 0.0
    """The energy that is wanted at `end`, reserve included. It gives way to every target."""
    margin_s: float = 0.0
    """The goal is wanted this much earlier."""
    caution_s: float = 0.0
    """The goal should be reached this much earlier if that costs little."""
    departure: float | None = None
    """None if no trip starts within the horizon."""
    trip_kwh: float = 0.0

    def until(self, horizon_end: float) -> "Stay":
        """Returns the part of the stay that lies within a horizon.

        Of a later departure's target and goal, only what half power could not add after the horizon is due.
        """
        if self.end <= horizon_end and (self.departure is None or self.departure < horizon_end):
            return self
        end = min(self.end, horizon_end)
        later_kwh = (self.end - end) / HOUR_S * self.max_charge_kw / 2 if self.start < end else inf
        return replace(
            self,
            start=min(self.start, end),
            end=end,
            target_kwh=max(0.0, self.target_kwh - later_kwh),
            goal_kwh=max(0.0, self.goal_kwh - later_kwh),
            margin_s=max(0.0, self.margin_s - (self.end - end)),
            caution_s=0.0,
            departure=None,
            trip_kwh=0.0,
        )


@dataclass(frozen=True, slots=True)
class Store:
    """A vehicle's battery, or a stationary one, which has a single stay that never ends."""

    id: str
    energy_kwh: float
    """At the start of its first stay."""
    floor_kwh: float
    ceiling_kwh: float
    stays: tuple[Stay, ...]
    discharge_floor_kwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    """The cost of each kWh fed back. With `ageing`, it is a flat figure that stands for that model."""
    taper_from_kwh: float = 0.0
    taper_per_kwh: float = 0.0
    """Share of full power lost with each kWh above `taper_from_kwh`."""
    priority: int = 0
    is_vehicle: bool = True
    may_discharge: Bools | None = None
    """Whether it may discharge in each interval. None means always."""
    direction: int = 0
    """+1 or -1 if it has already charged or discharged in the first interval, and so may not reverse in it."""
    capacity_kwh: float = 0.0
    ageing: AgeingModel | None = None
    """The same for every store of a problem."""

    def __post_init__(self) -> None:
        if self.ageing and self.capacity_kwh <= 0:
            raise ValueError("a store that ages needs a capacity_kwh")

    def open_ended(self) -> "Store":
        """Returns the store without a goal at the end of its last stay."""
        return replace(self, stays=(*self.stays[:-1], replace(self.stays[-1], goal_kwh=0.0)))


@dataclass(frozen=True)
class Problem:
    """All that the planner needs for one plan. docs/model.md gives the model that is built from it.

    Arrays have an entry for each interval, beginning with the one that holds `start`.
    """

    start: float
    building_kw: Floats
    pv_kw: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats
    rates: Rates
    account: Account
    stores: tuple[Store, ...]
    curtailable: bool = False
    circuit_limits_kw: tuple[float, ...] = ()
    metered_kwh: float = 0.0
    """Net import in the first interval before `start`."""
    end_value_per_kwh: float = 0.0
    """What energy still stored at the horizon's end is worth."""
    peak_margin_kw: Floats | None = None
    """The peak should hold even if the load is this much higher than forecast."""
    pv_std_kw: Floats | None = None
    """The standard deviation of the PV forecast's error."""
    limit_margin_kw: Floats | None = None
    """Vehicles should be ready even if this much of the import limit turns out to be taken."""
    dark_margin_kw: Floats | None = None
    """Where that is cheap, the peak should hold even if the PV gives this much less."""

    @property
    def first(self) -> int:
        """The number of the first interval."""
        return interval_of(self.start)

    @property
    def count(self) -> int:
        """The number of intervals."""
        return len(self.building_kw)

    @property
    def end(self) -> float:
        return float((self.first + self.count) * INTERVAL_S)

    @property
    def ageing(self) -> AgeingModel | None:
        return self.stores[0].ageing if self.stores else None

    def wear(self, power_kw: Floats, energy_kwh: Floats) -> float:
        """Returns the cost of wear, by the exact curves, of a plan or of its first intervals."""
        stores = self.stores
        if self.ageing is None:
            return wear_cost(power_kw, np.array([store.wear_per_kwh for store in stores]))
        trace = UsageTrace.of(stores, [store.energy_kwh for store in stores], power_kw, energy_kwh)
        return float(self.ageing.cost(stores, trace).sum())

    @property
    def open_share(self) -> Floats:
        """The share of each interval that lies after `start`."""
        share = np.ones(self.count)
        share[0] = self.first + 1 - self.start / INTERVAL_S
        return share

    @property
    def idle_grid_kw(self) -> Floats:
        """Each interval's mean grid power if no store runs and no PV is curtailed."""
        return self.as_interval_mean(self.building_kw - self.pv_kw)

    @property
    def upper_grid_kw(self) -> Floats:
        """The highest mean grid power that the import limit allows in each interval."""
        return self.as_interval_mean(self.import_limit_kw)

    @property
    def lower_grid_kw(self) -> Floats:
        """The lowest mean grid power that the export limit allows in each interval."""
        return self.as_interval_mean(-self.export_limit_kw)

    @property
    def curtailable_kw(self) -> Floats:
        """The most PV output that can be curtailed, as a mean over each interval."""
        return np.maximum(self.pv_kw, 0) * self.open_share if self.curtailable else np.zeros(self.count)

    @property
    def circuit_room_kw(self) -> Floats:
        """The circuits' limits, indexed by direction (drawing, feeding), circuit and interval."""
        return np.broadcast_to(
            np.reshape(self.circuit_limits_kw, (-1, 1)), (2, len(self.circuit_limits_kw), self.count)
        )

    def as_interval_mean(self, grid_kw: Floats) -> Floats:
        """Returns the meter's quarter-hour means if the grid power is `grid_kw` from `start` on."""
        mean_kw = grid_kw * self.open_share
        mean_kw[0] += self.metered_kwh / INTERVAL_H
        return mean_kw


@dataclass(frozen=True)
class OtherGroups:
    """What the rest of the fleet does while one group is planned. Its net power is also in `building_kw`."""

    charge_kw: Floats
    """The total of the other groups' vehicles in each interval."""
    discharge_kw: Floats
    circuit_room_kw: Floats
    """What they leave of `Problem.circuit_room_kw`."""

    @classmethod
    def none(cls, problem: Problem) -> "OtherGroups":
        return cls(np.zeros(problem.count), np.zeros(problem.count), problem.circuit_room_kw)


def end_value(rates: Rates, in_surplus: Bools) -> float:
    """Returns a simple estimate of what a kWh left at the horizon's end is worth.

    It saves charging later, at a little under the median price. In an interval with a PV surplus, that price is the
    export price.
    """
    marginal = np.where(in_surplus, rates.export_price, rates.full_import_price)
    return max(float(np.quantile(marginal, END_VALUE_QUANTILE)), 0.0)
