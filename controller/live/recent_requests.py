"""Keeps requests for a moment, so that a large site can answer every reading of a fast meter."""

from math import inf
from typing import NamedTuple

from voltyard.controller.balancer.inputs import IMPORT, PowerRequest
from voltyard.controller.commands import Reason
from voltyard.controller.live.depot.devices import Availability, Device
from voltyard.controller.live.requirements import ChargeRequirement

LONGEST_REUSE_S = 1.0
STAGGER = 8
"""Requests expire after so many different times, from half of the longest on, so that no round renews them all."""


class _Kept(NamedTuple):
    requirement: ChargeRequirement
    request: PowerRequest
    power_kw: float
    reason: Reason
    """Both as requested, before the balancer answered."""
    made_at: float
    expires_at: float


class RecentRequests:
    def __init__(self) -> None:
        self._kept: dict[str, _Kept] = {}
        self._context: object = None
        self._count = 0

    def begin_round(self, context: object | None) -> None:
        """`context` holds all that the requests have in common. With None, nothing is reused or kept."""
        if context is None or context != self._context:
            self._kept.clear()
        self._context = context

    def keep(self, name: str, requirement: ChargeRequirement, request: PowerRequest, now: float) -> None:
        if self._context is not None:
            self._count += 1
            expires_at = now + LONGEST_REUSE_S * (1 + self._count % STAGGER / STAGGER) / 2
            self._kept[name] = _Kept(requirement, request, request.power_kw, request.reason, now, expires_at)

    def reuse(self, name: str, device: Device, now: float) -> tuple[ChargeRequirement, PowerRequest] | None:
        """Returns a device's last request as it was made, unless that is too old or the device has changed."""
        kept = self._kept.get(name)
        if kept is None or not device.changed_at < kept.made_at <= now < kept.expires_at:
            return None
        request = kept.request
        if device.availability is not Availability.ONLINE or request.reason is Reason.METER_TEST:
            return None
        request.power_kw, request.reason, request.wanted_kw = kept.power_kw, kept.reason, -inf
        request.limited_by, request.limited_in = None, IMPORT
        return kept.requirement, request
