"""The interface of a web service that provides prices or weather, and what the services' parsers share."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from voltyard.adapters.files.series.a44 import Span, check_count
from voltyard.controller.series import Series

MAX_SPANS = 10_000


class FeedError(Exception):
    """An attempt failed, for the reason in the message."""

    def __init__(self, reason: str, retry_after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True, repr=False)
class FeedRequest:
    """One HTTP GET request. It has no repr, since it may hold a token."""

    url: str
    query: dict[str, str]
    secret: str = ""
    """The token, which is struck from every message."""
    headers: dict[str, str] | None = None


class FeedProvider(Protocol):
    """A web service: how to ask it for a span of time, and how to read its reply."""

    name: ClassVar[str]
    min_request_gap_s: ClassVar[float]
    """The shortest time between two requests."""

    @property
    def cache_key(self) -> str:
        """Identifies the data, but holds no token. Its hash is stored, so a change discards every site's cache."""

    def request(self, start: float, end: float) -> FeedRequest: ...

    def parse(self, body: bytes) -> Series:
        """Returns the values, or none if the service has no data yet. Raises ValueError for an unusable reply."""

    def parse_provisional(self, body: bytes) -> Series:
        """Returns values that may stand in where those of `parse` are not out yet. Most services have none."""
        return series_of([])


class Reply(BaseModel):
    """The base of the models of JSON replies."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False)


AnyReply = TypeVar("AnyReply", bound=Reply)


def read_json(shape: type[AnyReply], body: bytes) -> AnyReply:
    """Returns the reply as the model. Raises ValueError with the first mismatch."""
    try:
        return shape.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()) from None


def series_of(spans: list[Span]) -> Series:
    """Returns the spans as a series. Raises ValueError if there are too many."""
    check_count(len(spans), MAX_SPANS)
    return Series.of_spans(spans)
