"""A price or weather feed, as a service of the daemon."""

from voltyard.adapters.clock import Clock
from voltyard.adapters.feeds.poller import Deliver, Feed
from voltyard.daemon.services import ControlRound


class FeedService:
    """Polls one feed, and hands what it brings to `deliver`."""

    def __init__(self, feed: Feed, clock: Clock, deliver: Deliver) -> None:
        self.name = f"{feed.name} feed"
        self._feed = feed
        self._clock = clock
        self._deliver = deliver

    async def run(self) -> None:
        await self._feed.run(self._clock, self._deliver)

    def tick(self, latest: ControlRound) -> None:
        """Does nothing, since a feed polls on a schedule of its own."""
