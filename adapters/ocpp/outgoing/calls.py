"""A call that is due to be sent to a station, sequences of calls, and the wait between tries.

A response is the payload of the CALLRESULT. For a CALLERROR it is `{"status": <the error code>, "error": True}`.

A cut is a call that may lower a charger's power. It goes ahead of other calls, because it may protect a fuse.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from math import inf
from typing import TypeVar

from voltyard.adapters.ocpp.messages import Json

ACCEPTED = "Accepted"
REJECTED = "Rejected"
UNSUPPORTED = "NotImplemented", "NotSupported"
UNANSWERED = "Unanswered"
"""The `status` that the gateway puts in place of a response that did not come in time."""
PREEMPTED = "Preempted"
"""The `status` that the gateway puts in place of a response that it stopped waiting for, in order to send a cut."""

T = TypeVar("T")
Request = tuple[str, Json]
"""An action and its payload."""
CallSequence = Generator[Request, Json, T]
"""A generator that yields requests, is sent the response to each, and returns its outcome."""


@dataclass(frozen=True, slots=True)
class OutgoingCall:
    action: str
    payload: Json
    on_response: Callable[[Json, float], None] = lambda response, now: None
    is_cut: bool = False


def reason_code(response: Json) -> str | None:
    """Returns the reason that an OCPP 2.x station gives for a refusal, in lower case."""
    match response:
        case {"statusInfo": {"reasonCode": str(code)}}:
            return code.lower()
    return None


def is_duplicate(response: Json) -> bool:
    """Returns whether a profile was refused because another has its purpose and stack level."""
    return "duplicate" in (reason_code(response) or "")


class SequenceRunner:
    """Runs a call sequence one call at a time, so that more urgent calls can go in between.

    The sequence must make at least one request. `on_finish` is given whether it succeeded, and the time.
    """

    def __init__(self, sequence: CallSequence[bool], on_finish: Callable[[bool, float], None]) -> None:
        self._sequence = sequence
        self._on_finish = on_finish
        self._request: Request | None = next(sequence)

    def next_call(self) -> OutgoingCall | None:
        return None if self._request is None else OutgoingCall(*self._request, self._on_response)

    def cancel(self) -> None:
        self._request = None

    def _on_response(self, response: Json, now: float) -> None:
        if self._request is None or response.get("status") == PREEMPTED:
            return
        try:
            self._request = self._sequence.send(response)
        except StopIteration as end:
            self._request = None
            self._on_finish(end.value, now)


class Backoff:
    """A wait that doubles with each failure in a row.

    This is not a retry loop, so tenacity does not fit. Nothing sleeps here: the station asks each of these in turn
    whether it is still waiting, and passes the time in, which in tests is virtual.
    """

    def __init__(self, first_s: float, longest_s: float) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self.reset()

    def reset(self) -> None:
        self.failures = 0
        self._next_s = self._first_s
        self._until = -inf

    def record_failure(self, now: float, *, at_least_s: float = 0.0) -> None:
        self.failures += 1
        self._until = now + max(self._next_s, at_least_s)
        self._next_s = min(2 * self._next_s, self._longest_s)

    def is_waiting(self, now: float) -> bool:
        # A wait beyond the longest means that the clock was set back.
        return 0 < self._until - now <= self._longest_s + 1
