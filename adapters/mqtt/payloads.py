"""The JSON payloads that the controller and the devices exchange. docs/topics.md describes their fields."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, AwareDatetime, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from voltyard.controller.commands import Reason
from voltyard.controller.live.events import ChargerStatus, PowerSource
from voltyard.controller.site.fields import MAX_KW, Kw, Soc

MAX_TRIPS, MAX_INTERVALS = 2000, 5000


def _no_bare_number(value: Any) -> Any:
    """Refuses numbers, which pydantic would take for POSIX seconds or milliseconds."""
    if not isinstance(value, str | datetime) or (isinstance(value, str) and ":" not in value):
        raise ValueError("must be ISO 8601 with an offset")
    return value


def _plausible_year(moment: datetime) -> datetime:
    if not datetime(1970, 1, 1, tzinfo=UTC) <= moment < datetime(2200, 1, 1, tzinfo=UTC):
        raise ValueError("is outside the years 1970 to 2199")
    return moment


def _number_as_text(value: Any) -> Any:
    """Returns a whole number as text, and an empty value as None."""
    if type(value) is int:
        return str(value)
    return value or None


def _lower_case(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


Moment = Annotated[AwareDatetime, BeforeValidator(_no_bare_number), AfterValidator(_plausible_year)]
Power = Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)]
PhaseCurrent = Annotated[float, Field(ge=-1e6, le=1e6)]
Name = Annotated[str, Field(max_length=64, pattern=r"^[^\x00-\x1f\x7f]*$")]
ErrorCode = Annotated[str, Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")]


class Payload(BaseModel):
    """Unknown fields are ignored, so that a device may send more than is required."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)


class ReadingPayload(Payload):
    time: Moment
    power_kw: Power


class MeterPayload(ReadingPayload):
    current_a: Annotated[list[PhaseCurrent], Field(min_length=3, max_length=3)] | None = None


class ChargerPayload(MeterPayload):
    plugged: bool
    vehicle: Annotated[Name | None, BeforeValidator(_number_as_text)] = None
    soc: Soc | None = None
    departure: Moment | None = None
    departure_soc: Soc | None = None
    setpoint_fault: Name | None = None
    status: Annotated[ChargerStatus | None, BeforeValidator(_lower_case)] = None
    error: Annotated[ErrorCode | None, BeforeValidator(_number_as_text)] = None
    power_source: PowerSource = "meter"


class BatteryPayload(ReadingPayload):
    soc: Soc


class TripPayload(Payload):
    departure: Moment
    arrival: Moment
    energy_kwh: Kw
    departure_soc: Soc | None = None


class TripsPayload(Payload):
    trips: Annotated[list[TripPayload], Field(max_length=MAX_TRIPS)]


class PricePayload(Payload):
    start: Moment
    end: Moment
    price: Annotated[float, Field(ge=-1e7, le=1e7)]


class PricesPayload(Payload):
    unit: Name
    intervals: Annotated[list[PricePayload], Field(max_length=MAX_INTERVALS)]


class PowerSpanPayload(Payload):
    start: Moment
    end: Moment
    power_kw: Power


class PowerForecastPayload(Payload):
    intervals: Annotated[list[PowerSpanPayload], Field(max_length=MAX_INTERVALS)]


class GridLimitPayload(Payload):
    until: Moment
    import_limit_kw: Kw | None = None
    export_limit_kw: Kw | None = None
    start: Moment | None = None
    id: Annotated[Name | None, BeforeValidator(_number_as_text)] = None


class GatewayStatusPayload(Payload):
    state: Literal["online", "offline"]
    shadow: bool = False


class SetpointPayload(ReadingPayload):
    valid_until: Moment
    fallback_kw: Kw
    reason: Reason
    phases: Annotated[int, Field(ge=1, le=3)] | None = None


def is_reading(payload: bytes) -> bool:
    """Returns whether the payload has a time and a power, as every meter's, charger's and battery's message must."""
    try:
        ReadingPayload.model_validate_json(payload)
    except ValidationError:
        return False
    return True
