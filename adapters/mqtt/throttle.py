"""Rate limits. A topic that is over its limit keeps only its newest message, which passes when its turn comes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

from voltyard.adapters.mqtt.payloads import is_reading

Raw = tuple[str, bytes]


@dataclass(frozen=True, slots=True)
class Limit:
    per_s: float
    burst: float


METER, DEVICE, LIST = Limit(100, 200), Limit(20, 100), Limit(2, 10)
"""Messages on one topic."""
LIST_BYTES = Limit(2**19, 2**21)
"""All lists together, since it is their length that takes time to parse."""
LEAST_LIST_BYTES = 2**10
MAX_WAITING_LISTS, MAX_WAITING_BYTES = 2000, 2**25
"""Beyond these, a list is dropped rather than kept waiting, unless the site file knows its topic."""


class _Bucket:
    def __init__(self, limit: Limit) -> None:
        self._limit, self._tokens, self._time = limit, limit.burst, -inf

    def holds(self, cost: float, now: float) -> bool:
        earned = max(now - self._time, 0.0) * self._limit.per_s  # The clock may be set back.
        self._tokens, self._time = min(self._tokens + earned, self._limit.burst), now
        return self._tokens >= cost

    def spend(self, cost: float) -> None:
        self._tokens -= cost


class Throttle:
    def __init__(self, limits: Mapping[str, Limit], drop: Callable[[str, str, float], None]) -> None:
        """A topic outside `limits` is a visiting vehicle's list. It gets no bucket, so the table cannot grow."""
        self._buckets = {topic: _Bucket(limit) for topic, limit in limits.items()}
        self._readings = {topic for topic, limit in limits.items() if limit is not LIST}
        self._list_bytes, self._drop = _Bucket(LIST_BYTES), drop
        self._waiting_readings: dict[str, bytes] = {}
        self._waiting_lists: dict[str, bytes] = {}
        self._waiting_bytes = 0

    @property
    def waiting(self) -> int:
        return len(self._waiting_readings) + len(self._waiting_lists)

    def admit(self, topic: str, payload: bytes, now: float) -> bool:
        """Whether the message may pass now. If not, look for it in `release`."""
        if topic in self._readings:
            waiting = self._waiting_readings
            if topic not in waiting and self._take_turn(topic, now):
                return True
        else:
            waiting = self._waiting_lists
            if not waiting and self._list_bytes.holds(_cost(payload), now) and self._take_turn(topic, now):
                self._list_bytes.spend(_cost(payload))
                return True
            total_bytes = self._waiting_bytes + len(payload) - len(waiting.get(topic, b""))
            crowded = total_bytes > MAX_WAITING_BYTES or (topic not in waiting and len(waiting) >= MAX_WAITING_LISTS)
            if crowded and topic not in self._buckets:
                self._drop(topic, "too many lists are waiting to be read", now)
                return False
            self._waiting_bytes = total_bytes
        if topic in waiting:
            self._drop(topic, "messages come too fast, so only the newest is kept", now)
            if topic in self._readings and is_reading(waiting[topic]) and not is_reading(payload):
                return False  # A flood of nonsense must not silence the device.
        waiting[topic] = payload
        return False

    def release(self, now: float) -> list[Raw]:
        """The waiting messages whose turn has come, longest wait first."""
        due = [topic for topic in self._waiting_readings if self._take_turn(topic, now)]
        released = [(topic, self._waiting_readings.pop(topic)) for topic in due]
        for topic, payload in list(self._waiting_lists.items()):
            if not self._list_bytes.holds(_cost(payload), now):
                break  # Short lists would otherwise keep a long one waiting for ever.
            if self._take_turn(topic, now):
                self._list_bytes.spend(_cost(payload))
                self._waiting_bytes -= len(payload)
                released.append((topic, self._waiting_lists.pop(topic)))
        return released

    def _take_turn(self, topic: str, now: float) -> bool:
        if bucket := self._buckets.get(topic):
            if not bucket.holds(1, now):
                return False
            bucket.spend(1)
        return True


def _cost(payload: bytes) -> int:
    return max(len(payload), LEAST_LIST_BYTES)
