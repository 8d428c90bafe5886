"""The PV inverter as the controller knows it: its limit, and a short history of its output."""

from collections import deque
from itertools import takewhile
from math import inf

from voltyard.controller.commands import PvLimit, Reason
from voltyard.controller.live.depot.leases import Leases
from voltyard.controller.live.depot.response import HISTORY_S, MAX_HISTORY
from voltyard.controller.site import Site

AT_LIMIT_SHARE, AT_LIMIT_KW = 0.95, 0.5
"""An output above this share of the limit, less this much, is taken to be held down by it."""


class Inverter:
    def __init__(self, site: Site) -> None:
        self._peak_kw, self._control = site.pv.peak_kw, site.control
        self.is_curtailable = site.pv.curtailable and site.pv.peak_kw > 0
        self.limit_kw, self._fallback_kw = self._peak_kw, site.pv_fallback_kw
        self._sent_at, self._leases = -inf, Leases(site)
        self._outputs: deque[tuple[float, float]] = deque(maxlen=MAX_HISTORY)
        self._limits: deque[tuple[float, float]] = deque(maxlen=MAX_HISTORY)
        self._replaced_limits: deque[tuple[float, float]] = deque(maxlen=MAX_HISTORY)
        """Times and powers: what it put out, limits that held it down, and every limit as it was replaced."""

    def is_holding_back(self, output_kw: float | None) -> bool:
        """Returns whether the sun may give more than the meter shows."""
        if self.limit_kw >= self._peak_kw or self._control.shadow:
            return False
        return output_kw is None or output_kw >= AT_LIMIT_SHARE * self.limit_kw - AT_LIMIT_KW

    def add_output(self, output_kw: float, now: float) -> None:
        self._outputs.append((now, max(output_kw, 0.0)))
        while len(self._outputs) > 1 and self._outputs[1][0] < now - HISTORY_S:
            self._outputs.popleft()

    def metered_range_kw(self, since: float) -> tuple[float, float]:
        """Returns the least and the most that it was seen to put out from `since` on."""
        outputs_kw = []
        for time, output_kw in reversed(self._outputs):
            outputs_kw.append(output_kw)
            if time <= since:
                break
        return min(outputs_kw, default=0.0), max(outputs_kw, default=self._peak_kw)

    def output_range_kw(self, since: float) -> tuple[float, float]:
        """Returns the least and the most that it can have put out from `since` on, new limits included."""
        low_kw, high_kw = self.metered_range_kw(since)
        metered_at = min(self._outputs[-1][0], since) if self._outputs else since
        recent = takewhile(lambda limit: limit[0] > metered_at - self._control.reaction_s, reversed(self._limits))
        unmetered_kw = [limit_kw for _, limit_kw in recent]
        # The limit itself bounds the low end, so that a PV meter which is frozen high does not pass for load.
        return min([low_kw, self.limit_kw, *unmetered_kw]), max([high_kw, *unmetered_kw])

    def moved_kw(self, since: float) -> float:
        """Returns how far apart the limits lie that have been in force from `since` on."""
        limits_kw = self._limits_since(since)
        return max(limits_kw) - min(limits_kw)

    def most_output_kw(self, since: float) -> float:
        """Returns the most that its limits have let it put out from `since` on."""
        return inf if self._control.shadow else max(self._limits_since(since - self._control.reaction_s))

    def _limits_since(self, since: float) -> list[float]:
        replaced = takewhile(lambda limit: limit[0] > since, reversed(self._replaced_limits))
        return [self.limit_kw, *(limit_kw for _, limit_kw in replaced)]

    def command(self, limit_kw: float, fallback_kw: float, reason: Reason, now: float) -> PvLimit | None:
        """Returns the message to send, if the limit is new or due for renewal."""
        limit_kw = round(min(max(limit_kw, 0.0), self._peak_kw), 3)
        is_unchanged = limit_kw == self.limit_kw and fallback_kw == self._fallback_kw
        if is_unchanged and not self._leases.is_due(self._sent_at, now):
            return None
        if limit_kw != self.limit_kw:
            self._replaced_limits.append((now, self.limit_kw))
            if self._binds(min(limit_kw, self.limit_kw)):
                self._limits.append((now, limit_kw))
        self.limit_kw, self._fallback_kw, self._sent_at = limit_kw, fallback_kw, now
        return PvLimit(now, limit_kw, self._leases.valid_until(limit_kw, fallback_kw, now), fallback_kw, reason)

    def resend(self) -> None:
        self._sent_at = -inf

    def forget_history(self) -> None:
        self._outputs.clear()
        self._limits.clear()
        self._replaced_limits.clear()
        self.resend()

    def _binds(self, limit_kw: float) -> bool:
        output_kw = self._outputs[-1][1] if self._outputs else self._peak_kw
        return not self._control.shadow and output_kw >= AT_LIMIT_SHARE * limit_kw - AT_LIMIT_KW
