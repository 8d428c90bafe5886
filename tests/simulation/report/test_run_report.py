"""The report's figures, and the report in Chromium."""

import csv

import numpy as np
import pytest
from playwright.async_api import expect

from tests.support.browser import browser_page
from tests.support.depots import make_history, make_site, run, wild_depot
from voltyard.simulation.energy_attribution import Discharge, discharge, self_consumption
from voltyard.simulation.flows import Flows
from voltyard.simulation.report.savings import by_cause, by_pack

HTML_NAME = "</script><img src=x onerror=alert(1)>, \"a\" & 'b'"


def test_energy_is_attributed_to_the_grid_then_other_trucks_then_the_building():
    """In the first interval 100 kW are given, 30 taken, and with 10 of sun, 20 go to the building and 60 out."""
    power_kw = np.array([[-100.0, 0], [30, 0]])
    flows = Flows(0, np.array([20.0, 20]), np.array([10.0, 90]), np.array([0.0, 30]), power_kw, power_kw, ())
    assert discharge(flows, 2) == Discharge(building_kwh=20 / 4, vehicles_kwh=30 / 4, grid_kwh=50 / 4)
    assert self_consumption(flows) == pytest.approx(20 / 100)


@pytest.mark.parametrize(
    ("prices", "pv", "tariff", "causes"),
    [
        ([0.3, 0.1], None, {}, {"hours": 100 * 0.2}),
        ([0.1, 0.1], [0, 100], {"levies_per_kwh": 0.2}, {"solar": 100 * 0.2}),
        ([0.1, 0.1], None, {"demand_charge_per_kw": 10}, {"peak": 50 * 10}),
        ([0.1, 0.5, 0.1], None, {}, {"feeding": 100 * 0.4}),
    ],
)
def test_a_saving_with_one_cause_is_attributed_to_that_cause(prices, pv, tariff, causes):
    result = run(
        "plan",
        make_site(vehicle={"initial_soc": 0.75}, tariff=tariff),
        make_history(prices, pv=pv, t1=[(len(prices) - 1e-4, 9, 0, 1.0)]),
    )
    found = by_cause(result, result.uncontrolled())
    assert found == pytest.approx(dict.fromkeys(found, 0) | causes, abs=0.2)


def test_the_baseline_is_simulated_once_and_is_its_own_baseline():
    result = run("plan", make_site(), make_history([0.3, 0.1]))
    assert result.uncontrolled() is result.uncontrolled().uncontrolled()


@pytest.mark.parametrize("seed", range(12))
def test_the_causes_add_up_to_the_saving_and_so_do_the_trucks_unless_pv_is_curtailed(seed, tmp_path):
    result = run("plan", *wild_depot(seed))
    baseline = result.uncontrolled()
    assert sum(by_cause(result, baseline).values()) == pytest.approx(baseline.cost.total - result.cost.total, abs=1e-6)
    shares = by_pack(result, baseline)
    if not result.flows.curtailed_kw.any():
        unshared = 0 if shares.peak.any() else baseline.cost.demand - result.cost.demand
        assert shares.rest == pytest.approx(unshared, abs=1e-3)
    result.write(tmp_path)


@pytest.mark.parametrize(("mode", "words"), [("plan", "perfect foresight"), ("replay", "no foresight")])
async def test_the_report_stands_alone_names_its_baseline_and_keeps_a_name_as_text(mode, words, tmp_path):
    vehicles = [{"id": name, "capacity_kwh": 400, "charge_efficiency": 1, "v2g": False} for name in (HTML_NAME, "t2")]
    site = make_site(2, vehicles=vehicles, control={"caution_minutes": 0})
    trips = {HTML_NAME: [(1, 2, 100, 1.0), (40, 41, 0, 1.0)], "t2": [(1, 2, 300, 1.0), (3, 47, 0, 1.0)]}
    run(mode, site, make_history([0.3] * 10 + [0.1] * 38, building=[10] * 48, **trips)).write(tmp_path)
    with (tmp_path / "vehicles.csv").open() as file:
        assert {row["vehicle"] for row in csv.DictReader(file)} == {HTML_NAME, "t2"}

    async with browser_page(viewport={"width": 390, "height": 800}, timezone_id="Asia/Tokyo") as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        await page.goto((tmp_path / "report.html").as_uri())
        await expect(page.locator("h1")).to_contain_text("would have saved 20.00")
        await expect(page.locator(".lead")).to_contain_text("The baseline is uncontrolled charging")
        await expect(page.locator(".lead")).to_contain_text(words)
        await expect(page.locator("#misses")).to_contain_text("200.0")
        await page.get_by_role("button", name="Charged, kWh").click()
        await expect(page.locator("#trucks tbody td:first-child")).to_have_text(["t2", HTML_NAME])
        await page.get_by_role("button", name="The day after").click()
        await expect(page.get_by_label("Day", exact=True)).to_have_value("2025-03-04")
        await page.locator("#own .u-over").hover(position={"x": 1, "y": 50})
        await expect(page.locator("#own .u-legend")).to_contain_text("Time00:00")
        assert (await page.locator("img").count(), len(requested)) == (0, 1)
        assert await page.evaluate("document.documentElement.scrollWidth") == 390


async def test_the_report_gives_each_trucks_life_under_a_model_of_ageing_and_none_under_a_flat_wear(tmp_path):
    """Resting full takes 5.67e-6 an hour: 0.014 % in a day, and 20 % in four years."""
    for name, ageing in (("flat", {}), ("stress", {"model": "stress"})):
        run("plan", make_site(ageing=ageing), make_history([0.1] * 24), "unidirectional").write(tmp_path / name)
    assert "Battery life" not in (tmp_path / "flat" / "report.html").read_text()
    async with browser_page() as page:
        await page.goto((tmp_path / "stress" / "report.html").as_uri())
        await expect(page.locator("#lives th").last).to_have_text("Life in years, one-way smart charging")
        await expect(page.locator("#lives td")).to_have_text(["t1", "100%", "100%", "0.014%", "0.014%", "4.0", "4.0"])


def test_a_higher_peak_is_attributed_to_the_trucks_that_made_it():
    """Uncontrolled, t2 has finished before t1 is back. Left to the price, both wait for the last hour."""
    site = make_site(3, vehicle={"v2g": False}, tariff={"demand_charge_per_kw": 10})
    trips = {"t1": [(0, 2, 100, 1.0)], "t2": [(0, 1, 100, 1.0)], "t3": [(0, 0.5, 50, 1.0), (1, 9, 0, 1.0)]}
    result = run("plan", site, make_history([0.3, 0.3, 0.3, 0.1], **trips), "decentralised")
    assert by_pack(result, result.uncontrolled()).peak == pytest.approx([-500, -500, 0])


async def test_the_report_draws_the_limit_of_each_interval_where_a_window_tightens_it(tmp_path):
    window = {"start": "00:00", "end": "02:00", "import_limit_kw": 40}
    for name, grid in (("plain", {}), ("window", {"limits": [window]})):
        history = make_history([0.1] * 24, building=[50] * 24)
        run("plan", make_site(grid=grid), history, "uncontrolled").write(tmp_path / name)
    async with browser_page() as page:
        await page.goto((tmp_path / "window" / "report.html").as_uri())
        await expect(page.locator("body")).to_contain_text("limit: 40 to 1,000 kW")
        for x, limit in ((1, "40 kW"), (300, "1,000 kW")):
            await page.locator("#own .u-over").hover(position={"x": x, "y": 50})
            await expect(page.locator("#own .u-legend")).to_contain_text(f"Import limit{limit}")
        await page.goto((tmp_path / "plain" / "report.html").as_uri())
        await expect(page.locator("body")).to_contain_text("limit: 1,000 kW")
        await expect(page.locator("#own .u-legend")).not_to_contain_text("limit")
