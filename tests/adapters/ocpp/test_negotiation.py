"""Vehicles that negotiate under ISO 15118, on virtual time."""

import pytest

from tests.adapters.ocpp.charger import seconds
from tests.adapters.ocpp.rig import REJECTED, strict

NEWER = "2.0.1", "2.1"
each_version = pytest.mark.parametrize("version", NEWER)
SHADOW = {"control": {"shadow": True}}


def negotiated(version, **options):
    rig = strict(version, **options).plug()
    rig.send(rig.charger.needs(departureTime=rig.charger.stamp(-40 * 3600)))
    return rig


def leases(rig):
    return sum("'TxProfile'" in str(each) for each in rig.charger.sent("SetChargingProfile"))


def plan(rig, *periods, unit="W"):
    steps = [{"startPeriod": start_s, "limit": limit} for start_s, limit in periods]
    schedule = {"id": 1, "chargingRateUnit": unit, "chargingSchedulePeriod": steps}
    payload = {"evseId": 1, "timeBase": rig.charger.stamp(), "chargingSchedule": schedule}
    return rig.send(("NotifyEVChargingSchedule", payload))["status"]


@each_version
@pytest.mark.parametrize("ahead_s", [0, 7200])
def test_the_schedule_reaches_the_departure_with_the_fallback_after_the_lease(version, ahead_s):
    rig = negotiated(version, ahead_s=ahead_s)
    rig.set(120)
    schedule = rig.charger.schedule(rig.charger.lease())
    start = seconds(schedule["startSchedule"]) - ahead_s
    assert start + schedule["duration"] >= rig.now + 40 * 3600
    steps = [(start + each["startPeriod"], each["limit"]) for each in schedule["chargingSchedulePeriod"]]
    assert steps == [(pytest.approx(rig.now - 60, abs=1), 120_000), (pytest.approx(rig.now + 180, abs=1), 20_000)]


@each_version
@pytest.mark.parametrize(("power_kw", "fallback_kw", "count"), [(0, 20, 4), (0, 0, 0), (20, 20, 0), (100, 20, 30)])
def test_a_steady_setpoint_is_renegotiated_as_seldom_as_is_safe_in_an_hour(version, power_kw, fallback_kw, count):
    rig = negotiated(version, charger={"fallback_kw": fallback_kw})
    before = leases(rig)
    for _ in range(60):
        rig.hold(power_kw, 60)
        assert rig.charger.power_kw() == power_kw
    assert leases(rig) - before == count


@each_version
def test_a_long_pause_still_ends_on_time_when_only_the_controller_is_gone(version):
    rig = negotiated(version)
    rig.set(0)
    rig.wait(359)
    assert rig.charger.power_kw() == 0
    rig.wait(2)
    assert rig.charger.power_kw() == 20


@each_version
def test_accepted_needs_are_followed_by_a_profile_even_with_no_setpoint(version):
    rig = strict(version).plug()
    assert rig.send(rig.charger.needs()) == {"status": "Accepted"}
    assert (leases(rig), rig.charger.power_kw()) == (1, 20)


@each_version
def test_needs_that_come_ahead_of_the_transaction_are_served_once_it_has_begun(version):
    rig = strict(version)
    assert rig.send(rig.charger.needs()) == {"status": "Processing"}
    assert leases(rig.plug()) == 1


@pytest.mark.parametrize(("version", "status"), [("2.0.1", "Rejected"), ("2.1", "NoChargingProfile")])
@pytest.mark.parametrize(
    ("options", "evse"), [({"sections": SHADOW}, 1), ({"own": {"profile": "default"}}, 1), ({}, 7)]
)
def test_where_no_profile_will_follow_the_station_is_told_to_go_on_without_one(version, status, options, evse):
    rig = strict(version, **options).plug()
    assert rig.send(rig.charger.needs(evse=evse)) == {"status": status}
    assert leases(rig) == 0


@pytest.mark.parametrize(
    "request_for_100_kwh",
    [
        {"dcChargingParameters": {"energyAmount": 100_000}},
        {"acChargingParameters": {"energyAmount": 100_000}},
        {"v2xChargingParameters": {"evTargetEnergyRequest": 100_000}},
    ],
)
def test_a_request_for_energy_becomes_a_target_once_the_state_of_charge_is_known(request_for_100_kwh):
    rig = strict("2.1", own={"trigger": False}).plug()
    rig.send(rig.charger.needs(**request_for_100_kwh))
    assert (rig.state.soc, rig.state.departure_soc) == (None, None)
    for soc in (20, 30):
        rig.send(rig.charger.meter(soc=soc))
        assert rig.state.departure_soc == 0.2 + 100 / 400


@each_version
@pytest.mark.parametrize(
    ("periods", "status"),
    [
        ([(0, 120_000), (182, 20_000)], "Accepted"),
        ([(0, 15_000)], "Accepted"),
        ([(0, 150_000), (180, 20_000)], "Rejected"),
        ([(0, 120_000)], "Rejected"),
        ([(0, 0), (3600, 50_000)], "Rejected"),
    ],
)
def test_a_vehicles_schedule_is_accepted_only_within_the_limit(version, periods, status):
    rig = negotiated(version)
    rig.set(120)
    assert plan(rig, *periods) == status


def test_a_schedule_in_amps_is_compared_as_power():
    rig = negotiated("2.0.1", own={"voltage_v": 800})
    assert [plan(rig, (0, amps), unit="A") for amps in (25, 26)] == ["Accepted", "Rejected"]


@each_version
def test_a_vehicle_that_plans_past_the_limit_is_made_to_renegotiate_once(version):
    rig = negotiated(version)
    rig.set(50)
    before = leases(rig)
    assert [plan(rig, (0, 150_000)) for _ in range(3)] == ["Rejected"] * 3
    assert leases(rig) - before == 1


def test_feeding_back_is_granted_to_each_transaction_that_starts_without_an_authorize():
    rig = strict("2.1", own={"start_tag": "depot"})
    for count in (1, 2):
        rig.charger.may_feed_back = False
        rig.send(rig.charger.plug_in())
        rig.wait(30)
        assert (rig.charger.may_feed_back, len(rig.charger.sent("NotifyAllowedEnergyTransfer"))) == (True, count)
        rig.send(rig.charger.stop())
        rig.send(rig.charger.status("Available"))


def test_a_refused_grant_is_tried_again():
    rig = strict(
        "2.1", objection=lambda action, _: REJECTED if action == "NotifyAllowedEnergyTransfer" else None
    ).plug()
    rig.charger.objection = lambda *_: None
    assert not rig.charger.may_feed_back
    rig.wait(5)
    assert rig.charger.may_feed_back


@pytest.mark.parametrize("options", [{"charger": {"max_discharge_kw": 0}}, {"sections": SHADOW}])
def test_feeding_back_is_not_granted_where_the_gateway_would_not_control_it(options):
    rig = strict("2.1", **options)
    answer = rig.send(("Authorize", {"idToken": {"idToken": "t1", "type": "ISO14443"}}))
    assert "allowedEnergyTransfer" not in answer
    assert not rig.plug().charger.may_feed_back
