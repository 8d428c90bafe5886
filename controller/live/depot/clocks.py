"""Places a device's time stamps on the controller's clock."""

from math import inf
from typing import NamedTuple

AGREEMENT_S = 5.0
"""A stamp this close to its arrival needs no correction. Offsets this close together count as the same."""
EVIDENCE_COUNT, EVIDENCE_S = 3, 8.0
"""An offset is believed after so many messages over so long. A backlog arrives in a burst, and does not pass."""
LONGEST_DELAY_S = 90.0
"""Stamps that are steadily behind by less than this may just as well come from a slow network."""


class Timing(NamedTuple):
    """When a value was measured, by the controller's clock."""

    time: float
    """The best guess, which orders messages and tells their age."""
    earliest: float
    """The earliest that it may be, if an offset of the clock is really a delay in the network."""
    arrived: float


NEVER = Timing(-inf, -inf, -inf)


class DeviceClock:
    """Learns how far a device's clock is off, from the stamps of its messages and their arrival."""

    def __init__(self) -> None:
        self.offset_s = 0.0
        """How far the device's clock is ahead of the controller's."""
        self._run_offset_s, self._run_began_at, self._run_length = inf, -inf, 0
        self._last_stamp = -inf
        self._offset_if_unmoved_s = 0.0
        self.awaits_evidence = False
        """Whether the controller's clock has been set, and no message has shown yet what this one has done."""

    @property
    def missed_jump_s(self) -> float:
        """Its offset, if that comes from the controller's clock having been set while this one ran on."""
        return self.offset_s if self.offset_s == self._offset_if_unmoved_s else 0.0

    def shift(self, seconds: float) -> None:
        """Notes that the controller's clock has been set by `seconds`."""
        self._offset_if_unmoved_s, self._run_offset_s, self.awaits_evidence = self.offset_s - seconds, inf, True

    def place(self, stamp: float, now: float) -> Timing:
        """Returns when a message that arrives `now` was measured. No message is taken to come from the future."""
        self._learn(stamp, now)
        time = min(stamp - self.offset_s, now)
        may_be_delay = -LONGEST_DELAY_S <= self.offset_s < 0
        return Timing(time=time, earliest=time + self.offset_s if may_be_delay else time, arrived=now)

    def _learn(self, stamp: float, now: float) -> None:
        offset_s = stamp - now
        for known_s in (0.0, self._offset_if_unmoved_s, self.offset_s):
            if abs(offset_s - known_s) <= AGREEMENT_S:
                self.offset_s, self._run_offset_s, self.awaits_evidence = known_s, inf, False
                return
        if abs(offset_s - self._run_offset_s) > AGREEMENT_S:
            self._run_offset_s, self._run_began_at, self._run_length = offset_s, now, 0
        elif stamp <= self._last_stamp:
            return  # A copy shows nothing about a running clock.
        self._last_stamp = stamp
        self._run_length += 1
        if self._run_length >= EVIDENCE_COUNT and now - self._run_began_at >= EVIDENCE_S:
            self.offset_s, self.awaits_evidence = self._run_offset_s, False
