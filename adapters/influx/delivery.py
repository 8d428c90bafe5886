"""Gets a batch of lines into the database, giving up only those that it will never take."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from voltyard.adapters.influx.errors import DatabaseError

BATCH_POINTS = 5000
TOO_LARGE, BAD_LINES = 413, (400, 422)

Write = Callable[[Sequence[bytes]], None]


class Refused(NamedTuple):
    points: int = 0
    cause: str = ""


def deliver(write: Write, lines: Sequence[bytes], probe: bytes) -> Refused:
    """Raises DatabaseError if the batch should be tried again later. A line that arrives twice does no harm."""
    probed = False

    def attempt(part: Sequence[bytes]) -> Refused:
        nonlocal probed
        try:
            write(part)
        except DatabaseError as error:
            # Early releases of version 2 answer a partial write with status 500.
            if error.status not in (TOO_LARGE, *BAD_LINES) and not error.dropped_points:
                raise
            if not probed:
                # A wrong setting or a proxy can give these statuses for any line, and must not empty the spool.
                write([probe])
                probed = True
            if error.dropped_points:
                return Refused(min(error.dropped_points, len(part)), error.said)  # The server has kept the rest.
            if len(part) == 1:
                return Refused(1, error.said)
        else:
            return Refused()
        first, second = attempt(part[: len(part) // 2]), attempt(part[len(part) // 2 :])
        return Refused(first.points + second.points, first.cause or second.cause)

    return attempt(lines)
