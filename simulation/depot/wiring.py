"""Which outlets lie behind which fuse, and how their power spreads over the three phases."""

from collections.abc import Mapping

from voltyard.controller.live.events import Currents
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger, Outlet, Pack, Vehicle

Phases = tuple[float, float, float]
"""A power, or a share of one, on L1, L2 and L3."""
NO_LOAD: Phases = 0.0, 0.0, 0.0
BALANCED: Phases = 1 / 3, 1 / 3, 1 / 3


def scale_phases(factor: float, phases: Phases) -> Phases:
    return factor * phases[0], factor * phases[1], factor * phases[2]


def add_phases(first: Phases, second: Phases) -> Phases:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def shares_of(phases: list[int]) -> Phases:
    """Returns the shares of a load that is the same on each of these phases, which count from 1."""
    share = 1 / len(phases)
    first, second, third = (share if phase in phases else 0.0 for phase in (1, 2, 3))
    return first, second, third


def is_ac_charger(outlet: Outlet) -> bool:
    return isinstance(outlet, Charger) and not outlet.is_dc


def phases_drawn(outlet: Outlet, pack: Pack | None) -> int:
    """Returns on how many phases that battery draws at that outlet."""
    if not isinstance(outlet, Charger) or outlet.is_dc:
        return 3
    vehicle_phases = pack.phases if isinstance(pack, Vehicle) else None
    return min(vehicle_phases or 3, outlet.phase_count)


class Wiring:
    """The site's circuits and phases. A circuit is named by its id here, and the grid connection by None."""

    def __init__(self, site: Site) -> None:
        outlets: list[Outlet] = [*site.chargers, *site.batteries]
        self.behind: dict[str | None, list[str]] = {circuit.id: [] for circuit in site.circuits}
        """The ids of the outlets behind each circuit, including those behind its sub-circuits."""
        self.behind[None] = [outlet.id for outlet in outlets]
        self.shares: dict[str, dict[int, Phases]] = {}
        """How an outlet's power divides among the site's phases, by its id and the number of phases drawn."""
        for outlet in outlets:
            for index in site.circuits_above(outlet.circuit):
                self.behind[site.circuits[index].id].append(outlet.id)
            wired = outlet.grid_phases if isinstance(outlet, Charger) and not outlet.is_dc else None
            order: list[int] = list(wired or (1, 2, 3))
            self.shares[outlet.id] = {count: shares_of(order[:count]) for count in (1, 2, 3)}
        fuses_a = [site.grid.phase_limit_a, *(circuit.phase_limit_a for circuit in site.circuits)]
        self.has_phase_limits = any(fuse_a is not None for fuse_a in fuses_a)
        self._amps_per_kw = 1000 / site.grid.voltage_v

    def outlets_kw(self, circuit: str | None, power_kw: Mapping[str, float], phases: Mapping[str, int]) -> Phases:
        """Returns what the outlets behind a fuse draw on each of the site's phases."""
        first = second = third = 0.0
        for name in self.behind[circuit]:
            if kw := power_kw[name]:
                shares = self.shares[name][phases[name]]
                first += kw * shares[0]
                second += kw * shares[1]
                third += kw * shares[2]
        return first, second, third

    def currents(self, phases_kw: Phases) -> Currents:
        """Returns the currents for these powers, at nominal voltage and unity power factor."""
        return scale_phases(self._amps_per_kw, phases_kw)

    def terminal_currents(self, power_kw: float, phases: int) -> Currents:
        """Returns the currents on a charger's own terminals, where a one-phase vehicle always draws on L1."""
        return self.currents(scale_phases(power_kw, shares_of([1, 2, 3][:phases])))
