"""The main commands, as a user runs them."""

import json
import re
import subprocess
import sys

import pytest

from tests.support.processes import ROOT, voltyard

DAYS = "--from", "2026-04-14", "--to", "2026-04-16"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("site")
    assert voltyard("init", "--sample-history", cwd=made).returncode == 0
    return made


def test_init_writes_a_valid_site_and_never_overwrites(tmp_path):
    assert voltyard("init", cwd=tmp_path).returncode == 0
    assert "The site is valid" in voltyard("check", "site.toml", cwd=tmp_path).stdout
    (tmp_path / "site.toml").write_text("mine")
    again = voltyard("init", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "site.toml").read_text()) == (2, "mine")


def test_foresight_beats_replay_beats_uncontrolled(folder, tmp_path):
    totals = []
    for mode, strategy in (("plan", "bidirectional"), ("replay", "bidirectional"), ("replay", "uncontrolled")):
        done = voltyard(mode, folder / "site.toml", *DAYS, "--strategy", strategy, "--out", tmp_path)
        assert done.returncode == 0, done.stderr
        summary = json.loads((tmp_path / "summary.json").read_text())
        *items, total = summary["cost"].values()
        assert sum(items) == pytest.approx(total, abs=0.01)
        assert f"{total:,.2f}" in done.stdout
        assert summary["missed_departures"] == 0
        totals.append(total)
    assert totals == sorted(set(totals))
    assert (tmp_path / "site.csv").read_text().startswith("time,grid_kw,building_kw,pv_kw,curtailed_kw,")
    assert (
        (tmp_path / "vehicles.csv")
        .read_text()
        .startswith("time,vehicle,power_kw,energy_kwh\n2026-04-14T00:00:00+02:00,t1,")
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("check", "absent.toml"), "absent.toml: cannot be read"),
        (("check", "site.toml", "--set", "history.pv=absent.csv"), "absent.csv: cannot be read"),
        (("check", "site.toml", "--set", "planner.solver=pyomo:nosuch"), "cannot find the solver nosuch"),
        (("plan", "site.toml", "--from", "14.4.2026", "--to", "2026-04-15"), "--from: '14.4.2026' is not a day"),
        (("plan", "site.toml", "--from", "2026-04-14", "--to", "2026-04-14"), "must come after --from"),
        (("replay", "site.toml", "--from", "2020-04-14", "--to", "2020-04-15"), "has no value for 2020-04-14T00:00"),
        (("plan", "site.toml", *DAYS, "--out", "site.toml"), "site.toml: cannot be used as a folder"),
        (("demo", "--site", "site.toml"), "--site needs --day"),
        (("simulate", "site.toml", "--day", "2020-01-01"), "does not cover that day"),
        (("solve", "site.toml"), "site.toml: is not a saved problem"),
    ],
)
def test_bad_input_exits_2_with_one_message(folder, arguments, cause):
    done = voltyard(*arguments, cwd=folder)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
    assert cause in done.stderr


def test_a_slow_or_failed_problem_is_saved_and_solves_again(folder, tmp_path):
    planned = voltyard("plan", folder / "site.toml", *DAYS, "--out", tmp_path / "slow", "--set", "planner.slow_s=0")
    failed = voltyard(
        "plan", folder / "site.toml", *DAYS, "--out", tmp_path / "failed", "--set", "planner.time_limit_s=1e-9"
    )
    assert (planned.returncode, failed.returncode) == (0, 1)
    total = re.search(r"Total +(\S+)", planned.stdout)[1]
    for name in ("slow", "failed"):
        (saved,) = (tmp_path / name).glob("*.problem.json")
        assert re.search(r"Total +(\S+)", voltyard("solve", saved, "--time-limit-s", 60).stdout)[1] == total


def test_the_demo_says_that_its_data_are_made_up_and_ends_with_the_savings(tmp_path):
    done = voltyard("demo", "--days", 1, "--speed", 1e6, "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "made-up" in done.stdout
    assert re.search(r"page is at http://127.0.0.1:\d+/#token=", done.stdout)
    assert float(re.search(r"Saved (\S+) EUR", done.stdout)[1].replace(",", "")) > 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["missed_departures"], summary["overloaded_intervals"]) == (0, 0)


def test_the_daemon_loads_no_library_that_only_some_runs_need():
    code = "import sys, voltyard.cli.runners; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split())
    for_analysis = {"jinja2", "openpyxl", "pandas", "pvlib", "pyomo"}
    for_networks = {"aiohttp", "amqtt", "distributed", "httpx", "influxdb_client", "ocpp", "pymodbus", "websockets"}
    assert loaded & (for_analysis | for_networks) == set()
