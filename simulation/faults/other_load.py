"""The uncontrolled load of a faulty depot, by phase and by circuit. The building's meter measures all of it."""

from random import Random

from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.depot.wiring import BALANCED, NO_LOAD, Phases, add_phases, scale_phases, shares_of
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.timeline import FaultTimeline

FLUCTUATION_S = 60
"""Among imperfect devices, the building's load takes a new value this often."""
FLUCTUATION_SHARE_OF_LIMIT = 0.0015
FLUCTUATION_SHARE_OF_LOAD = 0.05
"""It differs from its history by about that share of the import limit, or this share of its load if that is less."""
FLUCTUATION_INTERVALS = 97
"""The fluctuations repeat after this many intervals."""
UNBALANCE = 0.3
"""A phase carries up to this much more or less than its third, before the three are scaled to the whole."""
CIRCUIT_SHARE = 0.2, 0.6
"""The range of the building's share behind a metered circuit, as a multiple of the circuit's share of the site."""
LOAD_FAULTS = FaultKind.BUILDING_STEP, FaultKind.PHASE_LOAD, FaultKind.CIRCUIT_LOAD


class SimulatedOtherLoad:
    """The building's load from history, plus its fluctuations and the loads that faults add."""

    def __init__(self, site: Site, timeline: FaultTimeline, random: Random) -> None:
        self._site = site
        self._timeline = timeline
        self._phase_shares = BALANCED
        self._fluctuations = [0.0]
        self._circuit_shares: dict[str, float] = {}
        self._last_inputs: tuple[float, float, float] | None = None
        self.total_kw = 0.0
        self.phases_kw: dict[str | None, Phases] = {}
        """The load behind each circuit, and under None the whole. An update replaces it, so true states share it."""
        if timeline.scenario.imperfect:
            self._draw_imperfections(random)

    def _draw_imperfections(self, random: Random) -> None:
        first, second, third = (1 + random.uniform(-UNBALANCE, UNBALANCE) for _ in range(3))
        self._phase_shares = scale_phases(1 / (first + second + third), (first, second, third))
        self._fluctuations = []
        for _ in range(FLUCTUATION_INTERVALS):
            # The mean of each interval stays that of the history.
            draws = [random.uniform(-1, 1) for _ in range(INTERVAL_S // FLUCTUATION_S)]
            mean = sum(draws) / len(draws)
            self._fluctuations += [each - mean for each in draws]
        metered = [circuit for circuit in self._site.circuits if circuit.meter]
        for circuit in metered:
            share_of_site = min(circuit.limit_kw / self._site.grid.import_limit_kw, 1 / len(metered))
            self._circuit_shares[circuit.id] = random.uniform(*CIRCUIT_SHARE) * share_of_site

    def update(self, history_kw: float, now: float) -> None:
        """Sets `total_kw` and `phases_kw` for the present, given the building's load in the history."""
        site, timeline = self._site, self._timeline
        fluctuation = self._fluctuations[int(now // FLUCTUATION_S) % len(self._fluctuations)]
        inputs = history_kw, fluctuation, timeline.next_edge_at
        if inputs == self._last_inputs:
            return
        self._last_inputs = inputs
        self.total_kw = 0.0
        self.phases_kw = dict.fromkeys([None, *(circuit.id for circuit in site.circuits)], NO_LOAD)
        if timeline.active(FaultKind.POWER_CUT):
            return
        amplitude_kw = min(
            FLUCTUATION_SHARE_OF_LIMIT * site.grid.import_limit_kw, FLUCTUATION_SHARE_OF_LOAD * abs(history_kw)
        )
        self._add_to_site(history_kw + fluctuation * amplitude_kw, self._phase_shares)
        for circuit, share in self._circuit_shares.items():
            self._add_to_circuit(circuit, scale_phases(share * history_kw, self._phase_shares))
        for kind in LOAD_FAULTS:
            for fault in timeline.all_active(kind):
                load_kw = fault.kw or 0.0
                shares = shares_of([fault.phase]) if fault.phase else BALANCED
                self._add_to_site(load_kw, shares)
                self._add_to_circuit(fault.circuit, scale_phases(load_kw, shares))

    def _add_to_site(self, power_kw: float, shares: Phases) -> None:
        self.total_kw += power_kw
        self.phases_kw[None] = add_phases(self.phases_kw[None], scale_phases(power_kw, shares))

    def _add_to_circuit(self, circuit: str | None, load_kw: Phases) -> None:
        """Puts a part of the site's load behind a circuit, and behind the circuits that feed it."""
        for index in self._site.circuits_above(circuit):
            name = self._site.circuits[index].id
            self.phases_kw[name] = add_phases(self.phases_kw[name], load_kw)
