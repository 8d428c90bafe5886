"""A request that is due to be sent to a station."""

from collections.abc import Callable
from dataclasses import dataclass

from adapters.gateway.ocpp.incoming.messages import Json

ACCEPTED, UNANSWERED, OVERTAKEN = "Accepted", "Unanswered", "Overtaken"
"""An answer's `status`. The last two are the gateway's own: it timed out, or a cut could not wait for it."""


@dataclass(frozen=True, slots=True)
class Job:
    action: str
    payload: Json
    done: Callable[[Json, float], None] = lambda answer, now: None
    """Is given the answer and the time. A CALLERROR's code comes as the `status`."""
    is_cut: bool = False
