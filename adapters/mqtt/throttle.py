"""Rate limits on incoming messages, as token buckets.

A topic that is over its limit keeps only its newest message, which is released when the limit allows. There are two
kinds of message: *readings*, which are short, and *lists* (prices, forecasts and trips), which can be long.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

from voltyard.adapters.mqtt.payloads import is_reading

RawMessage = tuple[str, bytes]
"""A topic and its unparsed payload."""
DropHandler = Callable[[str, str, float], None]
"""Takes the topic of a dropped message, the cause and the time."""


@dataclass(frozen=True, slots=True)
class RateLimit:
    per_s: float
    burst: float


# These three count the messages on one topic.
METER_RATE = RateLimit(per_s=100, burst=200)
DEVICE_RATE = RateLimit(per_s=20, burst=100)
LIST_RATE = RateLimit(per_s=2, burst=10)

LIST_BYTES_RATE = RateLimit(per_s=2**19, burst=2**21)
"""This one counts the bytes of all lists together, since their length decides how long they take to parse."""
MIN_LIST_BYTES = 2**10
"""A shorter list counts as this long."""
MAX_WAITING_LISTS, MAX_WAITING_BYTES = 2000, 2**25
"""Beyond these, a list is dropped instead of held back, unless its topic belongs to something in the site file."""
TOO_FAST = "messages come too fast, so only the newest is kept"


class _TokenBucket:
    def __init__(self, limit: RateLimit) -> None:
        self._limit = limit
        self._tokens = limit.burst
        self._refilled_at = -inf

    def has(self, tokens: float, now: float) -> bool:
        """Refills the bucket, and returns whether it holds that many tokens."""
        elapsed_s = max(now - self._refilled_at, 0.0)  # The clock may have been set back.
        self._tokens = min(self._tokens + elapsed_s * self._limit.per_s, self._limit.burst)
        self._refilled_at = now
        return self._tokens >= tokens

    def spend(self, tokens: float) -> None:
        self._tokens -= tokens


class TopicThrottle:
    """Applies each topic's rate limit, and holds back the newest message of each topic that exceeds it.

    A topic outside `limits` carries the trips of a vehicle that the site file does not list. It gets no bucket of its
    own, so that senders cannot make the table of buckets grow.
    """

    def __init__(self, limits: Mapping[str, RateLimit], drop: DropHandler) -> None:
        self._drop = drop
        self._buckets = {topic: _TokenBucket(limit) for topic, limit in limits.items()}
        self._list_bytes = _TokenBucket(LIST_BYTES_RATE)
        self._reading_topics = {topic for topic, limit in limits.items() if limit is not LIST_RATE}
        self._waiting_readings: dict[str, bytes] = {}
        self._waiting_lists: dict[str, bytes] = {}
        self._waiting_bytes = 0

    @property
    def waiting(self) -> int:
        """The number of messages that are held back."""
        return len(self._waiting_readings) + len(self._waiting_lists)

    def admit(self, topic: str, payload: bytes, now: float) -> bool:
        """Returns whether the message may pass now. If not, it is either held back for `release`, or dropped."""
        if topic in self._reading_topics:
            if topic not in self._waiting_readings and self._spend_token(topic, now):
                return True
            self._hold_back_reading(topic, payload, now)
        else:
            if not self._waiting_lists and self._list_bytes.has(_cost(payload), now) and self._spend_token(topic, now):
                self._list_bytes.spend(_cost(payload))
                return True
            self._hold_back_list(topic, payload, now)
        return False

    def release(self, now: float) -> list[RawMessage]:
        """Returns the held messages that may pass now: readings before lists, and the longest wait first."""
        due = [topic for topic in self._waiting_readings if self._spend_token(topic, now)]
        released = [(topic, self._waiting_readings.pop(topic)) for topic in due]
        for topic, payload in list(self._waiting_lists.items()):
            if not self._list_bytes.has(_cost(payload), now):
                break  # Short lists would otherwise keep a long one waiting for ever.
            if self._spend_token(topic, now):
                self._list_bytes.spend(_cost(payload))
                self._waiting_bytes -= len(payload)
                released.append((topic, self._waiting_lists.pop(topic)))
        return released

    def _hold_back_reading(self, topic: str, payload: bytes, now: float) -> None:
        if topic in self._waiting_readings:
            self._drop(topic, TOO_FAST, now)
            if is_reading(self._waiting_readings[topic]) and not is_reading(payload):
                return  # A flood of invalid messages must not silence the device.
        self._waiting_readings[topic] = payload

    def _hold_back_list(self, topic: str, payload: bytes, now: float) -> None:
        replaces_another = topic in self._waiting_lists
        total_bytes = self._waiting_bytes + len(payload) - len(self._waiting_lists.get(topic, b""))
        too_many = not replaces_another and len(self._waiting_lists) >= MAX_WAITING_LISTS
        if (too_many or total_bytes > MAX_WAITING_BYTES) and topic not in self._buckets:
            self._drop(topic, "too many lists are waiting to be read", now)
            return
        if replaces_another:
            self._drop(topic, TOO_FAST, now)
        self._waiting_lists[topic] = payload
        self._waiting_bytes = total_bytes

    def _spend_token(self, topic: str, now: float) -> bool:
        """Returns whether the topic's own limit allows one more message, and if so counts it."""
        if bucket := self._buckets.get(topic):
            if not bucket.has(1, now):
                return False
            bucket.spend(1)
        return True


def _cost(payload: bytes) -> int:
    return max(len(payload), MIN_LIST_BYTES)
