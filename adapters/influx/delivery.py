"""Gets a batch of lines into the database, and gives up only those lines that it will never accept."""

from collections.abc import Callable, Sequence
from http import HTTPStatus
from typing import NamedTuple

from tenacity import RetryCallState

from voltyard.adapters.influx.errors import DatabaseError

BATCH_POINTS = 5000
"""The usual number of points in one request."""
REJECTING_STATUSES = HTTPStatus.BAD_REQUEST, HTTPStatus.REQUEST_ENTITY_TOO_LARGE, HTTPStatus.UNPROCESSABLE_ENTITY
"""These answers blame the batch itself, so sending it again unchanged would not help."""

Write = Callable[[Sequence[bytes]], None]
Wait = Callable[[RetryCallState], float]


class RefusedPoints(NamedTuple):
    points: int = 0
    cause: str = ""


def deliver(write: Write, lines: Sequence[bytes], probe: bytes) -> RefusedPoints:
    """Writes the lines, and returns how many the server has refused for good.

    A rejected batch is halved again and again until the faulty lines are found. Raises DatabaseError if the whole
    batch should be tried again later; a line that arrives twice does no harm.
    """
    has_probed = False

    def write_part(part: Sequence[bytes]) -> RefusedPoints:
        nonlocal has_probed
        try:
            write(part)
            return RefusedPoints()
        except DatabaseError as error:
            # Early releases of version 2 answer a partial write with status 500.
            if error.status not in REJECTING_STATUSES and not error.dropped_points:
                raise
            if not has_probed:
                # A wrong setting or a proxy can give these statuses for any line, and must not empty the spool.
                write([probe])
                has_probed = True
            if error.dropped_points:
                return RefusedPoints(min(error.dropped_points, len(part)), error.cause)  # The server kept the rest.
            if len(part) == 1:
                return RefusedPoints(1, error.cause)
        middle = len(part) // 2
        first, second = write_part(part[:middle]), write_part(part[middle:])
        return RefusedPoints(first.points + second.points, first.cause or second.cause)

    return write_part(lines)


def respecting_retry_after(wait: Wait, longest_s: float) -> Wait:
    """Returns a wait for tenacity that lasts as long as `wait` or as the server has asked, up to `longest_s`."""

    def wait_s(retry_state: RetryCallState) -> float:
        error = retry_state.outcome.exception() if retry_state.outcome else None
        requested_s = error.retry_after_s if isinstance(error, DatabaseError) else 0.0
        return min(max(wait(retry_state), requested_s), longest_s)

    return wait_s
