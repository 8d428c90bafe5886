"""What the controller says of its gateway, and of a charger that meters nothing."""

import pytest

from tests.support.depots import MONDAY, at, make_site
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState, GatewayStatus, MeterReading

BEHIND_A_GATEWAY = {"protocol": "ocpp", "max_discharge_kw": 0}
IDLE = ChargerState("c1", MONDAY, False, 0)


def alerts_after_two_minutes(site, *events):
    controller = Controller(site, MONDAY)
    for event in events:
        controller.handle_event(event, MONDAY)
    for second in range(0, 121, 10):
        controller.handle_event(MeterReading("grid", MONDAY + second, 200 + second), MONDAY + second)
        controller.decide(MONDAY + second)
    return {alert.kind: alert.message for alert in controller.alerts.active.values()}


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([], "has not reported"),
        ([GatewayStatus(online=True), IDLE, GatewayStatus(online=False)], "is gone"),
        ([GatewayStatus(online=True, shadow=True)], "in shadow mode"),
    ],
)
def test_a_gateway_that_passes_no_commands_on_raises_an_alert(events, words):
    assert words in alerts_after_two_minutes(make_site(charger=BEHIND_A_GATEWAY), *events)[AlertKind.GATEWAY]


@pytest.mark.parametrize(
    ("charger", "events"),
    [(BEHIND_A_GATEWAY, [GatewayStatus(online=True)]), (BEHIND_A_GATEWAY, [IDLE]), ({}, [GatewayStatus(online=False)])],
    ids=["online", "an-older-one-that-sends-no-status", "none-needed"],
)
def test_a_gateway_that_works_or_is_not_needed_raises_none(charger, events):
    assert AlertKind.GATEWAY not in alerts_after_two_minutes(make_site(charger=charger), *events)


def test_a_charger_that_meters_nothing_is_named_and_its_truck_is_not_called_ready():
    state = ChargerState("c1", MONDAY, True, 100, departure=at(8), power_source="setpoint")
    alerts = alerts_after_two_minutes(make_site(), state)
    assert "c1 meters nothing" in alerts[AlertKind.CHARGER_UNMETERED]
    assert "nobody knows what it has taken" in alerts[AlertKind.NOT_READY]
