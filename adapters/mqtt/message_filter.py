"""Decides from topic, length and rate alone which messages are worth parsing."""

from collections.abc import Callable

from voltyard.adapters.mqtt.throttle import (
    DEVICE_RATE,
    LIST_RATE,
    METER_RATE,
    DropHandler,
    RateLimit,
    RawMessage,
    TopicThrottle,
)
from voltyard.adapters.mqtt.topics import (
    FORECAST_KINDS,
    MAX_LIST_BYTES,
    MAX_READING_BYTES,
    NO_SUCH_DEVICE,
    explain_too_long,
    trips_topic,
)
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site

MAX_TOPIC_LENGTH = 256


class MessageFilter:
    """Drops messages that are too long or belong to no device, and holds back those that come too fast.

    `now` is the controller's clock, so that the limits speed up with the demo. `limits` gives the rate limit of each
    topic that is expected; by default these are the site's own topics.
    """

    def __init__(
        self, site: Site, now: Callable[[], float], drop: DropHandler, limits: dict[str, RateLimit] | None = None
    ) -> None:
        self._limits = _site_limits(site) if limits is None else limits
        self._now = now
        self._drop = drop
        self._throttle = TopicThrottle(self._limits, drop)

    @property
    def waiting(self) -> int:
        """The number of messages that are held back."""
        return self._throttle.waiting

    def admit(self, topic: str, payload: bytes) -> bool:
        """Returns whether the message may pass now. If not, it is either held back for `release`, or dropped."""
        now = self._now()
        limit = self._limits.get(topic)
        if limit is None and len(topic) <= MAX_TOPIC_LENGTH and topic.startswith("vehicle/"):
            limit = LIST_RATE  # A vehicle need not be in the site file to have trips.
        max_bytes = MAX_LIST_BYTES if limit is LIST_RATE else MAX_READING_BYTES
        if not payload and limit is not LIST_RATE:
            return False  # Someone is clearing a retained message, which must not displace a waiting reading.
        if limit is None:
            self._drop(topic, NO_SUCH_DEVICE, now)
        elif len(payload) > max_bytes:
            self._drop(topic, explain_too_long(payload, max_bytes), now)
        else:
            return self._throttle.admit(topic, payload, now)
        return False

    def release(self) -> list[RawMessage]:
        """Returns the held messages that may pass now."""
        return self._throttle.release(self._now())


def _site_limits(site: Site) -> dict[str, RateLimit]:
    return {
        **{f"meter/{name}": METER_RATE for name in ("grid", "building", "pv")},
        **{f"meter/{circuit_meter(circuit.id)}": METER_RATE for circuit in site.circuits if circuit.meter},
        **{f"charger/{charger.id}/state": DEVICE_RATE for charger in site.chargers},
        **{f"battery/{battery.id}/state": DEVICE_RATE for battery in site.batteries},
        **{trips_topic(vehicle.id): LIST_RATE for vehicle in site.vehicles},
        **{f"forecast/{kind}": LIST_RATE for kind in FORECAST_KINDS},
        "prices": LIST_RATE,
        "grid/limit": DEVICE_RATE,
        "gateway/status": DEVICE_RATE,
    }
