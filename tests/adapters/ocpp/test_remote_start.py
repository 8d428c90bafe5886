"""Starting and restarting transactions on a charger with a `start_tag`, on virtual time."""

import pytest

from tests.adapters.ocpp.firmware import STARTS
from tests.adapters.ocpp.rig import REJECTED, VERSIONS, strict

TAG = {"start_tag": "depot"}
each_version = pytest.mark.parametrize("version", VERSIONS)


def charging(version, **options):
    """Returns a rig on which t2 has shown its card, and has drawn 100 kW for a minute."""
    rig = strict(version, **{"own": TAG} | options).plug("t2")
    rig.charger.has_cable = True
    rig.send(rig.charger.status("Charging"))
    rig.hold(100, 60)
    rig.send(rig.charger.meter())
    rig.states.clear()
    return rig


def send_all(rig, messages):
    for message in messages:
        rig.send(message)


def answering_starts(answer):
    return lambda action, payload: answer if action in STARTS else None


@each_version
@pytest.mark.parametrize("answer", [REJECTED, "silent", {"status": "Accepted"}])
def test_a_start_that_brings_no_transaction_is_tried_at_growing_gaps_and_reported(version, answer):
    rig = strict(version, TAG, objection=answering_starts(answer))
    rig.send(rig.charger.plug_in())
    rig.wait(600)
    assert 10 <= rig.charger.start_count() <= 15
    assert (rig.state.status, rig.state.setpoint_fault) == ("occupied", "no-start")
    rig.charger.objection = lambda *_: None
    rig.wait(60)
    assert (rig.charger.power_kw(), rig.state.plugged, rig.state.setpoint_fault) == (20, True, None)


@each_version
@pytest.mark.parametrize("reason", ["Other", "StoppedByEV", None])
def test_a_transaction_that_a_pause_ends_is_restarted_only_when_there_is_power_again(version, reason):
    rig = charging(version)
    rig.charger.ends_when, rig.charger.end_reason = lambda: rig.charger.power_kw() == 0, reason
    for restarts in range(10):
        rig.hold(0, 200)
        assert (rig.charger.transactions, rig.charger.start_count(), rig.state.power_kw) == ({}, restarts, 0)
        rig.hold(80, 2)
        assert rig.charger.power_kw() == 80
    assert {(state.plugged, state.vehicle) for state in rig.states} == {(True, "t2")}


def test_a_status_that_comes_ahead_of_the_stop_does_not_end_the_stay():
    rig = charging("1.6")
    send_all(rig, reversed(rig.charger.end("Other")))
    rig.wait(2)
    assert rig.charger.power_kw() == 100
    assert {(state.plugged, state.vehicle) for state in rig.states} == {(True, "t2")}


@each_version
@pytest.mark.parametrize(
    "reason", ["Local", "Remote", "EmergencyStop", "UnlockCommand", None, "SOCLimitReached", "StoppedByEV"]
)
@pytest.mark.parametrize("order", [list, reversed])
def test_a_transaction_that_was_ended_on_purpose_stays_ended_until_the_next_truck(version, reason, order):
    rig = charging(version)
    send_all(rig, order(rig.charger.end(reason)))
    send_all(rig, [rig.charger.boot(), rig.charger.status("Preparing")])
    rig.hold(100, 120)
    assert (rig.charger.start_count(), rig.state.plugged, rig.state.status) == (0, False, "occupied")
    send_all(rig, [rig.charger.status("Available"), rig.charger.plug_in()])
    assert (rig.charger.power_kw(), rig.state.vehicle) == (20, None)


def test_a_driver_who_plugs_in_again_while_the_charger_is_finishing_is_started():
    rig = charging("1.6")
    send_all(rig, rig.charger.end("Local"))
    rig.wait(600)
    rig.send(rig.charger.plug_in())
    assert rig.charger.power_kw() == 20


@each_version
@pytest.mark.parametrize("reports_the_end", [True, False])
def test_a_transaction_that_a_power_cut_ended_is_restarted(version, reports_the_end):
    rig = charging(version)
    stop, *_ = rig.charger.end("PowerLoss")
    rig.reconnect()
    send_all(rig, [rig.charger.boot(), rig.charger.status("Preparing"), *[stop] * reports_the_end])
    rig.hold(100, 30)
    assert (rig.charger.power_kw(), rig.charger.start_count()) == (100, 1)
    assert {(state.plugged, state.vehicle) for state in rig.states} == {(True, "t2")}


@each_version
def test_a_transaction_that_outlives_a_reboot_is_left_running(version):
    rig = charging(version)
    send_all(rig, [rig.charger.boot(), rig.charger.status("Charging")])
    rig.hold(100, 60)
    assert (rig.charger.power_kw(), rig.charger.start_count()) == (100, 0)


@each_version
def test_a_transaction_that_a_fault_ended_is_restarted_when_the_fault_has_cleared(version):
    rig = charging(version)
    action, payload = rig.charger.status("Faulted")
    rig.send((action, payload | ({} if version == "1.6" else {"connectorStatus": "Faulted"})))
    rig.send(rig.charger.end(None)[0])
    rig.hold(100, 120)
    assert (rig.charger.start_count(), rig.state.status) == (0, "faulted")
    rig.send(rig.charger.status("Preparing"))
    assert rig.charger.power_kw() == 100


@each_version
def test_a_full_battery_is_restarted_a_few_times_and_then_left(version):
    rig = charging(version)
    rig.charger.ends_when = lambda: True
    rig.hold(100, 4000)
    assert (rig.charger.start_count(), rig.state.plugged) == (6, False)


def test_a_charger_that_says_available_after_each_empty_run_is_started_ever_more_seldom():
    rig = strict("1.6", TAG)
    rig.send(rig.charger.plug_in())
    for _ in range(2000):
        if rig.charger.transactions:
            send_all(rig, [rig.charger.end("Other")[0], rig.charger.status("Available"), rig.charger.plug_in()])
        rig.wait(1)
    assert rig.charger.start_count() == 7, "at 0, 0, 5, 20, 80, 380 and 1280 s"


@each_version
def test_with_the_controller_gone_a_transaction_is_restarted_at_the_fallback(version):
    rig = charging(version)
    rig.charger.ends_when = lambda: rig.charger.power_kw() == 0
    rig.set(0)
    rig.wait(359)
    assert rig.charger.power_kw() == 0
    rig.wait(2)
    assert rig.charger.power_kw() == 20


@each_version
def test_without_a_start_tag_an_ended_transaction_ends_the_stay(version):
    rig = charging(version, own={})
    send_all(rig, rig.charger.end("Other"))
    assert (rig.state.plugged, rig.state.status, rig.state.power_kw) == (False, "occupied", 0)


def test_a_transaction_that_began_with_the_cable_and_waits_for_a_card_is_authorised():
    rig = strict("2.0.1", TAG)
    rig.send(rig.charger.event("Started", "a", state="EVConnected", evse={"id": 1}))
    rig.send(rig.charger.plug_in())
    rig.send(rig.charger.event("Updated", "a", idToken={"idToken": "depot", "type": "Central"}))
    rig.wait(100)
    assert rig.charger.start_count() == 1
