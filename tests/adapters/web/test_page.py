"""The operator's page, in Chromium."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from playwright.async_api import expect

from tests.support.browser import browser_page
from tests.support.processes import PATIENCE_S, peer, stamp
from voltyard.adapters.mqtt.broker import free_port

expect.set_options(timeout=1000 * PATIENCE_S)


async def test_charge_now_raises_the_setpoint_and_a_changed_departure_outlasts_a_kill(depot):
    leaves = (datetime.now(ZoneInfo("Pacific/Auckland")) + timedelta(days=1)).replace(hour=12, minute=34)
    async with browser_page(timezone_id="America/New_York") as page:
        requested = []
        page.on("request", lambda request: requested.append(request.url))
        async with depot() as live:
            await page.goto(live.url)
            await expect(page.get_by_role("status")).to_contain_text("Every truck will be ready")
            plain, odd = (
                page.locator("li.truck", has=page.get_by_text(name, exact=True)) for name in live.names.values()
            )
            await expect(odd).to_contain_text("when power costs 0.10 instead of 0.40 EUR/kWh")
            assert await odd.locator("img").count() == 0
            assert live.devices.setpoints() == {"c1": 0, "c2": 0}

            await odd.get_by_role("button", name="Charge now").click()
            await page.get_by_label("Token").fill("a-wrong-token")
            await page.get_by_role("button", name="Unlock").click()
            await expect(page.get_by_text("That token was not accepted.")).to_be_visible()
            assert live.devices.setpoints() == {"c1": 0, "c2": 0}
            await page.get_by_label("Token").fill(live.token)
            await page.get_by_role("button", name="Unlock").click()
            await live.devices.until(lambda: live.devices.setpoints() == {"c1": 0, "c2": 150})

            await plain.get_by_role("button", name="Change").click()
            await page.get_by_label("Leaves").fill(f"{leaves:%Y-%m-%dT%H:%M}")
            await page.get_by_label("Target").fill("80")
            await page.get_by_role("button", name="Save").click()
            await expect(plain).to_contain_text("12:34")
        await expect(page.get_by_role("status")).to_contain_text("No contact with the controller")

        async with depot() as live:
            await live.devices.until(lambda: live.devices.setpoints() == {"c1": 0, "c2": 150})
            await page.set_viewport_size({"width": 360, "height": 700})
            await page.reload()
            await expect(plain).to_contain_text("40% → 80%")
            await expect(plain).to_contain_text("12:34")
            await expect(odd.get_by_role("button", name="Back to plan")).to_be_visible()
            assert await page.evaluate("document.documentElement.scrollWidth") == 360
    assert {url.split("/")[2] for url in requested} == {f"127.0.0.1:{live.port}"}


async def test_an_empty_depot_is_distinguished_from_chargers_that_have_never_reported(
    depot, launch, mosquitto, tmp_path
):
    port = free_port()
    launch(
        "run", tmp_path / "site.toml", "--set", f"mqtt.port={mosquitto.port}", "--set", f"web.listen=127.0.0.1:{port}"
    )
    async with peer(mosquitto.port) as devices, browser_page() as page:
        await devices.until(lambda: devices.status("state") == "online")
        await devices.say("meter/grid", {"time": stamp(), "power_kw": 80})
        await page.goto(f"http://127.0.0.1:{port}")
        await expect(page.get_by_role("status")).to_contain_text("No charger is reporting")
        await devices.say("charger/c1/state", {"time": stamp(), "plugged": False, "power_kw": 0})
        await expect(page.get_by_role("status")).to_contain_text("No truck is plugged in")
