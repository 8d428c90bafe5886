"""The load at a meter that is not under control: its reading, less what the chargers and batteries drew."""

from collections import deque
from dataclasses import dataclass
from math import inf

from voltyard.controller.live.depot.response import PowerRange

CONFIRM_S = 15.0
"""Room counts as free once all readings of this span, and at least two, have shown it."""
BACK_OFF, LONGEST_CONFIRM_S = 4, 240.0
RELAPSE_S, CALM_S = 60.0, 600.0
"""If room is lost again within `RELAPSE_S` of its release, the span grows by `BACK_OFF`, until `CALM_S` are calm.

So nothing hunts for long, whether the cause is a load that cycles or a device that is not what it seems.
"""


@dataclass(slots=True)
class DeviceDraw:
    """What the devices behind a meter drew together, at the time of one reading."""

    low_kw: float = 0.0
    high_kw: float = 0.0
    low_if_obeying_kw: float = 0.0
    high_if_obeying_kw: float = 0.0
    expected_kw: float = 0.0

    def add(self, share: float, powers: PowerRange, expected_kw: float) -> None:
        self.low_kw += share * powers.low_kw
        self.high_kw += share * powers.high_kw
        self.low_if_obeying_kw += share * powers.low_if_obeying_kw
        self.high_if_obeying_kw += share * powers.high_if_obeying_kw
        self.expected_kw += share * expected_kw


class UpperBound:
    """The highest that the other load may be, in two grades.

    While devices ramp, a reading fits a range of loads. `for_cuts_kw` stays where it was for as long as that range
    allows, so that a device's own rise is not mistaken for a load that needs a cut. `for_raises_kw` is the top of the
    range, and of all recent readings.
    """

    def __init__(self, noise_kw: float) -> None:
        self._noise_kw = noise_kw
        self.for_cuts_kw = self._top_kw = self._previous_kw = -inf
        self._proven_kw = -inf
        """`for_cuts_kw` without what was only assumed after a step."""
        self._confirm_s = CONFIRM_S
        self._released_at = self._relapsed_at = -inf
        self._recent: deque[tuple[float, float]] = deque()
        """Times and values of `_proven_kw`, each higher than all that follow it."""

    def update(self, low_kw: float, high_kw: float, by_other_meters_kw: float | None, now: float) -> None:
        """Takes the range of loads that a new reading allows, and the load by other meters if there are any."""
        believed_kw = self.for_cuts_kw if by_other_meters_kw is None else max(self.for_cuts_kw, by_other_meters_kw)
        nearest_allowed_kw = min(max(believed_kw, low_kw), high_kw)
        recent_kw = self._highest_recent_kw(now)
        has_stepped_up = low_kw > max(believed_kw, recent_kw) + self._noise_kw
        has_lost_room = nearest_allowed_kw > max(self.for_cuts_kw, recent_kw) + self._noise_kw
        self._adapt_span(has_lost_room, now)

        # One reading alone frees no room, unless other meters agree with it.
        is_corroborated = by_other_meters_kw is not None and by_other_meters_kw <= high_kw + self._noise_kw
        self._previous_kw = -inf if is_corroborated else self.for_cuts_kw
        # After a step nothing says how large it was, so the worst is assumed.
        self.for_cuts_kw = high_kw if has_stepped_up else nearest_allowed_kw
        self._top_kw = high_kw

        self._proven_kw = min(max(self._proven_kw, low_kw), self.for_cuts_kw)
        while self._recent and self._recent[-1][1] <= self._proven_kw:
            self._recent.pop()
        self._recent.append((now, self._proven_kw))

    def for_raises_kw(self, now: float) -> float:
        return max(self._top_kw, self._previous_kw, self._highest_recent_kw(now))

    def confirms_at(self) -> float:
        """Returns when room that is being held back will have been confirmed."""
        is_holding_back = len(self._recent) > 1 and self._recent[0][1] > self.for_cuts_kw + self._noise_kw
        return self._recent[0][0] + self._confirm_s if is_holding_back else inf

    def shift(self, seconds: float) -> None:
        self._recent = deque((time + seconds, power_kw) for time, power_kw in self._recent)
        self._released_at = self._relapsed_at = -inf

    def _adapt_span(self, has_lost_room: bool, now: float) -> None:
        """Lengthens the time for which room must be confirmed if it was lost soon after its release."""
        if has_lost_room and now - self._released_at <= RELAPSE_S:
            self._confirm_s = min(BACK_OFF * self._confirm_s, LONGEST_CONFIRM_S)
            self._released_at, self._relapsed_at = -inf, now
        elif now - self._relapsed_at > CALM_S:
            self._confirm_s = CONFIRM_S

    def _highest_recent_kw(self, now: float) -> float:
        while self._recent and self._recent[0][0] + self._confirm_s <= now:
            _, held_kw = self._recent.popleft()
            if held_kw > self.for_cuts_kw + self._noise_kw:
                self._released_at = now
        return self._recent[0][1] if self._recent else -inf


class OtherLoad:
    """The other load at one fuse. Limits go by `importing` and `exporting`, and money by `likely_kw`."""

    def __init__(self, noise_kw: float) -> None:
        self._noise_kw = noise_kw
        self.likely_kw: float | None = None
        self.importing = UpperBound(noise_kw)
        self.exporting = UpperBound(noise_kw)
        """The bound on the negated load."""

    def update(self, reading_kw: float, drawn: DeviceDraw, by_other_meters_kw: float | None, now: float) -> None:
        """Takes a reading, what the devices drew at its time, and the load by other meters if there are any."""
        # A device that is late lands in the other load, on the side that leaves less room.
        import_low_kw, import_high_kw = reading_kw - drawn.high_if_obeying_kw, reading_kw - drawn.low_kw
        export_low_kw, export_high_kw = reading_kw - drawn.high_kw, reading_kw - drawn.low_if_obeying_kw
        if_settled_kw = reading_kw - drawn.expected_kw
        prior_kw = self.likely_kw if by_other_meters_kw is None else by_other_meters_kw
        self.likely_kw = min(max(if_settled_kw if prior_kw is None else prior_kw, import_low_kw), import_high_kw)
        if prior_kw is not None and abs(if_settled_kw - prior_kw) <= self._noise_kw:
            # The meter itself shows that the devices are where they were sent, so the far ends can be dropped.
            import_high_kw = min(import_high_kw, max(if_settled_kw, self.likely_kw))
            export_low_kw = max(export_low_kw, min(if_settled_kw, self.likely_kw))
        self.importing.update(import_low_kw, import_high_kw, by_other_meters_kw, now)
        negated_by_other_meters_kw = None if by_other_meters_kw is None else -by_other_meters_kw
        self.exporting.update(-export_high_kw, -export_low_kw, negated_by_other_meters_kw, now)

    def shift(self, seconds: float) -> None:
        self.importing.shift(seconds)
        self.exporting.shift(seconds)
