"""Profiles against a station that stores and refuses them as real firmware does, on virtual time."""

import pytest

from tests.adapters.ocpp.firmware import foreign_profile
from tests.adapters.ocpp.rig import REJECTED, VERSIONS, refusing, strict
from voltyard.controller.commands import Reason

NEWER = VERSIONS[1:]
POST = {"max_charge_kw": 22.08, "max_discharge_kw": 0, "fallback_kw": 6.9}


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("number", [1, 2])
def test_an_installers_maximum_profile_stays_in_force(version, number):
    purpose = "ChargePointMaxProfile" if version == "1.6" else "ChargingStationMaxProfile"
    rig = strict(version, profiles=[(0, foreign_profile(version, purpose, number, 60_000))]).plug()
    rig.set(150)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (60, None)


@pytest.mark.parametrize("reserved", [1000, 2_000_000_000])
def test_profile_ids_lie_above_those_that_the_station_reserves(reserved):
    rig = strict("2.1", own={"unit": "W"}, settings={"MaxExternalConstraintsId": str(reserved)}).plug()
    assert rig.charger.power_kw() == 20
    rig.set(90)
    assert rig.charger.power_kw() == 90


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("configure", [True, False])
@pytest.mark.parametrize("gives_reasons", [True, False])
def test_profiles_under_the_ids_of_the_first_release_are_replaced_in_mid_transaction(version, configure, gives_reasons):
    rig = strict(version, own={"configure": configure}, gives_reasons=gives_reasons).plug()
    old = foreign_profile(version, "TxDefaultProfile", 1, 20_000), foreign_profile(version, "TxProfile", 2, 100_000, 1)
    rig.charger.profiles = {each["id"]: (1, each) for each in old}
    rig.reconnect()
    rig.set(40)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (40, None)
    assert len(rig.charger.profiles) == 2
    assert min(rig.charger.profiles) > 2


@pytest.mark.parametrize("version", NEWER)
@pytest.mark.parametrize("evse", [0, 1])
@pytest.mark.parametrize("gives_reasons", [True, False])
def test_a_default_that_makes_ours_a_duplicate_is_cleared_and_the_truck_is_never_unlimited(
    version, evse, gives_reasons
):
    rig = strict(version, gives_reasons=gives_reasons).plug()
    rig.charger.profiles = {77: (evse, foreign_profile(version, "TxDefaultProfile", 77, 99_000))}
    rig.charger.most_kw.clear()
    rig.send(rig.charger.boot())
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (20, None)
    assert [each["stackLevel"] for _, each in rig.charger.profiles.values()] == [0]
    assert max(rig.charger.most_kw) == 99


def test_a_duplicate_is_cleared_on_a_station_with_one_stack_level():
    foreign = [(0, foreign_profile("2.0.1", "TxDefaultProfile", 77, 99_000))]
    assert strict("2.0.1", settings={"ProfileStackLevel": "0"}, profiles=foreign).charger.default_kw() == 20


@pytest.mark.parametrize("version", VERSIONS)
def test_a_station_that_refuses_our_default_keeps_its_own_and_is_asked_again(version):
    foreign = [(0, foreign_profile(version, "TxDefaultProfile", 77, 30_000))]
    rig = strict(version, profiles=foreign, objection=refusing("TxDefaultProfile")).plug()
    rig.wait(100)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (30, "no-fallback")
    rig.charger.objection = lambda *_: None
    rig.wait(60)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (20, None)


def test_a_default_above_ours_is_cleared_as_soon_as_the_connector_is_free():
    rig = strict().plug()
    rig.charger.profiles[77], rig.station.state.defaults_cleared = (
        (1, foreign_profile("1.6", "TxDefaultProfile", 77, 9e4, 5)),
        False,
    )
    rig.wait(5)
    assert rig.charger.power_kw() == 90
    rig.send(rig.charger.stop())
    assert rig.charger.default_kw() == 20


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("own", [{"phases": 1, "voltage_v": 800}, {"voltage_v": 800}])
def test_a_dc_charger_that_takes_amps_is_sent_no_number_of_phases(version, own):
    rig = strict(version, own=own, units="A").plug()
    rig.set(100, phases=1)
    assert rig.charger.power_kw() == 100
    assert "numberPhases" not in str(rig.charger.received)


def test_a_small_dc_charger_that_passes_for_ac_is_still_limited():
    rig = strict("2.0.1", charger=POST, units="A").plug()
    rig.set(13.8)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (20 * 0.8, None)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("units", ["A", "W"])
def test_a_setpoint_for_one_phase_is_not_spread_over_three_but_the_fallback_is(version, units):
    rig = strict(version, charger=POST, units=units, is_dc=False).plug()
    rig.charger.vehicle_phases = 1
    drawn_kw = [rig.set(power_kw, phases=1) or rig.charger.power_kw() for power_kw in (4.6, 11)]
    assert drawn_kw == pytest.approx([20 * 0.23, 32 * 0.23], abs=0.001)
    rig.now += 400
    assert rig.charger.power_kw() == pytest.approx(10 * 0.23)


@pytest.mark.parametrize("units", ["A", "W"])
def test_a_post_that_is_wired_to_one_phase_gets_its_whole_power_on_it(units):
    rig = strict(charger=POST | {"max_charge_kw": 7.4, "grid_phases": [2]}, units=units, is_dc=False).plug()
    rig.charger.vehicle_phases = 1
    assert rig.charger.power_kw() == pytest.approx(6.9)


@pytest.mark.parametrize("kind", ["transaction", "relative", "default"])
def test_a_two_way_vehicle_does_not_feed_back_before_during_or_after_a_pause(kind):
    rig = strict("2.1", own={"profile": kind}, charger={"fallback_kw": 0}).plug()
    rig.send(rig.charger.needs("DC_BPT"))
    drawn_kw = [rig.charger.power_kw(), *(rig.set(power_kw) or rig.charger.power_kw() for power_kw in (0, -50))]
    for later_s in (400, 1e6):
        rig.now += later_s
        drawn_kw.append(rig.charger.power_kw())
    assert drawn_kw == [0, 0, -50, 0, 0]


def test_a_two_way_pause_that_is_taken_only_as_a_limit_is_reported_and_tried_again():
    rig = strict("2.1").plug()
    rig.send(rig.charger.needs("DC_BPT"))
    rig.charger.objection = refusing("CentralSetpoint")
    rig.set(0)
    assert rig.state.setpoint_fault == "rejected"
    rig.charger.objection = lambda *_: None
    rig.wait(3)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (0, None)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_default_follows_a_lowered_fallback_but_never_below_the_idle_power(version):
    rig = strict(version, charger={"idle_kw": 5})
    defaults_kw = [rig.set(0, fallback_kw=each) or rig.charger.default_kw() for each in (8, 0, 20)]
    assert defaults_kw == [8, 5, 20]


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("crosses_the_start", [False, True])
def test_the_zero_for_a_free_connector_is_not_applied_to_the_next_truck(version, crosses_the_start):
    rig = strict(version, charger={"fallback_kw": 0, "idle_kw": 5})
    rig.charger.ends_when = lambda: rig.charger.power_kw() == 0
    rig.set(0, reason=Reason.UNPLUGGED)
    rig.wait(10)
    rig.plug()
    if crosses_the_start:
        rig.set(0, reason=Reason.UNPLUGGED)
    rig.wait(20)
    assert rig.charger.power_kw() == 5


def test_the_last_trucks_pause_is_not_applied_to_the_next():
    rig = strict().plug()
    rig.set(0, reason=Reason.FULL)
    rig.send(rig.charger.stop())
    assert rig.plug("t2").charger.power_kw() == 20


def test_a_refused_lease_with_no_reason_does_not_clear_the_pause_that_holds():
    rig = strict("2.0.1").plug()
    rig.set(0)
    rig.charger.objection = refusing("TxProfile", REJECTED)
    rig.set(100)
    rig.wait(10)
    assert (rig.charger.power_kw(), rig.state.setpoint_fault) == (0, "rejected")
