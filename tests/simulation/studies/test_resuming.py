"""Which saved runs a study reuses, and which it runs again."""

import json

import pytest

from tests.simulation.studies.rig import MONDAY, TOP, TUESDAY, edit, in_this_process, rows_of, runner_of, vary
from voltyard.simulation.studies import job, store
from voltyard.simulation.studies.processes import run_in_child

STUDY = TOP + MONDAY + TUESDAY


@pytest.fixture
def finished(depot):
    rows_of(depot, STUDY)
    return depot


def test_names_paths_and_the_broker_rerun_nothing(finished):
    (finished / "prices.csv").rename(finished / "spot.csv")
    edit(finished / "site.toml", '"prices.csv"', '"spot.csv"')
    assert not runner_of(finished, STUDY.replace("Monday", "First") + "[set]\nmqtt.port = 1884").due


def test_a_new_value_runs_only_its_own_scenarios(finished):
    due = runner_of(finished, STUDY + vary("grid.import_limit_kw", [500, 400])).due
    assert [each.site.grid.import_limit_kw for each in due] == [400] * 4


def test_an_edited_price_reruns_only_its_day(finished):
    edit(finished / "prices.csv", "2025-03-04T18:00:00+00:00,300", "2025-03-04T18:00:00+00:00,500")
    assert len(runner_of(finished, STUDY).due) == 2
    assert [row["saving"] for row in rows_of(finished, STUDY)] == pytest.approx([40, 200 * 0.40], abs=0.01)


def test_an_edited_trip_is_noticed(finished):
    edit(finished / "trips.csv", ",100,1", ",50,1")
    assert [row["saving"] for row in rows_of(finished, STUDY)] == pytest.approx([20, 20], abs=0.01)


def test_other_code_reruns_everything_and_a_worker_that_has_it_refuses(finished, monkeypatch):
    monkeypatch.setattr(job, "code_fingerprint", lambda: "older")
    due = runner_of(finished, STUDY).due
    assert len(due) == 4
    assert "another version of Voltyard" in run_in_child(job.pack_job(due[0], False), "older").cause


@pytest.mark.parametrize("damage", ["", "[]", '{"format_version": 2, "files": [], "figures": {"cost": {"total": 1}}}'])
def test_a_damaged_run_is_run_again(finished, damage):
    next(finished.glob("out/runs/*/run.json")).write_text(damage)
    assert len(runner_of(finished, STUDY).due) == 1


def test_a_run_saved_in_format_1_is_loaded_and_saved_again_unchanged(tmp_path):
    stored = '{"format_version": 1, "files": [], "figures": {"cost": {"total": 602.8458}, "peak_kw": 28.3}}'
    (tmp_path / "runs/old").mkdir(parents=True)
    (tmp_path / "runs/old/run.json").write_text(stored)
    store.save_run(tmp_path, "new", store.load_run(tmp_path, "old", details=False))
    assert json.loads((tmp_path / "runs/new/run.json").read_text()) == json.loads(stored)


def test_details_rerun_what_lacks_its_files(finished):
    runner = runner_of(finished, STUDY, details=True)
    assert len(runner.due) == 4
    runner.run(in_this_process)
    assert not runner_of(finished, STUDY, details=True).due
    site_csv = finished / "out/runs" / runner.table["rows"][0]["run"] / "site.csv"
    assert len(site_csv.read_text().splitlines()) == 1 + 96


def test_a_failed_scenario_is_listed_and_tried_again(depot):
    study = TOP + MONDAY + vary("planner.time_limit_s", [1e-9, 60])
    failed, done = rows_of(depot, study)
    assert (failed["status"], failed["saving"], done["status"]) == ("failed", None, "done")
    assert "time" in failed["cause"].lower()
    assert len(runner_of(depot, study).due) == 1
