"""A price or weather feed, as a service of the daemon."""

from voltyard.adapters.clock import Clock
from voltyard.adapters.feeds.poller import Deliver, Feed
from voltyard.daemon.services import Round


class FeedService:
    def __init__(self, feed: Feed, clock: Clock, deliver: Deliver) -> None:
        self.name = f"{feed.name} feed"
        self._feed, self._clock, self._deliver = feed, clock, deliver

    async def run(self) -> None:
        await self._feed.run(self._clock, self._deliver)

    def tick(self, latest: Round) -> None:
        """It keeps its own pace."""
