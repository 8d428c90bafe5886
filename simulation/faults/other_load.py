"""The load that nobody steers, by phase and by circuit. The building's meter sees all of it."""

from random import Random

from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.depot.wiring import BALANCED, NO_LOAD, Phases, added, shares_of, spread
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.timeline import FaultTimeline

WOBBLE_S = 60
WOBBLE_SHARE, WOBBLE_SHARE_OF_LOAD = 0.0015, 0.05
"""The building strays from its history by about this share of the import limit, or of its own load if that is less."""
WOBBLE_INTERVALS = 97
"""The wobble repeats after so many quarter hours."""
UNBALANCE = 0.3
"""A phase carries up to this much more or less than its third, before the three are scaled to the whole."""


class OtherLoad:
    def __init__(self, site: Site, timeline: FaultTimeline, random: Random) -> None:
        self._site, self._timeline = site, timeline
        self._shares, self._wobbles = BALANCED, [0.0]
        self._circuit_shares: dict[str, float] = {}
        self._known_for: tuple[float, float, float] | None = None
        self.total_kw = 0.0
        self.phases_kw: dict[str | None, Phases] = {}
        """Behind each circuit, and under None behind the connection. It is replaced, never changed."""
        if timeline.scenario.imperfect:
            self._draw(random)

    def _draw(self, random: Random) -> None:
        first, second, third = (1 + random.uniform(-UNBALANCE, UNBALANCE) for _ in range(3))
        self._shares = spread(1 / (first + second + third), (first, second, third))
        self._wobbles = []
        for _ in range(WOBBLE_INTERVALS):
            # The mean of each quarter hour stays that of the history.
            draws = [random.uniform(-1, 1) for _ in range(INTERVAL_S // WOBBLE_S)]
            self._wobbles += [each - sum(draws) / len(draws) for each in draws]
        metered = [circuit for circuit in self._site.circuits if circuit.meter]
        for circuit in metered:
            size = min(circuit.limit_kw / self._site.grid.import_limit_kw, 1 / len(metered))
            self._circuit_shares[circuit.id] = random.uniform(0.2, 0.6) * size

    def update(self, history_kw: float, now: float) -> None:
        site, timeline = self._site, self._timeline
        wobble = self._wobbles[int(now // WOBBLE_S) % len(self._wobbles)]
        if self._known_for == (history_kw, wobble, timeline.next_edge_at):
            return
        self._known_for = history_kw, wobble, timeline.next_edge_at
        self.total_kw, self.phases_kw = 0.0, dict.fromkeys([None, *(each.id for each in site.circuits)], NO_LOAD)
        if timeline.on(FaultKind.POWER_CUT):
            return
        wobble_kw = wobble * min(WOBBLE_SHARE * site.grid.import_limit_kw, WOBBLE_SHARE_OF_LOAD * abs(history_kw))
        self._add(history_kw + wobble_kw, self._shares)
        for circuit, share in self._circuit_shares.items():
            self._place(circuit, spread(share * history_kw, self._shares))
        for kind in (FaultKind.BUILDING_STEP, FaultKind.PHASE_LOAD, FaultKind.CIRCUIT_LOAD):
            for fault in timeline.every(kind):
                shares = shares_of([fault.phase]) if fault.phase else BALANCED
                self._add(fault.kw or 0.0, shares)
                self._place(fault.circuit, spread(fault.kw or 0.0, shares))

    def _add(self, power_kw: float, shares: Phases) -> None:
        self.total_kw += power_kw
        self.phases_kw[None] = added(self.phases_kw[None], spread(power_kw, shares))

    def _place(self, circuit: str | None, load_kw: Phases) -> None:
        """Puts a part of the load behind a circuit, and behind those that feed it."""
        for index in self._site.circuits_above(circuit):
            name = self._site.circuits[index].id
            self.phases_kw[name] = added(self.phases_kw[name], load_kw)
