"""Converts events and commands to MQTT messages, and back. Topics here are relative to `voltyard/<site.id>/`."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from pydantic import ValidationError
from pydantic_core import to_json

from voltyard.adapters.mqtt import payloads
from voltyard.controller.commands import Command, PvLimit, Setpoint
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import (
    BatteryState,
    ChargerState,
    Currents,
    Event,
    Forecast,
    GatewayStatus,
    MeterReading,
    Prices,
    Schedule,
    circuit_meter,
)
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.timebase import iso
from voltyard.controller.trips import Trip

EVENT_TOPICS = (
    "meter/+",
    "meter/circuit/+",
    "gateway/status",
    "charger/+/state",
    "battery/+/state",
    "vehicle/+/trips",
    "prices",
    "forecast/+",
    "grid/limit",
)
FORECAST_KINDS = ("building", "pv", "prices")
COMMAND_TOPICS = ("charger/+/setpoint", "battery/+/setpoint", "pv/limit")
MAX_READING_BYTES, MAX_LIST_BYTES = 16 * 2**10, 2**20
ESCAPES = {"/": "%2F", "+": "%2B", "#": "%23"}
"""A vehicle's name may contain these characters, but a level of a topic may not."""
NO_SUCH_DEVICE = "the site has no such device"
BYTE_ORDER_MARK = b"\xef\xbb\xbf"

P = TypeVar("P", bound=payloads.Payload)
FaultHandler = Callable[[str], None]
"""Takes the description of a fault in a message that can still be used."""


@dataclass(frozen=True, slots=True)
class MqttMessage:
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1

    @classmethod
    def of(cls, topic: str, body: dict[str, Any], *, retain: bool = False, qos: int = 1) -> "MqttMessage":
        """Returns a message with `body` as JSON. NaN and infinity become null."""
        return cls(topic, to_json(body, inf_nan_mode="null"), retain, qos)


def topic_prefix(site: Site) -> str:
    return f"voltyard/{site.site.id}/"


def read_event(site: Site, topic: str, payload: bytes, on_fault: FaultHandler) -> Event | None:
    """Returns the event that a message holds, or None for an empty message that only clears a retained one.

    Raises InputError for a message that cannot be used.
    """
    match topic.split("/"):
        case ["vehicle", name, "trips"]:
            trips = _trips(payload, on_fault) if payload else None
            return Schedule(_unescape_vehicle(name), trips)
        case ["forecast", "building" | "pv" | "prices" as kind]:
            if not payload:
                return Forecast(kind, _series(()))
            return Forecast(kind, _prices(payload, site.site.currency) if kind == "prices" else _powers(payload))
        case _ if not payload:
            return None
        case ["meter", "grid" | "building" | "pv" as meter]:
            return _meter_reading(meter, payload, on_fault)
        case ["meter", "circuit", name] if any(circuit.id == name and circuit.meter for circuit in site.circuits):
            return _meter_reading(circuit_meter(name), payload, on_fault)
        case ["gateway", "status"]:
            status = _parse(payloads.GatewayStatusPayload, payload)
            return GatewayStatus(online=status.state == "online", shadow=status.shadow)
        case ["charger", name, "state"] if name in site.charger_by_id:
            return _charger_state(name, payload, on_fault)
        case ["battery", name, "state"] if any(battery.id == name for battery in site.batteries):
            state = _parse(payloads.BatteryPayload, payload)
            return BatteryState(name, state.time.timestamp(), state.power_kw, state.soc)
        case ["prices"]:
            return Prices(_prices(payload, site.site.currency))
        case ["grid", "limit"]:
            return _grid_order(payload, on_fault)
    raise InputError(NO_SUCH_DEVICE)


def trips_topic(vehicle: str) -> str:
    return f"vehicle/{vehicle.translate(str.maketrans(ESCAPES))}/trips"


def _unescape_vehicle(level: str) -> str:
    for character, escape in ESCAPES.items():
        level = level.replace(escape, character)
    return level


def explain_too_long(payload: bytes, max_bytes: int) -> str:
    return f"is {len(payload)} bytes long; the limit is {max_bytes}"


def _parse(model: type[P], payload: bytes, max_bytes: int = MAX_READING_BYTES) -> P:
    if len(payload) > max_bytes:
        raise InputError(explain_too_long(payload, max_bytes))
    try:
        return model.model_validate_json(payload.removeprefix(BYTE_ORDER_MARK))
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        where = ".".join(map(str, first["loc"]))
        fault = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{where}: {fault}" if where else fault) from error


def _parse_reading(model: type[P], payload: bytes, on_fault: FaultHandler) -> P:
    """Parses a reading without its faulty optional fields. A bad state of charge must not hide a vehicle's power."""
    try:
        return _parse(model, payload)
    except InputError as error:
        if not isinstance(error.__cause__, ValidationError):
            raise
        # An error without a location concerns the message as a whole.
        faulty = {str(each["loc"][0]) if each["loc"] else "" for each in error.__cause__.errors()}
        optional = {name for name, field in model.model_fields.items() if not field.is_required()}
        if not faulty <= optional:
            raise
        on_fault(f"{error}; the rest of the message is used")
        return model.model_validate({key: value for key, value in json.loads(payload).items() if key not in faulty})


def _currents(reading: payloads.MeterPayload) -> Currents | None:
    return None if reading.current_a is None else (reading.current_a[0], reading.current_a[1], reading.current_a[2])


def _meter_reading(meter: str, payload: bytes, on_fault: FaultHandler) -> MeterReading:
    reading = _parse_reading(payloads.MeterPayload, payload, on_fault)
    return MeterReading(meter, reading.time.timestamp(), reading.power_kw, _currents(reading))


def _charger_state(name: str, payload: bytes, on_fault: FaultHandler) -> ChargerState:
    state = _parse_reading(payloads.ChargerPayload, payload, on_fault)
    return ChargerState(
        charger=name,
        time=state.time.timestamp(),
        plugged=state.plugged,
        power_kw=state.power_kw,
        vehicle=state.vehicle,
        soc=state.soc,
        departure=state.departure.timestamp() if state.departure else None,
        departure_soc=state.departure_soc,
        setpoint_fault=state.setpoint_fault or None,
        current_a=_currents(state),
        status=state.status,
        error=state.error,
        power_source=state.power_source,
    )


def _grid_order(payload: bytes, on_fault: FaultHandler) -> GridOrder:
    order = _parse(payloads.GridLimitPayload, payload)
    if order.import_limit_kw is None and order.export_limit_kw is None:
        on_fault("sets neither import_limit_kw nor export_limit_kw, so it only lifts the orders that it replaces")
    return GridOrder(
        until=order.until.timestamp(),
        import_limit_kw=order.import_limit_kw,
        export_limit_kw=order.export_limit_kw,
        start=order.start.timestamp() if order.start else 0.0,
        id=order.id,
    )


def _trips(payload: bytes, on_fault: FaultHandler) -> tuple[Trip, ...]:
    """Returns the message's trips in order of departure, without duplicates."""
    message = _parse(payloads.TripsPayload, payload, MAX_LIST_BYTES)
    trips = set()
    for each in message.trips:
        departure, arrival = each.departure.timestamp(), each.arrival.timestamp()
        if arrival < departure:
            on_fault(f"the trip at {each.departure.isoformat()} arrives before it departs; it counts as no time away")
        trips.add(Trip(departure, max(arrival, departure), each.energy_kwh, each.departure_soc))
    return tuple(sorted(trips, key=lambda trip: (trip.departure, trip.arrival)))


def _prices(payload: bytes, currency: str) -> Series:
    """Returns the message's prices per kWh."""
    message = _parse(payloads.PricesPayload, payload, MAX_LIST_BYTES)
    scales = {f"{currency}/MWh": 1e-3, f"{currency}/kWh": 1.0}
    given_unit = message.unit.replace(" ", "").lower()
    scale = next((each for unit, each in scales.items() if unit.lower() == given_unit), None)
    if scale is None:
        raise InputError(f"unit: must be {' or '.join(scales)}, not {message.unit!r}")
    return _series((each.start.timestamp(), each.end.timestamp(), each.price * scale) for each in message.intervals)


def _powers(payload: bytes) -> Series:
    message = _parse(payloads.PowerForecastPayload, payload, MAX_LIST_BYTES)
    return _series((each.start.timestamp(), each.end.timestamp(), each.power_kw) for each in message.intervals)


def _series(spans: Iterable[tuple[float, float, float]]) -> Series:
    try:
        return Series.of_spans(spans)
    except ValueError as error:
        raise InputError(f"intervals: {error}") from None


def event_message(site: Site, event: Event) -> MqttMessage:
    """Returns the message that a device or a feed would publish for this event. It is the inverse of `read_event`."""
    match event:
        case MeterReading():
            return _reading_message(site, f"meter/{event.meter}", event, current_a=_rounded_amps(event.current_a))
        case ChargerState():
            return _charger_message(site, event)
        case BatteryState():
            return _reading_message(site, f"battery/{event.battery}/state", event, soc=event.soc)
        case Schedule():
            return _trips_message(site, event)
        case Prices():
            return _prices_message(site, "prices", event.per_kwh)
        case Forecast():
            return _forecast_message(site, event)
        case GridOrder():
            return _order_message(site, event)
        case GatewayStatus():
            body = {"format_version": 1, "state": "online" if event.online else "offline", "shadow": event.shadow}
            return MqttMessage.of("gateway/status", body, retain=True)


def _reading_message(
    site: Site, topic: str, reading: MeterReading | ChargerState | BatteryState, **optional: Any
) -> MqttMessage:
    body = {"time": iso(reading.time, site.zone), "power_kw": round(reading.power_kw, 3)}
    body |= {key: value for key, value in optional.items() if value is not None}
    return MqttMessage.of(topic, body, qos=0)


def _rounded_amps(current_a: Currents | None) -> list[float] | None:
    return None if current_a is None else [round(each, 2) for each in current_a]


def _charger_message(site: Site, state: ChargerState) -> MqttMessage:
    return _reading_message(
        site,
        f"charger/{state.charger}/state",
        state,
        plugged=state.plugged,
        vehicle=state.vehicle,
        soc=state.soc,
        departure=state.departure and iso(state.departure, site.zone),
        departure_soc=state.departure_soc,
        setpoint_fault=state.setpoint_fault,
        current_a=_rounded_amps(state.current_a),
        status=state.status,
        error=state.error,
        power_source=None if state.power_source == "meter" else state.power_source,
    )


def _trips_message(site: Site, schedule: Schedule) -> MqttMessage:
    trips = [
        {
            "vehicle": schedule.vehicle,
            "departure": iso(trip.departure, site.zone),
            "arrival": iso(trip.arrival, site.zone),
            "energy_kwh": trip.energy_kwh,
            "departure_soc": trip.departure_soc,
        }
        for trip in schedule.trips or ()
    ]
    return MqttMessage.of(trips_topic(schedule.vehicle), {"trips": trips}, retain=True)


def _intervals(site: Site, series: Series, key: str, scale: float = 1.0) -> list[dict[str, Any]]:
    spans = zip(series.starts.tolist(), series.ends.tolist(), series.values.tolist(), strict=True)
    return [
        {"start": iso(start, site.zone), "end": iso(end, site.zone), key: round(scale * value, 6)}
        for start, end, value in spans
    ]


def _prices_message(site: Site, topic: str, per_kwh: Series) -> MqttMessage:
    body = {"unit": f"{site.site.currency}/MWh", "intervals": _intervals(site, per_kwh, "price", scale=1000)}
    return MqttMessage.of(topic, body, retain=True)


def _forecast_message(site: Site, forecast: Forecast) -> MqttMessage:
    if forecast.kind not in FORECAST_KINDS:
        raise ValueError(f"a forecast of {forecast.kind} has no topic")
    topic = f"forecast/{forecast.kind}"
    if not len(forecast.values.values):
        return MqttMessage(topic, b"", retain=True)
    if forecast.kind == "prices":
        return _prices_message(site, topic, forecast.values)
    return MqttMessage.of(topic, {"intervals": _intervals(site, forecast.values, "power_kw")}, retain=True)


def _order_message(site: Site, order: GridOrder) -> MqttMessage:
    body = {
        "import_limit_kw": order.import_limit_kw,
        "export_limit_kw": order.export_limit_kw,
        "start": iso(order.start, site.zone),
        "until": iso(order.until, site.zone),
    }
    if order.id:
        body["id"] = order.id
    return MqttMessage.of("grid/limit", body)


def command_message(site: Site, command: Command) -> MqttMessage:
    body = {
        "time": iso(command.time, site.zone),
        "power_kw": command.power_kw,
        "valid_until": iso(command.valid_until, site.zone),
        "fallback_kw": command.fallback_kw,
        "reason": command.reason.value,
    }
    if isinstance(command, Setpoint) and command.phases is not None:
        body["phases"] = command.phases
    return MqttMessage.of(command_topic(command), body)


def command_topic(command: Command) -> str:
    return "pv/limit" if isinstance(command, PvLimit) else f"{command.kind}/{command.outlet}/setpoint"


def read_command(topic: str, payload: bytes) -> Command:
    """Returns the command in a message on one of `COMMAND_TOPICS`. Raises InputError if it cannot be used."""
    given = _parse(payloads.SetpointPayload, payload)
    fields = given.time.timestamp(), given.power_kw, given.valid_until.timestamp(), given.fallback_kw, given.reason
    kind, name, *_ = topic.split("/")
    if kind == "pv":
        return PvLimit(*fields)
    return Setpoint("battery" if kind == "battery" else "charger", name, *fields, phases=given.phases)
