"""A real Mosquitto that refuses subscriptions, through its dynamic security plugin."""

import asyncio
import json
import logging
from pathlib import Path

import aiomqtt
import pytest

from tests.support.depots import make_site
from tests.support.influx import until
from tests.support.processes import Mosquitto, stamp
from voltyard.adapters.mqtt import connection
from voltyard.adapters.mqtt.listener import SurveyListener
from voltyard.controller.errors import VoltyardError
from voltyard.daemon.services.mapped import MappedTopics

INPUTS = [{"topic": "shelly/power", "to": "meter/pv", "unit": "kW"}]


@pytest.fixture
def strict_broker(tmp_path):
    """It lets anyone subscribe to chargers' states, and to nothing else."""
    plugins = [*Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")]
    if not plugins:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    rights = {"subscribePattern": "voltyard/depot/charger/#", "publishClientSend": "$CONTROL/#"}
    settings = {
        "defaultACLAccess": {"publishClientSend": True, "publishClientReceive": True, "subscribe": False},
        "roles": [{"rolename": "few", "acls": [{"acltype": k, "topic": v, "allow": True} for k, v in rights.items()]}],
        "groups": [{"groupname": "anyone", "roles": [{"rolename": "few"}]}],
        "anonymousGroup": "anyone",
    }
    (folder := tmp_path / "strict").mkdir()
    (folder / "rights.json").write_text(json.dumps(settings))
    broker = Mosquitto(
        folder, "allow_anonymous true", f"plugin {plugins[0]}", f"plugin_opt_config_file {folder}/rights.json"
    )
    yield broker
    broker.stop()


async def test_refused_subscriptions_are_an_alert_until_the_broker_grants_them(rig, strict_broker, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "voltyard.adapters.mqtt")
    monkeypatch.setattr(connection, "RESUBSCRIBE_S", 0.05)
    made, events = rig(port=strict_broker.port, inputs=INPUTS), []
    made.daemon.handle_event = events.append
    async with made.running(MappedTopics(made.daemon)), aiomqtt.Client("127.0.0.1", strict_broker.port) as device:
        await made.until(lambda: made.alerts("broker").keys() == {"topics", "mapped topics"})
        assert "refuses the subscription to voltyard/depot/meter/+" in made.alerts("broker")["topics"]
        assert "charger/" not in made.alerts("broker")["topics"]
        assert "refuses the subscription to shelly/power," in made.alerts("broker")["mapped topics"]
        state = {"time": stamp(), "plugged": False, "power_kw": 0}
        await device.publish("voltyard/depot/charger/c1/state", json.dumps(state))
        await made.until(lambda: events)
        assert "Connected" not in caplog.text

        allow = {"command": "setDefaultACLAccess", "acls": [{"acltype": "subscribe", "allow": True}]}
        await device.publish("$CONTROL/dynamic-security/v1", json.dumps({"commands": [allow]}))
        await made.until(lambda: not made.alerts("broker"))
        await device.publish("shelly/power", 7)
        await made.until(lambda: events[-1].power_kw == 7)
    logged = [each.message for each in caplog.records if each.name == "voltyard.adapters.mqtt.connection"]
    assert ["refuses" in each for each in logged] == [True, True, False, False]


async def test_the_live_check_names_refused_topics_and_blames_no_device(strict_broker):
    listener = SurveyListener(make_site(mqtt={"port": strict_broker.port}, inputs=INPUTS))
    with pytest.raises(VoltyardError, match="refuses the subscription to voltyard/depot/#, shelly/power"):
        await listener.survey(3600, asyncio.Event(), pytest.fail)


def test_the_gateway_does_not_log_a_refusal_as_a_connection(strict_broker, launch, tmp_path):
    (site := tmp_path / "site.toml").write_text(
        'site = { id = "depot", timezone = "UTC" }\ngrid = { import_limit_kw = 500 }\ntariff = { import_price = 0.2 }\n'
        'chargers = [{ id = "c1", max_charge_kw = 22, protocol = "ocpp" }]\n'
    )
    gateway = launch("gateway", site, f"--set=mqtt.port={strict_broker.port}", "--set=ocpp.listen=127.0.0.1:0")
    until(lambda: "refuses the subscription to voltyard/depot/battery/+/setpoint" in gateway.log.read_text())
    assert "Connected to the broker" not in gateway.log.read_text()
