"""`voltyard arbitrage`, as a user runs it."""

import csv
import json
import re
import shlex
import sys
from datetime import UTC, datetime, timedelta

import pytest
from playwright.async_api import expect

from tests.support.browser import browser_page
from tests.support.processes import ROOT, voltyard
from voltyard.cli.app import main


def write_prices(path, days=21, price=lambda hour: 200 if hour % 24 in (18, 19) else 50, heading="price_eur_per_mwh"):
    """Hourly, from a midnight in Berlin. A price of None leaves the row out."""
    start = datetime(2025, 12, 31, 23, tzinfo=UTC)
    hours = (hour for hour in range(24 * days) if price(hour) is not None)
    rows = (f"{(start + timedelta(hours=hour)).isoformat()},{price(hour)}\n" for hour in hours)
    path.write_text(f"time,{heading}\n{''.join(rows)}")
    return path


@pytest.fixture
def arbitrage(monkeypatch, capsys):
    """Runs in this process, and gives the exit status with what was written."""

    def run(prices, *options):
        monkeypatch.setattr(
            sys, "argv", ["voltyard", "arbitrage", str(prices), "--timezone", "Europe/Berlin", *options]
        )
        monkeypatch.setattr("logging.basicConfig", lambda **_: None)
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, capsys.readouterr()

    return run


def test_the_manuals_command_finds_the_one_trade_of_each_day(tmp_path):
    write_prices(tmp_path / "prices.csv")
    command = re.search(r"```sh\n(.*?)\n", (ROOT / "docs/arbitrage.md").read_text())[1]
    done = voltyard(*shlex.split(command)[1:], cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    out = tmp_path / "out/arbitrage"
    table = json.loads((out / "arbitrage.json").read_text())
    assert (table["format_version"], table["from"], table["to"]) == (1, "2026-01-15", "2026-01-22")
    # On each of seven days 1,000 kWh are bought at 0.05, and 900 sold at 0.20 less 0.02 of wear.
    profit = 7 * (900 * 0.18 - 50)
    alone = {row["strategy"]: row for row in table["rows"] if not row["fleet_share"]}
    for name in ("foresight", "day-ahead", "daily-pattern"):
        assert (alone[name]["profit"], alone[name]["cycles"]) == (pytest.approx(profit), 7)
    assert re.search(rf"day-ahead +{profit:.0f} +100.0% +7\n", done.stdout)
    with (out / "arbitrage.csv").open(encoding="utf-8-sig") as file:
        lines = [(line["strategy"], float(line["profit"]), line["currency"]) for line in csv.DictReader(file)]
    assert lines == [(row["strategy"], row["profit"], "EUR") for row in table["rows"]]


async def test_the_report_keeps_a_files_name_as_text_and_shows_each_day(tmp_path, arbitrage):
    prices = write_prices(tmp_path / "<img src=x>.csv", heading="price_sek_per_mwh")
    assert arbitrage(prices, "--power-kw", "520", "--out", str(tmp_path))[0] == 0
    async with browser_page() as page:
        await page.goto((tmp_path / "report.html").as_uri())
        await expect(page.locator("h1")).to_have_text("What a store earns on <img src=x>.csv")
        await expect(page.locator(".tile b").first).to_have_text("784 SEK")
        await expect(page.locator(".warning").last).to_contain_text("It trades at 500 kW")
        await expect(page.locator("canvas")).to_have_count(10)
        await page.get_by_label("Day").fill("2026-01-20")
        await page.get_by_role("button", name="Later").click()
        await expect(page.get_by_label("Day")).to_have_value("2026-01-21")
        await expect(page.locator("#levels h3").first).to_contain_text("112 SEK")
        assert await page.locator("img").count() == 0


@pytest.mark.parametrize(("price", "rows"), [(80, 22), (0, 6)])
def test_a_flat_price_earns_nothing_and_has_no_shares(tmp_path, arbitrage, price, rows):
    assert arbitrage(write_prices(tmp_path / "flat.csv", price=lambda _: price), "--out", str(tmp_path))[0] == 0
    table = json.loads((tmp_path / "arbitrage.json").read_text())["rows"]
    assert len(table) == rows
    assert {(row["profit"], row["share_of_foresight"]) for row in table if row["strategy"] != "daily-pattern"} == {
        (0, None)
    }


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ({"days": 20}, [], "prices.csv: needs at least 21 whole days, 14 of them for learning, and has 20"),
        ({"price": lambda hour: None if hour == 30 else 50}, [], "has no price for 2026-01-02T06:00:00+01:00 (4 of"),
        ({"days": 3701, "price": lambda hour: None if 9 < hour < 88800 else 50}, [], "3701 days; the limit is 3700"),
        ({"heading": "value"}, [], "`voltyard convert` takes hints"),
        ({}, ["--efficiency", "90"], "--efficiency: runs from 0.1 to 1, not 90; write 90 % as 0.9"),
        ({}, ["--capacity-kwh", "nan"], "--capacity-kwh: runs from 0.1 to"),
        ({}, ["--power-kw", "10"], "takes 100 hours to fill; the limit is 48"),
        ({}, ["--timezone", "Mars"], "--timezone: 'Mars' is not a time zone"),
    ],
)
def test_bad_input_is_refused_in_one_line(tmp_path, arbitrage, file, options, message):
    status, written = arbitrage(write_prices(tmp_path / "prices.csv", **file), *options, "--out", str(tmp_path / "out"))
    assert status == 2
    assert message in written.err
    assert written.err.count("\n") == 1
    assert not (tmp_path / "out").exists()
