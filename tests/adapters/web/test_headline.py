"""What the page says of faults and estimates. `show` alters the daemon's state on its way to the browser."""

from playwright.async_api import expect

from tests.support.browser import browser_page
from tests.support.processes import PATIENCE_S, stamp

expect.set_options(timeout=1000 * PATIENCE_S)

ERROR = '<img src=x onerror="alert(1)">' + "GroundFailure" * 8
WORKING = {"status": "occupied", "error": None, "heard": True, "vehicle": None, "power_kw": 0, "setpoint_kw": 0}
CHARGERS = {"c1": {"vehicle": "plain", "power_kw": 42}, "c2": {}, "c3": {"status": "available"}}
KNOWN = {"soc_is_estimate": False, "departure_is_guess": False}
READY, QUALIFIED, STRANDED = "Every truck will be ready", "On track, as far as", "1 truck at a charger with a problem"
GATEWAY = {"kind": "gateway", "subject": "", "since": "2026-01-01T00:00:00Z", "message": "The gateway is gone."}
HEADLINES = [
    ({}, READY, "2 plugged in"),
    ({"c3": {"status": "faulted"}}, READY, "2 plugged in"),
    ({"c1": {"status": "faulted"}}, STRANDED, "plain at c1 (faulted)"),
    ({"c1": {"status": "unavailable", "vehicle": None}}, STRANDED, "plain at c1 (unavailable)"),
    ({"c1": {"heard": False}}, STRANDED, "plain at c1 (not reporting)"),
    ({"c3": {"heard": False, "status": None}}, QUALIFIED, "A truck at c3 would go unseen."),
    ({"plain": {"readiness": "at-risk", "why": "c1 is faulted."}}, "1 truck may not be ready", "c1 is faulted."),
    ({"plain": {"departure_is_guess": True}}, QUALIFIED, "The departure is a guess for plain."),
    ({"plain": {"soc_is_estimate": True}}, QUALIFIED, "The state of charge is an estimate for plain."),
    ({"plain": {"soc": None}}, QUALIFIED, "The state of charge is unknown for plain."),
    ({"state": {"shadow": True}}, QUALIFIED, "Nothing is commanded in shadow mode."),
    ({"state": {"alerts": [GATEWAY]}}, QUALIFIED, "An alert below may affect charging."),
]


async def show(page, live, changes):
    """`changes` holds fields for a charger or a vehicle by its id, and for the whole body under "state"."""
    state = await (await page.request.get(f"{live.url}/api/v1/state")).json()
    state["chargers"] = [{"id": name} | WORKING | own | changes.get(name, {}) for name, own in CHARGERS.items()]
    state["vehicles"] = [each | KNOWN | changes.get(each["id"], {}) for each in state["vehicles"]]
    state |= {"alerts": []} | changes.get("state", {})
    await page.route("**/api/v1/state", lambda route: route.fulfill(json=state))
    await page.goto(live.url)


async def test_the_headline_says_that_every_truck_will_be_ready_only_when_that_is_known(depot):
    async with depot() as live, browser_page() as page:
        for changes, headline, detail in HEADLINES:
            await show(page, live, changes)
            await expect(page.locator("#headline h1")).to_contain_text(headline)
            await expect(page.locator("#headline p")).to_contain_text(detail)


async def test_chargers_with_a_problem_stand_apart_with_their_codes_as_text_and_estimates_are_marked(depot):
    async with depot() as live, browser_page(viewport={"width": 360, "height": 700}) as page:
        plain = page.locator("li.truck", has=page.get_by_text("plain", exact=True))
        await show(page, live, {})
        await expect(page.locator("#chargers li")).to_have_text(["c1 plain, 42 kW", "c2 occupied", "c3 available"])
        await expect(page.locator("#charger-problems")).to_be_hidden()
        await expect(plain).not_to_contain_text("(estimate)")

        problems = {"c1": {"status": "faulted", "error": ERROR}, "c3": {"heard": False, "status": None}}
        await show(page, live, problems | {"plain": dict.fromkeys(KNOWN, True)})
        await expect(page.locator("#charger-problems li b")).to_have_text(["c1 is faulted", "c3 is not reporting"])
        await expect(page.locator("#charger-problems code")).to_have_text(ERROR)
        await expect(page.locator("#chargers li")).to_have_text(["c2 occupied"])
        for words in ("40% (estimate)", "(guess)", "Charger faulted"):
            await expect(plain).to_contain_text(words)
        assert await page.locator("main img").count() == 0
        assert await page.evaluate("document.documentElement.scrollWidth") == 360


async def test_a_fault_that_a_charger_reports_reaches_the_page_with_its_code(depot):
    async with depot() as live, browser_page() as page:
        await page.goto(live.url)
        await expect(page.locator("#headline h1")).to_contain_text(READY)
        state = {"time": stamp(), "plugged": True, "power_kw": 0, "vehicle": "plain", "soc": 0.4}
        await live.devices.say("charger/c1/state", state | {"status": "Faulted", "error": "GroundFailure"})
        await expect(page.locator("#headline h1")).to_contain_text("1 truck may not be ready")
        await expect(page.locator("#headline p")).to_contain_text("c1 is faulted, with error GroundFailure")
        await expect(page.locator("#charger-problems code")).to_have_text("GroundFailure")
