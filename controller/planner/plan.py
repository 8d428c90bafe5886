"""The planner's result."""

from dataclasses import dataclass

from voltyard.controller.billing.bill import Cost
from voltyard.controller.timebase import INTERVAL_S, Floats
from voltyard.controller.trips import Departure


@dataclass(frozen=True)
class Plan:
    """The powers for a horizon, and the energies and the cost that follow from them.

    Arrays have a column for each interval from `first`, and matrices have a row for each of `stores`.
    """

    start: float
    first: int
    stores: tuple[str, ...]
    power_kw: Floats
    """Means over whole intervals."""
    setpoint_kw: Floats
    """The power while plugged in, for each store's first stay."""
    energy_kwh: Floats
    """At each interval's end. A trip's energy leaves at departure."""
    grid_kw: Floats
    """Means over whole intervals, with what was metered before `start`."""
    curtailed_kw: Floats
    overload_kw: Floats
    """By how much the building or the PV breaks a grid limit in spite of the plan."""
    departures: tuple[Departure, ...]
    cost: Cost
    objective: float
    """The cost as the solver saw it, with penalties."""
    gap: float
    """The most that a better plan could save, penalties included."""
    peak_value: Floats | None
    """What one more kW of peak would save in each interval. None if the solver gives no dual values."""
    seconds: float

    @property
    def end(self) -> float:
        return float((self.first + len(self.grid_kw)) * INTERVAL_S)
