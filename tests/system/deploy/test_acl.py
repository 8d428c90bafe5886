"""The shipped broker settings on a real Mosquitto. A denied publish returns normally, so all is judged by delivery."""

import asyncio
import signal
from contextlib import AsyncExitStack

import aiomqtt
import pytest

from tests.support.processes import PATIENCE_S, peer, stamp
from tests.system.deploy.stack import Stack

STATES = {f"{device}/state" for device in ("charger/c1", "charger/c2", "battery/b1")}
COMMANDS = {"charger/c1/setpoint", "charger/c2/setpoint", "battery/b1/setpoint", "pv/limit"}
METERS = {"meter/grid", "meter/building", "meter/pv", "meter/circuit/north"}
FORECASTS = {"forecast/pv", "forecast/prices"}
REPORTS = {"status", "plan", "alerts"}
INPUTS = STATES | METERS | FORECASTS | {"vehicle/t1/trips", "prices", "grid/limit"}
OUTPUTS = COMMANDS | REPORTS | {"shadow/charger/c1/setpoint"}
TOPICS = INPUTS | OUTPUTS | {"gateway/status"}
RIGHTS = {
    ("charger", "c1"): ({"charger/c1/state"}, {"charger/c1/setpoint"}),
    ("charger", "c2"): ({"charger/c2/state"}, {"charger/c2/setpoint"}),
    ("battery", "b1"): ({"battery/b1/state"}, {"battery/b1/setpoint"}),
    ("meter-grid",): ({"meter/grid"}, set()),
    ("meter-building",): ({"meter/building"}, set()),
    ("meter-circuit",): ({"meter/circuit/north"}, set()),
    ("pv",): ({"meter/pv"}, {"pv/limit"}),
    ("dispatcher",): ({"vehicle/t1/trips"}, REPORTS),
    ("prices",): ({"prices", "forecast/prices"}, set()),
    ("forecaster",): (FORECASTS, set()),
    ("grid-operator",): ({"grid/limit"}, set()),
    ("simulator",): (INPUTS, COMMANDS | {"status"}),
    ("gateway",): (STATES | METERS | {"gateway/status"}, COMMANDS | {"status"}),
    ("viewer",): (set(), TOPICS),
    ("controller",): (OUTPUTS, TOPICS),
}
"""What each login may write, and read."""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    made = Stack(tmp_path_factory.mktemp("stack"))
    made.passwords = {login[-1]: made.add(*login) for login in RIGHTS if login != ("controller",)}
    made.passwords["controller"] = made.secrets["VOLTYARD_MQTT_PASSWORD"]
    made.passwords["simulator"] = made.secrets["SIMULATOR_MQTT_PASSWORD"]
    made.passwords["gateway"] = made.secrets["GATEWAY_MQTT_PASSWORD"]
    return made


@pytest.fixture
def broker(stack, request):
    started = stack.broker(*getattr(request, "param", ()))
    yield started
    started.stop()


def login(stack, name):
    return {"username": name, "password": stack.passwords[name]}


@pytest.mark.parametrize("broker", [["mosquitto/mosquitto.conf"], ["systemd/mosquitto.conf"]], indirect=True)
async def test_each_login_writes_and_reads_exactly_what_its_role_needs(stack, broker):
    wrote, read = ({name: set() for name in stack.passwords} for _ in range(2))
    async with asyncio.timeout(PATIENCE_S), AsyncExitStack() as clients:
        by_name = {
            name: await clients.enter_async_context(aiomqtt.Client("127.0.0.1", broker.port, **login(stack, name)))
            for name in stack.passwords
        }
        for client in by_name.values():
            await client.subscribe("#")
        for name, client in by_name.items():
            for topic in TOPICS | {"charger/viewer/state"} if name == "viewer" else TOPICS:
                await client.publish(f"voltyard/depot/{topic}", name, qos=1)
        for name, client in by_name.items():
            await client.unsubscribe("#")  # Its answer comes after every delivery.
            for _ in range(len(client.messages)):
                message = await anext(client.messages)
                topic = message.topic.value.removeprefix("voltyard/depot/")
                wrote[message.payload.decode()].add(topic)
                read[name].add(topic)
    assert {name: (wrote[name], read[name]) for name in wrote} == {key[-1]: rights for key, rights in RIGHTS.items()}


@pytest.mark.parametrize("given", [{}, {"username": "c1"}, {"username": "c1", "password": "wrong"}])
async def test_nobody_gets_in_without_a_password(broker, given):
    with pytest.raises(aiomqtt.MqttCodeError, match="Not authorized"):
        await aiomqtt.Client("127.0.0.1", broker.port, **given).__aenter__()


async def test_the_controller_commands_a_charger_and_leaves_its_will_under_the_acl(stack, broker, launch):
    arguments = *stack.on_loopback("controller", broker.port), "--set=control.shadow=false"
    daemon = launch(*arguments, env=stack.environment("controller"))
    async with (
        peer(broker.port, **login(stack, "viewer")) as viewer,
        peer(broker.port, **login(stack, "c1")) as charger,
        peer(broker.port, **login(stack, "meter-grid")) as meter,
    ):
        await viewer.until(lambda: viewer.status("state") == "online")
        state = {"time": stamp(), "plugged": True, "power_kw": 0, "soc": 0.2, "departure": stamp(3600)}
        await charger.say("charger/c1/state", state)
        await meter.say("meter/grid", {"time": stamp(), "power_kw": 100})
        await charger.until(lambda: charger.setpoints().get("c1") == 150)
        await viewer.until(lambda: {"plan", "alerts"} <= viewer.latest.keys())
        daemon.send_signal(signal.SIGKILL)
        await viewer.until(lambda: viewer.status("clean") is False)
        assert list(charger.latest) == ["charger/c1/setpoint"]


async def test_the_simulator_passes_the_live_check_under_the_acl(stack, broker, launch):
    check = launch(*stack.on_loopback("check", broker.port), "--live", env=stack.environment("check"))
    async with (
        asyncio.timeout(PATIENCE_S),
        aiomqtt.Client("127.0.0.1", broker.port, **login(stack, "viewer")) as viewer,
    ):
        await viewer.subscribe("voltyard/depot/meter/grid")
        while "Listening" not in check.log.read_text():  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        launch(*stack.on_loopback("simulator", broker.port), env=stack.environment("simulator"))
        for _ in range(2):
            await anext(viewer.messages)
    check.send_signal(signal.SIGINT)
    assert check.wait(PATIENCE_S) == 0, check.log.read_text()
    assert "Schedules: for 3 of 3 vehicles" in check.log.read_text()
    assert "not checked" not in check.log.read_text()
