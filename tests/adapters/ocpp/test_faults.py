"""A charger's status and error code as they are published, on virtual time."""

import pytest

from tests.adapters.ocpp.rig import VERSIONS, Rig, ocpp_site

NEWER = VERSIONS[1:]


def hub(version):
    own = [{"station": "hub", "connector": number} for number in (1, 2)]
    chargers = [{"id": f"c{each['connector']}", "max_charge_kw": 150, "protocol": "ocpp", "ocpp": each} for each in own]
    rig = Rig(version, ocpp_site(chargers=chargers))
    for connector in (1, 2):
        rig.send(rig.charger.status("Available", connector))
    return rig


def conditions(rig):
    return list({state.charger: (state.status, state.error) for state in rig.states}.values())


def status(rig, name, code="NoError", connector=1, **more):
    rig.send(("StatusNotification", {"connectorId": connector, "status": name, "errorCode": code} | more))


def notice(rig, component, variable, value, evse=None, **more):
    where = {"name": component} | ({"evse": {"id": evse}} if evse else {})
    event = {"component": where, "variable": {"name": variable}, "actualValue": value} | more
    rig.send(("NotifyEvent", {"generatedAt": rig.charger.stamp(), "seqNo": 0, "eventData": [event]}))


def test_each_status_and_its_code_are_published_at_once():
    rig, published = Rig(), []
    for arguments in (
        ["Available"],
        ["Preparing"],
        ["Charging", "WeakSignal"],
        ["Faulted", "GroundFailure"],
        ["Unavailable"],
    ):
        status(rig, *arguments)
        rig.wait(2 if arguments[0] == "Charging" else 0)
        published += conditions(rig)
    assert published == [
        *(("available", None), ("occupied", None), ("occupied", "WeakSignal")),
        *(("faulted", "GroundFailure"), ("unavailable", None)),
    ]


def test_a_vendors_code_is_added_in_a_form_that_is_safe_to_show():
    rig = Rig()
    status(rig, "Faulted", "OtherError", vendorErrorCode="E\n42")
    assert rig.state.error == "OtherError (E?42)"
    status(rig, "Faulted", "OtherError", vendorErrorCode="x" * 250)
    assert len(rig.state.error) == 200


def test_a_fault_counts_although_its_timestamp_is_older_than_the_last_reading():
    rig = Rig().plug()
    status(rig, "Faulted", "HighTemperature", timestamp=rig.charger.stamp(30))
    assert conditions(rig) == [("faulted", "HighTemperature")]


def test_a_fault_of_the_whole_station_counts_for_each_connector_until_it_clears():
    rig = hub("1.6")
    status(rig, "Faulted", "UnderVoltage", connector=0)
    status(rig, "Available")
    assert conditions(rig) == [("faulted", "UnderVoltage")] * 2
    status(rig, "Available", connector=0)
    assert conditions(rig) == [("available", None)] * 2


def test_a_station_that_connects_without_booting_is_asked_about_the_whole():
    rig = hub("1.6")
    rig.reconnect()
    rig.settle()
    assert {"requestedMessage": "StatusNotification", "connectorId": 0} in rig.charger.sent("TriggerMessage")


@pytest.mark.parametrize("version", NEWER)
@pytest.mark.parametrize(
    ("event", "cure", "published"),
    [
        (("ChargingStation", "Problem", "true"), "false", [("faulted", "ChargingStation.Problem (CX002)")] * 2),
        (("ChargingStation", "AvailabilityState", "Faulted"), "Available", [("faulted", "CX002")] * 2),
        (("EVSE", "Problem", "true", 2), "false", [("available", None), ("faulted", "EVSE.Problem (CX002)")]),
        (("RCD", "Tripped", "true", 1), "false", [("faulted", "RCD.Tripped (CX002)"), ("available", None)]),
        (("Display", "Problem", "true"), "false", [("available", "Display.Problem (CX002)")] * 2),
    ],
)
def test_an_event_faults_the_connectors_that_it_concerns(version, event, cure, published):
    rig = hub(version)
    notice(rig, *event, techCode="CX002")
    assert conditions(rig) == published
    notice(rig, *event[:2], cure, *event[3:], techCode="CX002")
    assert conditions(rig) == [("available", None)] * 2


def test_a_problem_that_does_not_stop_the_power_becomes_a_mere_error_code():
    rig = Rig("2.0.1").plug()
    notice(rig, "EVSE", "Problem", "true", 1)
    assert rig.state.status == "faulted"
    rig.wait(10)
    rig.send(rig.charger.meter())
    assert conditions(rig) == [("occupied", "EVSE.Problem")]


@pytest.mark.parametrize("version", VERSIONS)
def test_a_lost_connection_is_published_at_once_with_or_without_a_truck(version):
    rig = hub(version).plug()
    rig.now += 30
    rig.station.on_disconnect(rig.now)
    published = [(state.plugged, state.status, state.setpoint_fault) for state in rig.states[-2:]]
    assert published == [(True, "unavailable", "offline"), (False, "unavailable", "offline")]
    assert rig.state.time == rig.now


def test_a_station_that_goes_before_it_has_said_anything_is_published_too():
    rig = Rig()
    rig.station.on_disconnect(rig.now)
    assert (rig.state.status, rig.state.setpoint_fault) == ("unavailable", "offline")
