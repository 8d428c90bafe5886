"""`convert`, `check` and `replay` on users' own files."""

import csv
import json
import subprocess
import sys
from datetime import datetime

import pytest
from typer.testing import CliRunner

from tests.support.depots import make_site
from tests.support.processes import ROOT, voltyard
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import read_site
from voltyard.cli.app import app
from voltyard.controller.errors import InputError

SITE = """
[site]
id = "depot"
timezone = "Europe/Berlin"
[grid]
import_limit_kw = 2000
[tariff]
import_price = 0.2
"""
LOAD = "Zeit;Halle;Büro\n03.03.2025 07:15;1,5;9\n03.03.2025 07:30;0,00001;9\n".encode("cp1252")
BERLIN = ("--timezone", "Europe/Berlin")


def convert(*arguments):
    return CliRunner().invoke(app, ["convert", *map(str, arguments), *BERLIN], catch_exceptions=False)


def test_convert_writes_canonical_csv_that_reads_back_the_same_and_says_how_it_read(saved):
    hints = "--column", "Halle", "--unit", "kWh", "--stamp", "end"
    done = voltyard("convert", saved(LOAD), "--kind", "power", *BERLIN, *hints)
    assert done.stdout == "time,power_kw\n2025-03-03T07:00:00+01:00,6\n2025-03-03T07:15:00+01:00,0.00004\n"
    for words in ("cp1252", "semicolons", "decimal commas", "'Halle' in kWh", "interval ends", "2 intervals of 15 min"):
        assert words in done.stderr
    assert convert(saved(done.stdout), "--kind", "power").stdout == done.stdout


def test_bad_input_is_one_message_with_file_line_and_option(saved):
    done = voltyard("convert", saved(LOAD, "load.csv"), "--kind", "power", *BERLIN)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "load.csv line 1: 'Halle', 'Büro' could each be meant; set the hint --column" in done.stderr


@pytest.mark.parametrize(
    ("value", "words"),
    [("1e13", "beyond the limit of 1e+12"), ("1e9", "the hint --unit and the hint --counter")],
)
def test_a_refusal_names_the_limit_that_applies_and_every_hint_as_an_option(saved, value, words):
    path = saved(f"time,energy_kwh\n2025-03-01T00:00Z,{value}\n2025-03-01T00:15Z,5\n", "load.csv")
    done = voltyard("convert", path, "--kind", "power", "--timezone", "UTC")
    assert done.returncode == 2
    assert words in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--kind", "power", "--stamp", "middle"), "--stamp: must be 'start' or 'end'"),
        (("--kind", "power", "--zone", "Berlin"), "--zone: is not a time zone"),
        (("--kind", "power", "--encoding", "hex"), "--encoding: is not an encoding"),
        (("--kind", "power", "--only", "Halle"), "write it as NAME=VALUE"),
        (("--kind", "power", "--column", "2", "--unit", "A"), "--unit is 'A'"),
        (("--kind", "power", "--rows", "trips"), "--rows: is not for --kind power"),
        (("--kind", "trips", "--columns", "truck=1"), "the roles are vehicle, departure"),
    ],
)
def test_a_bad_hint_is_named(saved, arguments, cause):
    with pytest.raises(InputError, match=cause):
        convert(saved(LOAD), *arguments)


def test_prices_keep_their_currency(saved):
    done = convert(saved("start,p/kWh\n2025-03-03T00:00Z,-5.54\n2025-03-03T00:30Z,1\n"), "--kind", "prices")
    assert done.stdout.splitlines()[:2] == ["time,price_gbp_per_mwh", "2025-03-03T01:00:00+01:00,-55.4"]


def test_converted_trips_hold_no_formula(saved):
    rows = "".join(f"{name};03.03.2025;06:00;09:30;50\n" for name in ("M-AB 1, neu", "=cmd()"))
    done = convert(saved("Kennzeichen;Datum;Abfahrt;Ankunft;km\n" + rows), "--kind", "trips", "--kwh-per-km", "2")
    assert done.stdout.splitlines()[1:] == ['"M-AB 1, neu",2025-03-03T06:00:00+01:00,2025-03-03T09:30:00+01:00,100,']
    assert "line 3: left out" in done.stderr


def test_check_says_how_each_file_was_read_and_set_can_add_a_hint(saved):
    saved(LOAD, "load.csv")
    site_file = saved(SITE + '[history]\nbuilding = "load.csv"\n', "site.toml")
    hints = "--set", "history.building.column=Büro", "--set", "history.building.unit=kW"
    done = CliRunner().invoke(app, ["check", str(site_file), *hints], catch_exceptions=False)
    assert "9 to 9 kW" in done.stdout
    assert "Read as: not UTF-8" in done.stdout


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("pv = 3", "history.pv: must be a path in quotes, or a table"),
        ('pv = ""', "history.pv: must not be empty"),
        ('pv = { unit = "W" }', "history.pv.file: is required"),
        ('pv = { file = "a", colum = "W" }', "history.pv.colum: unknown key; did you mean column"),
        ('trips = { file = "a", columns = { arival = "b" } }', "columns.arival: unknown key; did you mean arrival"),
        ('trips = { file = "a", zone = "Mars" }', "history.trips.zone: is not a time zone"),
    ],
)
def test_a_bad_history_entry_gives_one_message(saved, entry, cause):
    with pytest.raises(InputError, match=rf"\A[^\n]*{cause}[^\n]*\Z"):
        read_site(saved(f"{SITE}[history]\n{entry}\n"))


def test_reading_text_loads_neither_pandas_nor_openpyxl(saved):
    script = (
        "import sys, pathlib, datetime\n"
        "from voltyard.adapters.files import schedule_file, series\n"
        "series.read_series(pathlib.Path(sys.argv[1]), 'power', series.SeriesHints(), datetime.UTC)\n"
        "print({'pandas', 'openpyxl'} & set(sys.modules))"
    )
    path = saved("time,power_kw\n2025-03-03T00:00Z,1\n")
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True, cwd=ROOT) == "set()\n"


def test_one_fleet_of_the_raw_tours_replays_with_only_a_column_mapping(shared, saved, tmp_path):
    tours, fleet = shared / "data/tours/dt-cargo-tours.csv", range(19, 24)
    equipment = "".join(
        f'[[chargers]]\nid = "c{n}"\nmax_charge_kw = 150\n'
        f'[[vehicles]]\nid = {n}\ncharger = "c{n}"\ncapacity_kwh = 570\n'
        for n in fleet
    )
    mapping = f"[history.trips]\nfile = '{tours}'\ncolumns = {{ arrival = 'stop_time' }}\n"
    days = "--from", "2021-11-16", "--to", "2021-11-18"
    done = voltyard(
        "replay", saved(SITE + mapping + equipment), *days, "--strategy", "unidirectional", "--out", tmp_path
    )
    assert done.returncode == 0, done.stderr

    rows = list(csv.DictReader(tours.read_text().splitlines()))
    own = [row for row in rows if int(row["vehicle_id"]) in fleet]
    assert f"left out {len(rows) - len(own)} rows of 145 vehicles that the site file does not list" in done.stderr
    assert json.loads((tmp_path / "summary.json").read_text())["missed_departures"] == 0
    powers = list(csv.DictReader((tmp_path / "vehicles.csv").read_text().splitlines()))
    charging = [(row["vehicle"], datetime.fromisoformat(row["time"])) for row in powers if float(row["power_kw"]) > 0]
    assert charging
    for tour in own:
        left, back = (datetime.fromisoformat(tour[edge]) for edge in ("start_time", "stop_time"))
        if float(tour["distance_km"]) >= 2:
            away = [time for name, time in charging if name == tour["vehicle_id"] and left <= time]
            assert not [time for time in away if (back - time).total_seconds() >= 900]


@pytest.mark.parametrize(("heading", "stands"), [("Target SoC", True), ("SoC at departure", False)])
def test_a_target_out_of_reach_stands_if_it_was_asked_for_and_not_if_it_was_recorded(heading, stands, saved):
    rows = "t1,2025-03-03 06:00,2025-03-03 10:00,300,0.9\nt1,2025-03-03 11:00,2025-03-03 15:00,50,0.9\n"
    path = saved(f"Truck,Departure,Arrival,Energy (kWh),{heading}\n{rows}")
    site = make_site(history={"trips": str(path)})
    assert (read_history(site, path).trips["t1"][1].departure_soc == 0.9) is stands
