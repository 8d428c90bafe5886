"""What `check` says of a site that is valid, but may not be what its author meant."""

import re

import pytest

from tests.support.depots import make_site
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.site_file import read_site
from voltyard.cli.setup_site import write_site
from voltyard.cli.views.site_view import describe
from voltyard.controller.errors import InputError

CIRCUITS = '\n[[circuits]]\nid = "trafo"\nlimit_kw = 300\n[[circuits]]\nid = "spare"\nlimit_kw = 99\nparent = "trafo"\n'


@pytest.fixture
def site_file(tmp_path):
    return write_site(tmp_path / "site.toml", sample_history=True)[0]


def described(site_file, *settings):
    site = read_site(site_file, settings)
    return "\n".join(describe(site, read_history(site, site_file)))


def write_building(site_file, *times):
    (site_file.parent / "building.csv").write_text("time,power_kw\n" + "".join(f"{time},50\n" for time in times))


def test_the_sample_site_gets_no_note(site_file):
    assert "Note" not in described(site_file)


@pytest.mark.parametrize(
    ("setting", "note"),
    [
        ("tariff.levies_per_kwh=4.5", "tariff.levies_per_kwh is 4.5 EUR a kWh. If that is in cents, write 0.045."),
        ("tariff.time_of_use=[{import_price=21}]", "tariff.time_of_use.import_price is 21 EUR"),
        ("chargers.c2.max_charge_kw=150000", "max_charge_kw of c2 is above 4000. Is it in W?"),
        ("vehicles.t3.capacity_kwh=37500", "capacity_kwh of t3 is above 5000. Is it in Wh?"),
        ("chargers.fallback_kw=130", "fallback_kw adds up to 390 kW, but the building's highest load leaves"),
        ("chargers.fallback_kw=0", "no charger has a fallback_kw"),
    ],
)
def test_a_likely_mistake_is_noted(site_file, setting, note):
    assert f"Note: {note}" in described(site_file, setting)


def test_rates_in_a_small_currency_are_not_taken_for_cents(site_file):
    site_file.write_text(site_file.read_text().replace('prices = "prices.csv"', ""))
    assert "cents" not in described(site_file, "site.currency=SEK", "tariff.import_price=2.4")


def test_the_wiring_is_shown_so_that_a_forgotten_circuit_stands_out(site_file):
    site_file.write_text(site_file.read_text() + CIRCUITS)
    assert described(site_file, "chargers.c1.circuit=trafo").splitlines()[1:4] == [
        "  Circuit trafo (300 kW) feeds circuit spare, c1.",
        "  Circuit spare (99 kW) feeds nothing, since no charger names it as its circuit.",
        "  On no circuit: c2, c3.",
    ]


def test_only_whole_days_that_every_file_covers_are_offered(site_file):
    write_building(site_file, *(f"2026-04-{day}T{hour:02}:00" for day in range(10, 14) for hour in range(24)))
    assert "--from 2026-04-10 --to 2026-04-14" in described(site_file)
    write_building(site_file, *[f"2026-04-{day}T{hour:02}:00" for day in range(10, 14) for hour in range(24)][1:-1])
    assert "--from 2026-04-11 --to 2026-04-13" in described(site_file)


def test_files_of_different_years_are_noted(site_file):
    write_building(site_file, *(f"2019-04-10T{hour:02}:00" for hour in range(24)))
    assert "Note: no whole day is covered by prices and building and pv" in described(site_file)


def test_a_plant_with_no_file_and_a_truck_with_no_trip_are_noted(site_file):
    extra = '\n[[vehicles]]\nid = "new"\ncapacity_kwh = 500\n'
    site_file.write_text(site_file.read_text().replace('pv = "pv.csv"', "") + extra)
    text = described(site_file)
    assert "Note: the site has PV but no history.pv" in text
    assert "Note: no trip is listed for new." in text


WINDOW = 'grid.limits=[{start="17:00", end="19:30", weekdays=["mon","fri"], months=[1,12], import_limit_kw=%s}]'
CURTAILED = "pv.curtailable=true", "grid.export_limit_kw=50"


def test_fuses_wiring_and_windows_are_described(site_file):
    site_file.write_text(site_file.read_text() + CIRCUITS)
    wiring = "chargers.c3.max_charge_kw=44", "chargers.c3.grid_phases=[2,3,1]", "vehicles.t3.phases=1"
    circuit = "circuits.trafo.phase_limit_a=400", "circuits.trafo.meter=true"
    text = described(site_file, "grid.phase_limit_a=630", WINDOW % 250, "pv.curtailable=true", *wiring, *circuit)
    assert "takes 630 A on each phase. At 230 V that is 434.7 kW" in text
    assert "Circuit trafo (300 kW, 400 A on each phase, with its own meter)" in text
    assert "Wired to L2, L3, L1: c3." in text
    assert "On 1 phase at an AC charger: t3." in text
    assert "A window limits import to 250 kW from 17:00 to 19:30 on Mon, Fri in Jan, Dec." in text
    assert "falls back to 200 kW" in text
    assert "Note" not in text


@pytest.mark.parametrize(
    ("settings", "note"),
    [
        ([WINDOW % 100], "fallback_kw adds up to 120 kW, but grid.limits allows 100 kW from 17:00 to 19:30"),
        (CURTAILED, "the 200 kW of PV will be held at the export limit of 50 kW while the controller is down"),
        ([*CURTAILED, "pv.fallback_kw=80"], "pv.fallback_kw is 80 kW, above the export limit of 50 kW."),
        (["pv.fallback_kw=80"], "pv.fallback_kw has no effect"),
        (["pv.curtailable=true", "grid.limits=[{export_limit_kw=0}]"], "the PV falls back to 200 kW, but grid.limits"),
    ],
)
def test_a_fallback_that_may_surprise_is_noted(site_file, settings, note):
    text = described(site_file, *settings)
    assert f"Note: {note}" in text
    assert text.count("Note") == 1


def ac_chargers(*wirings, **keys):
    """Each falls back to 20 A on every phase that it has."""
    return [
        {"id": f"c{n}", "max_charge_kw": 22, "fallback_kw": 4.6 * len(phases), "grid_phases": phases, **keys}
        for n, phases in enumerate(wirings, 1)
    ]


def test_fallbacks_spread_over_the_phases_fit_where_the_same_on_one_phase_are_refused():
    grid = {"phase_limit_a": 40}
    assert len(make_site(grid=grid, chargers=ac_chargers([1], [2], [3], [2, 3, 1])).chargers) == 4
    with pytest.raises(InputError, match=r"adds up to 60\.0 A on L2 of the grid, whose phase_limit_a is 40 A$"):
        make_site(grid=grid, chargers=ac_chargers([2], [2], [3], [2, 3, 1]))


def test_fallbacks_past_the_fuse_of_an_outer_circuit_are_refused():
    circuits = [
        {"id": "feeder", "limit_kw": 99, "phase_limit_a": 32},
        {"id": "row", "limit_kw": 99, "parent": "feeder"},
    ]
    with pytest.raises(InputError, match=r"40\.0 A on L3 of circuit feeder"):
        make_site(circuits=circuits, chargers=ac_chargers([3], [3], circuit="row"))


def test_a_dc_chargers_fallback_counts_by_a_third_on_each_phase():
    with pytest.raises(InputError, match=r"100\.0 A on L1 of the grid"):
        make_site(grid={"phase_limit_a": 99}, charger={"fallback_kw": 69})


def test_one_phase_chargers_whose_wiring_is_not_given_may_all_be_on_one_phase():
    charger = {"max_charge_kw": 7.4, "fallback_kw": 4.6, "ocpp": {"phases": 1}}
    with pytest.raises(InputError, match="c1 counts on every phase until its grid_phases is set"):
        make_site(2, grid={"phase_limit_a": 32}, charger=charger)


def test_the_templates_examples_of_limits_are_valid_once_they_are_in_force(site_file):
    keys = r"\[\[(grid.limits|circuits)]]|(\w*limit_\w+|start|end|weekdays|fallback_kw|id|meter|\w*phases) ="
    site_file.write_text(re.sub(rf"(?m)^# (?={keys})", "", site_file.read_text()))
    site = read_site(site_file)
    assert (site.grid.limits[0].import_limit_kw, site.circuits[0].phase_limit_a, site.pv.fallback_kw) == (250, 400, 200)
