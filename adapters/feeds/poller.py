"""Asks one service for what is lacking, no more often than it allows."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable

from voltyard.adapters.clock import Clock
from voltyard.adapters.feeds.cache import Cache, Memory
from voltyard.adapters.feeds.needs import Need
from voltyard.adapters.feeds.service import FeedError, FeedRequest, Service, series_of
from voltyard.controller.live.events import Event
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, iso

log = logging.getLogger(__name__)

LONGEST_BACKOFF_S = 1800
LONGEST_WAIT_S = DAY_S
"""Caps Retry-After, so that one wrong header cannot end a feed for good."""
LONGEST_SLEEP_S = 60
"""The wall clock can jump, and a sleep does not notice."""
MAX_REASON_LENGTH = 300

Deliver = Callable[[Event], None]
Download = Callable[[FeedRequest, float], Awaitable[bytes]]


class Feed:
    def __init__(self, service: Service, need: Need, cache: Cache, download: Download) -> None:
        self.name = service.name
        self._service, self._need, self._cache, self._download = service, need, cache, download
        self._memory = Memory()
        self._started_at: float | None = None
        self._owes_delivery = False

    async def run(self, clock: Clock, deliver: Deliver) -> None:
        """Until cancelled. Trouble with the network, a reply or the disk is logged, and tried again."""
        while True:
            due = await self.poll(clock.now(), deliver)
            await asyncio.sleep(min(due - clock.now(), LONGEST_SLEEP_S))

    async def poll(self, now: float, deliver: Deliver) -> float:
        """Makes a request if one is due, and tells when the next is. The first call delivers the cache."""
        if self._started_at is None:
            self._memory = await asyncio.to_thread(self._cache.load)
            self._started_at, self._owes_delivery = now, True
        if self._owes_delivery:
            self._deliver(now, deliver)
        self._started_at = min(self._started_at, now)
        self._distrust_future_times(now)
        if self._due(now) <= now:
            await self._attempt(now, deliver, running_s=now - self._started_at)
        return self._due(now)

    def _deliver(self, now: float, deliver: Deliver) -> None:
        """If this raises, the next poll delivers again."""
        self._owes_delivery = True
        known = self._memory.held
        if len(self._memory.provisional.values):
            known = self._need.merged(self._memory.provisional, known, now)
        if len(known.values):
            deliver(self._need.event(known))
        self._owes_delivery = False

    def _lacking_from(self, now: float) -> float:
        return self._need.lacking_from(self._memory.held, self._memory.fetched_at, now)

    def _due(self, now: float) -> float:
        return max(self._memory.next_attempt, self._lacking_from(now))

    def _distrust_future_times(self, now: float) -> None:
        """After the clock is set back, a wait keeps its length and not its end."""
        memory = self._memory
        wait_s = memory.next_attempt - memory.last_attempt
        if now < memory.last_attempt or wait_s > LONGEST_WAIT_S:
            memory.last_attempt = min(memory.last_attempt, now)
            memory.next_attempt = memory.last_attempt + min(wait_s, LONGEST_WAIT_S)
        memory.fetched_at = min(memory.fetched_at, now)

    async def _attempt(self, now: float, deliver: Deliver, running_s: float) -> None:
        memory, gap_s = self._memory, self._service.least_gap_s
        # Put down as a miss beforehand, so that it counts even if the process dies during the request.
        memory.last_attempt = now
        memory.next_attempt = now + max(gap_s, min(gap_s * 2 ** min(memory.misses, 10), LONGEST_BACKOFF_S))
        memory.misses += 1
        if not await asyncio.to_thread(self._cache.save, memory) and running_s < gap_s:
            # With no record on disk, only a wait after each start keeps a restart loop inside the limit.
            return
        request = self._service.request(*self._need.window(now))
        try:
            await self._fetch(request, now)
        except _NothingYetError:
            log.info("%s: has no data yet; asking again at %s", self.name, iso(memory.next_attempt // 1))
        except Exception as error:  # Whatever a reply sets off, control goes on. A traceback could show the token.
            if isinstance(error, FeedError):
                memory.next_attempt = max(memory.next_attempt, now + min(error.retry_after_s, LONGEST_WAIT_S))
            log.warning("%s: %s; asking again at %s", self.name, _reason(error, request), iso(memory.next_attempt // 1))
        else:
            memory.fetched_at = now
            if self._lacking_from(now) > now:
                memory.misses, memory.next_attempt = 0, now + gap_s
            else:
                log.info("%s: has only a part yet; asking again at %s", self.name, iso(memory.next_attempt // 1))
            self._deliver(now, deliver)
        await asyncio.to_thread(self._cache.save, memory)

    async def _fetch(self, request: FeedRequest, now: float) -> None:
        body = await self._download(request, now)
        try:
            fetched, provisional = await asyncio.to_thread(self._parse, body)
        except ValueError as error:
            raise FeedError(f"the reply is refused: {error}") from None
        memory, window = self._memory, self._need.window(now)
        has_final, has_provisional = (len(each.between(*window).values) > 0 for each in (fetched, provisional))
        if not (has_final or has_provisional):
            raise _NothingYetError
        if has_final:
            memory.held = self._need.merged(memory.held, fetched, now)
        if has_provisional:
            memory.provisional = self._need.merged(memory.provisional, provisional, now)
            if self._lacking_from(now) <= now:
                log.info("%s: another auction's prices stand in where the main auction's are lacking", self.name)

    def _parse(self, body: bytes) -> tuple[Series, Series]:
        """Returns the final and the provisional values. A fault in the latter does not spoil the former."""
        fetched = self._service.parse(body)
        try:
            return fetched, self._service.parse_provisional(body)
        except ValueError:
            if not len(fetched.values):
                raise
            return fetched, series_of([])


class _NothingYetError(Exception):
    """A sound reply, with nothing for the time asked about."""


def _reason(error: Exception, request: FeedRequest) -> str:
    """One short line. A reply can quote the request, so the token is struck out."""
    text = str(error) if isinstance(error, FeedError) else f"{type(error).__name__}: {error}"
    if request.secret:
        text = re.sub(re.escape(request.secret), "<token>", text, flags=re.IGNORECASE)
    return " ".join(text.split())[:MAX_REASON_LENGTH]
