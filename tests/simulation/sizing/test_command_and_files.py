"""The command, its files, and its manual."""

import json
import re
import shutil
from zoneinfo import ZoneInfo

import pytest
from playwright.async_api import expect

from tests.simulation.sizing.test_connection import depot
from tests.simulation.sizing.test_design import STORAGE, case_of
from tests.support.browser import browser_page
from tests.support.manual import blocks
from tests.support.processes import ROOT, voltyard
from voltyard.adapters.files.series.wind import read_wind_speeds
from voltyard.cli.setup_site import write_site
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.simulation.sizing.inputs import definition
from voltyard.simulation.sizing.inputs.case import read_case
from voltyard.simulation.sizing.report import write_sizing
from voltyard.simulation.sizing.run import size
from voltyard.simulation.sizing.summary import summary

PAGE = (ROOT / "docs" / "sizing.md").read_text()
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def example(tmp_path):
    """The residential file, with one piece of text replaced."""
    shutil.copytree(ROOT / "examples" / "residential", tmp_path / "residential")

    def changed(old="", new=""):
        (tmp_path / "sizing.toml").write_text(
            (ROOT / "examples" / "residential-sizing.toml").read_text().replace(old, new, 1)
        )
        return tmp_path / "sizing.toml"

    return changed


def test_the_command_writes_a_summary_whose_keys_the_manual_explains(example, tmp_path):
    done = voltyard("size", example(), "--out", tmp_path / "out")
    assert (done.returncode, done.stderr) == (0, "")
    assert "47,739" in done.stdout
    figures = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert (figures["format_version"], round(figures["lifecycle_cost"])) == (1, 47_739)
    assert {*figures, *figures["design"], *figures["check"], *figures["built"][0]} <= set(re.findall(r"`(\w+)`", PAGE))
    assert (tmp_path / "out" / "check" / "batteries.csv").read_text().count("new lead-acid") == 96


def test_a_site_that_no_design_serves_exits_with_2(example, tmp_path):
    done = voltyard("size", example("max_kw = 5", "max_kw = 0.5"), "--out", tmp_path / "out")
    assert done.returncode == 2
    assert re.fullmatch(r"voltyard: .*sizing.toml: no design on offer serves this site: .*\n", done.stderr)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "cost_per_kwh = 220",
            "costs_per_kwh = 220",
            r"storage\[number 1\].costs_per_kwh: unknown key; did you mean cost_per_kwh",
        ),
        ("fee_per_month = 9", "discount_rate = 0.05", "grid.discount_rate: unknown key; it belongs at the top"),
        ("years = 20", "discount_rate = 5", "discount_rate: must be less than or equal to 0.5"),
        ("version = 1", "version = 2", "version: must be 1"),
        ("to = 2025-06-03", "to = 2025-06-02", "to must come 1 to 3700 days after from"),
        ("to = 2025-06-03", "to = 2025-06-04", "charger.csv: has no value for 2025-06-03T00:00"),
        ("li-ion", "lead-acid", "the name lead-acid is taken"),
        ("existing_kw = 0\nmax_kw = 5", "max_kw = 4", "grid.max_kw: is below the 5 kW that exist; set existing_kw = 0"),
        ("[grid]", "[pv]\nmax_kw = 5\n[grid]", "pv: needs history and history_peak_kw"),
        (
            "[grid]",
            '[wind]\nmax_kw = 5\nspeeds = "residential/charger.csv"\n[grid]',
            "charger.csv.*has no wind speed among",
        ),
        ("[grid]", '[set]\n"planner.solver" = "none"\n[grid]', "sizing needs a solver"),
        ('site = "residential/site.toml"', 'site = "nowhere.toml"', "nowhere.toml: cannot be read"),
    ],
)
def test_a_bad_sizing_file_is_refused_with_its_place(example, old, new, message):
    with pytest.raises(InputError, match=message):
        read_case(example(old, new))


def test_a_site_file_is_not_taken_for_a_sizing_file():
    with pytest.raises(InputError, match="is a site file; a sizing file names one"):
        read_case(ROOT / "examples" / "residential" / "site.toml")


def test_the_manuals_example_sizes_the_sample_depot(tmp_path):
    write_site(tmp_path / "depot" / "site.toml", sample_history=True)
    (tmp_path / "sizing.toml").write_text(blocks("docs/sizing.md", "toml")[0].replace("04-20", "04-09"))
    figures = summary(size(read_case(tmp_path / "sizing.toml")))
    assert figures["check"]["passed"]
    assert figures["lifecycle_cost"] == pytest.approx(figures["check"]["lifecycle_cost"], rel=0.01)


def test_the_manual_has_every_key():
    models = [getattr(definition, name) for name in ("Sizing", "PvOffer", "WindOffer", "GridOffer", "StorageOffer")]
    keys = {field.alias or name for model in models for name, field in model.model_fields.items()}
    assert keys <= set(re.findall(r"`\[*(\w+)\]*`", PAGE))


@pytest.mark.parametrize(
    ("heading", "cell", "hints"),
    [
        ("wind_speed_m_per_s", "10", {}),
        ("Windgeschwindigkeit [km/h]", "36", {}),
        ("Wind speed (knots)", "19.4384", {}),
        ("WindSpeed", "22.3694 mph", {}),
        ("FF", "10", {"column": "FF", "unit": "m/s"}),
    ],
)
def test_wind_speeds_are_read_in_any_usual_unit(tmp_path, heading, cell, hints):
    rows = "".join(f"2025-03-03 {hour:02}:00,270,{cell}\n" for hour in range(4))
    (tmp_path / "wind.csv").write_text(f"time,wind direction,{heading}\n{rows}")
    read = read_wind_speeds(tmp_path / "wind.csv", SeriesHints(**hints), BERLIN)
    assert read.series.values == pytest.approx([10] * 4, abs=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,wind speed\n{0},3\n{1},4\n", "names no unit; set the hint unit to one of m/s, km/h"),
        ("time,wind speed m/s\n{0},3\n{1},-999\n", "holds a wind speed of -999 m/s"),
        ("time,wind speed 10m (m/s),wind speed 100m (m/s)\n{0},3,4\n{1},3,5\n", "could each be meant"),
    ],
)
def test_ambiguous_or_impossible_wind_speeds_are_refused(tmp_path, text, message):
    (tmp_path / "wind.csv").write_text(text.format("2025-03-03 00:00", "2025-03-03 01:00"))
    with pytest.raises(InputError, match=message):
        read_wind_speeds(tmp_path / "wind.csv", SeriesHints(), BERLIN)


def test_the_weather_services_own_downloads_are_read(shared):
    folder = shared / "data" / "formats"
    meteo, pvgis = (
        json.loads((folder / name).read_text()) for name in ("openmeteo_forecast.json", "pvgis_hourly_pv.json")
    )
    for name, first_m_per_s in (
        ("openmeteo_forecast.json", meteo["hourly"]["wind_speed_10m"][0] / 3.6),
        ("pvgis_hourly_pv.json", pvgis["outputs"]["hourly"][0]["WS10m"]),
    ):
        assert read_wind_speeds(folder / name, SeriesHints(), BERLIN).series.values[0] == pytest.approx(first_m_per_s)


async def test_the_report_stands_alone_and_gives_split_sensitivity_and_connection(tmp_path):
    offers = {"storage": [STORAGE | {"name": "a:b", "cost_per_kwh": 1000}], "grid": {"existing_kw": 0, "max_kw": 500}}
    sized = size(case_of(*depot(days=3), **offers))
    write_sizing(tmp_path, sized, summary(sized))
    async with browser_page(viewport={"width": 390, "height": 800}) as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        await page.goto((tmp_path / "report.html").as_uri())
        await expect(page.locator("#split tfoot")).to_contain_text(f"{sized.check.bill:,.0f}")
        await expect(page.locator("#connection tbody tr").first).to_have_text("Uncontrolled3403")
        await expect(page.locator("#storage-prices tbody tr")).to_have_count(5)
        await expect(page.locator("#storage canvas")).to_be_visible()
        await expect(page.locator(".break-even")).to_contain_text("Storage, a:b would")
        assert (len(requested), await page.evaluate("document.documentElement.scrollWidth")) == (1, 390)
