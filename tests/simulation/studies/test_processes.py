"""The command itself, with real processes that are killed and interrupted."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from tests.simulation.studies.rig import MONDAY, TOP, runner_of, table_in, vary, write_study
from tests.support.processes import PATIENCE_S, ROOT, voltyard, wait_for_port
from voltyard.adapters.mqtt.broker import free_port
from voltyard.controller.errors import InputError
from voltyard.simulation.studies.cluster import check_address

STUDY = TOP + MONDAY + vary("planner.gap", [0.001, 0.002, 0.003])
"""Three plans that share one baseline."""


def until(found):
    deadline = time.monotonic() + PATIENCE_S
    while not (value := found()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return value


def runs_of(process):
    found = []
    for child in psutil.Process(process.pid).children():
        with suppress(psutil.Error):
            found += [child] * ("voltyard.simulation.studies.child" in child.cmdline())
    return found


def test_a_crashed_process_fails_its_own_scenario_alone(depot, launch):
    study = launch("study", write_study(depot, STUDY), "--out", depot / "out", "--jobs", 1)
    until(lambda: "[1/4]" in study.log.read_text())
    until(lambda: runs_of(study))[0].kill()
    assert study.wait(PATIENCE_S) == 1
    rows = table_in(depot / "out")["rows"]
    assert sorted(row["status"] for row in rows) == ["done", "done", "failed"]
    (failed,) = (row for row in rows if row["cause"])
    assert f"{failed['name']}: its process was ended by signal 9" in study.log.read_text()


def test_ctrl_c_keeps_what_is_done_and_leaves_no_process(depot, launch):
    arguments = "study", write_study(depot, STUDY), "--out", depot / "out"
    study = launch(*arguments, "--jobs", 1, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    until(lambda: "[2/4]" in study.log.read_text())
    (running,) = until(lambda: runs_of(study))
    running.suspend()
    study.send_signal(signal.SIGINT)
    assert (study.wait(PATIENCE_S), running.is_running()) == (1, False)
    statuses = [row["status"] for row in table_in(depot / "out")["rows"]]
    assert (statuses[0], statuses[-1]) == ("done", "not run")
    assert len(runner_of(depot, STUDY).due) == statuses.count("not run")


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder that holds none of the study's files."""
    pytest.importorskip("distributed")
    folder, port, processes = tmp_path_factory.mktemp("cluster"), free_port(), []
    address = f"tcp://127.0.0.1:{port}"

    def start(program, *arguments):
        loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", f"distributed.cli.{program}", *arguments, *loopback]
        with (folder / f"{len(processes)}.log").open("w") as log:
            environment = {"PYTHONPATH": str(ROOT), **os.environ, "TMPDIR": str(folder)}
            processes.append(subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log))

    try:
        start("dask_scheduler", "--port", str(port))
        for _ in range(2):
            start("dask_worker", address, "--nthreads", "1", "--no-nanny")
        wait_for_port(port)
        until(lambda: all("Registered to" in (folder / f"{number}.log").read_text() for number in (1, 2)))
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_dask_cluster_gives_the_local_table_even_when_a_worker_is_killed(depot, cluster, launch):
    address, workers = cluster
    study = write_study(depot, TOP + MONDAY + vary("fleet.trucks", [2, 3]))
    assert voltyard("study", study, "--out", depot / "local", "--jobs", 2).returncode == 0
    whole = voltyard("study", study, "--out", depot / "whole", "--scheduler", address, "--details")
    assert whole.returncode == 0, whole.stderr
    assert len(list(depot.glob("whole/runs/*/vehicles.csv"))) == 4

    survived = launch("study", study, "--out", depot / "survived", "--scheduler", address)
    (orphan,) = until(lambda: runs_of(workers[0]))
    workers[0].kill()
    assert survived.wait(PATIENCE_S) == 0, survived.log.read_text()
    assert not orphan.is_running() or orphan.status() == psutil.STATUS_ZOMBIE

    local = (depot / "local/study.csv").read_text()
    assert [(depot / name / "study.csv").read_text() for name in ("whole", "survived")] == [local, local]
    assert table_in(depot / "survived")["rows"][0]["saving"] == pytest.approx(40, abs=0.01)


def test_bad_input_exits_2_and_writes_nothing(depot):
    done = voltyard(
        "study", write_study(depot, TOP + MONDAY + vary("grid.import_limit_kw", [9, -1])), "--out", depot / "out"
    )
    assert (done.returncode, done.stderr.count("\n"), (depot / "out").exists()) == (2, 1, False)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:8787", "tcp://127.0.0.1:87860"])
def test_a_malformed_scheduler_address_is_bad_input(address):
    with pytest.raises(InputError, match="is not an address"):
        check_address(address)
