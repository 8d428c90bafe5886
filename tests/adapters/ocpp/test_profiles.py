"""From setpoints to what a charger draws, on virtual time."""

import pytest

from tests.adapters.ocpp.rig import REJECTED, VERSIONS, Rig, ocpp_site, refusing

KINDS = "transaction", "relative", "default"


def writes(rig):
    return len(rig.charger.sent("SetChargingProfile"))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(("power_kw", "lasts_s"), [(120, 180), (0, 360)])
def test_a_setpoint_holds_until_it_lapses_to_the_fallback(version, kind, power_kw, lasts_s):
    rig = Rig(version, ocpp_site(own={"profile": kind})).plug()
    assert rig.charger.power_kw() == 20
    rig.wait(30)
    rig.set(power_kw)
    assert rig.state.power_kw == power_kw, "it should have been asked for a meter value"
    rig.now += lasts_s - 2
    assert rig.charger.power_kw() == power_kw
    rig.now += 2
    assert rig.charger.power_kw() == 20
    rig.now += 1e8
    assert rig.charger.power_kw() == 20


@pytest.mark.parametrize("kind", KINDS)
def test_the_next_truck_does_not_inherit_the_last_ones_power(kind):
    rig = Rig(site=ocpp_site(own={"profile": kind})).plug()
    rig.set(150)
    rig.send(rig.charger.stop())
    assert rig.plug("t2").charger.power_kw() == 20


def test_whenever_the_gateway_dies_high_leases_end_before_low_ones_and_few_are_written():
    high, low = Rig().plug(), Rig().plug()
    before = writes(high)
    for second in range(1200):
        for rig, power_kw, turn in ((high, 100, 0), (low, 0, 59)):
            if second == 0 or second % 60 == turn:
                rig.set(power_kw)
            rig.wait(1)
            assert rig.charger.power_kw() == power_kw
        # No lease above the fallback can reach further than 180 s.
        for rig, expected_kw in ((high, 20), (low, 0)):
            rig.now += 180
            assert rig.charger.power_kw() == expected_kw
            rig.now -= 180
    assert writes(high) - before == 10


def test_a_small_raise_waits_and_the_smallest_cut_does_not():
    rig = Rig().plug()
    drawn_kw = [rig.set(power_kw) or rig.charger.power_kw() for power_kw in (100, 100.4, 99.99, 100.6, 0, 0.2)]
    assert drawn_kw == [100, 100, 99.99, 100.6, 0, 0.2]


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(("own", "units", "amps"), [({}, "A", 14.4), ({"unit": "A", "whole_amps": True}, "W", 14)])
def test_amps_are_per_phase_and_rounded_down(version, own, units, amps):
    rig = Rig(version, ocpp_site(own=own), units=units).plug()
    rig.set(10)
    assert rig.charger.power_kw() == pytest.approx(amps * 3 * 0.23)


def test_a_small_charger_that_names_no_unit_and_refuses_watts_gets_amps():
    rig = Rig(site=ocpp_site(charger={"max_charge_kw": 22}), objection=refusing("'W'"), units="").plug()
    rig.set(11.04)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (11.04, None)


def test_a_dc_chargers_losses_count_on_the_ac_side():
    rig = Rig(site=ocpp_site(own={"efficiency": 0.95})).plug()
    rig.set(100)
    assert (rig.charger.power_kw(), rig.state.power_kw) == (95, pytest.approx(100))


def test_a_refused_relative_default_is_sent_as_an_absolute_one():
    rig = Rig(objection=refusing("Relative")).plug()
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (20, None)


def test_a_charger_that_takes_no_default_is_reported():
    assert Rig(objection=refusing("TxDefaultProfile")).plug().state.setpoint_fault == "no-fallback"


def test_another_systems_default_is_cleared_once_and_only_while_no_truck_is_there():
    rig = Rig()
    foreign = {"chargingRateUnit": "W", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 99000}]}
    profile = {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": 5, "chargingSchedule": foreign}
    rig.charger.profiles[77], rig.station.state.defaults_cleared = (1, profile), False
    rig.plug().send(rig.charger.boot())
    assert rig.charger.power_kw() == 99
    for request in (rig.charger.stop(), rig.charger.boot(), rig.charger.boot()):
        rig.send(request)
    assert rig.plug().charger.power_kw() == 20
    assert len(rig.charger.sent("ClearChargingProfile")) == 2


@pytest.mark.parametrize(("answer", "fault"), [(REJECTED, "rejected"), ("silent", "unanswered")])
def test_a_cut_that_fails_is_reported_and_retried_until_it_is_taken(answer, fault):
    rig = Rig().plug()
    rig.set(100)
    rig.charger.objection, before = refusing("TxProfile", answer), writes(rig)
    rig.set(40)
    assert (rig.state.setpoint_fault, rig.state.power_kw) == (fault, 100)
    rig.wait(20)
    assert writes(rig) - before == 4, "at 0, 2, 6 and 14 s"
    rig.charger.objection = lambda *_: None
    rig.set(30)
    assert (rig.state.setpoint_fault, rig.state.power_kw) == (None, 30)


def test_where_meter_values_bring_no_power_2_x_is_asked_for_a_transaction_event():
    rig = Rig(
        "2.0.1", objection=lambda action, _: {"status": "Accepted"} if action == "TriggerMessage" else None
    ).plug()
    rig.wait(1)
    rig.set(50)
    rig.wait(1)
    asked = [each["requestedMessage"] for each in rig.charger.sent("TriggerMessage")]
    assert asked[-2:] == ["MeterValues", "TransactionEvent"]


def test_2_1_discharges():
    rig = Rig("2.1").plug()
    rig.set(-60)
    assert (rig.charger.power_kw(), rig.state.power_kw, rig.state.setpoint_fault) == (-60, -60, None)


@pytest.mark.parametrize("version", VERSIONS)
def test_a_discharge_that_cannot_be_had_is_a_pause_and_is_reported(version):
    rig = Rig(version, objection=refusing("CentralSetpoint")).plug()
    rig.set(100)
    rig.set(-60)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (0, "no-discharge")
    rig.set(50)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (50, None)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("ahead_s", [3600, -3600, -1.7e9])
def test_a_wrong_clock_moves_neither_readings_nor_the_lapse(version, ahead_s):
    rig = Rig(version, ahead_s=ahead_s).plug()
    rig.set(100)
    assert (rig.state.time, rig.state.power_kw) == (rig.now, 100)
    rig.now += 180
    assert rig.charger.power_kw() == 20


def test_connectors_of_one_station_are_controlled_apart_and_the_cut_goes_first():
    own = [{"station": "hub", "connector": number} for number in (1, 2)]
    chargers = [
        {"id": f"c{n}", "max_charge_kw": 150, "protocol": "ocpp", "ocpp": each} for n, each in enumerate(own, 1)
    ]
    rig = Rig(site=ocpp_site(chargers=chargers)).plug("t2", 1).plug("t1", 2)
    for connector in (1, 2):
        rig.set(70, connector)
    rig.wait(1)
    rig.set(130, 1, settle=False)
    rig.set(10, 2)
    assert [each["connectorId"] for each in rig.charger.sent("SetChargingProfile")[-2:]] == [2, 1]
    latest = {state.charger: (state.vehicle, state.power_kw) for state in rig.states}
    assert latest == {"c1": ("t2", 130), "c2": ("t1", 10)}


def test_in_shadow_mode_no_profile_is_touched():
    rig = Rig(site=ocpp_site(control={"shadow": True})).plug()
    rig.set(10)
    assert not [action for action, _ in rig.charger.received if "Profile" in action]
    assert rig.state.plugged


def test_with_the_switches_off_a_charger_is_neither_configured_nor_sent_triggers():
    rig = Rig(site=ocpp_site(own={"configure": False, "trigger": False})).plug()
    rig.set(50)
    assert {action for action, _ in rig.charger.received} == {"GetConfiguration", "SetChargingProfile"}


def test_a_charger_with_one_stack_level_gets_level_zero():
    rig = Rig()
    rig.charger.settings["ChargeProfileMaxStackLevel"] = "0"
    rig.send(rig.charger.boot())
    rig.plug().set(50)
    assert {each["stackLevel"] for _, each in rig.charger.profiles.values()} == {0}
    assert rig.charger.power_kw() == 50


@pytest.mark.parametrize(("version", "action"), [("1.6", "RemoteStartTransaction"), ("2.1", "RequestStartTransaction")])
def test_a_start_tag_starts_each_stay_once(version, action):
    rig = Rig(version, ocpp_site(own={"start_tag": "depot"}))
    for status in ("Preparing", "Preparing", "Available", "Preparing"):
        rig.send(rig.charger.status(status))
    assert ["depot" in str(each) for each in rig.charger.sent(action)] == [True, True]
