"""`voltyard fleet`, as a user runs it."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from tests.support.processes import ROOT
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import read_site
from voltyard.cli.app import app
from voltyard.cli.setup_site import write_site
from voltyard.controller.errors import InputError

HEAD = """
site = { id = "new", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 2000 }
tariff = { import_price = 0.2 }
history = { trips = "trips.csv" }
"""
WEEK = "voltyard fleet --from 2025-03-03 --to 2025-03-10 --out fleet"


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(app, shlex.split(line)[1:], catch_exceptions=False)


def site_in(folder):
    path = folder / "site.toml"
    path.write_text(HEAD + (folder / "vehicles.toml").read_text())
    return (site := read_site(path)), read_history(site, path).trips


def test_the_manuals_commands_write_files_that_a_site_reads(command, tmp_path):
    write_site(tmp_path / "depot/site.toml", sample_history=True)
    for line in re.findall(r"(?m)^voltyard fleet .*", (ROOT / "docs/study.md").read_text()):
        assert command(line).exit_code == 0
    for name, trucks in (("presets", 30), ("learned", 12)):
        site, trips = site_in(tmp_path / name)
        assert len(site.vehicles) == len(site.chargers) == len(trips) == trucks
        assert all(200 < len(own) <= 261 for own in trips.values())


def test_set_changes_the_presets_trucks_and_their_trips_follow(command, tmp_path):
    command(f"{WEEK} --trucks 2 --timezone Europe/Berlin --regional-share 1 --set vehicles.capacity_kwh=200")
    site, trips = site_in(tmp_path / "fleet")
    assert {vehicle.capacity_kwh for vehicle in site.vehicles} == {200}
    assert {trip.energy_kwh for own in trips.values() for trip in own} == {180}


def test_a_trip_log_is_never_overwritten(command, tmp_path):
    (tmp_path / "fleet").mkdir()
    (tmp_path / "fleet/trips.csv").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        command(f"{WEEK} --trucks 2 --timezone UTC")
    assert (tmp_path / "fleet/trips.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--trucks 2", "give --trucks and --timezone"),
        ("--trucks 2 --timezone Berlin", "is not a time zone"),
        ("--trucks 2 --timezone UTC --regional-share 30", "write 30 % as 0.3"),
        ("--learn site.toml --timezone UTC", "are for the presets"),
    ],
)
def test_bad_options_are_refused(command, options, message):
    with pytest.raises(InputError, match=message):
        command(f"{WEEK} {options}")
