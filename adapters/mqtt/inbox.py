"""Turns incoming messages into events. What cannot be used is counted, and logged without flooding the log."""

import logging
from math import inf

from voltyard.adapters.mqtt.topics import read_event
from voltyard.controller.errors import InputError
from voltyard.controller.live.events import Event
from voltyard.controller.site import Site

log = logging.getLogger(__name__)

QUIET_S = 600.0
MAX_COMPLAINTS = 50
"""So many topics get a line in the log in each quiet period."""


class Inbox:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.dropped = 0
        self._complained: set[str] = set()
        self._since = -inf

    def read(self, topic: str, payload: bytes, now: float) -> Event | None:
        try:
            return read_event(self._site, topic, payload, lambda fault: self._complain(topic, fault, now))
        except InputError as error:
            self.drop(topic, str(error), now)
            return None

    def drop(self, topic: str, cause: str, now: float) -> None:
        self.dropped += 1
        self._complain(topic, f"dropped: {cause}", now)

    def _complain(self, topic: str, fault: str, now: float) -> None:
        if abs(now - self._since) > QUIET_S:
            self._complained, self._since = set(), now
        if topic not in self._complained and len(self._complained) < MAX_COMPLAINTS:
            self._complained.add(topic)
            log.warning(f"Message on {topic[:200]!r}: {fault}")
