"""The fingerprint of the code, and how a job reaches its child process."""

import shutil
from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from tests.simulation.studies.rig import MONDAY, TOP, runner_of
from voltyard.controller.errors import VoltyardError
from voltyard.controller.series import Series
from voltyard.simulation.studies import job, processes

LARGER_THAN_A_PIPE = 2_000_000


def fingerprint_in(folder, monkeypatch):
    monkeypatch.setattr(job, "PACKAGE_FOLDER", folder)
    return job.code_fingerprint.__wrapped__()


def test_an_installed_copy_has_the_fingerprint_of_the_clone_until_it_is_edited(tmp_path, monkeypatch):
    of_clone = job.code_fingerprint()
    for package in ("controller", "simulation"):
        shutil.copytree(job.PACKAGE_FOLDER / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    assert fingerprint_in(tmp_path, monkeypatch) == of_clone
    (tmp_path / "controller/planner/new.py").write_text("x = 1")
    assert fingerprint_in(tmp_path, monkeypatch) != of_clone


def test_missing_source_is_an_error(tmp_path, monkeypatch):
    with pytest.raises(VoltyardError, match="controller: holds no Python source"):
        fingerprint_in(tmp_path, monkeypatch)


def test_a_large_job_reaches_a_child_that_finds_voltyard_without_pythonpath(depot, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    baseline = runner_of(depot, TOP + MONDAY).due[0]
    prices = Series.of_intervals(int(baseline.start // 900), np.random.default_rng(1).random(300_000))
    large = replace(baseline, history=replace(baseline.history, series={**baseline.history.series, "prices": prices}))
    packed = job.pack_job(large, False)
    assert len(packed) > LARGER_THAN_A_PIPE
    assert processes.run_in_child(packed, job.code_fingerprint()).figures["driven_kwh"] == 200


@pytest.mark.parametrize(
    ("program", "stopped", "cause"),
    [
        ("import time; time.sleep(600)", True, "its process"),
        ("raise SystemExit('no room')", False, "its process ended with status 1: no room"),
    ],
)
def test_a_child_that_never_reads_its_job_blocks_nothing(tmp_path, monkeypatch, program, stopped, cause):
    (tmp_path / "broken_child.py").write_text(program)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(processes, "CHILD_MODULE", "broken_child")
    stop = Event()
    if stopped:
        stop.set()
    assert processes.run_in_child(bytes(LARGER_THAN_A_PIPE), job.code_fingerprint(), stop).cause.startswith(cause)
