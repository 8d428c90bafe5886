import json

import pytest

from tests.support.depots import MONDAY, at, make_site
from voltyard.adapters.mqtt.topics import command_message, event_message, read_command, read_event
from voltyard.controller.commands import PvLimit, Reason, Setpoint
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import BatteryState, ChargerState, Forecast, MeterReading, Schedule
from voltyard.controller.series import Series
from voltyard.controller.timebase import iso
from voltyard.controller.trips import Trip

SITE = make_site(batteries=[{"id": "b", "capacity_kwh": 10, "max_charge_kw": 5, "max_discharge_kw": 5}])
NOW = "2025-03-03T00:00:00+01:00"


def read(topic, body, faults=None):
    return read_event(SITE, topic, json.dumps(body).encode(), pytest.fail if faults is None else faults.append)


def prices(*spans, unit="EUR/MWh"):
    intervals = [{"start": iso(at(start)), "end": iso(at(end)), "price": price} for start, end, price in spans]
    return read("prices", {"unit": unit, "intervals": intervals}).per_kwh


@pytest.mark.parametrize(
    "event",
    [
        MeterReading("pv", MONDAY, 12.5),
        ChargerState("c1", MONDAY + 0.25, True, -40.0, "t1", 0.5, at(6), 0.9),
        ChargerState("c1", MONDAY, False, 0.0),
        BatteryState("b", MONDAY, 3.0, 0.2),
        Schedule("t1", (Trip(at(1), at(2), 30.0, 0.8), Trip(at(3), at(4), 5.0))),
        GridOrder(at(2), import_limit_kw=100.0, start=at(1)),
    ],
)
def test_an_event_survives_the_wire(event):
    message = event_message(SITE, event)
    assert read_event(SITE, message.topic, message.payload, pytest.fail) == event


@pytest.mark.parametrize(
    "command",
    [Setpoint("battery", "b", MONDAY, -4.0, at(1), 0.0, Reason.PEAK), PvLimit(MONDAY, 10.0, at(1), 50.0, Reason.PLAN)],
)
def test_a_command_survives_the_wire_and_is_never_retained(command):
    message = command_message(SITE, command)
    assert (read_command(message.topic, message.payload), message.retain) == (command, False)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"time": NOW}, "power_kw: Field required"),
        ({"time": "2025-03-03T00:00:00", "power_kw": 1}, "time: .*timezone"),
        ({"time": 1740956400, "power_kw": 1}, "time: must be ISO 8601"),
        ({"time": "0001-01-01T00:00:00+01:00", "power_kw": 1}, "outside the years"),
        ({"time": NOW, "power_kw": float("nan")}, "power_kw: .*finite"),
        ({"time": NOW, "power_kw": 1, "note": "x" * 20_000}, "the limit is 16384"),
        ([1, 2], "should be an object"),
    ],
)
def test_a_bad_reading_is_refused_with_its_cause(body, cause):
    with pytest.raises(InputError, match=cause):
        read("meter/grid", body)


def test_a_percentage_for_the_state_of_charge_does_not_hide_the_plug_in():
    faults = []
    state = read("charger/c1/state", {"time": NOW, "plugged": True, "power_kw": 90, "soc": 55, "vehicle": 7}, faults)
    assert state == ChargerState("c1", MONDAY, True, 90, "7")
    assert faults[0].startswith("soc:")


def test_an_empty_payload_withdraws_a_schedule():
    assert read_event(SITE, "vehicle/t1/trips", b"", pytest.fail) == Schedule("t1", None)


def test_quarter_hours_overrule_the_hour_that_holds_them_and_gaps_stay_gaps():
    series = prices((2, 3, 300), (0, 1, 100), (0.25, 0.5, 40), (0, 1, 100))
    expected = [0.1, 0.04, 0.1, 0.1] + [float("nan")] * 4 + [0.3] * 4
    assert series.means(int(MONDAY // 900), 12) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("spans", "unit", "cause"),
    [
        ([(0, 1, 100), (0, 1, 90)], "EUR/MWh", "overlap at 2025-03-02T23:00"),
        ([(0, 1, 100), (0.5, 1.25, 90)], "EUR/MWh", "overlap at 2025-03-02T23:30"),
        ([(-hours, hours, hours) for hours in range(1, 2000)], "EUR/MWh", "more than 4 deep"),
        ([(1, 0, 100)], "EUR/MWh", "does not end after it starts"),
        ([(0, 1, 100)], "GBP/MWh", "must be EUR/MWh or EUR/kWh"),
    ],
)
def test_prices_that_contradict_are_refused(spans, unit, cause):
    with pytest.raises(InputError, match=cause):
        prices(*spans, unit=unit)


@pytest.mark.parametrize("kind", ["building", "pv", "prices"])
@pytest.mark.parametrize("spans", [[(at(0), at(0.25), 0.125), (at(1), at(2), 80.0)], []])
def test_a_forecast_and_its_withdrawal_survive_the_wire(kind, spans):
    message = event_message(SITE, Forecast(kind, Series.of_spans(spans)))
    assert (message.topic, message.retain, bool(message.payload)) == (f"forecast/{kind}", True, bool(spans))
    event = read_event(SITE, message.topic, message.payload, pytest.fail)
    assert (type(event), event.kind) == (Forecast, kind)
    assert list(zip(event.values.starts, event.values.ends, event.values.values, strict=True)) == spans


def test_forecasts_are_read_in_kw_and_per_kwh():
    span = {"start": NOW, "end": iso(at(1))}
    pv = read("forecast/pv", {"intervals": [span | {"power_kw": 70}]})
    spot = read("forecast/prices", {"unit": "EUR/MWh", "intervals": [span | {"price": 250}]})
    assert (pv.values.values.tolist(), spot.values.values.tolist()) == ([70], [0.25])


@pytest.mark.parametrize(
    ("topic", "span", "cause"),
    [
        ("forecast/pv", {"end": NOW, "power_kw": 1}, "does not end after it starts"),
        ("forecast/building", {"end": iso(at(1))}, "intervals.0.power_kw: Field required"),
        ("forecast/wind", {"end": iso(at(1)), "power_kw": 1}, "no such device"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_cause(topic, span, cause):
    with pytest.raises(InputError, match=cause):
        read(topic, {"intervals": [{"start": NOW} | span]})
