"""`voltyard check --live` on a real Mosquitto."""

import asyncio
import json
import re

import aiomqtt
import pytest
from typer.testing import CliRunner

from tests.support.processes import PATIENCE_S, Mosquitto, stamp, voltyard
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.mqtt.broker import free_port
from voltyard.adapters.mqtt.listener import SurveyListener
from voltyard.cli.app import app
from voltyard.controller.errors import InputError, VoltyardError

SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 500 }
tariff = { import_price = 0.2 }
chargers = [{ id = "c1", max_charge_kw = 150 }, { id = "c2", max_charge_kw = 150 }]
"""


@pytest.fixture
def site_file(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


async def test_it_lists_the_faults_of_a_depot_exits_with_1_and_publishes_nothing(site_file, mosquitto, launch):
    async with asyncio.timeout(PATIENCE_S), aiomqtt.Client("127.0.0.1", mosquitto.port) as depot:

        async def publish(topic, retain=False, age_s=0, **body):
            payload = json.dumps({"time": stamp(-age_s), "mine": True, **body})
            await depot.publish(f"voltyard/depot/{topic}", payload, qos=1, retain=retain)

        await depot.subscribe("#")
        await publish("charger/c2/state", retain=True, age_s=7200, plugged=False, power_kw=0)
        check = launch("check", site_file, "--live", "--seconds=1.5", f"--set=mqtt.port={mosquitto.port}")
        while check.poll() is None:
            await publish("meter/grid", power_kw=120_000)
            await publish("charger/c1/state", retain=True, plugged=True, power_kw=50, soc=64)
            await publish("charger/C2/state", plugged=False, power_kw=0)
            await asyncio.sleep(0.1)
        await depot.unsubscribe("#")
        seen = [await anext(depot.messages) for _ in range(len(depot.messages))]
    assert seen
    assert all(b'"mine"' in message.payload for message in seen)
    shown = check.log.read_text()
    assert check.returncode == 1, shown
    assert re.search(r"meter/grid +[1-9]\d* +[\d.]+ s +30 s +\S+ s +120,000.0 +fix", shown), shown
    assert re.search(r"charger/c2 +0 +15 min +0.0 +retained", shown), shown
    for words in ("Send kW, not W", "not in per cent", "2 h old", "nearest id is c2", "4 findings need attention"):
        assert words in shown


def test_a_missing_broker_is_one_clear_message(site_file):
    done = voltyard("check", site_file, "--live", f"--set=mqtt.embedded_port={(port := free_port())}")
    assert done.returncode == 1
    (line,) = done.stderr.splitlines()
    assert line.startswith(f"voltyard: the broker at 127.0.0.1:{port} cannot be reached: ")
    assert "only during `voltyard run`" in line


async def test_a_refused_login_is_named(site_file, tmp_path):
    broker = Mosquitto(tmp_path, "allow_anonymous false")
    try:
        with pytest.raises(VoltyardError, match=r"refused the login; check mqtt\.username"):
            await SurveyListener(read_site(site_file, [f"mqtt.port={broker.port}"])).survey(
                1, asyncio.Event(), pytest.fail
            )
    finally:
        broker.stop()


async def test_a_lost_broker_is_not_taken_for_silent_devices(site_file, mosquitto):
    listener = SurveyListener(read_site(site_file, [f"mqtt.port={mosquitto.port}"]))
    with pytest.raises(VoltyardError, match="was lost during the check"):
        await listener.survey(PATIENCE_S, asyncio.Event(), mosquitto.stop)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--seconds=5"], "needs --live"), *((["--live", f"--seconds={n}"], "above 0") for n in ("0", "nan", "1e9"))],
)
def test_bad_seconds_are_refused(site_file, flags, cause):
    error = CliRunner().invoke(app, ["check", str(site_file), *flags, f"--set=mqtt.port={free_port()}"]).exception
    assert isinstance(error, InputError)
    assert cause in str(error)
