"""A station's clock, as far as its timestamps give it away.

An old timestamp means a slow clock or a message that waited in a queue. It counts as the queue until shown otherwise.
"""

from datetime import UTC, datetime, timedelta
from math import floor, inf

TOLERANCE_S = 2.0
STEADY_MESSAGES, STEADY_S = 3, 3.0
ANSWER_S, OLDEST_SAMPLE_S = 10.0, 60.0
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def read_time(text: object) -> float | None:
    try:
        moment = datetime.fromisoformat(str(text).upper())
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() if 1969 <= moment.year < 2200 else None


def write_time(moment: float) -> str:
    """In whole seconds and with a Z, the one form that every charger reads."""
    return (EPOCH + timedelta(seconds=floor(moment))).strftime("%Y-%m-%dT%H:%M:%SZ")


class StationClock:
    def __init__(self) -> None:
        self.ahead_s = 0.0
        self.asked_at = -inf
        """When the station was last asked for a meter value."""
        self._asked_before = -inf
        self._run = inf, 0.0, 0
        """Messages in a row with one lead: that lead, when the first came, and how many."""

    def reconnect(self) -> None:
        """The answer to a request on the last connection may still be in its queue."""
        self._asked_before = self.asked_at

    def observe(self, stamp: float | None, now: float, *, triggered: bool = False) -> None:
        if stamp is None:
            return
        lead_s, (run_lead_s, since, count) = stamp - now, self._run
        if abs(lead_s - run_lead_s) > TOLERANCE_S * 0.75:
            run_lead_s, since, count = lead_s, now, 0
        self._run = run_lead_s, since, count + 1
        # A queue empties faster than it filled, so stamps that keep pace with our clock are live.
        steady = count + 1 >= STEADY_MESSAGES and now - since >= STEADY_S
        # A charger may answer a request with its last periodic sample, so that proves only a large error.
        answered = triggered and now - self.asked_at <= ANSWER_S and lead_s < self.ahead_s - OLDEST_SAMPLE_S
        answered &= abs(stamp - self.ahead_s - self._asked_before) > OLDEST_SAMPLE_S
        if lead_s > self.ahead_s + TOLERANCE_S or (lead_s < self.ahead_s - TOLERANCE_S and (steady or answered)):
            self.ahead_s = lead_s if abs(lead_s) > TOLERANCE_S else 0.0

    def moment(self, stamp: float | None, now: float, *, queued: bool = False) -> float:
        """By our clock. It is `now` exactly for a live message, and earlier for a late one."""
        ours = now if stamp is None else stamp - self.ahead_s
        if queued:
            return min(ours, now - TOLERANCE_S)
        return now if ours >= now - TOLERANCE_S else ours
