"""Which faults are in force, as time goes by."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from math import inf

from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.scenario import Fault, FaultScenario


class FaultTimeline:
    def __init__(self, scenario: FaultScenario, origin: float) -> None:
        self.scenario, self.origin = scenario, origin
        spans = [(each.start(origin), each.start(origin) + (each.seconds or inf), each) for each in scenario.faults]
        self._ahead = deque(sorted(spans, key=lambda span: span[0]))
        self._running: list[tuple[float, float, Fault]] = []
        self._by_kind: dict[FaultKind, list[Fault]] = {}
        self.edges = sorted({moment for start, end, _ in spans for moment in (start, end)})
        self.next_edge_at = -inf

    def turn_to(self, now: float) -> list[Fault]:
        """Returns the faults that have begun since the last call."""
        begun = []
        while self._ahead and self._ahead[0][0] <= now:
            begun.append(self._ahead.popleft())
        self._running = [span for span in (*self._running, *begun) if now < span[1]]
        self._by_kind = {}
        for _, _, fault in self._running:
            self._by_kind.setdefault(fault.kind, []).append(fault)
        index = bisect_right(self.edges, now)
        self.next_edge_at = self.edges[index] if index < len(self.edges) else inf
        return [fault for _, _, fault in begun]

    def every(self, kind: FaultKind) -> list[Fault]:
        return self._by_kind.get(kind, [])

    def on(self, kind: FaultKind, device: str | None = None) -> Fault | None:
        """Of several that overlap, the one that began last."""
        if kind not in self._by_kind:
            return None
        for fault in reversed(self._by_kind[kind]):
            if fault.device in (None, device):
                return fault
        return None

    def any_on(self, kinds: Iterable[FaultKind], device: str | None = None) -> bool:
        return any(kind in self._by_kind and self.on(kind, device) for kind in kinds)

    @property
    def is_calm(self) -> bool:
        """Whether no fault at all is in force."""
        return not self._running

    @property
    def controller_is_down(self) -> bool:
        return FaultKind.CONTROLLER_DEAD in self._by_kind or FaultKind.POWER_CUT in self._by_kind

    @property
    def is_cut_off(self) -> bool:
        """Whether no message passes between the devices and the controller."""
        return self.controller_is_down or FaultKind.BROKER_OUTAGE in self._by_kind
