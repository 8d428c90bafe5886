"""A feed's data and the times of its attempts, on disk."""

import hashlib
import logging
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from voltyard.adapters.feeds.service import Span, series_of
from voltyard.adapters.files.output import atomic_write
from voltyard.adapters.files.text import read_bytes
from voltyard.controller.errors import InputError
from voltyard.controller.series import Series

log = logging.getLogger(__name__)

Moment = Annotated[float, Field(ge=0, le=1e11)]


@dataclass
class Memory:
    held: Series = field(default_factory=lambda: series_of([]))
    provisional: Series = field(default_factory=lambda: series_of([]))
    """It fills the holes in `held`, which are still asked for."""
    fetched_at: float = 0.0
    last_attempt: float = 0.0
    next_attempt: float = 0.0
    """No request goes out before this."""
    misses: int = 0
    """Attempts in a row that left the data lacking."""


class _File(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    format_version: Literal[1]
    subject: str
    fetched_at: Moment
    last_attempt: Moment
    next_attempt: Moment
    misses: Annotated[int, Field(ge=0)]
    spans: list[tuple[Moment, Moment, float]]
    provisional_spans: list[tuple[Moment, Moment, float]] = []


def _spans(series: Series) -> list[Span]:
    return list(zip(series.starts.tolist(), series.ends.tolist(), series.values.tolist(), strict=True))


class Cache:
    """Neither method raises for trouble with the file: a feed works without it."""

    def __init__(self, path: Path, subject: str) -> None:
        self.path = path
        # Hashed, because an address from the site file may carry a key.
        self._subject = hashlib.sha256(subject.encode()).hexdigest()

    def load(self) -> Memory:
        if not os.path.exists(self.path):
            return Memory()
        try:
            file = _File.model_validate_json(read_bytes(self.path, max_megabytes=2))
            held, provisional = series_of(file.spans), series_of(file.provisional_spans)
        except (InputError, ValueError):
            log.warning("%s: is unreadable, damaged or from another version; ignoring it", self.path)
            return Memory()
        # With another zone or place the data is wrong, but the service's limit still stands.
        memory = Memory(last_attempt=file.last_attempt, next_attempt=file.next_attempt)
        if file.subject == self._subject:
            memory.held, memory.fetched_at, memory.misses = held, file.fetched_at, file.misses
            memory.provisional = provisional
        return memory

    def save(self, memory: Memory) -> bool:
        file = _File(
            format_version=1,
            subject=self._subject,
            fetched_at=memory.fetched_at,
            last_attempt=memory.last_attempt,
            next_attempt=memory.next_attempt,
            misses=memory.misses,
            spans=_spans(memory.held),
            provisional_spans=_spans(memory.provisional),
        )
        try:
            with atomic_write(self.path) as output:
                output.write(file.model_dump_json())
        except (InputError, OSError) as error:
            log.warning("%s: cannot be written: %s", self.path, error)
            return False
        return True
