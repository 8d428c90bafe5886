"""Each of the daemon's services does its work again after a failure."""

import asyncio
import socket

import aiomqtt
import httpx
import pytest

from tests.support.processes import PATIENCE_S, peer, stamp
from tests.support.web import WebService, a44, auction
from voltyard.adapters.feeds import open_feeds
from voltyard.adapters.influx import writer
from voltyard.adapters.influx.schema import LineProtocol
from voltyard.adapters.influx.spool import Spool
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.sd_notify import Notifier
from voltyard.controller.errors import PlanningError
from voltyard.controller.live.background_jobs import ClearSkyJob
from voltyard.controller.live.events import Prices
from voltyard.controller.series import Series
from voltyard.daemon.services import schedule, telemetry
from voltyard.daemon.services.mapped import MappedTopics
from voltyard.daemon.services.page import Page
from voltyard.daemon.services.watchdog import Watchdog


def fail_once(owner, name, error=RuntimeError):
    original = getattr(owner, name)

    def failing(*_):
        setattr(owner, name, original)
        raise error("made up")

    setattr(owner, name, failing)


async def status_of(address):
    async with httpx.AsyncClient(trust_env=False) as client:
        return (await client.get(address)).status_code


async def test_the_page_listens_again_on_the_address_that_it_announced(rig):
    made = rig(web={"listen": "127.0.0.1:0"})
    address = (page := Page(made.daemon, None, "token")).listen()
    async with made.running(page):
        assert await status_of(address) == 200
        fail_once(page, "tick")
        await made.fails_and_recovers("page")
        assert await status_of(address) == 200


async def test_a_port_that_is_taken_is_an_alert_until_the_page_gets_it(rig, mosquitto, caplog):
    taken = socket.create_server(("127.0.0.1", port := free_port()))
    made = rig(web={"listen": f"127.0.0.1:{port}"}, control={"meter_timeout_s": 0.1})
    async with made.running(Page(made.daemon, None, "token")), peer(mosquitto.port) as depot:

        def published():
            return {(each["kind"], each["subject"]) for each in depot.latest.get("alerts", {}).get("alerts", ())}

        await depot.until(lambda: ("service", "page") in published())
        assert "web.listen: cannot listen on" in made.alerts("service")["page"]
        taken.close()
        await made.until(lambda: not made.alerts("service"))
        assert await status_of(f"http://127.0.0.1:{port}/") == 200
    assert "Traceback" not in caplog.text


@pytest.mark.parametrize("where", ["reading", "commanding"])
async def test_mapped_meters_are_read_and_mapped_chargers_commanded_again(rig, mosquitto, where):
    made = rig(
        inputs=[{"topic": "shelly/power", "to": "meter/grid", "unit": "kW"}],
        outputs=[{"of": "charger/c1/setpoint", "topic": "wallbox/set", "unit": "kW", "payload": "$value $reason"}],
        charger={"fallback_kw": 11},
        control={"meter_timeout_s": 600},
    )
    mapped, commands = MappedTopics(made.daemon), []

    async def play(device, depot):
        while True:
            power_kw = int(commands[-1].split()[0]) if commands else 0
            state = {"time": stamp(), "plugged": True, "power_kw": power_kw, "soc": 0.1, "departure": stamp(600)}
            await depot.say("charger/c1/state", state)
            await device.publish("shelly/power", 50 + power_kw)
            await asyncio.sleep(0.05)
            commands.extend([(await anext(device.messages)).payload.decode() for _ in range(len(device.messages))])

    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as device, peer(mosquitto.port) as depot:
        await device.subscribe("wallbox/set")
        playing = asyncio.create_task(play(device, depot))
        async with made.running(mapped):
            await made.until(lambda: commands and commands[-1].startswith("100 "))
            before = len(commands)
            fail_once(*((mapped._inputs, "read") if where == "reading" else (mapped, "tick")))
            await made.fails_and_recovers("mapped topics")
            await made.until(lambda: len(commands) > before and commands[-1].startswith("100 "))
            assert "11 no-plan" in commands[before:]
            restarted_at = made.daemon.now()
            await made.until(lambda: made.daemon.controller.state.load.time > restarted_at)
        playing.cancel()


async def test_the_schedule_that_was_being_read_is_read_again(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "FILE_POLL_S", 0.01)
    (tmp_path / "tours.csv").write_text(f"vehicle,departure,arrival,energy_kwh\nt1,{stamp(3600)},{stamp(7200)},10\n")
    made = rig(schedule={"file": "tours.csv"})
    table = schedule.ScheduleTable(made.daemon, tmp_path / "site.toml", tmp_path)
    fail_once(table, "_accept_table")
    async with made.running(table):
        await made.fails_and_recovers("schedule")
        await made.until(lambda: "t1" in made.daemon.controller.state.fleet.schedules)


@pytest.mark.parametrize("where", ["sampling", "spooling", "sending"])
async def test_points_reach_the_database_again(rig, tmp_path, monkeypatch, where):
    monkeypatch.setattr(writer, "FLUSH_S", 0.02)
    monkeypatch.setattr(telemetry, "WRITER_CHECK_S", 0.02)
    made, written, spool = rig(influxdb={"sample_s": 1}), [], Spool(tmp_path, 1e6)
    own_writer = writer.InfluxWriter(written.extend, LineProtocol("depot", "live"), spool)
    service = telemetry.Telemetry(made.daemon.controller, own_writer)
    async with made.running(service):
        await made.until(lambda: written)
        methods = {"sampling": (service, "_log_sample"), "spooling": (spool, "add"), "sending": (spool, "oldest")}
        fail_once(*methods[where])
        await made.fails_and_recovers("telemetry")
        written.clear()
        await made.until(lambda: any(line.startswith(b"health,") for line in written))


async def test_systemd_is_notified_of_a_stop_only_when_the_daemon_stops(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # A socket's path may be only 107 bytes long.
    made, lines, loop = rig(), [], asyncio.get_running_loop()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        loop.add_reader(systemd, lambda: lines.extend(systemd.recv(4096).decode().split("\n")))
        async with made.running(watchdog := Watchdog(Notifier("notify", 0.2), made.stop)):
            await made.until(lambda: "READY=1" in lines)
            fail_once(watchdog, "tick")
            await made.fails_and_recovers("watchdog")
            signs = lines.count("WATCHDOG=1")
            await made.until(lambda: lines.count("WATCHDOG=1") > signs)
            assert "STOPPING=1" not in lines
        loop.remove_reader(systemd)
    assert lines[-1] == "STOPPING=1"


async def test_prices_that_the_controller_failed_to_take_are_delivered_again_without_a_request(
    rig, tmp_path, monkeypatch
):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("VOLTYARD_ENTSOE_TOKEN", "a-made-up-token")
    web, taken = WebService(), []
    feeds = {"prices": "entsoe", "zone": "DE-LU", "prices_url": web.url}
    made = rig(lambda site: open_feeds(site, tmp_path / "site.toml", tmp_path), feeds=feeds)
    web.answer(a44(auction({1: 80}, hours=72, start=made.daemon.now() // 3600 * 3600)))
    made.daemon.controller.handle_event = lambda event, now: taken.append(event)
    fail_once(made.daemon.controller, "handle_event")
    async with made.running():
        await made.fails_and_recovers("entsoe feed")
    web.stop()
    assert [type(event) for event in taken] == [Prices]
    assert len(web.queries) == 1


@pytest.mark.parametrize("error", [PlanningError, RuntimeError])
async def test_a_background_job_that_fails_is_run_again(rig, error):
    made, results = rig(), asyncio.Queue()
    daemon, clear_sky = made.daemon, Series.of_spans([(0, 900, 5.0)])
    daemon.controller.background_jobs = lambda history, now: [ClearSkyJob(daemon.site, now)]
    daemon.controller.accept_job_result = results.put_nowait
    daemon.worker.run_job = lambda job: asyncio.sleep(0, clear_sky)
    fail_once(daemon.worker, "run_job", error)
    async with made.running():
        await made.fails_and_recovers("background jobs")
        assert await asyncio.wait_for(results.get(), PATIENCE_S) is clear_sky
