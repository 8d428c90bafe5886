"""A value that holds over spans of time, such as a price or a mean power."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from voltyard.controller.timebase import INTERVAL_S, Floats, iso

MAX_LAYERS = 4


@dataclass(frozen=True)
class Series:
    """Sorted spans that do not overlap. They may differ in length and leave gaps."""

    starts: Floats
    ends: Floats
    values: Floats

    @classmethod
    def of_intervals(cls, first: int, values: Floats) -> "Series":
        starts = (first + np.arange(len(values), dtype=float)) * INTERVAL_S
        return cls(starts, starts + INTERVAL_S, np.asarray(values, dtype=float))

    @classmethod
    def of_spans(cls, spans: Iterable[tuple[float, float, float]]) -> "Series":
        """From `(start, end, value)` in any order. Where one span lies within another, the shorter one holds.

        Raises ValueError for any other overlap between different values.
        """
        ordered = sorted(set(spans), key=lambda span: span[0] - span[1])
        cuts = np.unique([edge for start, end, _ in ordered for edge in (start, end)]).astype(float)
        owner = np.full(max(len(cuts) - 1, 0), -1)
        edges = np.searchsorted(cuts, np.reshape([span[:2] for span in ordered], (-1, 2)))
        if np.diff(edges).sum() > MAX_LAYERS * len(owner):
            raise ValueError(f"the intervals lie more than {MAX_LAYERS} deep on each other")
        for index, (start, end, value) in enumerate(ordered):
            if end <= start:
                raise ValueError(f"the interval from {iso(start)} does not end after it starts")
            covered = slice(*edges[index])
            for other_start, other_end, other in (ordered[at] for at in set(owner[covered].tolist()) - {-1}):
                inside = other_start <= start and end <= other_end and end - start < other_end - other_start
                if other != value and not inside:
                    raise ValueError(f"two intervals overlap at {iso(max(start, other_start))} with different values")
            owner[covered] = index
        values = np.array([value for _, _, value in ordered], dtype=float)
        return cls(cuts[:-1][owner >= 0], cuts[1:][owner >= 0], values[owner[owner >= 0]])

    def between(self, start: float, end: float) -> "Series":
        """The spans that touch `start` to `end`."""
        kept = slice(np.searchsorted(self.ends, start, "right"), np.searchsorted(self.starts, end, "left"))
        return Series(self.starts[kept], self.ends[kept], self.values[kept])

    def shifted(self, seconds: float) -> "Series":
        return Series(self.starts + seconds, self.ends + seconds, self.values)

    def means(self, first: int, count: int) -> Floats:
        """The mean over each of `count` intervals; NaN where a gap touches the interval."""
        edges = (first + np.arange(count + 1, dtype=float)) * INTERVAL_S
        part = self.between(edges[0], edges[-1])
        if not len(part.values):
            return np.full(count, np.nan)
        cuts = np.unique(np.clip(np.concatenate([edges, part.starts, part.ends]), edges[0], edges[-1]))
        span = np.searchsorted(part.starts, cuts[:-1], "right") - 1
        values = np.where((span >= 0) & (cuts[:-1] < part.ends[span]), part.values[span], np.nan)
        interval = (cuts[:-1] // INTERVAL_S).astype(np.int64) - first
        return np.bincount(interval, values * (np.diff(cuts) / INTERVAL_S), count).astype(float)

    def gaps(self) -> list[tuple[float, float]]:
        before = np.flatnonzero(self.starts[1:] > self.ends[:-1])
        return [(float(self.ends[index]), float(self.starts[index + 1])) for index in before]
