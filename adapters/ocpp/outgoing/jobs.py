"""Requests that are due to be sent to a station, sequences of them, and the waits between tries."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf
from typing import TypeVar

from voltyard.adapters.ocpp.incoming.messages import Json

ACCEPTED, REJECTED = "Accepted", "Rejected"
UNANSWERED, OVERTAKEN = "Unanswered", "Overtaken"
"""These two values of an answer's `status` are the gateway's own: it timed out, or a cut did not wait for it."""
UNSUPPORTED = "NotImplemented", "NotSupported"

T = TypeVar("T")
Request = tuple[str, Json]
Script = Generator[Request, Json, T]
"""Yields requests, is sent their answers, and returns its outcome."""


@dataclass(frozen=True, slots=True)
class Job:
    action: str
    payload: Json
    done: Callable[[Json, float], None] = lambda answer, now: None
    """Is given the answer and the time. A CALLERROR's code comes as the `status`."""
    is_cut: bool = False


def reason_code(answer: Json) -> str | None:
    """Returns the reason that an OCPP 2.x station gives for a refusal, in lower case."""
    match answer:
        case {"statusInfo": {"reasonCode": str(code)}}:
            return code.lower()
    return None


def is_duplicate(answer: Json) -> bool:
    """Returns whether a profile was refused because another has its purpose and stack level."""
    return "duplicate" in (reason_code(answer) or "")


class Routine:
    """Runs a script one job at a time, so that more urgent jobs can go between its requests."""

    def __init__(self, script: Script[bool], finished: Callable[[bool, float], None]) -> None:
        """The script must make at least one request. `finished` is given whether it succeeded, and the time."""
        self._script, self._finished = script, finished
        self._request: Request | None = next(script)

    def job(self) -> Job | None:
        return None if self._request is None else Job(*self._request, self._done)

    def cancel(self) -> None:
        self._request = None

    def _done(self, answer: Json, now: float) -> None:
        if self._request is None or answer.get("status") == OVERTAKEN:
            return
        try:
            self._request = self._script.send(answer)
        except StopIteration as end:
            self._request = None
            self._finished(end.value, now)


class Backoff:
    """A wait that doubles with each failure in a row."""

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s, self._longest_s = first_s, longest_s
        self.reset()

    def reset(self) -> None:
        self.failures = 0
        self._next_s, self._until = self._first_s, -inf

    def fail(self, now: float, *, at_least_s: float = 0.0) -> None:
        self.failures += 1
        self._until = now + max(self._next_s, at_least_s)
        self._next_s = min(2 * self._next_s, self._longest_s)

    def is_waiting(self, now: float) -> bool:
        # A wait beyond the longest means that the clock was set back.
        return 0 < self._until - now <= self._longest_s + 1
