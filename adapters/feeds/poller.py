"""Asks one service for the data that is missing, no more often than its rate limit allows.

The backoff is written here and not with tenacity, whose state lasts for one call. This one is stored on disk before
each request, so that it holds across restarts, and it also counts a successful reply that is still incomplete.
"""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable

from voltyard.adapters.clock import Clock
from voltyard.adapters.feeds.cache import FeedCache, FeedState
from voltyard.adapters.feeds.policies import FetchPolicy
from voltyard.adapters.feeds.provider import FeedError, FeedProvider, FeedRequest, series_of
from voltyard.controller.live.events import Event
from voltyard.controller.series import Series
from voltyard.controller.timebase import DAY_S, iso

log = logging.getLogger(__name__)

LONGEST_BACKOFF_S = 1800
MAX_DOUBLINGS = 10
LONGEST_WAIT_S = DAY_S
"""Caps Retry-After, so that one wrong header cannot end a feed for good."""
LONGEST_SLEEP_S = 60
"""The wall clock can jump, and a sleep does not notice."""
MAX_REASON_LENGTH = 300

Deliver = Callable[[Event], None]
Download = Callable[[FeedRequest, float], Awaitable[bytes]]


class Feed:
    """Fetches one kind of data from one service, and hands it to the controller as events."""

    def __init__(self, provider: FeedProvider, policy: FetchPolicy, cache: FeedCache, download: Download) -> None:
        self.name = provider.name
        self._provider = provider
        self._policy = policy
        self._cache = cache
        self._download = download
        self._state = FeedState()
        self._started_at: float | None = None
        self._is_delivery_pending = False

    async def run(self, clock: Clock, deliver: Deliver) -> None:
        """Polls until it is cancelled. A failure of the network, a reply or the disk is logged, and tried again."""
        while True:
            due = await self.poll(clock.now(), deliver)
            await asyncio.sleep(min(due - clock.now(), LONGEST_SLEEP_S))

    async def poll(self, now: float, deliver: Deliver) -> float:
        """Makes a request if one is due, and returns when the next is. The first call delivers the cached data."""
        if self._started_at is None:
            self._state = await asyncio.to_thread(self._cache.load)
            self._started_at = now
            self._is_delivery_pending = True
        if self._is_delivery_pending:
            self._deliver(now, deliver)
        self._started_at = min(self._started_at, now)
        self._correct_future_times(now)
        if self._due_at(now) <= now:
            await self._attempt(now, deliver, uptime_s=now - self._started_at)
        return self._due_at(now)

    def _deliver(self, now: float, deliver: Deliver) -> None:
        """Hands over all the data. If that raises, the next poll delivers it again."""
        self._is_delivery_pending = True
        series = self._state.final
        if len(self._state.provisional.values):
            series = self._policy.merged(self._state.provisional, series, now)
        if len(series.values):
            deliver(self._policy.event(series))
        self._is_delivery_pending = False

    def _needed_at(self, now: float) -> float:
        return self._policy.needed_at(self._state.final, self._state.fetched_at, now)

    def _due_at(self, now: float) -> float:
        return max(self._state.next_attempt, self._needed_at(now))

    def _correct_future_times(self, now: float) -> None:
        """After the clock has been set back, a wait keeps its length and not its end."""
        state = self._state
        wait_s = state.next_attempt - state.last_attempt
        if now < state.last_attempt or wait_s > LONGEST_WAIT_S:
            state.last_attempt = min(state.last_attempt, now)
            state.next_attempt = state.last_attempt + min(wait_s, LONGEST_WAIT_S)
        state.fetched_at = min(state.fetched_at, now)

    async def _attempt(self, now: float, deliver: Deliver, uptime_s: float) -> None:
        state = self._state
        # The attempt is stored as a failure beforehand, so that it counts even if the process dies during the request.
        state.last_attempt = now
        state.next_attempt = now + self._backoff_s()
        state.failures += 1
        is_stored = await asyncio.to_thread(self._cache.save, state)
        if not is_stored and uptime_s < self._provider.min_request_gap_s:
            # With no record on disk, only a wait after each start keeps a restart loop inside the rate limit.
            return
        request = self._provider.request(*self._policy.window(now))
        try:
            await self._fetch(request, now)
        except _NoDataYetError:
            self._log_retry(logging.INFO, "has no data yet")
        except Exception as error:  # Whatever a reply sets off, control goes on. A traceback could show the token.
            if isinstance(error, FeedError):
                state.next_attempt = max(state.next_attempt, now + min(error.retry_after_s, LONGEST_WAIT_S))
            self._log_retry(logging.WARNING, _reason(error, request))
        else:
            state.fetched_at = now
            if self._needed_at(now) > now:
                state.failures = 0
                state.next_attempt = now + self._provider.min_request_gap_s
            else:
                self._log_retry(logging.INFO, "has only a part yet")
            self._deliver(now, deliver)
        await asyncio.to_thread(self._cache.save, state)

    def _backoff_s(self) -> float:
        """Returns the wait after the coming attempt, which doubles with each failure."""
        least_s = self._provider.min_request_gap_s
        doubled_s: float = least_s * 2 ** min(self._state.failures, MAX_DOUBLINGS)
        return max(least_s, min(doubled_s, LONGEST_BACKOFF_S))

    def _log_retry(self, level: int, reason: str) -> None:
        log.log(level, "%s: %s; asking again at %s", self.name, reason, iso(self._state.next_attempt // 1))

    async def _fetch(self, request: FeedRequest, now: float) -> None:
        """Makes the request, and merges the reply into the state."""
        body = await self._download(request, now)
        try:
            final, provisional = await asyncio.to_thread(self._parse, body)
        except ValueError as error:
            raise FeedError(f"the reply is refused: {error}") from None
        state = self._state
        window = self._policy.window(now)
        has_final = len(final.between(*window).values) > 0
        has_provisional = len(provisional.between(*window).values) > 0
        if not (has_final or has_provisional):
            raise _NoDataYetError
        if has_final:
            state.final = self._policy.merged(state.final, final, now)
        if has_provisional:
            state.provisional = self._policy.merged(state.provisional, provisional, now)
            if self._needed_at(now) <= now:
                log.info("%s: another auction's prices stand in where the main auction's are lacking", self.name)

    def _parse(self, body: bytes) -> tuple[Series, Series]:
        """Returns the final and the provisional values. A fault in the latter does not spoil the former."""
        final = self._provider.parse(body)
        try:
            return final, self._provider.parse_provisional(body)
        except ValueError:
            if not len(final.values):
                raise
            return final, series_of([])


class _NoDataYetError(Exception):
    """The reply is valid, but has nothing for the time that was asked for."""


def _reason(error: Exception, request: FeedRequest) -> str:
    """Returns the error as one short line. A reply can quote the request, so the token is struck out."""
    text = str(error) if isinstance(error, FeedError) else f"{type(error).__name__}: {error}"
    if request.secret:
        text = re.sub(re.escape(request.secret), "<token>", text, flags=re.IGNORECASE)
    return " ".join(text.split())[:MAX_REASON_LENGTH]
