"""Decides from topic, length and rate alone which messages are worth parsing."""

from collections.abc import Callable

from voltyard.adapters.mqtt.throttle import DEVICE, LIST, METER, Limit, Raw, Throttle
from voltyard.adapters.mqtt.topics import (
    FORECAST_KINDS,
    MAX_LIST_BYTES,
    MAX_READING_BYTES,
    NO_SUCH_DEVICE,
    too_long,
    trips_topic,
)
from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site

MAX_TOPIC_LENGTH = 256


class MessageFilter:
    def __init__(
        self,
        site: Site,
        now: Callable[[], float],
        drop: Callable[[str, str, float], None],
        limits: dict[str, Limit] | None = None,
    ) -> None:
        """`now` is the controller's clock, so that the limits speed up with the demo. `limits` replace the site's."""
        self._limits, self._now, self._drop = _limits(site) if limits is None else limits, now, drop
        self._throttle = Throttle(self._limits, drop)

    @property
    def waiting(self) -> int:
        return self._throttle.waiting

    def admit(self, topic: str, payload: bytes) -> bool:
        now, limit = self._now(), self._limits.get(topic)
        if limit is None and len(topic) <= MAX_TOPIC_LENGTH and topic.startswith("vehicle/"):
            limit = LIST
        max_bytes = MAX_LIST_BYTES if limit is LIST else MAX_READING_BYTES
        if not payload and limit is not LIST:
            return False  # Someone is clearing a retained message, which must not displace a waiting reading.
        if limit is None:
            self._drop(topic, NO_SUCH_DEVICE, now)
        elif len(payload) > max_bytes:
            self._drop(topic, too_long(payload, max_bytes), now)
        else:
            return self._throttle.admit(topic, payload, now)
        return False

    def release(self) -> list[Raw]:
        return self._throttle.release(self._now())


def _limits(site: Site) -> dict[str, Limit]:
    return {
        **{f"meter/{name}": METER for name in ("grid", "building", "pv")},
        **{f"meter/{circuit_meter(circuit.id)}": METER for circuit in site.circuits if circuit.meter},
        **{f"charger/{charger.id}/state": DEVICE for charger in site.chargers},
        **{f"battery/{battery.id}/state": DEVICE for battery in site.batteries},
        **{trips_topic(vehicle.id): LIST for vehicle in site.vehicles},
        **{f"forecast/{kind}": LIST for kind in FORECAST_KINDS},
        "prices": LIST,
        "grid/limit": DEVICE,
        "gateway/status": DEVICE,
    }
