"""What `check` says of a site that is valid, but may not be what its author meant."""

import pytest

from adapters.files.history import read_history
from adapters.files.site_file import read_site
from voltyard.commands.setup_site import write_site
from voltyard.terminal.site_view import describe

CIRCUITS = '\n[[circuits]]\nid = "trafo"\nlimit_kw = 300\n[[circuits]]\nid = "spare"\nlimit_kw = 99\nparent = "trafo"\n'


@pytest.fixture
def site_file(tmp_path):
    return write_site(tmp_path / "site.toml", sample_history=True)[0]


def said(site_file, *settings):
    site = read_site(site_file, settings)
    return "\n".join(describe(site, read_history(site, site_file)))


def building(site_file, *times):
    (site_file.parent / "building.csv").write_text("time,power_kw\n" + "".join(f"{time},50\n" for time in times))


def test_the_sample_site_raises_no_doubt(site_file):
    assert "Note" not in said(site_file)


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
def test_a_likely_slip_is_noted(site_file, setting, note):
    assert f"Note: {note}" in said(site_file, setting)


def test_rates_in_a_small_currency_are_not_taken_for_cents(site_file):
    site_file.write_text(site_file.read_text().replace('prices = "prices.csv"', ""))
    assert "cents" not in said(site_file, "site.currency=SEK", "tariff.import_price=2.4")


def test_the_wiring_is_shown_so_that_a_forgotten_circuit_stands_out(site_file):
    site_file.write_text(site_file.read_text() + CIRCUITS)
    assert said(site_file, "chargers.c1.circuit=trafo").splitlines()[1:4] == [
        "  Circuit trafo (300 kW) feeds circuit spare, c1.",
        "  Circuit spare (99 kW) feeds nothing, since no charger names it as its circuit.",
        "  On no circuit: c2, c3.",
    ]


def test_only_whole_days_that_every_file_covers_are_offered(site_file):
    building(site_file, *(f"2026-04-{day}T{hour:02}:00" for day in range(10, 14) for hour in range(24)))
    assert "--from 2026-04-10 --to 2026-04-14" in said(site_file)
    building(site_file, *[f"2026-04-{day}T{hour:02}:00" for day in range(10, 14) for hour in range(24)][1:-1])
    assert "--from 2026-04-11 --to 2026-04-13" in said(site_file)


def test_files_of_different_years_are_noted(site_file):
    building(site_file, *(f"2019-04-10T{hour:02}:00" for hour in range(24)))
    assert "Note: no whole day is covered by prices and building and pv" in said(site_file)


def test_a_plant_with_no_file_and_a_truck_with_no_trip_are_noted(site_file):
    extra = '\n[[vehicles]]\nid = "new"\ncapacity_kwh = 500\n'
    site_file.write_text(site_file.read_text().replace('pv = "pv.csv"', "") + extra)
    text = said(site_file)
    assert "Note: the site has PV but no history.pv" in text
    assert "Note: no trip is listed for new." in text
