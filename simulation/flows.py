"""What flowed in a run."""

from dataclasses import dataclass

from voltyard.controller.timebase import Floats
from voltyard.controller.trips import Departure


@dataclass(frozen=True)
class Flows:
    """Mean powers, a column for each interval from `first`. Matrices list the site's vehicles, then its batteries."""

    first: int
    building_kw: Floats
    pv_kw: Floats
    """Before curtailment."""
    curtailed_kw: Floats
    power_kw: Floats
    energy_kwh: Floats
    """At each interval's end."""
    departures: tuple[Departure, ...]

    @property
    def count(self) -> int:
        return len(self.building_kw)

    @property
    def grid_kw(self) -> Floats:
        return self.building_kw - self.pv_kw + self.curtailed_kw + self.power_kw.sum(axis=0)  # type: ignore[no-any-return]
