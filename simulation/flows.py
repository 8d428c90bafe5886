"""The powers and energies of a run, interval by interval."""

from dataclasses import dataclass

from voltyard.controller.timebase import INTERVAL_S, Floats
from voltyard.controller.trips import Departure


@dataclass(frozen=True)
class Flows:
    """Mean powers, with a column for each interval from `first`.

    The matrices have a row for each of the site's vehicles, and then one for each stationary battery.
    """

    first: int
    building_kw: Floats
    pv_kw: Floats
    """The PV's output before curtailment."""
    curtailed_kw: Floats
    power_kw: Floats
    energy_kwh: Floats
    """The stored energy at the end of each interval."""
    departures: tuple[Departure, ...]

    @property
    def count(self) -> int:
        return len(self.building_kw)

    @property
    def start(self) -> int:
        """The time at which the first interval begins."""
        return self.first * INTERVAL_S

    @property
    def end(self) -> int:
        """The time at which the last interval ends."""
        return (self.first + self.count) * INTERVAL_S

    @property
    def grid_kw(self) -> Floats:
        return self.building_kw - self.pv_kw + self.curtailed_kw + self.power_kw.sum(axis=0)  # type: ignore[no-any-return]
