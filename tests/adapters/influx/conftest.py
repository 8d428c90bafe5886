from dataclasses import replace
from types import SimpleNamespace

import pytest

from tests.support.depots import MONDAY, at, make_history
from tests.support.influx import Influxd, Logged, Proxy, until
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.influx import writer
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.order_history import ReceivedOrder
from voltyard.simulation import runs

NAMES = ["<img src=x onerror=alert(1)>", 'O\'Neil "7", a=b \\', "late"]
SITE = """
site = {{id = "depot", timezone = "Europe/Berlin"}}
grid = {{import_limit_kw = 400}}
pv = {{peak_kw = 120}}
planner = {{horizon_hours = 12}}
storage = {{directory = "state"}}
influxdb = {{url = "{url}", api = "v1", bucket = "day", sample_s = 60}}
chargers = [{chargers}]
vehicles = [{vehicles}]
batteries = [{{id = "b", capacity_kwh = 100, max_charge_kw = 30, max_discharge_kw = 30, initial_soc = 0.5}}]
[tariff]
import_price = "spot"
export_price = "spot"
levies_per_kwh = 0.05
v2g_levies_per_kwh = 0.01
demand_charge_per_kw = 0.5
expected_peak_kw = 0
"""


@pytest.fixture(scope="session")
def influxd(tmp_path_factory):
    server = Influxd(tmp_path_factory.mktemp("influxd"))
    yield server
    server.stop()


@pytest.fixture(autouse=True)
def _short_waits_and_no_secrets(monkeypatch):
    monkeypatch.setattr(writer, "FLUSH_S", 0.02)
    monkeypatch.setattr(writer, "FIRST_RETRY_S", 0.02)
    monkeypatch.delenv("VOLTYARD_INFLUXDB_TOKEN", raising=False)
    monkeypatch.delenv("VOLTYARD_INFLUXDB_PASSWORD", raising=False)


@pytest.fixture
def bucket(request, influxd):
    name = request.node.name[:120].replace("[", "_").replace("]", "")
    influxd.series(name, f'CREATE DATABASE "{name}"')
    return name


@pytest.fixture
def proxy(influxd, monkeypatch):
    monkeypatch.setenv("VOLTYARD_INFLUXDB_TOKEN", "s3cret-token")
    made = Proxy(influxd, "s3cret-token")
    yield made
    made.stop()


@pytest.fixture(scope="session")
def day(influxd, tmp_path_factory):
    """Monday, with an hour on each side. The server is dead from 06:00 to 12:00, and logging restarts at 09:00.

    The vehicle `late` comes home too empty for its 13:00 departure.
    """
    folder = tmp_path_factory.mktemp("day")
    chargers = ", ".join(f'{{id = "c{n}", max_charge_kw = 100, max_discharge_kw = 100}}' for n in range(3))
    vehicles = ", ".join(
        f"{{id = '''{name}''', charger = 'c{n}', capacity_kwh = 400, initial_soc = 0.6}}"
        for n, name in enumerate(NAMES)
    )
    (site_file := folder / "site.toml").write_text(SITE.format(url=influxd.url, chargers=chargers, vehicles=vehicles))
    tours = [[(7, 16, 250, 0.9)], [(8, 18.3, 200, 0.8)], [(5, 13, 280, 0.9), (14, 20, 100, 1.0)]]
    history = make_history(
        [0.08] * 7 + [0.3] * 4 + [0.05] * 6 + [0.35] * 4 + [0.1] * 6,
        building=[40 + hour / 3 for hour in range(27)],
        pv=[0] * 9 + [30, 60, 90, 110, 90, 60, 30] + [0] * 11,
        start=at(-1),
        **dict(zip(NAMES, tours, strict=True)),
    )
    history = replace(history, orders=[ReceivedOrder(at(6.5), GridOrder(at(30), export_limit_kw=390.0))])
    site, state_store = read_site(site_file), StateStore(folder / "state", 10)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "FLUSH_S", 0.05)
        patch.setattr(writer, "LONGEST_RETRY_S", 0.1)
        logged = Logged(runs.ClosedLoop(site, history, at(-1), at(26), True), state_store)
        logged.run_until(at(6))
        influxd.stop()
        logged.run_until(at(7))
        until(lambda: logged.writer.alert_messages)
        logged.run_until(at(9))
        logged.writer.close(60, 60)
        logged.restart_logging()
        logged.run_until(at(12))
        influxd.start()
        until(lambda: not logged.writer.alert_messages)
        logged.run_until(at(25) + 1)
        logged.writer.close(60, 60)
    state_store.close()
    return SimpleNamespace(site_file=site_file, site=site, names=NAMES, logged=logged, start=MONDAY, end=at(24))
