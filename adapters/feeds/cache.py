"""Keeps a feed's data and the times of its requests on disk, so that a restart adds no request."""

import hashlib
import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from voltyard.adapters.feeds.provider import series_of
from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.series.a44 import Span
from voltyard.adapters.files.text import read_bytes
from voltyard.controller.errors import InputError
from voltyard.controller.series import Series

log = logging.getLogger(__name__)

MAX_MEGABYTES = 2

Moment = Annotated[float, Field(ge=0, le=1e11)]


@dataclass
class FeedState:
    """What a feed has fetched, and when it may ask again."""

    final: Series = field(default_factory=lambda: series_of([]))
    provisional: Series = field(default_factory=lambda: series_of([]))
    """Values that fill the gaps in `final`, which are still asked for."""
    fetched_at: float = 0.0
    last_attempt: float = 0.0
    next_attempt: float = 0.0
    """No request goes out before this."""
    failures: int = 0
    """How many attempts in a row have left data missing."""


class _CacheRecord(BaseModel):
    """The stored format. Its field names are the keys on disk, and must not be renamed."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    format_version: Literal[1]
    subject: str
    """The SHA-256 hash of the provider's cache key."""
    fetched_at: Moment
    last_attempt: Moment
    next_attempt: Moment
    misses: Annotated[int, Field(ge=0)]
    spans: list[tuple[Moment, Moment, float]]
    provisional_spans: list[tuple[Moment, Moment, float]] = []


def _spans(series: Series) -> list[Span]:
    return list(zip(series.starts.tolist(), series.ends.tolist(), series.values.tolist(), strict=True))


class FeedCache:
    """One feed's file. A failure to read or write it is logged and not raised, since a feed works without it."""

    def __init__(self, path: Path, cache_key: str) -> None:
        self.path = path
        # Hashed, because an address from the site file may carry a key.
        self._key_hash = hashlib.sha256(cache_key.encode()).hexdigest()

    def load(self) -> FeedState:
        """Returns the stored state, or an empty one if there is no usable file."""
        if not os.path.exists(self.path):  # Unlike Path.exists, it does not raise for a closed folder.
            return FeedState()
        try:
            record = _CacheRecord.model_validate_json(read_bytes(self.path, MAX_MEGABYTES))
            final = series_of(record.spans)
            provisional = series_of(record.provisional_spans)
        except (InputError, ValueError):
            log.warning("%s: is unreadable, damaged or from another version; ignoring it", self.path)
            return FeedState()
        if record.subject != self._key_hash:
            # The data is for another zone or place, but the service's rate limit still applies.
            return FeedState(last_attempt=record.last_attempt, next_attempt=record.next_attempt)
        return FeedState(
            final=final,
            provisional=provisional,
            fetched_at=record.fetched_at,
            last_attempt=record.last_attempt,
            next_attempt=record.next_attempt,
            failures=record.misses,
        )

    def save(self, state: FeedState) -> bool:
        """Writes the state, and returns whether that worked."""
        record = _CacheRecord(
            format_version=1,
            subject=self._key_hash,
            fetched_at=state.fetched_at,
            last_attempt=state.last_attempt,
            next_attempt=state.next_attempt,
            misses=state.failures,
            spans=_spans(state.final),
            provisional_spans=_spans(state.provisional),
        )
        try:
            with atomic_write(self.path) as output:
                output.write(record.model_dump_json())
        except (InputError, OSError) as error:
            log.warning("%s: cannot be written: %s", self.path, error)
            return False
        return True
