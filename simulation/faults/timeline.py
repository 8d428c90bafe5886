"""The faults that are active, as the time of a run goes by."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterable
from math import inf
from typing import NamedTuple

from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.scenario import Fault, FaultScenario


class _FaultSpan(NamedTuple):
    start: float
    end: float
    fault: Fault


class FaultTimeline:
    """A cursor that moves forward through a scenario. An *edge* is a time at which a fault begins or ends."""

    def __init__(self, scenario: FaultScenario, origin: float) -> None:
        """`origin` is the start of the run."""
        self.scenario = scenario
        self.origin = origin
        spans = [
            _FaultSpan(fault.start(origin), fault.start(origin) + (fault.seconds or inf), fault)
            for fault in scenario.faults
        ]
        self._upcoming = deque(sorted(spans, key=lambda span: span.start))
        self._running: list[_FaultSpan] = []
        self._by_kind: dict[FaultKind, list[Fault]] = {}
        self.edges = sorted({time for start, end, _ in spans for time in (start, end)})
        self.next_edge_at = -inf

    def advance_to(self, now: float) -> list[Fault]:
        """Moves the cursor to `now`, and returns the faults that have begun since the last call."""
        begun = []
        while self._upcoming and self._upcoming[0].start <= now:
            begun.append(self._upcoming.popleft())
        self._running = [span for span in (*self._running, *begun) if now < span.end]
        self._by_kind = {}
        for _, _, fault in self._running:
            self._by_kind.setdefault(fault.kind, []).append(fault)
        index = bisect_right(self.edges, now)
        self.next_edge_at = self.edges[index] if index < len(self.edges) else inf
        return [fault for _, _, fault in begun]

    def all_active(self, kind: FaultKind) -> list[Fault]:
        """Returns the active faults of this kind, whichever devices they strike."""
        return self._by_kind.get(kind, [])

    def active(self, kind: FaultKind, device: str | None = None) -> Fault | None:
        """Returns the active fault of this kind on the device, or None. Of several, it is the one that began last."""
        if kind not in self._by_kind:
            return None
        for fault in reversed(self._by_kind[kind]):
            if fault.device in (None, device):
                return fault
        return None

    def any_active(self, kinds: Iterable[FaultKind], device: str | None = None) -> bool:
        """Returns whether a fault of any of these kinds is active on the device."""
        return any(kind in self._by_kind and self.active(kind, device) for kind in kinds)

    @property
    def has_no_fault(self) -> bool:
        return not self._running

    @property
    def controller_is_down(self) -> bool:
        return FaultKind.CONTROLLER_DEAD in self._by_kind or FaultKind.POWER_CUT in self._by_kind

    @property
    def is_cut_off(self) -> bool:
        """Whether no message passes between the devices and the controller."""
        return self.controller_is_down or FaultKind.BROKER_OUTAGE in self._by_kind
