"""From a station's messages to what is published, on virtual time."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ocpp.exceptions import OCPPError

from tests.adapters.ocpp.rig import VERSIONS, Rig, ocpp_site
from voltyard.adapters.ocpp.incoming import handlers

POWER, ENERGY, AMPS = "Power.Active.Import", "Energy.Active.Import.Register", "Current.Import"
QUIET = {"trigger": False}


def quiet(version="1.6", **options):
    return Rig(version, ocpp_site(own=QUIET), **options)


def sample(measurand, value, **more):
    return {"measurand": measurand, "value": value, **more}


def meter(rig, *samples, connector=1):
    where = "connectorId" if rig.charger.version == "1.6" else "evseId"
    rig.send(
        ("MeterValues", {where: connector, "meterValue": [{"timestamp": rig.charger.stamp(), "sampledValue": samples}]})
    )
    return rig.state.power_kw


@pytest.mark.parametrize(
    ("samples", "power_kw"),
    [
        ([sample(POWER, "11.5", unit="kW")], 11.5),
        ([sample(POWER, 115, unitOfMeasure={"unit": "W", "multiplier": 2})], 11.5),
        ([sample(POWER, "3000", phase=phase) for phase in ("L1", "L2-N", "L3")], 9),
        ([sample(POWER, "3000", phase="L1"), sample(POWER, "9100")], 9.1),
        ([sample(POWER, "0"), sample("Power.Active.Export", "40000")], -40),
        ([sample(POWER, "290000", location="Inlet"), sample(POWER, "50000", location="Outlet")], 50),
        ([sample(POWER, "52000", location="Inlet"), sample(ENERGY, "5")], 52),
        ([sample(AMPS, "16", phase=phase) for phase in ("L1", "L2", "N")], 2 * 16 * 0.23),
        ([sample(AMPS, "10", phase="L1"), sample("Voltage", "415.692", phase="L1-L2")], 2.4),
        ([sample(AMPS, "150"), sample("Voltage", "800")], 120),
        ([sample(POWER, "NaN"), sample(POWER, ""), 7, sample(POWER, "5000", vendorField=1)], 5),
        ([sample(POWER, "50000", unit="kW")], 0),
        ([sample(POWER, "50000", location="Body")], 50),
        ([sample(POWER, "50000", location="EV"), sample(ENERGY, "5")], 50),
        ([sample(POWER, "48000", location="EV"), sample(POWER, "50000")], 50),
        ([sample(POWER, "900000", location="Upstream"), sample(POWER, "50000", location="gun 1")], 50),
        ([sample("power.active.import", "7", unit="KW", phase="", context=3)], 7),
        ([sample(POWER, "7000", phase="N")], 7),
        ([sample(POWER, "3000", phase=phase) for phase in ("l1", "l2", "l3", "N")], 9),
        ([{"value": "7", "unit": "kW"}], 7),
    ],
)
def test_power_comes_from_whatever_is_metered(samples, power_kw):
    assert meter(quiet().plug(), *samples) == pytest.approx(power_kw, abs=1e-3)


def test_a_charger_with_one_connector_may_meter_as_a_whole():
    assert meter(quiet().plug(), sample(POWER, "7000"), connector=0) == 7


def test_an_old_state_of_charge_is_not_repeated():
    rig = quiet().plug()
    meter(rig, sample(POWER, "7000"), sample("SoC", "42", location="EV"))
    assert rig.state.soc == 0.42
    rig.now += 60
    meter(rig, sample(POWER, "7000"))
    assert rig.state.soc is None


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(("tag", "vehicle"), [("t2", "t2"), ("04a1", "t1"), ("VID:001A2B3C4D5E", "t1"), ("x", None)])
def test_a_tag_names_its_vehicle(version, tag, vehicle):
    vehicles = [{"id": "t1", "capacity_kwh": 400, "tags": ["04A1", "00:1a:2b:3c:4d:5e"]}]
    rig = Rig(version, ocpp_site(vehicles=[*vehicles, {"id": "t2", "capacity_kwh": 400}])).plug(tag)
    assert (rig.state.plugged, rig.state.vehicle) == (True, vehicle)


def test_unknown_tags_can_be_refused():
    rig = Rig(site=ocpp_site(ocpp={"accept_unknown_tags": False}))
    assert [rig.send(("Authorize", {"idTag": tag}))["idTagInfo"]["status"] for tag in ("t1", "x")] == [
        "Accepted",
        "Invalid",
    ]


def test_a_tag_that_is_shown_before_the_cable_is_in_is_kept():
    rig = quiet("2.0.1")
    rig.send(rig.charger.event("Started", "a", state="Idle", idToken={"idToken": "t2", "type": "ISO14443"}))
    assert rig.states == []
    rig.send(rig.charger.event("Updated", "a", state="EVConnected", evse={"id": 1}))
    assert (rig.state.plugged, rig.state.vehicle) == (True, "t2")


@pytest.mark.parametrize(
    ("version", "needs", "soc", "target"),
    [
        ("2.0.1", {"stateOfCharge": 30, "energyAmount": 200_000, "evEnergyCapacity": 400_000}, 0.3, 0.8),
        ("2.0.1", {"fullSoC": 95}, None, 0.95),
        ("2.1", {"targetSoC": 70}, None, 0.7),
    ],
)
def test_charging_needs_give_departure_and_target_by_our_clock(version, needs, soc, target):
    rig = quiet(version, ahead_s=7200).plug()
    kind = "v2xChargingParameters" if version == "2.1" else "dcChargingParameters"
    body = {"requestedEnergyTransfer": "DC", "departureTime": rig.charger.stamp(-3600), kind: needs}
    assert rig.send(("NotifyEVChargingNeeds", {"evseId": 1, "chargingNeeds": body})) == {"status": "Accepted"}
    assert (rig.state.soc, rig.state.departure_soc) == (soc, target)
    assert rig.state.departure == pytest.approx(rig.now + 3600, abs=0.01)
    rig.send(rig.charger.stop())
    assert rig.plug().state.departure is None


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("ahead_s", [0, 3600])
def test_queued_messages_keep_their_age(version, ahead_s):
    rig = quiet(version, ahead_s=ahead_s).plug()
    rig.station.on_disconnect(rig.now)
    assert rig.state.setpoint_fault == "offline"
    rig.now += 3000
    rig.station.on_connect(version, rig.now)
    for ago_s in range(2900, 2000, -60):
        rig.send(rig.charger.meter(ago_s=ago_s, power_kw=20))
        assert rig.state.time == pytest.approx(rig.now - ago_s, abs=0.01)
        rig.now += 1
    rig.send(rig.charger.stop(ago_s=1000))
    assert (rig.state.plugged, rig.state.time) == (False, pytest.approx(rig.now - 1000, abs=0.01))
    rig.send(rig.charger.start("t2", ago_s=500))
    assert (rig.state.vehicle, rig.state.time) == ("t2", pytest.approx(rig.now - 500, abs=0.01))
    rig.send(rig.charger.meter(power_kw=19))
    rig.send(rig.charger.meter(power_kw=5, ago_s=400))
    assert (rig.state.power_kw, rig.state.time) == (19, rig.now)


def test_a_queued_stay_at_a_connector_that_is_free_now_shows_no_truck():
    rig = quiet()
    rig.send(rig.charger.status("Available"))
    rig.send(rig.charger.start("t1", ago_s=900))
    rig.send(rig.charger.meter(ago_s=800, power_kw=50))
    assert {(state.plugged, state.power_kw) for state in rig.states} == {(False, 0)}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_queued_status_does_not_undo_a_later_reading(version):
    rig = quiet(version).plug()
    action, payload = rig.charger.status("Available")
    rig.send((action, payload | {"timestamp": rig.charger.stamp(600)}))
    assert rig.state.plugged


def test_2_1_may_give_its_status_as_an_event():
    rig = quiet("2.1").plug()
    where = {"component": {"name": "Connector", "evse": {"id": 1, "connectorId": 1}}}
    notice = where | {"variable": {"name": "AvailabilityState"}, "actualValue": "Available"}
    rig.send(("NotifyEvent", {"generatedAt": rig.charger.stamp(), "seqNo": 0, "eventData": [notice]}))
    assert not rig.state.plugged


def test_a_slow_clock_is_told_from_a_queue_by_its_pace():
    rig, ages_s = quiet(ahead_s=-600).plug(), []
    for _ in range(3):
        rig.now += 10
        rig.send(rig.charger.meter())
        ages_s.append(round(rig.now - rig.state.time))
    assert ages_s == [600, 0, 0]


def test_a_queued_answer_to_an_old_request_is_not_taken_for_a_slow_clock():
    rig = Rig().plug()
    rig.charger.objection = lambda action, payload: {"status": "Accepted"}
    rig.set(50)
    rig.now += 900
    rig.station.on_connect("1.6", rig.now)
    rig.settle()
    rig.send(rig.charger.meter(ago_s=899, power_kw=50, context="Trigger"))
    assert rig.state.time == pytest.approx(rig.now - 899, abs=0.01)


def test_a_clock_that_is_set_back_is_found_out_in_seconds_by_asking():
    rig = Rig(ahead_s=30).plug()
    rig.wait(60)
    rig.charger.ahead_s = 0
    rig.send(rig.charger.meter())
    rig.wait(4)
    assert (rig.station.clock.ahead_s, rig.state.time) == (0, rig.now)


def test_a_status_just_ahead_of_the_start_shows_no_nameless_truck():
    rig = quiet()
    for status in ("Preparing", "Charging"):
        rig.send(rig.charger.status(status))
    rig.wait(1)
    assert [state.vehicle for state in rig.plug("t2").states if state.plugged] == ["t2"]


def test_stations_that_start_together_get_different_ids():
    rig = quiet()
    answers = [handlers.handle_call(each, *rig.charger.start("x"), rig.now) for each in rig.station.all_stations]
    assert len({each["transactionId"] for each in answers}) == 2


def test_a_repeated_start_gets_the_same_id_and_a_new_one_another():
    rig = quiet()
    request = rig.charger.start("t1")
    first, again = (rig.send(request)["transactionId"] for _ in range(2))
    rig.send(rig.charger.stop())
    assert first == again < rig.send(rig.charger.start("t2"))["transactionId"] < 2**31


@pytest.mark.parametrize("version", VERSIONS)
def test_an_available_connector_has_no_truck_even_if_its_stop_was_lost(version):
    rig = quiet(version).plug()
    rig.send(rig.charger.status("Available"))
    assert not rig.state.plugged


def test_a_transaction_whose_start_was_missed_is_controlled():
    rig = Rig()
    rig.charger.transactions[1] = 4711, rig.now
    rig.send(rig.charger.meter())
    rig.set(80)
    assert (rig.state.plugged, rig.state.power_kw) == (True, 80)


@pytest.mark.parametrize("action", handlers.FIXED_RESPONSES)
def test_other_messages_get_an_answer_that_fits_the_schema(action):
    version = (
        "1.6"
        if action in ("DiagnosticsStatusNotification", "SignedFirmwareStatusNotification", "DataTransfer")
        else "2.1"
    )
    required = handlers.get_validator(2, action, version).schema.get("required", ())
    assert quiet(version).send((action, dict.fromkeys(required, "x"))) == handlers.FIXED_RESPONSES[action]


ODD = st.sampled_from([None, True, -1, 0, 2**70, 1e308, "", "²", "9" * 5000, "0001-01-01T00:00:00+23:00", [], [{}], {}])


def spoil(data, value):
    if not isinstance(value, dict | list) or not value or data.draw(st.integers(0, 5)) == 5:
        return data.draw(ODD)
    key = data.draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    value[key] = spoil(data, value[key])
    return value


@settings(max_examples=100)
@given(st.data(), st.sampled_from(VERSIONS))
def test_a_spoilt_field_is_ignored_or_refused_and_the_charger_is_still_controlled(data, version):
    rig = Rig(version).plug()
    own = rig.charger
    action, payload = data.draw(st.sampled_from([own.boot(), own.status("Charging"), own.meter(), own.start("t1")]))
    key = data.draw(st.sampled_from(list(payload)))
    try:
        handlers.handle_call(rig.station, action, payload | {key: spoil(data, payload[key])}, rig.now)
    except OCPPError as error:
        assert action in error.description  # noqa: PT017
    rig.now += 1
    rig.plug().set(33)
    assert own.power_kw() == 33
