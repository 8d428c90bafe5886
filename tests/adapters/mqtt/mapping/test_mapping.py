"""The manual's recipes, and mappings of other kinds."""

import json
import re
import tomllib

import pytest

from tests.support.depots import MONDAY, make_site
from tests.support.processes import ROOT
from voltyard.adapters.mqtt.mapping import check_mapping
from voltyard.adapters.mqtt.mapping.inputs import MappedInputs
from voltyard.adapters.mqtt.mapping.outputs import MappedOutputs, cut_to_fallback
from voltyard.controller.commands import PvLimit, Reason, Setpoint
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import GridOrder, with_order
from voltyard.controller.live.events import BatteryState, ChargerState, MeterReading

SHELLY, TASMOTA, EVCC = map(
    tomllib.loads, re.findall(r"```toml\n(.*?)```", (ROOT / "docs/mapping.md").read_text(), re.S)
)
GRID = {"topic": "a", "to": "meter/grid", "unit": "W"}
CHARGER = {"to": "charger/c1/state"}
WALLBOX = [CHARGER | {"topic": "power", "unit": "kW"}, CHARGER | {"topic": "plug", "field": "plugged"}]
CONDITION = [CHARGER | {"topic": name, "field": name} for name in ("status", "error")]
PHASES = [GRID | {"topic": f"l{n}", "field": "current_a", "unit": "A", "phase": n} for n in (1, 2, 3)]
CIRCUITS = [{"id": "north", "limit_kw": 100, "meter": True}, {"id": "south", "limit_kw": 100}]
BATTERY = [{"id": "b", "capacity_kwh": 100, "max_charge_kw": 50, "max_discharge_kw": 50}]


class Receiver:
    def __init__(self, **sections):
        check_mapping(site := make_site(**sections))
        self.inputs, self.dropped = MappedInputs(site), []

    def __call__(self, topic, payload, now=0, retained=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        return self.inputs.read(topic, payload, now, retained, self.dropped.append)


def test_a_shelly_is_the_grid_meter_but_not_by_a_retained_message():
    receive, topic = Receiver(**SHELLY), "shellypro3em-0123456789ab/status/em:0"
    status = {"id": 0, "a_act_power": -500.5, "n_current": None, "total_act_power": -1501.5, "errors": []}
    status |= {"a_current": 2.2, "b_current": 4.4, "c_current": 0}
    assert receive(topic, status, retained=True) == []
    assert receive(topic, status, 7) == [MeterReading("grid", 7, -1.5015, (2.2, 4.4, 0))]


def test_tasmota_gives_a_power_and_two_counters_make_the_grids():
    receive = Receiver(**TASMOTA)
    assert receive("tele/roof/SENSOR", {"Time": "2025-03-03T12:00:00", "ENERGY": {"Total": 3.2, "Power": 4200}}) == [
        MeterReading("pv", 0, 4.2)
    ]
    totals = [(100, 50), (100.5, 50), (101.001, 50), (101.001, 50.1), (101.001, 50.201)]
    events = [
        receive("tele/head/SENSOR", {"SML": {"Total_in": a, "Total_out": b}}, 60 * at)
        for at, (a, b) in enumerate(totals)
    ]
    assert events[0] == []
    # A register's first step may have taken all of its 180 s. The second shows that it counts finely.
    assert [(each.time, round(each.power_kw)) for (each,) in events[1:]] == [(60, 30), (120, 30), (180, -2), (240, -6)]


def test_evcc_reports_a_stay_topic_by_topic_and_the_next_truck_inherits_nothing():
    ear = Receiver(**EVCC)

    def receive(name, payload, now, retained=False):
        return ear(f"evcc/loadpoints/1/{name}", payload, now, retained)

    assert receive("connected", b"true", 0, retained=True) + receive("vehicleSoc", b"55", 1) == []
    assert receive("chargePower", b"11000", 2) == [ChargerState("c1", 2, True, 11, soc=0.55)]
    assert receive("chargePower", b"11000", 3) == [ChargerState("c1", 3, True, 11)]
    assert receive("connected", b"true", 4) == []
    assert receive("connected", b"false", 5) == [ChargerState("c1", 5, False, 0)]
    receive("vehicleSoc", b"90", 6)
    assert receive("connected", b"true", 7) + receive("vehicleSoc", b"0", 8) == [ChargerState("c1", 7, True, 0)] * 2
    assert ear.dropped == []


def test_a_sum_of_phases_is_as_old_as_its_oldest_part():
    receive = Receiver(inputs=[GRID | {"topic": name, "scale": -40} for name in "ab"])
    assert receive("a", b"10", 1) == []
    assert receive("b", b" 1.5e1\n", 5) + receive("b", b'"20"', 90) == [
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
    assert Receiver(inputs=inputs, batteries=BATTERY)("a", body) == [
        ChargerState("c1", 0, True, 22, "17", departure=MONDAY + 6 * 3600),
        BatteryState("b", 0, -0.5, 0.5),
    ]


def test_a_grid_limit_holds_until_it_is_lifted():
    receive = Receiver(
        inputs=[{"topic": "a", "to": "grid/limit", "field": "import_limit_kw", "unit": "W", "unknown_when": [-1]}]
    )
    (order,), (lifted,) = receive("a", b"4200", MONDAY, retained=True), receive("a", b"-1", MONDAY)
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
    receive = Receiver(inputs=[GRID | ({"path": path} if path else {})])
    assert receive("a", payload) == []
    assert re.search(cause, *receive.dropped)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"inputs": [{"topic": "a", "to": "meter/grid"}]}, "unit must be W or kW or MW or Wh"),
        ({"inputs": [GRID | {"topic": "a/#"}]}, r"topic: must be one topic"),
        ({"inputs": [GRID | {"path": "a..b"}]}, "must be a JSON path"),
        ({"inputs": [GRID | {"to": "meter/main"}]}, "has no meter/main; it has meter/pv"),
        ({"inputs": [GRID | {"to": "charger/c1/state"}]}, 'also needs an input with field = "plugged"'),
        ({"inputs": [GRID | {"to": "meter/circuit/south"}], "circuits": CIRCUITS}, r"meter = true in circuits\[south"),
        ({"inputs": [GRID, *PHASES[:2]]}, "has 3 phases, so it also needs current_a with phase = 3"),
        ({"inputs": [GRID, *PHASES, PHASES[0]]}, "current_a with phase = 1 of meter/grid is mapped twice"),
        ({"inputs": PHASES}, 'also needs an input with field = "power_kw"'),
        ({"inputs": [GRID | {"field": "current_a", "unit": "A"}]}, "current_a needs phase"),
        ({"inputs": [GRID | {"phase": 1}]}, 'phase is for field = "current_a"'),
        ({"inputs": [CONDITION[0] | {"status_when": {"broken": [1]}}]}, "status_when"),
        ({"outputs": [{"of": "pv/limit", "topic": "a", "unit": "%"}]}, "has no pv/limit"),
        ({"outputs": [{"of": "charger/c1/setpoint", "topic": "a"}]}, "unit is required"),
        ({"outputs": [{"of": "charger/c1/setpoint", "topic": "a", "payload": "$power"}]}, r"may hold only \$value"),
    ],
)
def test_a_mapping_that_cannot_work_is_refused(sections, cause):
    with pytest.raises(InputError, match=cause):
        Receiver(**sections)


def test_outputs_round_towards_zero_in_the_devices_own_unit_and_form():
    outputs = [
        *EVCC["outputs"],
        {"of": "pv/limit", "topic": "pv", "unit": "%", "digits": 1, "payload": '{"limit": $value, "s": $valid_s}'},
        {"of": "battery/b/setpoint", "topic": "b", "unit": "W", "scale": -1},
    ]
    mapped = MappedOutputs(make_site(outputs=outputs, batteries=BATTERY, pv={"peak_kw": 300, "curtailable": True}))

    def sent(kind, name, power_kw):
        return [each.payload for each in mapped.messages(Setpoint(kind, name, 0, power_kw, 180, 0, Reason.PLAN))]

    assert [sent("charger", "c1", kw) for kw in (11.04, 11, 0)] == [[b"16", b"now"], [b"15", b"now"], [b"off"]]
    assert [sent("battery", "b", kw) for kw in (-4.35, 0)] == [[b"4350"], [b"0"]]
    assert mapped.messages(PvLimit(0, 200, 360, 300, Reason.PLAN))[0].payload == b'{"limit": 66.6, "s": 360}'


def test_currents_on_topics_of_their_own_are_passed_on_together_and_only_while_all_are_fresh():
    receive = Receiver(inputs=[each | {"to": "meter/circuit/north"} for each in (GRID, *PHASES)], circuits=CIRCUITS)
    assert receive("a", 34_000, 0) == [MeterReading("circuit/north", 0, 34)]
    assert receive("l3", 1, 0, retained=True) + receive("l1", 75, 1) + receive("l2", 40, 1) == []
    assert receive("l3", 33, 1) == [MeterReading("circuit/north", 0, 34, (75, 40, 33))]
    receive("l1", 75, 30)
    assert [each.current_a for each in receive("a", 1, 30) + receive("a", 1, 32)] == [(75, 40, 33), None]


def test_a_one_phase_charger_needs_one_current_and_forgets_it_when_unplugged():
    current = PHASES[0] | CHARGER | {"unit": "mA"}
    receive = Receiver(inputs=[*WALLBOX, current], charger={"max_charge_kw": 7.4, "grid_phases": [2]})
    receive("plug", True), receive("power", 3.7)
    assert [each.current_a for each in receive("l1", 16_000) + receive("plug", False)] == [(16, 0, 0), None]


def test_a_fault_is_passed_on_at_once_outlasts_the_stay_and_ends():
    receive = Receiver(inputs=WALLBOX + CONDITION)
    receive("plug", True), receive("status", "Charging")
    assert receive("power", 11, 1) == [ChargerState("c1", 1, True, 11, status="occupied")]
    assert receive("status", "Faulted", 50) == [ChargerState("c1", 50, True, 11, status="faulted")]
    receive("error", "Ground\nFailure", 51), receive("plug", False, 52)
    assert receive("power", 0, 53) == [ChargerState("c1", 53, False, 0, status="faulted", error="Ground Failure")]
    receive("error", "NoError", 54)
    assert receive("status", "available", 55) == [ChargerState("c1", 55, False, 0, status="available")]
    assert receive("status", "E", 56) == []
    assert receive.dropped == ["'E' is no known status; list what the values mean under status_when"]


def test_listing_the_faults_is_enough_and_a_faulted_charger_need_not_have_reported_its_power():
    receive = Receiver(inputs=[*WALLBOX, CONDITION[0] | {"status_when": {"faulted": ["E", 5]}}])
    receive("plug", True, retained=True)
    assert receive("status", 5.0, 1, retained=True) == [ChargerState("c1", 1, True, 0, status="faulted")]
    assert receive("status", "C", 2) == [ChargerState("c1", 2, True, 0)]


def test_a_charger_with_an_energy_counter_says_so_and_the_next_truck_starts_from_nothing():
    receive = Receiver(inputs=[WALLBOX[0] | {"unit": "kWh"}, WALLBOX[1]])
    receive("plug", True), receive("power", 10, 0)
    assert receive("power", 11, 60) == [ChargerState("c1", 60, True, 60, power_source="energy")]
    receive("plug", False, 61), receive("plug", True, 62)
    assert [each.power_kw for each in receive("power", 11, 70) + receive("power", 11, 130)] == [0]


def test_mapped_grid_limits_and_the_operators_orders_leave_each_other_alone():
    limits = [
        {"topic": way, "to": "grid/limit", "field": f"{way}_limit_kw", "unit": "kW"} for way in ("import", "export")
    ]
    receive, orders = Receiver(inputs=limits), ()

    def standing_after(order):
        nonlocal orders
        orders = with_order(orders, order, MONDAY)
        return {(each.import_limit_kw, each.export_limit_kw) for each in orders}

    standing_after(GridOrder(MONDAY + 3600, 200))
    standing_after(*receive("export", 0, MONDAY))
    assert standing_after(*receive("import", 100, MONDAY)) == {(200, None), (100, None), (None, 0)}
    assert standing_after(GridOrder(MONDAY)) == {(100, None), (None, 0)}
    standing_after(GridOrder(MONDAY + 3600, 300))
    assert standing_after(*receive("import", b"", MONDAY)) == {(300, None), (None, 0)}


def one_phase(power_kw, phases=1):
    return Setpoint("charger", "c1", 0, power_kw, 180, 6.9, Reason.PLAN, phases)


@pytest.mark.parametrize(("phases", "wired", "amps"), [(1, 3, b"24 10"), (None, 3, b"8 10"), (2, 1, b"24 30")])
def test_amps_are_for_the_vehicles_phases_and_the_fallback_for_the_chargers(phases, wired, amps):
    output = {"of": "charger/c1/setpoint", "topic": "a", "unit": "A", "phases": wired, "payload": "$value $fallback"}
    assert MappedOutputs(make_site(outputs=[output])).messages(one_phase(5.52, phases))[0].payload == amps


@pytest.mark.parametrize(
    ("command", "left_kw"),
    [
        (one_phase(22, None), 6.9),
        (one_phase(4.2, None), None),
        (one_phase(0, None), None),
        (one_phase(3.68), pytest.approx(2.3)),
        (one_phase(1.38), None),
        (one_phase(-11, None), 0),
        (PvLimit(0, 300, 360, 0, Reason.PLAN), 0),
        (PvLimit(0, 20, 360, 300, Reason.PLAN), None),
    ],
)
def test_a_stop_only_ever_moves_a_power_towards_zero(command, left_kw):
    lowered = cut_to_fallback(make_site(charger={"max_charge_kw": 22}), command)
    assert (lowered and lowered.power_kw) == left_kw
