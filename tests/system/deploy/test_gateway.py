"""The gateway's unit and its Compose service."""

import asyncio
import json
import os
import re
import shlex
import subprocess
import sys
import tomllib

import aiomqtt
import pytest

from tests.adapters.modbus.bench import SITE, Registers, Server
from tests.support.processes import PATIENCE_S, ROOT, program, stamp
from tests.system.deploy.stack import DEPLOY, SERVICES, Stack
from tests.system.deploy.test_containers import DOCKERFILE, site_of

UNIT = (DEPLOY / "systemd/voltyard-gateway.service").read_text()
DEVICES = """
[[modbus]]
id = "store"
role = "battery"
host = "127.0.0.1"
port = {port}
poll_s = 0.1
power = {{ address = 0, type = "int16", unit = "kW" }}
setpoint = {{ address = 0, type = "int16", unit = "kW" }}
soc = {{ address = 1, type = "uint16" }}
"""


def setting(key, unit=UNIT):
    return " ".join(re.findall(rf"(?m)^{key}=(.*)$", unit))


def analyze(folder, text, *arguments):
    (path := folder / "voltyard-gateway.service").write_text(text.replace("/opt/voltyard/bin/voltyard", sys.executable))
    return subprocess.run([program("systemd-analyze"), *arguments, path], capture_output=True, text=True).returncode


def unit_arguments(stack):
    line = setting("ExecStart").replace("/etc/voltyard", f"{stack.folder}/site")
    # The manual has the site file name the broker.
    return [*shlex.split(line.replace("/var/lib", str(stack.folder)))[1:], "--set=mqtt.host=127.0.0.1"]


def test_the_unit_verifies_and_its_exposure_is_at_most_1_5_of_10(tmp_path):
    verify, security = ("verify", "--recursive-errors=no"), ("security", "--offline=true", "--threshold=15")
    assert (analyze(tmp_path, UNIT, *verify), analyze(tmp_path, UNIT, *security)) == (0, 0)
    assert analyze(tmp_path, UNIT.replace("RestartSec", "RestartSecs"), *verify) == 1
    assert analyze(tmp_path, UNIT.replace("User=voltyard-gateway", ""), *security) == 1


def test_it_shares_neither_restarts_nor_state_nor_secrets_with_the_controller(tmp_path):
    stack, controller = Stack(tmp_path), (DEPLOY / "systemd/voltyard.service").read_text()
    assert not re.search(r"(?m)^\w+=.*voltyard\.service", UNIT)
    assert not re.search(r"(?m)^\w+=.*gateway", controller)
    for key in ("User", "StateDirectory", "EnvironmentFile"):
        assert setting(key) not in ("", setting(key, controller))
    assert site_of(unit_arguments(stack)).storage.directory == f"{stack.folder}/{setting('StateDirectory')}"
    service = SERVICES["gateway"]
    assert (service["profiles"], service["depends_on"]) == (["gateway"], ["mosquitto"])
    assert set(service["volumes"]) - set(SERVICES["controller"]["volumes"]) == {"gateway:/var/lib/voltyard"}
    assert site_of(stack.arguments("gateway")).storage.directory == f"{stack.folder}/state"


def test_the_published_port_is_the_one_it_listens_on_and_the_image_has_its_libraries(tmp_path):
    assert site_of(Stack(tmp_path).arguments("gateway")).ocpp.listen == "0.0.0.0:9000"
    assert SERVICES["gateway"]["ports"] == ["${OCPP_ADDRESS:-127.0.0.1}:9000:9000"]
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
    assert "gateway" in " ".join(extras[re.search(r'pip install .*"\.\[(\w+)]"', DOCKERFILE)[1]])


@pytest.mark.parametrize("under", ["systemd", "compose"])
async def test_its_command_drives_a_battery_under_the_acl_and_zeroes_it_on_sigterm(tmp_path, launch, under):
    stack, battery = Stack(tmp_path), Registers({0: [0, 64]})
    assert stack.add("gateway") == ""
    broker, server = stack.broker(), await Server({1: battery}).start()
    (stack.folder / "site/site.toml").write_text(SITE + DEVICES.format(port=server.port))
    if under == "compose":
        gateway = launch(*stack.on_loopback("gateway", broker.port), env=stack.environment("gateway"))
    else:
        environment = os.environ | {"VOLTYARD_MQTT_PASSWORD": stack.secrets["GATEWAY_MQTT_PASSWORD"]}
        gateway = launch(*unit_arguments(stack), f"--set=mqtt.port={broker.port}", env=environment)
    login = {"username": "controller", "password": stack.secrets["VOLTYARD_MQTT_PASSWORD"]}
    order = {"time": stamp(), "power_kw": 30, "valid_until": stamp(600), "fallback_kw": 0, "reason": "plan"}
    try:
        async with asyncio.timeout(PATIENCE_S), aiomqtt.Client("127.0.0.1", broker.port, **login) as controller:
            await controller.subscribe("voltyard/depot/battery/store/state")
            async for message in controller.messages:
                if (state := json.loads(message.payload))["power_kw"]:
                    break
                await controller.publish("voltyard/depot/battery/store/setpoint", json.dumps(order))
        assert (state["power_kw"], state["soc"]) == (30, 0.64)
        gateway.terminate()
        assert await asyncio.to_thread(gateway.wait, PATIENCE_S) == 0
        assert battery.holding[0] == 0
    finally:
        broker.stop()
        await server.stop()
