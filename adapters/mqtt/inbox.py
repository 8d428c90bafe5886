"""Turns incoming messages into events. Unusable messages are counted, and logged at a limited rate."""

import logging
from math import inf

from voltyard.adapters.mqtt.topics import read_event
from voltyard.controller.errors import InputError
from voltyard.controller.live.events import Event
from voltyard.controller.site import Site

log = logging.getLogger(__name__)

LOG_PERIOD_S = 600.0
MAX_LOGGED_TOPICS = 50
"""In each period, at most this many topics get a line in the log, and each gets only one."""


class Inbox:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._logged_topics: set[str] = set()
        self._period_start = -inf
        self.dropped = 0
        """The number of messages that were dropped since the start."""

    def read(self, topic: str, payload: bytes, now: float) -> Event | None:
        """Returns the message's event, or None if it holds none or cannot be used."""
        try:
            return read_event(self._site, topic, payload, lambda fault: self._log_fault(topic, fault, now))
        except InputError as error:
            self.drop(topic, str(error), now)
            return None

    def drop(self, topic: str, cause: str, now: float) -> None:
        """Counts and logs a message that was dropped."""
        self.dropped += 1
        self._log_fault(topic, f"dropped: {cause}", now)

    def _log_fault(self, topic: str, fault: str, now: float) -> None:
        if abs(now - self._period_start) > LOG_PERIOD_S:
            self._logged_topics.clear()
            self._period_start = now
        if topic not in self._logged_topics and len(self._logged_topics) < MAX_LOGGED_TOPICS:
            self._logged_topics.add(topic)
            log.warning(f"Message on {topic[:200]!r}: {fault}")
