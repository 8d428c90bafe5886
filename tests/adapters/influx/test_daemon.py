"""Logging beside the real daemon, and what it costs the control path."""

import asyncio
import signal
import sqlite3
import zlib
from collections import defaultdict
from contextlib import closing, suppress
from statistics import median
from time import thread_time

import pytest
from rich.console import Console

from tests.support.depots import MONDAY, at, make_history, make_site
from tests.support.faults import faulty_depot
from tests.support.influx import until
from tests.support.processes import peer, stamp
from voltyard.adapters.influx import writer
from voltyard.adapters.influx.spool import FILE, Spool
from voltyard.adapters.mqtt.broker import free_port
from voltyard.cli.runners import demonstrate
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState, MeterReading
from voltyard.daemon.services import ControlRound
from voltyard.daemon.services.telemetry import open_telemetry
from voltyard.simulation import runs

SITE = """
site = {id = "depot", timezone = "Europe/Berlin"}
grid = {import_limit_kw = 400}
tariff = {import_price = 0.2}
chargers = [{id = "c1", max_charge_kw = 100}]
influxdb = {sample_s = 1}
"""


def spooled(folder):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{folder / FILE}?mode=ro", uri=True)) as connection:
        return b"\n".join(zlib.decompress(body) for (body,) in connection.execute("SELECT body FROM batches"))
    return b""


async def test_the_daemon_is_killed_in_an_outage_and_the_next_one_fills_the_gap(influxd, mosquitto, launch, tmp_path):
    (site_file := tmp_path / "site.toml").write_text(SITE)

    def run(url):
        settings = f"mqtt.port={mosquitto.port}", "influxdb.api=v1", f"influxdb.url={url}", "influxdb.bucket=daemon"
        return launch("run", site_file, *(word for each in settings for word in ("--set", each)))

    async def report(depot, grid_kw, enough):
        async with asyncio.timeout(60):
            while not enough():
                state = {"time": stamp(), "plugged": True, "power_kw": 0, "vehicle": "<b>a, b=\\", "soc": 0.25}
                await depot.say("meter/grid", {"time": stamp(), "power_kw": grid_kw})
                await depot.say("charger/c1/state", state)
                await asyncio.sleep(0.1)

    def logged_kw():
        known = {"name": "daemon"} in influxd.rows("", "SHOW DATABASES")
        return {row["power_kw"] for row in influxd.rows("daemon", "SELECT power_kw FROM meter")} if known else set()

    async with peer(mosquitto.port) as depot:
        first = run(f"http://127.0.0.1:{free_port()}")
        await report(depot, 111, lambda: b"power_kw=111.0" in spooled(tmp_path / "voltyard-state"))
        first.kill()
        first.wait()
        second = run(influxd.url)
        await report(depot, 222, lambda: 222 in logged_kw())
    second.send_signal(signal.SIGTERM)
    assert second.wait(30) == 0
    assert logged_kw() == {111, 222}
    row = influxd.rows("daemon", "SELECT * FROM vehicle ORDER BY time DESC LIMIT 1")[0]
    assert (row["site"], row["run"], row["name"]) == ("depot", "live", "<b>a, b=\\")
    assert row["soc"] == pytest.approx(0.25, abs=0.01)
    assert spooled(tmp_path / "voltyard-state") == b""


def busy_depot(trucks, directory):
    """Every bay is taken, and nothing listens at the database's address."""
    controller = Controller(make_site(trucks, influxdb={"url": f"http://127.0.0.1:{free_port()}"}), MONDAY)
    for number in range(1, trucks + 1):
        state = ChargerState(f"c{number}", MONDAY, plugged=True, power_kw=0.0, vehicle=f"t{number}", soc=0.5)
        controller.handle_event(state, MONDAY)
    controller.handle_event(MeterReading("grid", MONDAY, 50.0), MONDAY)
    return controller.decide(MONDAY).commands, *open_telemetry(controller, directory)


async def test_cancelling_it_spools_the_last_points(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FLUSH_S", 3600)
    commands, telemetry = busy_depot(1, tmp_path)
    running = asyncio.create_task(telemetry.run())
    await asyncio.sleep(0)
    telemetry.tick(ControlRound(MONDAY, commands, [], 0, True))
    running.cancel()
    await asyncio.wait([running])
    line = b"meter,run=live,site=depot,meter=grid power_kw=50.0,age_s=0.0 %d" % (MONDAY * 1000)
    assert line in Spool(tmp_path, 1e6).oldest()[1]


def test_300_chargers_at_ten_rounds_a_second_are_sampled_each_period_in_a_few_milliseconds(tmp_path):
    commands, telemetry = busy_depot(300, tmp_path)
    seconds = []
    for number in range(1000):
        began = thread_time()
        telemetry.tick(ControlRound(MONDAY + number / 10, commands, [], 0, True))
        seconds.append(thread_time() - began)
    assert len(commands) == 300
    assert median(seconds[::100]) < 0.005
    assert median(seconds) < 0.001
    telemetry.writer.start()
    telemetry.writer.close(60, 60)
    assert spooled(tmp_path).count(b"\nvehicle,") == 10 * 300


def test_a_disk_that_hangs_delays_no_round_and_raises_an_alert(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "STALL_S", 0.05)
    commands, telemetry = busy_depot(1, tmp_path)
    with telemetry.writer.spool._lock:
        telemetry.writer.start()
        telemetry.tick(ControlRound(MONDAY, commands, [], 0, True))
        until(lambda: telemetry.writer.alert_messages)
        for number in range(1200):
            telemetry.tick(ControlRound(MONDAY + 10 * number, [], [], 0, True))
        assert len(telemetry.writer._waiting) == writer.MAX_WAITING
        assert "the disk does not answer" in telemetry._controller.external_alerts["database", "disk"]
    telemetry.writer.close()


async def test_the_demo_logs_the_bill_of_its_last_quarter_hour_too(influxd, bucket, caplog):
    site = make_site(settings=influxd.settings(bucket), web={"enabled": False}, planner={"solver": "none"})
    await demonstrate(faulty_depot(site, make_history([0.1], building=[40])), 1e6, Console(quiet=True))
    billed = [row["cost_energy"] for row in influxd.rows(bucket, "SELECT * FROM bill")]
    assert billed == pytest.approx([40 / 4 * 0.1] * 4)
    assert "No price" not in caplog.text


@pytest.mark.parametrize("plan_ahead", [True, False])
def test_without_plans_ahead_a_query_stays_within_the_file_limit_of_influxdb_3_core(tmp_path, plan_ahead):
    """Every ten minutes, Core writes a file for each measurement and each ten-minute block that got a point."""
    influxdb = {"url": f"http://127.0.0.1:{free_port()}", "plan_ahead": plan_ahead}
    site = make_site(influxdb=influxdb, planner={"solver": "none", "horizon_hours": 24})
    loop = runs.ClosedLoop(site, make_history([0.1] * 48, building=[40] * 48), MONDAY, at(48), True)
    (telemetry,), files = open_telemetry(loop.controller, tmp_path), defaultdict(set)

    def persist(points):
        for point in points:
            files[point.measurement].add((loop.depot.now // 600, point.time // 600))

    telemetry.writer.submit = persist
    while loop.depot.now < at(3):
        due = loop.step()
        telemetry.tick(ControlRound(loop.depot.now, [], [], 0, True))
        loop.depot.advance(min(due, at(3)))
    if plan_ahead:
        assert len(files["plan"]) > 432
    else:
        assert len(files["plan"]) == len(files["forecast"]) == 3 * 4
        assert max(map(len, files.values())) * 72 / 3 <= 432
