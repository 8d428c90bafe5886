"""Whichever commands arrive first, the connection holds."""

from dataclasses import replace

import pytest

from tests.support.depots import MONDAY, at, make_site
from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.commands import Reason
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.clocks import Timing
from voltyard.controller.live.depot.level import BatteryLevel
from voltyard.controller.live.depot.meters import MeterState
from voltyard.controller.live.depot.response import Following
from voltyard.controller.live.events import ChargerState, MeterReading
from voltyard.controller.live.requests import Mode, Situation, request_for
from voltyard.controller.live.requirements import ChargeRequirement
from voltyard.controller.live.snapshot import restore, take_snapshot

SITE = make_site(2, charger={"fallback_kw": 20}, grid={"import_limit_kw": 120})


def exactly(time):
    return Timing(time, time, time)


def told(controller, now, powers_kw=None, building_kw=10):
    """Returns the new setpoints. c1 is in a hurry, and the other has days."""
    for name, power_kw in (powers_kw or {}).items():
        departure = at(1 if name == "c1" else 100)
        controller.handle_event(ChargerState(name, now, True, power_kw, soc=0.1, departure=departure), now)
    if powers_kw:
        controller.handle_event(MeterReading("grid", now, building_kw + sum(powers_kw.values())), now)
    return {command.outlet: command.power_kw for command in controller.decide(now).commands}


def test_after_a_restart_a_remembered_setpoint_is_not_sent_into_room_that_another_has_taken():
    before, after = Controller(SITE, MONDAY, two_way=False), Controller(SITE, MONDAY + 5, two_way=False)
    assert told(before, MONDAY, {"c1": 0, "c2": 0}) == {"c1": 100, "c2": 0}
    restore(after, take_snapshot(before, MONDAY), MONDAY + 5)
    assert told(after, MONDAY + 6, {"c1": 0, "c2": 100}) == {"c1": 0, "c2": 0}
    for second in range(7, 30):
        told(after, MONDAY + second, {"c1": after.state.devices["c1"].setpoint_kw, "c2": 0})
    assert after.state.devices["c1"].setpoint_kw == 100


def test_going_blind_cuts_to_the_fallback_before_it_raises_to_it():
    controller = Controller(SITE, MONDAY)
    told(controller, MONDAY, {"c1": 0, "c2": 0})
    assert told(controller, MONDAY + 31) == {"c1": 20, "c2": 10}
    controller.handle_event(ChargerState("c1", MONDAY + 35, True, 20, soc=0.1, departure=at(1)), MONDAY + 35)
    assert told(controller, MONDAY + 41) == {"c2": 20}


def test_a_late_start_that_the_meter_has_not_seen_yet_gives_no_headroom():
    controller = Controller(SITE, MONDAY)
    told(controller, MONDAY, {"c1": 0, "c2": 0})
    told(controller, MONDAY + 20, {"c1": 0, "c2": 0})
    controller.handle_event(ChargerState("c1", MONDAY + 25, True, 100), MONDAY + 25)
    controller.decide(MONDAY + 25)
    assert controller.state.load.base_kw == 10


def test_a_rest_after_stopping_does_not_hold_up_a_vehicle_that_is_already_short():
    device, vehicle = Controller(SITE, MONDAY).state.devices["c1"], SITE.vehicles[0]
    device.handle_power(exactly(MONDAY), 0, plugged=True)
    device.switched_at, device.stopped_from_kw = MONDAY, 100
    curve, situation = ChargeCurve.of(vehicle, 100), Situation(mode=Mode.FOLLOWING_PLAN, planned_kw=80)
    requirement = ChargeRequirement(
        level=BatteryLevel(vehicle, MONDAY, 40, measured=True),
        rated_curve=curve,
        curve=curve,
        goal_kwh=100,
        deadline=at(4),
    )
    requests = (
        request_for(device, replace(requirement, is_short=is_short), situation, SITE.control, MONDAY + 10)
        for is_short in (False, True)
    )
    assert [request.power_kw for request in requests] == [0, 80]


def test_a_stream_of_ever_deeper_cuts_gives_a_charger_no_more_time_than_one():
    device = Controller(SITE, MONDAY).state.devices["c1"]
    device.handle_power(exactly(MONDAY), 0, plugged=True)
    device.command(100, 0, Reason.PLAN, MONDAY)
    device.handle_power(exactly(MONDAY + 1), 100, plugged=True)
    is_stuck = []
    for second in range(2, 14):
        device.command(80 - 2 * second, 0, Reason.GRID_LIMIT, MONDAY + second)
        device.handle_power(exactly(MONDAY + second + 0.5), 100, plugged=True)
        is_stuck.append(device.response.following is Following.STUCK)
    assert is_stuck == [False] * 10 + [True] * 2  # The first cut was at second 2, and it has 10 s.


def test_a_charger_that_says_it_rejected_a_cut_is_budgeted_at_once_and_raises_an_alert():
    controller = Controller(SITE, MONDAY)
    told(controller, MONDAY, {"c1": 0, "c2": 0})
    for second in (1, 25):
        controller.handle_event(
            ChargerState("c2", MONDAY + second, True, 70, setpoint_fault="rejected"), MONDAY + second
        )
        controller.handle_event(MeterReading("grid", MONDAY + second, 170), MONDAY + second)
        controller.handle_event(ChargerState("c1", MONDAY + second, True, 100), MONDAY + second)
        controller.decide(MONDAY + second)
        assert controller.state.devices["c2"].expected_kw == 70
    assert "c2 does not have its setpoint: rejected." in [each.message for each in controller.alerts.active.values()]


@pytest.mark.parametrize(("grid_kw", "state"), [(-70, MeterState.TRUSTED), (70, MeterState.REVERSED)])
def test_an_import_that_keeps_mirroring_the_export_by_the_other_meters_is_a_wrong_sign(grid_kw, state):
    controller, states = Controller(make_site(control={"shadow": True}), MONDAY), []
    for now in range(int(MONDAY), int(MONDAY) + 20):
        controller.handle_event(ChargerState("c1", now, True, -100, soc=0.9), now)
        controller.handle_event(MeterReading("building", now, 30), now)
        controller.handle_event(MeterReading("grid", now, grid_kw), now)
        controller.decide(now)
        states.append(controller.state.estimate.feeders[None].state)
    assert (states[1], states[-1]) == (MeterState.TRUSTED, state)


@pytest.mark.parametrize(("fault", "silent_s", "share_kw"), [(None, 0, 100), ("offline", 0, 80), (None, 901, 80)])
def test_a_paused_charger_that_may_lapse_keeps_room_for_its_fallback_on_its_circuit(fault, silent_s, share_kw):
    site = make_site(2, charger={"fallback_kw": 20, "circuit": "a"}, circuits=[{"id": "a", "limit_kw": 100}])
    controller, now = Controller(site, MONDAY), MONDAY + silent_s
    controller.handle_event(
        ChargerState("c2", MONDAY, True, 0, soc=0.1, departure=at(100), setpoint_fault=fault), MONDAY
    )
    assert told(controller, now, {"c1": 0})["c1"] == share_kw


def test_no_discharge_is_planned_for_a_stay_whose_charger_has_said_that_it_cannot():
    controller, state = Controller(SITE, MONDAY), ChargerState("c1", MONDAY, True, 0, soc=0.9)
    allowed = []
    for change in ({}, {"setpoint_fault": "no-discharge"}, {}, {"plugged": False}, {}):
        controller.handle_event(replace(state, **change), MONDAY)
        allowed += [each.may_discharge_now for each in controller.state.fleet.itineraries(MONDAY)]
    assert allowed == [True, False, False, True]


@pytest.mark.parametrize(("period_s", "waits_s"), [(0.125, 0), (1, 3)])
def test_a_step_that_undoes_a_cut_looks_like_lag_unless_the_meter_is_fast(period_s, waits_s):
    controller, now = Controller(SITE, MONDAY, two_way=False), MONDAY
    device = controller.state.devices["c1"]

    def read(building_kw):
        nonlocal now
        now += period_s
        told(controller, now, {"c1": device.setpoint_kw}, building_kw - (now % 7) / 1000)

    while now < MONDAY + 20:
        read(10)
    read(40)
    assert device.setpoint_kw == pytest.approx(80, abs=0.5)
    read(60)
    stepped_at = now
    while device.setpoint_kw > 61 and now < MONDAY + 40:
        read(60)
    assert now - stepped_at == waits_s
