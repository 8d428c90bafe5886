"""Which outlets lie behind which fuse, and how their power spreads over the three phases."""

from collections.abc import Mapping

from voltyard.controller.live.events import Currents
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Charger, Outlet, Pack, Vehicle

Phases = tuple[float, float, float]
"""A power, or a share of one, on L1, L2 and L3."""
NO_LOAD: Phases = 0.0, 0.0, 0.0
BALANCED: Phases = 1 / 3, 1 / 3, 1 / 3


def spread(power_kw: float, shares: Phases) -> Phases:
    return power_kw * shares[0], power_kw * shares[1], power_kw * shares[2]


def added(first: Phases, second: Phases) -> Phases:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def shares_of(phases: list[int]) -> Phases:
    """Returns the shares of a load that is the same on each of these phases, which count from 1."""
    share = 1 / len(phases)
    return share * (1 in phases), share * (2 in phases), share * (3 in phases)


def is_ac_post(outlet: Outlet) -> bool:
    return isinstance(outlet, Charger) and not outlet.is_dc


def phases_drawn(outlet: Outlet, pack: Pack | None) -> int:
    """Returns on how many phases that battery draws at that outlet."""
    if not isinstance(outlet, Charger) or outlet.is_dc:
        return 3
    own = pack.phases if isinstance(pack, Vehicle) else None
    return min(own or 3, outlet.phase_count)


class Wiring:
    """A circuit is named by its id here, and the grid connection by None."""

    def __init__(self, site: Site) -> None:
        outlets: list[Outlet] = [*site.chargers, *site.batteries]
        self.behind: dict[str | None, list[str]] = {circuit.id: [] for circuit in site.circuits}
        self.behind[None] = [outlet.id for outlet in outlets]
        self.shares: dict[str, dict[int, Phases]] = {}
        """For each outlet, and each number of phases that a vehicle may draw on there."""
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
        return spread(self._amps_per_kw, phases_kw)

    def terminal_currents(self, power_kw: float, phases: int) -> Currents:
        """Returns the currents on a charger's own terminals, where a one-phase vehicle always draws on L1."""
        return self.currents(spread(power_kw, shares_of([1, 2, 3][:phases])))
