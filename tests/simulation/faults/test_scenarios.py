"""The scenario file, the faults themselves with no controller, and the commands that play them."""

import json
import re

import pytest

from tests.support.depots import MONDAY, make_site
from tests.support.faults import fault, faulty_depot, hungry
from tests.support.processes import ROOT, voltyard
from voltyard.controller.commands import Reason, Setpoint
from voltyard.controller.errors import InputError
from voltyard.controller.live.events import MeterReading
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.reporter import FaultyReporter
from voltyard.simulation.faults.scenario_file import read_scenario
from voltyard.simulation.real_time_depot import depot_now

EXAMPLE = ROOT / "examples/faults.toml"


def read(tmp_path, text):
    (path := tmp_path / "faults.toml").write_text(text)
    return read_scenario(path, make_site())


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('kind = "meter-froze"', "kind: there is no kind meter-froze; did you mean meter-frozen?"),
        ('kind = "building-step"', "kw: is required for building-step"),
        ('kind = "no-prices"\nkw = 5', "kw: does not apply to no-prices"),
        ('kind = "no-prices"\nsecond = 5', "second: unknown key; did you mean seconds?"),
        ('kind = "no-prices"\nseconds = 0', "seconds: must be greater than or equal to 1"),
        ('kind = "no-prices"\nat = 2025-03-03T01:00:00', "at: must be whole seconds from the run's start, or a time"),
        ('kind = "rejects-cuts"\ndevice = "t1"', "device: the site has no charger t1"),
        ('kind = "truck-late"\nby_s = -5', "by_s: must be greater than 0"),
        ('kind = "meter-lags"\nby_s = -5', "by_s: must be from 1 to 900"),
        ('kind = "meter-wrong"', "factor: meter-wrong needs a factor other than 1, or an offset in kw"),
        ('kind = "grid-order"', "import_limit_kw: grid-order needs this, export_limit_kw or both"),
        ('kind = "standby-draw"\nkw = -1', "kw: must be greater than 0"),
        ('kind = "phase-load"\nkw = 5\nphase = 4', "phase: must be less than or equal to 3"),
        ('kind = "circuit-load"\nkw = 5\ncircuit = "east"', "circuit: the site has no metered circuit east"),
        ('kind = "shared-card"\nvehicle = "t9"', "vehicle: the site has no vehicle t9"),
    ],
)
def test_a_bad_fault_is_refused_with_file_key_and_cause(tmp_path, lines, message):
    with pytest.raises(InputError, match=re.escape(f"faults.toml: faults[number 1].{message}")):
        read(tmp_path, f"version = 1\n[[faults]]\n{lines}")


@pytest.mark.parametrize(
    ("text", "cause"), [("", "version: is required"), ("version = 2", "version: must"), ("[", "TOML")]
)
def test_a_file_that_is_no_scenario_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


@pytest.mark.parametrize("at", ["3600", "2025-03-03T01:00:00+01:00", '"2025-03-03T00:00:00Z"'])
def test_a_time_may_be_seconds_or_iso(tmp_path, at):
    assert (
        read(tmp_path, f'version = 1\n[[faults]]\nkind = "no-prices"\nat = {at}').faults[0].start(MONDAY)
        == MONDAY + 3600
    )


def test_delays_steps_and_losses_are_accounted_to_the_second():
    depot = faulty_depot(*hungry(), fault("building-step", 891, 18, kw=100), fault("delivers-less"))
    depot.handle_command(Setpoint("charger", "c1", MONDAY, 100, MONDAY + 93, 0, Reason.PLAN))
    depot.settle()
    depot.advance(MONDAY + 1800)
    assert depot.flows().building_kw == pytest.approx([50 + 100 * 9 / 900] * 2)
    assert depot.flows().power_kw[0] == pytest.approx([95 * (93 - 3) / 900, 0])


@pytest.mark.parametrize(
    ("kind", "received"),
    [
        ("meter-silent", [(0, 50)]),
        ("meter-frozen", [(0, 50), (1, 50), (2, 50)]),
        ("meter-wrong-sign", [(0, 50), (1, -60), (2, -60)]),
        ("meter-in-watts", [(0, 50), (1, 60000), (2, 60000)]),
        ("reordered-messages", [(0, 50), (2, 60), (1, 60)]),
        ("duplicate-messages", [(0, 50), (1, 60), (1, 60), (2, 60), (2, 60), (1, 60)]),
        ("stale-messages", [(0, 50), (1, 60), (1 - 3600, 50), (2, 60)]),
        ("broker-outage", [(0, 50)]),
    ],
)
def test_a_fault_changes_the_grid_readings_that_arrive(kind, received):
    depot = faulty_depot(*hungry(), fault(kind, 1), fault("building-step", 1, kw=10))
    reporter, events = FaultyReporter(depot), []
    for second in range(3):
        depot.advance(MONDAY + second)
        events += [each for each in reporter.events() if isinstance(each, MeterReading) and each.meter == "grid"]
    assert [(each.time - MONDAY, each.power_kw) for each in events] == received


def test_simulate_counts_from_the_present_and_leaves_out_what_happens_to_the_controller():
    site, history = hungry(24)
    scenario, now = read_scenario(EXAMPLE, site), MONDAY + 1000.5
    depot, _ = depot_now(site, history, None, now, scenario)
    assert scenario.replay_only == ["power-cut"]
    for second, building_kw in {7799: 50, 7801: 50 + 120, 12350: 50}.items():
        depot.advance(now + second)
        assert depot.building_kw == building_kw


def test_replay_plays_the_example(tmp_path):
    assert voltyard("init", "--sample-history", cwd=tmp_path).returncode == 0
    day = "--from", "2026-04-01", "--to", "2026-04-02"
    done = voltyard("replay", "site.toml", *day, "--faults", str(EXAMPLE), "--out", "out", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert json.loads((tmp_path / "out/summary.json").read_text())
    refused = voltyard("plan", "site.toml", *day, "--faults", str(EXAMPLE), cwd=tmp_path)
    assert (refused.returncode, "use replay" in refused.stderr) == (2, True)


@pytest.mark.parametrize("kind", FaultKind)
def test_every_kind_is_in_the_manual(kind):
    assert f"`{kind}`" in (ROOT / "docs/faults.md").read_text()
