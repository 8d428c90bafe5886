"""Whichever commands arrive first, the connection holds."""

from dataclasses import replace

import pytest

from controller.commands import Reason
from controller.curve import Curve
from controller.live.controller import Controller
from controller.live.depot.stays import Level
from controller.live.events import ChargerState, MeterReading
from controller.live.requests import Need, claim_for
from controller.live.snapshot import restore, take_snapshot
from tests.support.depots import MONDAY, at, make_site

SITE = make_site(2, charger={"fallback_kw": 20}, grid={"import_limit_kw": 120})


def told(controller, now, powers_kw=None, urgent="c1"):
    for name, power_kw in (powers_kw or {}).items():
        departure = at(1 if name == urgent else 100)
        controller.handle_event(ChargerState(name, now, True, power_kw, soc=0.1, departure=departure), now)
    if powers_kw:
        controller.handle_event(MeterReading("grid", now, sum(powers_kw.values())), now)
    return {command.outlet: command.power_kw for command in controller.decide(now).commands}


def test_after_a_restart_a_remembered_setpoint_is_not_sent_into_room_that_another_has_taken():
    before, after = Controller(SITE, MONDAY), Controller(SITE, MONDAY + 5)
    assert told(before, MONDAY, {"c1": 0, "c2": 0}) == {"c1": 100, "c2": 0}
    restore(after, take_snapshot(before, MONDAY), MONDAY + 5)
    assert told(after, MONDAY + 6, {"c1": 0, "c2": 100}) == {"c1": 20, "c2": 0}
    assert told(after, MONDAY + 7, {"c1": 20, "c2": 0})["c1"] == 100


def test_going_blind_cuts_to_the_fallback_before_it_raises_to_it():
    controller = Controller(SITE, MONDAY)
    told(controller, MONDAY, {"c1": 0, "c2": 0})
    assert told(controller, MONDAY + 31) == {"c1": 20}
    assert told(controller, MONDAY + 41) == {"c2": 20}


def test_a_late_start_that_the_meter_has_not_seen_yet_gives_no_headroom():
    controller = Controller(SITE, MONDAY)
    told(controller, MONDAY, {"c1": 0, "c2": 0})
    told(controller, MONDAY + 20, {"c1": 0, "c2": 0})
    controller.handle_event(ChargerState("c1", MONDAY + 25, True, 100), MONDAY + 25)
    controller.decide(MONDAY + 25)
    assert controller.state.load.base_kw == 0


def test_a_rest_after_stopping_does_not_hold_up_a_vehicle_that_is_already_short():
    controller = Controller(SITE, MONDAY)
    link, vehicle = controller.state.devices["c1"], SITE.vehicles[0]
    link.switched_at, link.stopped_from_kw = MONDAY, 100
    curve = Curve.of(vehicle, 100)
    need = Need(Level(vehicle, MONDAY, 40, measured=True), curve, curve, 0, 0, goal_kwh=100, deadline=at(4))
    claims = (
        claim_for(link, replace(need, short=short), 80, False, SITE.control, MONDAY + 10) for short in (False, True)
    )
    assert [claim.power_kw for claim in claims] == [0, 80]


def test_a_stream_of_ever_deeper_cuts_gives_a_charger_no_more_time_than_one():
    link = Controller(SITE, MONDAY).state.devices["c1"]
    link.report(MONDAY, 0, True, MONDAY)
    link.command(100, Reason.PLAN, MONDAY)
    link.report(MONDAY + 1, 100, True, MONDAY + 1)
    seen = []
    for second in range(2, 14):
        link.command(80 - 2 * second, Reason.GRID_LIMIT, MONDAY + second)
        link.report(MONDAY + second + 0.5, 100, True, MONDAY + second + 0.5)
        seen.append(link.stubborn_kw)
    assert seen == [None] * 10 + [100] * 2  # The first cut was at second 2, and it has 10 s.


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
        assert controller.state.devices["c2"].stubborn_kw == 70
    assert "c2 does not have its setpoint: rejected." in [each.message for each in controller.alerts.active.values()]


def test_an_import_that_mirrors_the_export_by_the_other_meters_is_a_wrong_sign():
    controller = Controller(SITE, MONDAY)
    for second, grid_kw in ((0, -70), (1, 70)):
        controller.handle_event(ChargerState("c1", MONDAY + second, True, -100, soc=0.9), MONDAY + second)
        controller.handle_event(MeterReading("building", MONDAY + second, 30), MONDAY + second)
        controller.handle_event(MeterReading("grid", MONDAY + second, grid_kw), MONDAY + second)
        controller.decide(MONDAY + second)
        assert ("grid" in controller.state.meters.implausible) is (grid_kw > 0)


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
    fleet, links, allowed = controller.state.fleet, controller.state.devices, []
    for change in ({}, {"setpoint_fault": "no-discharge"}, {}, {"plugged": False}, {}):
        controller.handle_event(replace(state, **change), MONDAY)
        allowed += [each.may_discharge_now for each in fleet.itineraries(MONDAY, links)]
    assert allowed == [True, False, False, True]
