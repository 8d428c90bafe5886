"""The true limits of a site. They are computed here, so that a mistake in the controller's own cannot hide."""

from dataclasses import dataclass
from math import inf

from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.timebase import Calendar, interval_of
from voltyard.simulation.depot.wiring import Wiring
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.faults.true_state import TrueState

OVERLOAD_TOLERANCE = 0.01
"""Power counts as over a limit when it passes it by this share of the fuse's rating. Noise stays well below that."""


@dataclass(frozen=True, slots=True)
class SimulatedFuse:
    """The grid connection or a circuit, in total or on one phase."""

    circuit: str | None
    """None for the grid connection."""
    phase: int | None
    """The phase, counted from 0. None for the sum of the three."""
    rating_kw: float
    meter: str | None

    @property
    def name(self) -> str:
        place = "grid" if self.circuit is None else self.circuit
        return place if self.phase is None else f"{place} L{self.phase + 1}"

    @property
    def is_connection(self) -> bool:
        """Whether it is the whole grid connection, to which grid orders and limit windows apply."""
        return self.circuit is None and self.phase is None

    @property
    def tolerance_kw(self) -> float:
        return OVERLOAD_TOLERANCE * self.rating_kw

    def share(self, wiring: Wiring, state: TrueState, outlet: str) -> float:
        """Returns the share of an outlet's power that passes through the fuse. The outlet must lie behind it."""
        return 1.0 if self.phase is None else wiring.shares[outlet][state.phases[outlet]][self.phase]

    @property
    def pv_share(self) -> float:
        """The share of the PV's output that passes through the fuse."""
        if self.circuit is not None:
            return 0.0
        return 1.0 if self.phase is None else 1 / 3

    def other_kw(self, state: TrueState) -> float:
        """Returns the uncontrolled load behind the fuse."""
        phases_kw = state.other_kw[self.circuit]
        return sum(phases_kw) if self.phase is None else phases_kw[self.phase]


class SimulatedFuses:
    """All fuses of a site. The grid connection comes first, and each total is followed by its phases."""

    def __init__(self, site: Site, wiring: Wiring) -> None:
        self._site = site
        self._wiring = wiring
        self.all: list[SimulatedFuse] = []
        self._add(None, site.grid.import_limit_kw, site.grid.phase_limit_a, "grid")
        for each in site.circuits:
            self._add(each.id, each.limit_kw, each.phase_limit_a, circuit_meter(each.id) if each.meter else None)
        self._cached_for: tuple[int, float] | None = None
        self._cached_limits_kw = inf, inf

    def _add(self, circuit: str | None, limit_kw: float, phase_limit_a: float | None, meter: str | None) -> None:
        self.all.append(SimulatedFuse(circuit, None, limit_kw, meter))
        if phase_limit_a is not None:
            phase_kw = phase_limit_a * self._site.grid.voltage_v / 1000
            self.all += [SimulatedFuse(circuit, phase, phase_kw, meter) for phase in range(3)]

    def flows_kw(self, state: TrueState) -> list[float]:
        """Returns the import through each fuse, in the order of `all`."""
        flows_kw: list[float] = []
        for fuse in self.all:
            if fuse.phase is None:
                flows_kw.append(state.flow_kw(self._wiring, fuse.circuit))
            elif fuse.phase == 0:
                flows_kw += state.phases_kw(self._wiring, fuse.circuit)
        return flows_kw

    def own_limits_kw(self, fuse: SimulatedFuse) -> tuple[float, float]:
        """Returns the fuse's import and export limit with no limit window and no grid order."""
        export_limit_kw = self._site.grid.feed_in_limit_kw if fuse.is_connection else fuse.rating_kw
        return fuse.rating_kw, export_limit_kw

    def limits_kw(self, fuse: SimulatedFuse, time: float, timeline: FaultTimeline) -> tuple[float, float]:
        """Returns the fuse's import and export limit at `time`. The timeline must stand at that time."""
        if not fuse.is_connection:
            return fuse.rating_kw, fuse.rating_kw
        if self._cached_for != (interval_of(time), timeline.next_edge_at):
            self._cached_for = interval_of(time), timeline.next_edge_at
            calendar = Calendar.of(interval_of(time), 1, self._site.zone)
            windows = [each for each in self._site.grid.limits if each.covers(calendar)[0]]
            limits_kw = [(each.import_limit_kw, each.export_limit_kw) for each in windows]
            orders = timeline.all_active(FaultKind.GRID_ORDER)
            limits_kw += [(each.import_limit_kw, each.export_limit_kw) for each in orders]
            limits_kw.append(self.own_limits_kw(fuse))
            self._cached_limits_kw = (
                min(import_kw for import_kw, _ in limits_kw if import_kw is not None),
                min(export_kw for _, export_kw in limits_kw if export_kw is not None),
            )
        return self._cached_limits_kw
