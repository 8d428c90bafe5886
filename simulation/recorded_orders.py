"""Hands a history's grid orders to a replayed controller, each at the time when it arrived."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from math import inf

from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import Event
from voltyard.controller.order_history import ReceivedOrder, standing_at
from voltyard.simulation.faults.control_system import ControlOutput, SimulatedDaemon


class OrderFeed:
    """A queue of recorded grid orders, in the order of their arrival."""

    def __init__(self, received: Sequence[ReceivedOrder], start: float) -> None:
        """The orders that are in force at `start` are due at once."""
        later = [each for each in received if each.arrived_at > start]
        self._waiting = deque([*standing_at(received, start), *later])

    @property
    def next_at(self) -> float:
        """When the next order arrives."""
        return self._waiting[0].arrived_at if self._waiting else inf

    def take_due(self, now: float) -> list[GridOrder]:
        """Returns the orders that have arrived since the last call."""
        due = []
        while self.next_at <= now:
            due.append(self._waiting.popleft().order)
        return due


class SimulatedDaemonWithOrders(SimulatedDaemon):
    """Also delivers the recorded orders. One that finds the controller down or cut off arrives when it is back."""

    def boot(self, now: float) -> None:
        super().boot(now)
        self._orders = OrderFeed(self._depot.history.orders, self._depot.now)

    def run_cycle(self, events: list[Event], now: float) -> ControlOutput:
        depot = self._depot
        if depot.timeline.is_cut_off:
            return super().run_cycle(events, now)
        output = super().run_cycle([*self._orders.take_due(depot.now), *events], now)
        next_order_in_s = self._orders.next_at - depot.now
        return replace(output, wake_at=min(output.wake_at, now + next_order_in_s))
