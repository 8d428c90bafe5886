"""Events and commands as MQTT messages, and back. Topics here are relative to `voltyard/<site.id>/`."""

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
    *("meter/+", "meter/circuit/+", "gateway/status", "charger/+/state", "battery/+/state"),
    *("vehicle/+/trips", "prices", "forecast/+", "grid/limit"),
)
FORECAST_KINDS = ("building", "pv", "prices")
COMMAND_TOPICS = ("charger/+/setpoint", "battery/+/setpoint", "pv/limit")
MAX_READING_BYTES, MAX_LIST_BYTES = 16 * 2**10, 2**20
ESCAPES = {"/": "%2F", "+": "%2B", "#": "%23"}
"""A vehicle's name may hold these, and a topic's level may not."""
NO_SUCH_DEVICE = "the site has no such device"

P = TypeVar("P", bound=payloads.Payload)
Complain = Callable[[str], None]


@dataclass(frozen=True, slots=True)
class MqttMessage:
    topic: str
    payload: bytes
    retain: bool = False
    qos: int = 1

    @classmethod
    def of(cls, topic: str, body: dict[str, Any], *, retain: bool = False, qos: int = 1) -> "MqttMessage":
        return cls(topic, to_json(body, inf_nan_mode="null"), retain, qos)


def read_event(site: Site, topic: str, payload: bytes, complain: Complain) -> Event | None:
    """Raises InputError for a message that cannot be used. `complain` hears of faults in one that still can."""
    match topic.split("/"):
        case ["vehicle", name, "trips"]:
            return Schedule(
                _vehicle_in(name),
                _trips(_parse(payloads.TripsPayload, payload, MAX_LIST_BYTES), complain) if payload else None,
            )
        case ["forecast", "building" | "pv" | "prices" as kind]:
            if not payload:
                return Forecast(kind, _series(()))
            return Forecast(kind, _prices(payload, site.site.currency) if kind == "prices" else _powers(payload))
        case _ if not payload:
            return None  # Someone is clearing a retained message.
        case ["meter", "grid" | "building" | "pv" as meter]:
            return _meter_reading(meter, payload, complain)
        case ["meter", "circuit", name] if any(circuit.id == name and circuit.meter for circuit in site.circuits):
            return _meter_reading(circuit_meter(name), payload, complain)
        case ["gateway", "status"]:
            status = _parse(payloads.GatewayStatusPayload, payload)
            return GatewayStatus(online=status.state == "online", shadow=status.shadow)
        case ["charger", name, "state"] if name in site.charger_by_id:
            return _charger_state(name, payload, complain)
        case ["battery", name, "state"] if any(battery.id == name for battery in site.batteries):
            state = _parse(payloads.BatteryPayload, payload)
            return BatteryState(name, state.time.timestamp(), state.power_kw, state.soc)
        case ["prices"]:
            return Prices(_prices(payload, site.site.currency))
        case ["grid", "limit"]:
            order = _parse(payloads.GridLimitPayload, payload)
            start = order.start.timestamp() if order.start else 0.0
            if order.import_limit_kw is None and order.export_limit_kw is None:
                complain(
                    "sets neither import_limit_kw nor export_limit_kw, so it only lifts the orders that it replaces"
                )
            return GridOrder(order.until.timestamp(), order.import_limit_kw, order.export_limit_kw, start, order.id)
    raise InputError(NO_SUCH_DEVICE)


def trips_topic(vehicle: str) -> str:
    return f"vehicle/{vehicle.translate(str.maketrans(ESCAPES))}/trips"


def _vehicle_in(level: str) -> str:
    for character, escape in ESCAPES.items():
        level = level.replace(escape, character)
    return level


def too_long(payload: bytes, max_bytes: int) -> str:
    return f"is {len(payload)} bytes long; the limit is {max_bytes}"


def _parse(model: type[P], payload: bytes, max_bytes: int = MAX_READING_BYTES) -> P:
    if len(payload) > max_bytes:
        raise InputError(too_long(payload, max_bytes))
    try:
        return model.model_validate_json(payload.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        first = error.errors(include_url=False)[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{where}{': ' * bool(where)}{first['msg'].removeprefix('Value error, ')}") from error


def _parse_reading(model: type[P], payload: bytes, complain: Complain) -> P:
    """Passes over optional fields that are faulty: a bad state of charge must not hide that a truck draws power."""
    try:
        return _parse(model, payload)
    except InputError as error:
        cause = error.__cause__
        faulty = {str((*each["loc"], "")[0]) for each in cause.errors()} if isinstance(cause, ValidationError) else {""}
        if not faulty <= {name for name, field in model.model_fields.items() if not field.is_required()}:
            raise
        complain(f"{error}; the rest of the message is used")
        return model.model_validate({key: value for key, value in json.loads(payload).items() if key not in faulty})


def _currents(reading: payloads.MeterPayload) -> Currents | None:
    return None if reading.current_a is None else (reading.current_a[0], reading.current_a[1], reading.current_a[2])


def _meter_reading(meter: str, payload: bytes, complain: Complain) -> MeterReading:
    reading = _parse_reading(payloads.MeterPayload, payload, complain)
    return MeterReading(meter, reading.time.timestamp(), reading.power_kw, _currents(reading))


def _charger_state(name: str, payload: bytes, complain: Complain) -> ChargerState:
    state = _parse_reading(payloads.ChargerPayload, payload, complain)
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


def _trips(message: payloads.TripsPayload, complain: Complain) -> tuple[Trip, ...]:
    trips = set()
    for each in message.trips:
        departure, arrival = each.departure.timestamp(), each.arrival.timestamp()
        if arrival < departure:
            complain(f"the trip at {each.departure.isoformat()} arrives before it departs; it counts as no time away")
        trips.add(Trip(departure, max(arrival, departure), each.energy_kwh, each.departure_soc))
    return tuple(sorted(trips, key=lambda trip: (trip.departure, trip.arrival)))


def _prices(payload: bytes, currency: str) -> Series:
    message = _parse(payloads.PricesPayload, payload, MAX_LIST_BYTES)
    scales = {f"{currency}/MWh": 1e-3, f"{currency}/kWh": 1.0}
    scale = next((each for unit, each in scales.items() if unit.lower() == message.unit.replace(" ", "").lower()), None)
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
    def stamp(moment: float) -> str:
        return iso(moment, site.zone)

    def reading(topic: str, time: float, power_kw: float, **more: Any) -> MqttMessage:
        given = {key: value for key, value in more.items() if value is not None}
        return MqttMessage.of(topic, {"time": stamp(time), "power_kw": round(power_kw, 3), **given}, qos=0)

    def amps(current_a: Currents | None) -> list[float] | None:
        return None if current_a is None else [round(each, 2) for each in current_a]

    def intervals(series: Series, key: str, scale: float = 1.0) -> list[dict[str, Any]]:
        spans = zip(series.starts.tolist(), series.ends.tolist(), series.values.tolist(), strict=True)
        return [{"start": stamp(start), "end": stamp(end), key: round(scale * value, 6)} for start, end, value in spans]

    def prices(topic: str, per_kwh: Series) -> MqttMessage:
        body = {"unit": f"{site.site.currency}/MWh", "intervals": intervals(per_kwh, "price", 1000)}
        return MqttMessage.of(topic, body, retain=True)

    match event:
        case MeterReading():
            return reading(f"meter/{event.meter}", event.time, event.power_kw, current_a=amps(event.current_a))
        case ChargerState():
            return reading(
                *(f"charger/{event.charger}/state", event.time, event.power_kw),
                plugged=event.plugged,
                vehicle=event.vehicle,
                soc=event.soc,
                departure=event.departure and stamp(event.departure),
                departure_soc=event.departure_soc,
                setpoint_fault=event.setpoint_fault,
                current_a=amps(event.current_a),
                status=event.status,
                error=event.error,
                power_source=None if event.power_source == "meter" else event.power_source,
            )
        case BatteryState():
            return reading(f"battery/{event.battery}/state", event.time, event.power_kw, soc=event.soc)
        case Schedule():
            trips = [
                {"vehicle": event.vehicle, "departure": stamp(trip.departure), "arrival": stamp(trip.arrival)}
                | {"energy_kwh": trip.energy_kwh, "departure_soc": trip.departure_soc}
                for trip in event.trips or ()
            ]
            return MqttMessage.of(trips_topic(event.vehicle), {"trips": trips}, retain=True)
        case Prices():
            return prices("prices", event.per_kwh)
        case Forecast():
            topic = f"forecast/{event.kind}"
            if event.kind not in FORECAST_KINDS:
                raise ValueError(f"a forecast of {event.kind} has no topic")
            if not len(event.values.values):
                return MqttMessage(topic, b"", retain=True)
            if event.kind == "prices":
                return prices(topic, event.values)
            return MqttMessage.of(topic, {"intervals": intervals(event.values, "power_kw")}, retain=True)
        case GridOrder():
            limits = {"import_limit_kw": event.import_limit_kw, "export_limit_kw": event.export_limit_kw}
            span = {"start": stamp(event.start), "until": stamp(event.until)}
            return MqttMessage.of("grid/limit", limits | span | ({"id": event.id} if event.id else {}))
        case GatewayStatus():
            body = {"format_version": 1, "state": "online" if event.online else "offline", "shadow": event.shadow}
            return MqttMessage.of("gateway/status", body, retain=True)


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
    given = _parse(payloads.SetpointPayload, payload)
    fields = given.time.timestamp(), given.power_kw, given.valid_until.timestamp(), given.fallback_kw, given.reason
    kind, name, *_ = topic.split("/")
    if kind == "pv":
        return PvLimit(*fields)
    return Setpoint("battery" if kind == "battery" else "charger", name, *fields, phases=given.phases)
