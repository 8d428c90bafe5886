"""A study's report, in Chromium."""

from playwright.async_api import expect

from tests.simulation.studies.rig import MONDAY, TOP, write_depot
from tests.support.browser import browser_page
from tests.support.processes import voltyard

STUDY = """
name = "</title><img src=x>"
{}{}
[[vary]]
name = "<b>Levies</b>"
key = "tariff.levies_per_kwh"
values = [0, 0.1]
[[vary]]
key = "scale.trip_energy"
values = [1, 2]
"""


async def test_it_names_baseline_and_foresight_and_plots_each_key_with_the_other_held(tmp_path):
    write_depot(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY.format(TOP, MONDAY))
    assert voltyard("study", tmp_path / "study.toml", "--out", tmp_path).returncode == 0
    async with browser_page() as page:
        await page.goto((tmp_path / "report.html").as_uri())
        await expect(page.locator("h1")).to_have_text("</title><img src=x>")
        await expect(page.locator(".lead")).to_contain_text("uncontrolled, on the same site. All had perfect foresight")
        await expect(page.locator("#scenarios tbody tr")).to_have_count(4)
        await expect(page.locator(".multiples h3")).to_have_text(["<b>Levies</b>", "scale.trip_energy"])
        # Each truck moves its trip's energy from 0.30 to 0.10.
        for held, saving in (("1", 20), ("2", 40)):
            await page.get_by_label("scale.trip_energy held at").select_option(label=held)
            await page.locator("#axis-0 .u-over").hover(position={"x": 5, "y": 50})
            await expect(page.locator("#axis-0 .u-legend")).to_have_text(f"At0One-way{saving}")
        assert await page.locator("img").count() == 0
