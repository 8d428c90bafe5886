"""Moves power between requests, and keeps the sum of their loads on every limit."""

from collections.abc import Callable, Iterable, Sequence
from math import copysign, inf

from voltyard.controller.balancer.inputs import EPSILON_KW, EXPORT, IMPORT, PowerRequest, SiteLimits
from voltyard.controller.commands import Reason

Member = tuple[PowerRequest, float]
"""A request that loads a limit, and the share of its power that does."""
Bound = Callable[[PowerRequest], float]
"""Gives the power beyond which a step of the balancer may not move a request."""


class Allocation:
    """The requests' powers while the balancer works on them. No move that it makes overloads a limit."""

    def __init__(self, requests: Sequence[PowerRequest], site: SiteLimits) -> None:
        self.requests, self.site, self.limits = requests, site, site.limits
        self.grid_kw = site.base_kw
        """The likeliest grid power once every device runs at its request's power."""
        self._loads_kw = {direction: [0.0] * len(site.limits) for direction in (IMPORT, EXPORT)}
        self._rooms_kw = {
            direction: [each.room_kw(direction) for each in site.limits] for direction in (IMPORT, EXPORT)
        }
        self.members: list[list[Member]] = [[] for _ in site.limits]
        """For each limit, the requests that load it and their shares, in the order of the requests."""
        for request in requests:
            self._book(request, 1.0)
            for position, share in request.shares:
                self.members[position].append((request, share))

    def excess_kw(self, position: int, direction: float) -> float:
        """Returns by how much the requests overload a limit. It is negative while there is room."""
        return self._loads_kw[direction][position] - self._rooms_kw[direction][position]

    def relieve(self, position: int, direction: float, members: Iterable[Member], bound: Bound) -> None:
        """Moves the members away from a limit in turn, each as far as its bound, until the excess is gone."""
        limit = self.limits[position]
        for request, share in members:
            excess_kw = self.excess_kw(position, direction)
            if excess_kw <= EPSILON_KW:
                return
            bound_kw, before_kw = bound(request), request.power_kw
            if direction * request.stuck_kw > max(direction * bound_kw, 0.0):
                bound_kw = request.stuck_kw  # A cut below what it is stuck at would free nothing.
            if self._move_towards(request, request.power_kw, -direction * excess_kw / share, bound_kw, limit.reason):
                request.limited_by, request.limited_in = limit, direction
                if direction == IMPORT:
                    request.wanted_kw = max(request.wanted_kw, min(before_kw, request.usable_kw))

    def lower_grid_to(self, target_kw: float, requests: Iterable[PowerRequest], floor: Bound, reason: Reason) -> None:
        """Takes from the requests in turn, each down to its floor, until the grid power is at the target."""
        for request in requests:
            if self.grid_kw - target_kw <= EPSILON_KW:
                return
            # A cut that has not been followed is neither deepened nor taken back.
            floor_kw = max(floor(request), request.setpoint_kw) if request.stuck_kw > 0 else floor(request)
            taken_kw = min(request.power_kw, request.usable_kw)
            self._move_towards(request, taken_kw, target_kw - self.grid_kw, floor_kw, reason)

    def lift_grid_to(self, target_kw: float, requests: Sequence[PowerRequest], ceiling: Bound, reason: Reason) -> None:
        """Gives to the requests, the most urgent first, each up to its ceiling, until the grid power is there."""
        for request in reversed(requests):
            if target_kw - self.grid_kw <= EPSILON_KW:
                return
            ceiling_kw = min(ceiling(request), request.usable_kw)
            self._move_towards(request, request.power_kw, target_kw - self.grid_kw, ceiling_kw, reason)

    def move(self, request: PowerRequest, power_kw: float, reason: Reason) -> bool:
        """Moves a request as near to a power as the limits and its minimum allow. Returns whether it moved."""
        before_kw = request.power_kw
        power_kw = request.runnable_kw(power_kw)
        direction = copysign(1.0, power_kw - before_kw)
        power_kw = direction * min(direction * power_kw, self._reach_kw(request, direction))
        if power_kw != request.runnable_kw(power_kw):
            power_kw = 0.0 if power_kw * before_kw <= 0 else before_kw
        if direction * (power_kw - before_kw) <= 0:
            return False
        self._book(request, -1.0)
        request.power_kw = power_kw + 0.0  # Adding zero turns -0.0 into 0.0.
        request.reason = reason
        self._book(request, 1.0)
        return True

    def _move_towards(
        self, request: PowerRequest, from_kw: float, change_kw: float, bound_kw: float, reason: Reason
    ) -> bool:
        """Changes a power by `change_kw` from `from_kw`, as far as a bound. Returns whether it moved."""
        direction, min_kw = copysign(1.0, change_kw), request.min_power_kw
        if direction * (bound_kw - from_kw) <= 0:
            return False
        power_kw = direction * min(direction * (from_kw + change_kw), direction * bound_kw)
        must_keep_charging = direction < 0 and bound_kw > 0
        may_discharge_at_minimum = bound_kw <= -min_kw
        if 0 < power_kw < min_kw and must_keep_charging:
            power_kw = min(min_kw, request.power_kw)
        elif -min_kw < power_kw < 0 and may_discharge_at_minimum:
            power_kw = -min_kw
        return self.move(request, power_kw, reason)

    def _reach_kw(self, request: PowerRequest, direction: float) -> float:
        """Returns how far the limits let a request go in one direction."""
        at_connection_kw, on_circuit_kw = request.loads_kw(request.power_kw, direction)
        reach_kw = inf
        for position, share in request.shares:
            spare_kw = max(-self.excess_kw(position, direction), 0.0) / share
            if self.limits[position].depth:
                reach_kw = min(reach_kw, on_circuit_kw + spare_kw)
            else:
                # The connection's limit never keeps a request running the other way. Later steps see to that.
                reach_kw = min(reach_kw, max(at_connection_kw + spare_kw, 0.0))
        return reach_kw

    def _book(self, request: PowerRequest, sign: float) -> None:
        """Adds a request's load to the sums, or with a `sign` of -1 takes it out."""
        power_kw, stuck_kw = request.power_kw, request.stuck_kw
        if stuck_kw:
            self.grid_kw += sign * (max(power_kw, stuck_kw) if stuck_kw > 0 else min(power_kw, stuck_kw))
        else:
            self.grid_kw += sign * min(power_kw, request.usable_kw)
        for direction, loads_kw in self._loads_kw.items():
            at_connection_kw, on_circuit_kw = request.loads_kw(power_kw, direction)
            for position, share in request.shares:
                load_kw = on_circuit_kw if self.limits[position].depth else at_connection_kw
                loads_kw[position] += sign * share * load_kw
