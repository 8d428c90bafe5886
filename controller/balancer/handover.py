"""Hands room from one device to another safely.

Devices follow their setpoints at different speeds. If one were cut and another raised at the same moment, the faster
could rise before the slower has fallen. So a device may move only into room that has been seen to be free.
"""

from collections.abc import Sequence
from functools import cached_property

from voltyard.controller.balancer.inputs import (
    DEADBAND_KW,
    EPSILON_KW,
    EXPORT,
    IMPORT,
    LIMIT_REASONS,
    FuseRoom,
    PowerRequest,
)
from voltyard.controller.commands import Reason


def hold_back(requests: Sequence[PowerRequest], limits: Sequence[FuseRoom]) -> bool:
    """Holds moves back, so that no mix of old and new powers passes a limit that the old powers kept.

    Returns whether any request is left with more power than it had been allotted.
    """
    allotted_kw = [each.power_kw for each in requests]
    for direction in (EXPORT, IMPORT):
        moving = [each for each in requests if direction * (each.power_kw - each.setpoint_kw) > EPSILON_KW]
        if moving:
            handover = _Handover(requests, limits, direction)
            for request in reversed(moving):
                handover.grant(request)
    return any(each.power_kw > power_kw for each, power_kw in zip(requests, allotted_kw, strict=True))


def _held_kw(request: PowerRequest, limit: FuseRoom, direction: float) -> float:
    """Returns the most that a request may load a limit with, until it gets a new setpoint."""
    low_kw, high_kw = request.overdue_range_kw if limit.is_metered else request.reported_range_kw
    return limit.load_kw(request, high_kw if direction == IMPORT else low_kw, direction)


class _Handover:
    """Works in one direction: every power in here is positive if it loads the limits in that direction."""

    def __init__(self, requests: Sequence[PowerRequest], limits: Sequence[FuseRoom], direction: float) -> None:
        self._limits, self._direction = limits, direction
        self._requests = requests
        self._taken_kw = [0.0] * len(limits)
        for request in requests:
            for position, share in request.shares:
                self._taken_kw[position] += share * _held_kw(request, limits[position], direction)

    @cached_property
    def _is_broken_the_other_way(self) -> list[bool]:
        """For each limit, whether the setpoints in force pass it in the opposite direction."""
        spare_kw = [limit.room_kw(-self._direction) for limit in self._limits]
        for request in self._requests:
            for position, share in request.shares:
                load_kw = self._limits[position].load_kw(request, request.setpoint_kw, -self._direction)
                spare_kw[position] -= share * load_kw
        return [each < -EPSILON_KW for each in spare_kw]

    def grant(self, request: PowerRequest) -> None:
        """Lets a request make as much of its move as the free room allows, and books what that takes."""
        direction = self._direction
        wanted_kw, before_kw = direction * request.power_kw, direction * request.setpoint_kw
        reach_kw = self._reach_kw(request, confirmed=True)
        if request.stays_off and reach_kw < request.min_power_kw + request.deadband_kw:
            reach_kw = 0.0  # It has only just stopped, and the least noise would stop it again.
        granted_kw = min(wanted_kw, reach_kw)
        if before_kw < 0:
            granted_kw = max(granted_kw, min(wanted_kw, self._towards_zero_kw(request)))
        if granted_kw < wanted_kw - EPSILON_KW:
            granted_kw = self._partial_kw(request, before_kw, granted_kw)
            request.power_kw = direction * granted_kw + 0.0
            if request.reason not in LIMIT_REASONS:
                request.reason = Reason.HANDOVER
        for position, share in request.shares:
            limit = self._limits[position]
            rise_kw = limit.load_kw(request, request.power_kw, direction) - _held_kw(request, limit, direction)
            self._taken_kw[position] += share * request.gain * max(rise_kw, 0.0)

    def _reach_kw(self, request: PowerRequest, *, confirmed: bool) -> float:
        """Returns how far the free room, or only the confirmed part of it, lets a request go."""
        reaches_kw = []
        for position, share in request.shares:
            limit = self._limits[position]
            room_kw = limit.headroom_kw(self._direction) if confirmed else limit.room_kw(self._direction)
            spare_kw = (room_kw - self._taken_kw[position]) / share
            held_kw = _held_kw(request, limit, self._direction)
            reaches_kw.append(held_kw + (spare_kw / request.gain if spare_kw > 0 else spare_kw))
        return max(min(reaches_kw), self._direction * request.setpoint_kw)

    def _towards_zero_kw(self, request: PowerRequest) -> float:
        """Returns how far a request that runs the other way may slow down, which waits for no confirmation."""
        is_needed = any(self._is_broken_the_other_way[position] for position, _ in request.shares)
        if is_needed and request.reason in LIMIT_REASONS:
            return 0.0
        rating_kw = request.max_discharge_kw if self._direction == IMPORT else request.max_charge_kw
        reach_kw = self._reach_kw(request, confirmed=False)
        if reach_kw > max(self._direction * request.setpoint_kw, -DEADBAND_KW):
            return 0.0  # Noise must not keep the last of its power running.
        return min(max(reach_kw, -rating_kw), 0.0)

    def _partial_kw(self, request: PowerRequest, before_kw: float, granted_kw: float) -> float:
        """Returns what becomes of a move that can be granted only in part."""
        rating_kw = request.max_discharge_kw if self._direction == IMPORT else request.max_charge_kw
        may_stay = before_kw >= -rating_kw and request.runnable_kw(before_kw) == before_kw
        if may_stay and before_kw and granted_kw < before_kw + request.deadband_kw:
            return before_kw
        if may_stay and granted_kw < 0 and not request.runnable_kw(granted_kw):
            return -request.min_power_kw
        return request.runnable_kw(granted_kw) if abs(granted_kw) >= request.deadband_kw else 0.0
