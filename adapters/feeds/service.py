"""What the poller asks of a service, and what their parsers share."""

import math
import re
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from voltyard.controller.series import Series

MAX_SPANS = 10_000
MAX_PRICE_PER_MWH = 1e9
Span = tuple[float, float, float]


class FeedError(Exception):
    """An attempt failed, for the reason in the message."""

    def __init__(self, reason: str, retry_after_s: float = 0.0) -> None:
        super().__init__(reason)
        self.retry_after_s = retry_after_s


@dataclass(frozen=True, repr=False)
class FeedRequest:
    url: str
    query: dict[str, str]
    secret: str = ""
    headers: dict[str, str] | None = None


class Service(Protocol):
    """Its `repr` names the data that it fetches: a cache written under another is not used."""

    name: ClassVar[str]
    least_gap_s: ClassVar[float]
    """Between any two requests."""

    def request(self, start: float, end: float) -> FeedRequest: ...

    def parse(self, body: bytes) -> Series:
        """Empty where the service has no data yet. Raises ValueError for a reply that cannot be used."""

    def parse_provisional(self, body: bytes) -> Series:
        """Returns values that may stand in where those of `parse` are not out yet. Most services have none."""
        return series_of([])


class Reply(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)


AnyReply = TypeVar("AnyReply", bound=Reply)


def read_json(shape: type[AnyReply], body: bytes) -> AnyReply:
    try:
        return shape.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise ValueError(f"{'.'.join(map(str, first['loc']))} {first['msg']}".strip()) from None


def per_kwh(price: float, unit: str, currency: str) -> float:
    """Returns the price per kWh, from one in a unit such as `EUR / MWh`, `€/MWh` or `EUR / megawatt_hour`."""
    spelling = unit.upper().replace(" PER ", "/").replace("€", "EUR").replace("EURO", "EUR")
    money, _, energy = re.sub(r"[\s_-]", "", spelling).partition("/")
    if energy not in ("MWH", "MEGAWATTHOUR", "MEGAWATTHOURS"):
        raise ValueError(f"its prices are in {unit!r}, not per MWh")
    if money != currency:
        raise ValueError(f"its prices are in {money!r}, but site.currency is {currency}")
    if not math.isfinite(price) or abs(price) > MAX_PRICE_PER_MWH:
        raise ValueError(f"{price} is not a price")
    return price / 1000


def check_count(spans: int, most: int = MAX_SPANS) -> None:
    if spans > most:
        raise ValueError(f"it holds more than {most} values")


def series_of(spans: list[Span]) -> Series:
    check_count(len(spans))
    return Series.of_spans(spans)
