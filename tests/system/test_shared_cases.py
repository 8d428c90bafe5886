"""Real data, with every result checked by an independent audit."""

import csv
import json
import subprocess
import sys

import pytest

import voltyard
from tests.support import processes

CASES = ["summer", "clocks-back", "tight-grid", "negative-prices", "refund-ledger", "refund-feed-in"]


def audited(shared, site_file, out, excused=()):
    audit = subprocess.run([sys.executable, shared / "tools/audit", site_file, out], capture_output=True, text=True)
    report = json.loads(audit.stdout)
    assert report["violations"] == len(excused), audit.stdout
    assert all(words in violation for words, violation in zip(excused, report["first_violations"], strict=True))
    summary = json.loads((out / "summary.json").read_text())
    assert summary["missed_departures"] == 0
    return summary


@pytest.mark.parametrize("name", CASES)
def test_plan_reaches_the_best_known_cost(shared, tmp_path, name):
    with (shared / "data/cases/costs.csv").open() as file:
        case = next(row for row in csv.DictReader(file) if row["case"] == name)
    site_file = shared / f"data/cases/{name}.toml"
    for strategy in ("uncontrolled", "unidirectional", "bidirectional"):
        if case[strategy]:
            voltyard.plan(site_file, case["from"], case["to"], strategy).write(tmp_path)
            cost, best = audited(shared, site_file, tmp_path)["cost"]["total"], float(case[strategy])
            assert cost <= best + 0.001 * abs(best) + 2
            assert strategy != "uncontrolled" or cost == pytest.approx(best, abs=0.01)


def test_replay_of_the_summer_week_passes_the_audit(shared, tmp_path):
    site_file = shared / "data/cases/summer.toml"
    done = processes.voltyard("replay", site_file, "--from", "2021-08-09", "--to", "2021-08-16", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    summary = audited(shared, site_file, tmp_path)
    assert summary["plans"] >= 7 * 96
    assert summary["cost"]["total"] < 14488.96 - 0.9 * (14488.96 - 3486.36)


def test_the_demo_runs_a_day_of_the_2021_depot_over_mqtt(shared, tmp_path):
    site_file = shared / "data/depot/2021/site.toml"
    done = processes.voltyard(
        "demo", "--site", site_file, "--day", "2021-08-10", "--days", 1, "--speed", 1e6, "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr
    # t03 comes home nearly empty at 19:30, and full power until midnight brings it to 466 of its 500 kWh.
    assert audited(shared, site_file, tmp_path, excused=["t03 ends with 46"])["departures"] > 0
