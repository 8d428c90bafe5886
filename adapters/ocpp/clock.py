"""OCPP timestamps, and the error of a station's clock as estimated from them.

A timestamp in the future can only mean a fast clock. One in the past means either a slow clock or a message that waited
in the station's offline queue. It is taken for a queued message until there is evidence of a slow clock.
"""

from datetime import UTC, datetime, timedelta
from math import floor, inf

TOLERANCE_S = 2.0
"""A smaller difference between the two clocks is put down to rounding and network delay."""
SAME_LEAD_S = 0.75 * TOLERANCE_S
"""Two timestamps whose leads over the gateway's clock differ by no more than this keep pace with it."""
STEADY_MESSAGES, STEADY_S = 3, 3.0
"""This many timestamps in a row that keep pace with the gateway's clock, over at least this time, are live."""
TRIGGER_RESPONSE_S = 10.0
"""A triggered meter value that arrives within this time is the response to the last TriggerMessage."""
OLDEST_SAMPLE_S = 60.0
"""A charger may respond to a TriggerMessage with its last periodic sample, which is taken to be at most this old."""
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_timestamp(text: object) -> float | None:
    """Returns the Unix time, or None for anything but a plausible date. A timestamp without a zone is in UTC."""
    try:
        parsed = datetime.fromisoformat(str(text).upper())
    except ValueError:
        return None
    return parsed.replace(tzinfo=parsed.tzinfo or UTC).timestamp() if 1969 <= parsed.year < 2200 else None


def format_timestamp(timestamp: float) -> str:
    """Returns the time in whole seconds and with a Z, which is the one form that every charger reads."""
    return (EPOCH + timedelta(seconds=floor(timestamp))).strftime("%Y-%m-%dT%H:%M:%SZ")


class StationClock:
    """Estimates how far a station's clock is ahead of the gateway's."""

    def __init__(self) -> None:
        self.ahead_s = 0.0
        self.triggered_at = -inf
        """When the station was last asked for a meter value."""
        self._triggered_before_reconnect_at = -inf
        # A streak is a run of messages whose timestamps all have about the same lead over the gateway's clock.
        self._streak_lead_s = inf
        self._streak_since = 0.0
        self._streak_length = 0

    def on_reconnect(self) -> None:
        """Notes the last trigger of the old connection, since its response may still be in the station's queue."""
        self._triggered_before_reconnect_at = self.triggered_at

    def observe(self, timestamp: float | None, now: float, *, triggered: bool = False) -> None:
        """Updates the estimate from a timestamp. `triggered` says that its message responds to a TriggerMessage."""
        if timestamp is None:
            return
        lead_s = timestamp - now
        self._extend_streak(lead_s, now)
        # A queue empties faster than it filled, so timestamps that keep pace with our clock are live.
        keeps_pace = self._streak_length >= STEADY_MESSAGES and now - self._streak_since >= STEADY_S
        is_live = keeps_pace or (triggered and self._response_shows_slow_clock(timestamp, now))
        is_faster = lead_s > self.ahead_s + TOLERANCE_S
        is_slower = is_live and lead_s < self.ahead_s - TOLERANCE_S
        if is_faster or is_slower:
            self.ahead_s = lead_s if abs(lead_s) > TOLERANCE_S else 0.0

    def moment(self, timestamp: float | None, now: float, *, queued: bool = False) -> float:
        """Returns the timestamp by the gateway's clock: exactly `now` if it is live, and earlier if it is late."""
        corrected = now if timestamp is None else timestamp - self.ahead_s
        if queued:
            return min(corrected, now - TOLERANCE_S)
        return now if corrected >= now - TOLERANCE_S else corrected

    def _extend_streak(self, lead_s: float, now: float) -> None:
        if abs(lead_s - self._streak_lead_s) > SAME_LEAD_S:
            self._streak_lead_s = lead_s
            self._streak_since = now
            self._streak_length = 0
        self._streak_length += 1

    def _response_shows_slow_clock(self, timestamp: float, now: float) -> bool:
        """Returns whether a triggered message is live, although its timestamp is older than any sample should be."""
        is_prompt = now - self.triggered_at <= TRIGGER_RESPONSE_S
        is_older_than_any_sample = timestamp - now < self.ahead_s - OLDEST_SAMPLE_S
        may_be_queued = abs(timestamp - self.ahead_s - self._triggered_before_reconnect_at) <= OLDEST_SAMPLE_S
        return is_prompt and is_older_than_any_sample and not may_be_queued
