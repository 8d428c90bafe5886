"""Correcting the billing peak on the real daemon."""

import httpx
from playwright.async_api import expect

from tests.support.browser import browser_page
from tests.support.processes import PATIENCE_S

expect.set_options(timeout=1000 * PATIENCE_S)
FALSE_PEAK = "tariff.peak_so_far_kw=630"


async def test_a_correction_is_guarded_checked_logged_and_outlasts_a_kill(depot):
    async with depot(FALSE_PEAK) as live, httpx.AsyncClient(base_url=live.url, trust_env=False) as client:
        allowed = {"Authorization": f"Bearer {live.token}"}

        async def post(headers, body=b'{"peak_kw": 200}'):
            return await client.post("/api/v1/peak", headers=headers, content=body)

        assert (await post({})).status_code == 401
        assert (await post(allowed | {"Origin": "http://other.example"})).status_code == 403
        assert (await post(allowed, b" " * 20_000)).status_code == 413
        for value in (b"-1", b"NaN", b'"200"', b"true", b"null", b"200000"):
            refusal = await post(allowed, b'{"peak_kw": %s}' % value)
            assert (refusal.status_code, refusal.json()["error"][:9]) == (400, "peak_kw: ")
        assert (await client.get("/api/v1/state")).json()["power"]["peak_kw"] == 630

        assert (await post(allowed | {"X-Forwarded-For": "192.0.2.7"})).status_code == 204
        live.process.kill()
    sender = "by a holder of the token at 127.0.0.1, which says that it forwards for '192.0.2.7'"
    assert f"corrected from 630.0 to 200.0 kW {sender}" in " ".join(live.process.log.read_text().split())

    async with depot(FALSE_PEAK) as live, httpx.AsyncClient(base_url=live.url, trust_env=False) as client:
        assert (await client.get("/api/v1/state")).json()["power"]["peak_kw"] == 200


async def test_the_page_corrects_the_peak_and_shows_a_refusal(depot):
    async with depot(FALSE_PEAK) as live, browser_page() as page:
        await page.goto(f"{live.url}/#token={live.token}")
        await page.get_by_role("button", name="Edit the billing peak").click()
        await expect(page.get_by_role("dialog")).to_contain_text("is booked as 630 kW")
        await page.get_by_label("True peak").fill("200000")
        await page.get_by_role("button", name="Set the peak").click()
        await expect(page.get_by_role("dialog")).to_contain_text("is it in W?")
        await page.get_by_label("True peak").fill("199.6")
        await page.get_by_role("button", name="Set the peak").click()
        await expect(page.locator("#grid")).to_contain_text("Billing peak 200 kW")
