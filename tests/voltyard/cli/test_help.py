"""The help and the version come at once, because they load none of the large libraries."""

import subprocess
import sys

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import voltyard
from tests.support.processes import ROOT
from voltyard.cli import options
from voltyard.cli.app import app
from voltyard.controller.site import MAX_DEVICES
from voltyard.controller.site.settings import Strategy
from voltyard.simulation.fleet.presets import REGIONAL_SHARE

COMMANDS = list(get_command(app).commands)
LARGE_LIBRARIES = {"highspy", "numpy", "pandas", "pyomo", "scipy"}


def run_and_list_imports(*arguments):
    """Returns the finished process, and the top-level packages that Python says it imported."""
    command = [sys.executable, "-X", "importtime", "-m", "voltyard", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=600)
    modules = (line.rpartition("|")[2].strip() for line in done.stderr.splitlines() if line.startswith("import time:"))
    return done, {module.partition(".")[0] for module in modules}


@pytest.mark.parametrize("arguments", ["--help", "-h", *(f"{name} -h" for name in COMMANDS)])
def test_the_help_loads_neither_numpy_nor_a_solver(arguments):
    done, imported = run_and_list_imports(*arguments.split())
    assert done.returncode == 0
    assert done.stdout.startswith("Usage: voltyard ")
    assert imported & LARGE_LIBRARIES == set()


def test_the_version_loads_neither_numpy_nor_a_solver():
    done, imported = run_and_list_imports("--version")
    assert (done.returncode, done.stdout) == (0, f"voltyard {voltyard.__version__}\n")
    assert imported & LARGE_LIBRARIES == set()


def test_the_list_of_imports_does_show_numpy_and_the_solver_once_a_command_runs():
    done, imported = run_and_list_imports("solve", "absent.problem.json")
    assert done.returncode == 2
    assert {"numpy", "highspy"} <= imported


@pytest.mark.parametrize("name", COMMANDS)
def test_the_short_and_the_long_flag_give_the_same_help(name):
    short, long = (CliRunner().invoke(app, [name, flag]) for flag in ("-h", "--help"))
    assert (short.exit_code, short.stdout) == (0, long.stdout)


def test_what_the_options_repeat_equals_its_original():
    assert [choice.value for choice in options.StrategyChoice] == [strategy.value for strategy in Strategy]
    assert options.MAX_TRUCKS == MAX_DEVICES
    assert options.DEFAULT_REGIONAL_SHARE == REGIONAL_SHARE
