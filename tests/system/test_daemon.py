"""`voltyard run` as a process of its own, against a real Mosquitto."""

import asyncio
import signal
import socket

import psutil
import pytest

from benchmarks import kills
from tests.support.processes import peer, stamp, voltyard, wait_for_port
from voltyard.adapters.mqtt.broker import free_port

CHARGERS = ["c1", "c2", "c3"]
SITE = """
[site]
id = "depot"
timezone = "Europe/Berlin"
[grid]
import_limit_kw = 500
[tariff]
import_price = 0.2
""" + "".join(
    f'[[chargers]]\nid = "{name}"\nmax_charge_kw = 150\nfallback_kw = 20\n'
    f'[[vehicles]]\nid = "t{name}"\ncharger = "{name}"\ncapacity_kwh = 600\n'
    for name in CHARGERS
)


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


@pytest.fixture
def start(launch, mosquitto, site_file):
    return lambda *more: launch("run", site_file, "--set", f"mqtt.port={mosquitto.port}", *more)


async def report(depot, building_kw, meter="grid"):
    """Chargers that follow their setpoints, and trucks in a hurry."""
    powers_kw = {name: depot.setpoints().get(name, 0) for name in CHARGERS}
    for name, power_kw in powers_kw.items():
        state = {"time": stamp(), "plugged": True, "power_kw": power_kw, "vehicle": f"t{name}", "soc": 0.2}
        await depot.say(f"charger/{name}/state", state | {"departure": stamp(3600)})
    total_kw = building_kw + sum(powers_kw.values()) * (meter == "grid")
    await depot.say(f"meter/{meter}", {"time": stamp(), "power_kw": total_kw})


async def charge_at_the_limit(depot, meter="grid"):
    await depot.until(lambda: depot.status("state") == "online")
    for _ in range(20):
        previous = depot.setpoints()
        await report(depot, 100, meter)
        if sum(previous.values()) > 399 and "plan" in depot.latest:
            return
        await depot.until(
            lambda previous=previous: (
                depot.setpoints() != previous or (sum(previous.values()) > 399 and "plan" in depot.latest)
            )
        )
    pytest.fail("the setpoints never filled the connection")


@pytest.mark.parametrize(("meter", "solving"), [("grid", False), ("grid", True), ("building", True)])
async def test_a_250_kw_step_is_answered_within_2_s(start, mosquitto, meter, solving):
    daemon = start()
    async with peer(mosquitto.port) as depot:
        await charge_at_the_limit(depot, meter)
        if solving:
            # A frozen worker is a solve that lasts as long as the test needs.
            (worker,) = psutil.Process(daemon.pid).children()
            worker.suspend()
            trip = {"departure": stamp(3000), "arrival": stamp(9000), "energy_kwh": 100}
            await depot.say("vehicle/tc1/trips", {"trips": [trip]})
            await depot.until(lambda: depot.status("planning"))
        total_kw = 350 + sum(depot.setpoints().values()) * (meter == "grid")
        await depot.say(f"meter/{meter}", {"time": stamp(), "power_kw": total_kw})
        await depot.until(lambda: 350 + sum(depot.setpoints().values()) <= 500, seconds=2)
        if solving:
            assert depot.status("planning")
            worker.resume()


async def test_sigterm_stops_it_cleanly_and_leaves_no_worker(start, mosquitto):
    daemon = start()
    async with peer(mosquitto.port) as depot:
        await charge_at_the_limit(depot)
        workers = psutil.Process(daemon.pid).children()
        daemon.send_signal(signal.SIGTERM)
        assert await asyncio.to_thread(daemon.wait, 10) == 0
        await depot.until(lambda: depot.status("state") == "offline")
        assert depot.status("clean") is True
        assert workers
        assert not any(worker.is_running() for worker in workers)


async def test_a_killed_daemon_leaves_its_will_and_no_retained_setpoint(start, mosquitto):
    daemon = start()
    async with peer(mosquitto.port) as depot:
        await charge_at_the_limit(depot)
        assert set(depot.latest["charger/c1/setpoint"]) == {"time", "power_kw", "valid_until", "fallback_kw", "reason"}
        daemon.kill()
        await depot.until(lambda: depot.status("state") == "offline")
    async with peer(mosquitto.port) as newcomer:
        await newcomer.until(lambda: newcomer.retained >= {"status", "plan", "alerts"})
        assert newcomer.retained == {"status", "plan", "alerts"}
        assert newcomer.status("clean") is False


async def test_it_waits_for_a_broker_and_comes_back_after_a_restart(start, mosquitto):
    mosquitto.stop()
    start()
    for _ in range(2):
        mosquitto.start()
        async with peer(mosquitto.port) as depot:
            await depot.until(lambda: depot.status("state") == "online")
            await report(depot, 480)
            await depot.until(lambda: depot.status("meter_time") and "plan" in depot.latest)
            assert sum(depot.setpoints().values()) <= 20
        mosquitto.stop()


async def test_bad_messages_are_counted_and_control_goes_on(start, mosquitto):
    daemon = start()
    async with peer(mosquitto.port) as depot:
        await depot.until(lambda: depot.status("state") == "online")
        for payload in (b"\xff\xfe", b"[" * 5000, b'{"time": 5}', b" " * 100_000):
            await depot.say("meter/grid", payload)
        await depot.say("charger/c9/state", {"time": stamp(), "plugged": False, "power_kw": 0})
        await charge_at_the_limit(depot)
        await depot.until(lambda: depot.status("dropped_messages") == 5)
    assert "'charger/c9/state': dropped: the site has no such device" in daemon.log.read_text()


async def test_a_hung_solver_is_killed_and_its_problem_can_be_solved_again(start, mosquitto, site_file):
    daemon = start("--set", "planner.time_limit_s=0.5")
    async with peer(mosquitto.port) as depot:
        await charge_at_the_limit(depot)
        (worker,) = psutil.Process(daemon.pid).children()
        worker.suspend()
        await depot.say("grid/limit", {"import_limit_kw": 300, "until": stamp(600)})
        await depot.until(lambda: any(each["kind"] == "solver-fallback" for each in depot.latest["alerts"]["alerts"]))
        assert not worker.is_running()
        assert 0 < sum(depot.setpoints().values()) <= 200
        stale = depot.latest["plan"]
        await depot.until(lambda: depot.latest["plan"] != stale)
        assert any("planned without the solver" in each["message"] for each in depot.latest["alerts"]["alerts"])
    daemon.terminate()
    await asyncio.to_thread(daemon.wait, 10)
    (saved,) = (site_file.parent / "voltyard-state" / "problems").iterdir()
    again = voltyard("solve", saved)
    assert again.returncode == 0
    assert "was killed" in again.stdout
    assert "3 missed departures" in again.stdout


async def test_with_no_broker_set_it_embeds_one_on_loopback_that_simulate_joins(launch, site_file):
    port = free_port()
    setting = "--set", f"mqtt.embedded_port={port}"
    daemon = launch("run", site_file, *setting)
    await asyncio.to_thread(wait_for_port, port)
    listening = [each.laddr for each in psutil.Process(daemon.pid).net_connections() if each.status == "LISTEN"]
    assert listening == [("127.0.0.1", port)]
    simulator = launch("simulate", site_file, *setting)
    async with peer(port) as watcher:
        await watcher.until(
            lambda: watcher.status("meter_time") and len(watcher.latest.get("plan", {}).get("vehicles", ())) == 3
        )
    for process in (simulator, daemon):
        process.terminate()
        assert await asyncio.to_thread(process.wait, 10) == 0
    assert "made-up data" in simulator.log.read_text()


def test_a_taken_port_is_named_with_the_way_out(site_file):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = voltyard("run", site_file, "--set", f"mqtt.embedded_port={taken.getsockname()[1]}")
    assert done.returncode == 1
    assert "set mqtt.host" in done.stderr


async def test_in_shadow_mode_it_plans_and_commands_nothing(start, mosquitto):
    start("--set", "control.shadow=true")
    async with peer(mosquitto.port) as depot:
        await depot.until(lambda: depot.status("shadow"))
        await report(depot, 100)
        would = [f"shadow/charger/{name}/setpoint" for name in CHARGERS]
        await depot.until(lambda: sum(depot.latest.get(topic, {}).get("power_kw", 0) for topic in would) > 399)
        await depot.until(lambda: "plan" in depot.latest)
        assert depot.setpoints() == {}


async def test_a_second_daemon_on_the_same_state_refuses_to_start(start, mosquitto):
    start()
    async with peer(mosquitto.port) as depot:
        await depot.until(lambda: depot.status("state") == "online")
        second = start()
        assert await asyncio.to_thread(second.wait, 30) == 1
        assert "another daemon is using this state" in second.log.read_text()
        assert depot.status("state") == "online"


async def test_peak_and_ledger_survive_kill_9_with_no_surge(tmp_path):
    outcome = await kills.campaign(tmp_path, count=6, seed=1)
    assert outcome.faults == []
    assert outcome.peak_kw > 0
    assert outcome.ledger_kwh > 0
