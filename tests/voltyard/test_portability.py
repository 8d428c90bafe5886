"""The analysis commands and the Python API need nothing that Windows lacks.

This is an imitation on a POSIX system, made by like_windows/sitecustomize.py. It sees imports and attributes on the
paths that these runs take. It does not see how Windows treats paths, open files, text encodings or processes.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import ROOT
from voltyard.adapters.storage.state_store import StateStore
from voltyard.cli.setup_site import write_site

DAEMON_MODULES = "voltyard.daemon", StateStore.__module__
"""The gateway is part of the package `voltyard.daemon`."""
ONE_DAY = "--from", "2026-04-14", "--to", "2026-04-15"
STUDY = """
version = 1
site = "site.toml"
strategies = ["unidirectional", "bidirectional"]
periods = [{ from = 2026-04-14, to = 2026-04-15 }]
"""
API_SCRIPT = """
import voltyard

voltyard.plan("site.toml", "2026-04-14", "2026-04-15").write("out")
voltyard.replay("site.toml", "2026-04-14", "2026-04-15", "unidirectional")
voltyard.dispatch_vehicle([0.3, 0.1], capacity_kwh=100, start_kwh=50, end_kwh=60, max_charge_kw=50)
"""


@pytest.fixture
def python(tmp_path):
    """Runs Python under the imitation, in a folder that holds the sample site."""
    write_site(tmp_path / "site.toml", sample_history=True)
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent / "like_windows"), str(ROOT)]),
        "FORBIDDEN_MODULES": " ".join(DAEMON_MODULES),
    }

    def run(*arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment, timeout=600)

    return run


@pytest.mark.parametrize(
    "arguments",
    [
        ("plan", "site.toml", *ONE_DAY),
        ("replay", "site.toml", *ONE_DAY),
        ("size", ROOT / "examples/residential-sizing.toml"),
    ],
    ids=lambda arguments: arguments[0],
)
def test_a_command_writes_its_report(python, tmp_path, arguments):
    done = python("-m", "voltyard", *arguments, "--out", "out")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/report.html").exists()


def test_convert_writes_its_csv(python):
    done = python("-m", "voltyard", "convert", "prices.csv", "--kind", "prices", "--timezone", "Europe/Berlin")
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("time,price_eur_per_mwh\n2026-")


def test_a_study_runs_its_scenarios_in_other_processes(python, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    done = python("-m", "voltyard", "study", "study.toml", "--out", "out")
    assert done.returncode == 0, done.stderr
    rows = json.loads((tmp_path / "out/study.json").read_text())["rows"]
    assert [row["status"] for row in rows] == ["done", "done"]


def test_the_python_api_runs(python, tmp_path):
    done = python("-c", API_SCRIPT)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import fcntl", "No module named 'fcntl' on Windows"),
        ("import os.path; os.getuid", "no attribute 'getuid' on Windows"),
        ("from signal import SIGKILL", "cannot import name 'SIGKILL'"),
        ("import socket; socket.AF_UNIX", "no attribute 'AF_UNIX' on Windows"),
        ("import voltyard.daemon.gateway", "voltyard.daemon must not be loaded"),
        (f"import {StateStore.__module__}", f"{StateStore.__module__} must not be loaded"),
    ],
)
def test_the_imitation_stops_project_code_that_is_not_portable(python, code, message):
    done = python("-c", f"exec({code!r}, {{'__name__': 'voltyard.example'}})")
    assert done.returncode == 1
    assert message in done.stderr
