"""The manual's recipes, and mappings of other kinds."""

import json
import re
import tomllib

import pytest

from adapters.mapping import check_mapping
from adapters.mapping.inputs import Counter, Inputs
from adapters.mapping.outputs import Outputs
from controller.commands import PvLimit, Reason, Setpoint
from controller.errors import InputError
from controller.live.events import BatteryState, ChargerState, MeterReading
from tests.support.depots import MONDAY, make_site
from tests.support.processes import ROOT

SHELLY, TASMOTA, EVCC = map(
    tomllib.loads, re.findall(r"```toml\n(.*?)```", (ROOT / "docs/mapping.md").read_text(), re.S)
)
GRID = {"topic": "a", "to": "meter/grid", "unit": "W"}
BATTERY = [{"id": "b", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50}]


class Ear:
    def __init__(self, **sections):
        check_mapping(site := make_site(**sections))
        self.inputs, self.dropped = Inputs(site), []

    def __call__(self, topic, payload, now=0, retained=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return self.inputs.read(topic, payload, now, retained, self.dropped.append)


def test_a_shelly_is_the_grid_meter_but_not_by_a_retained_message():
    hear, topic = Ear(**SHELLY), "shellypro3em-0123456789ab/status/em:0"
    status = {"id": 0, "a_act_power": -500.5, "n_current": None, "total_act_power": -1501.5, "errors": []}
    assert hear(topic, status, retained=True) == []
    assert hear(topic, status, 7) == [MeterReading("grid", 7, -1.5015)]


def test_tasmota_gives_a_power_and_two_counters_make_the_grids():
    hear = Ear(**TASMOTA)
    assert hear("tele/roof/SENSOR", {"Time": "2025-03-03T12:00:00", "ENERGY": {"Total": 3.2, "Power": 4200}}) == [
        MeterReading("pv", 0, 4.2)
    ]
    totals = [(100, 50), (100.5, 50), (101, 50), (101, 50.1), (101, 50.2)]
    heard = [
        hear("tele/head/SENSOR", {"SML": {"Total_in": a, "Total_out": b}}, 60 * at) for at, (a, b) in enumerate(totals)
    ]
    assert heard[0] == []
    assert [(each.time, round(each.power_kw)) for (each,) in heard[1:]] == [(60, 30), (120, 30), (120, 24), (240, -6)]


def test_a_counter_that_is_repeated_between_counts_or_reset_gives_no_false_power():
    counter, readings = (
        Counter(),
        [(0, 5), (15, 5), (30, 5), (45, 6), (60, 6), (90, 7), (100, 0), (136, 1), (220, 1), (230, 1)],
    )
    powers_kw = [counter.power_kw(kwh, second) for second, kwh in readings]
    assert powers_kw == [None, None, None, 80, None, 80, None, 100, 0, 0]


def test_evcc_tells_a_stay_topic_by_topic_and_the_next_truck_inherits_nothing():
    ear = Ear(**EVCC)

    def hear(name, payload, now, retained=False):
        return ear(f"evcc/loadpoints/1/{name}", payload, now, retained)

    assert hear("connected", b"true", 0, retained=True) + hear("vehicleSoc", b"55", 1) == []
    assert hear("chargePower", b"11000", 2) == [ChargerState("c1", 2, True, 11, soc=0.55)]
    assert hear("chargePower", b"11000", 3) == [ChargerState("c1", 3, True, 11)]
    assert hear("connected", b"true", 4) == []
    assert hear("connected", b"false", 5) == [ChargerState("c1", 5, False, 0)]
    hear("vehicleSoc", b"90", 6)
    assert hear("connected", b"true", 7) + hear("vehicleSoc", b"0", 8) == [ChargerState("c1", 7, True, 0)] * 2
    assert ear.dropped == []


def test_a_sum_of_phases_is_as_old_as_its_oldest_part():
    hear = Ear(inputs=[GRID | {"topic": name, "scale": -40} for name in "ab"])
    assert hear("a", b"10", 1) == []
    assert hear("b", b" 1.5e1\n", 5) + hear("b", b'"20"', 90) == [
        MeterReading("grid", 1, pytest.approx(kw)) for kw in (-1, -1.2)
    ]


def test_one_json_message_can_fill_a_whole_state():
    charger = {"topic": "a", "to": "charger/c1/state"}
    inputs = [
        charger | {"path": '$["1-0:16.7"][1].v', "unit": "kW"},
        charger | {"path": "state", "field": "plugged", "true_when": ["B", 3]},
        charger | {"path": "tag", "field": "vehicle"},
        charger | {"path": "leaves", "field": "departure"},
        {"topic": "a", "to": "battery/b/state", "path": "b.w", "unit": "W", "scale": -1},
        {"topic": "a", "to": "battery/b/state", "path": "b.soc", "field": "soc"},
    ]
    body = {
        "1-0:16.7": [{}, {"v": "22"}],
        "state": 3.0,
        "tag": 17,
        "leaves": "2025-03-03T06:00",
        "b": {"w": 500, "soc": 0.5},
    }
    assert Ear(inputs=inputs, batteries=BATTERY)("a", body) == [
        ChargerState("c1", 0, True, 22, "17", departure=MONDAY + 6 * 3600),
        BatteryState("b", 0, -0.5, 0.5),
    ]


def test_a_grid_limit_holds_until_it_is_lifted():
    hear = Ear(
        inputs=[{"topic": "a", "to": "grid/limit", "field": "import_limit_kw", "unit": "W", "unknown_when": [-1]}]
    )
    (order,), (lifted,) = hear("a", b"4200", MONDAY, retained=True), hear("a", b"-1", MONDAY)
    assert (order.import_limit_kw, order.until > MONDAY + 300 * 86400, lifted.until) == (4.2, True, 0)


@pytest.mark.parametrize(
    ("path", "payload", "cause"),
    [
        (None, b"1,5", "not a plain number"),
        (None, b"nan", "not a plain number"),
        (None, b"1e999", "not a plain number"),
        (None, b"1e12", "more than 1e\\+06 kW"),
        (None, b'{"p": 1}', "is a path missing"),
        (None, b"\xff", "is not text"),
        ("p", b"[" * 9000, "is not JSON"),
        ("p", b'{"q": 1}', "has no p"),
        ("p", b'{"p": [1, 2]}', "not one value"),
        ("p", b'{"p": true}', "not a plain number"),
    ],
)
def test_a_bad_value_is_dropped_with_its_cause(path, payload, cause):
    hear = Ear(inputs=[GRID | ({"path": path} if path else {})])
    assert hear("a", payload) == []
    assert re.search(cause, *hear.dropped)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"inputs": [{"topic": "a", "to": "meter/grid"}]}, "unit must be W or kW or MW or Wh"),
        ({"inputs": [GRID | {"topic": "a/#"}]}, r"topic: must be one topic"),
        ({"inputs": [GRID | {"path": "a..b"}]}, "must be a JSON path"),
        ({"inputs": [GRID | {"to": "meter/main"}]}, "has no meter/main; it has meter/pv"),
        ({"inputs": [GRID | {"to": "charger/c1/state"}]}, 'also needs an input with field = "plugged"'),
        ({"outputs": [{"of": "pv/limit", "topic": "a", "unit": "%"}]}, "has no pv/limit"),
        ({"outputs": [{"of": "charger/c1/setpoint", "topic": "a"}]}, "unit is required"),
        ({"outputs": [{"of": "charger/c1/setpoint", "topic": "a", "payload": "$power"}]}, r"may hold only \$value"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(sections, cause):
    with pytest.raises(InputError, match=cause):
        Ear(**sections)


def test_outputs_round_towards_zero_in_the_devices_own_unit_and_form():
    outputs = [
        *EVCC["outputs"],
        {"of": "pv/limit", "topic": "pv", "unit": "%", "digits": 1, "payload": '{"limit": $value, "s": $valid_s}'},
        {"of": "battery/b/setpoint", "topic": "b", "unit": "W", "scale": -1},
    ]
    mapped = Outputs(make_site(outputs=outputs, batteries=BATTERY, pv={"peak_kw": 300, "curtailable": True}))

    def sent(kind, name, power_kw):
        return [each.payload for each in mapped.messages(Setpoint(kind, name, 0, power_kw, 180, 0, Reason.PLAN))]

    assert [sent("charger", "c1", kw) for kw in (11.04, 11, 0)] == [[b"16", b"now"], [b"15", b"now"], [b"off"]]
    assert [sent("battery", "b", kw) for kw in (-4.35, 0)] == [[b"4350"], [b"0"]]
    assert mapped.messages(PvLimit(0, 200, 360, 300, Reason.PLAN))[0].payload == b'{"limit": 66.6, "s": 360}'
