"""The site file's `[feeds]`, and the token."""

import subprocess
import sys

import pytest

from tests.support.depots import MONDAY, make_site
from tests.support.processes import ROOT
from tests.support.web import TOKEN
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.zones import EIC_BY_ZONE, is_eic


@pytest.mark.parametrize(
    ("feeds", "cause"),
    [
        ({"prices": "entsoe"}, "needs a zone"),
        ({"zone": "Bavaria"}, "one of AT, BE"),
        ({"zone": "10Y1001A1001A82X"}, "EIC"),
        ({"prices": "awattar", "zone": "FR"}, "not for FR"),
        ({"prices": "energy-charts", "zone": "10Y1001A1001A70O"}, "a zone with a name"),
        ({"weather": "open-meteo"}, "needs site.latitude"),
        ({"prices_url": "127.0.0.1/price"}, "starts with https://"),
        ({"weather_url": "http://127.0.0.1:port/"}, "starts with https://"),
    ],
)
def test_keys_that_cannot_work_are_refused(feeds, cause):
    with pytest.raises(InputError, match=cause):
        make_site(feeds=feeds)


def test_every_code_in_the_table_has_its_check_character():
    assert [zone for zone, eic in EIC_BY_ZONE.items() if not is_eic(eic)] == []


@pytest.mark.parametrize(("zone", "eic"), [("de", "10Y1001A1001A82H"), ("10Y1001A1001A70O", "10Y1001A1001A70O")])
async def test_a_zone_is_a_name_or_a_code(web, start, zone, eic):
    await start(feeds={"zone": zone}).step(MONDAY)
    assert web.queries[0]["in_Domain"] == eic


@pytest.mark.parametrize("text", ["token-from-the-file\n", "\r\n token-from-the-file \r\n \r\n"])
async def test_the_token_file_lies_beside_the_site_file_and_overrules_the_variable(web, start, tmp_path, text):
    (tmp_path / "token.txt").write_text(text)
    await start(feeds={"token_file": "token.txt"}).step(MONDAY)
    assert web.queries[0]["securityToken"] == "token-from-the-file"


def test_a_missing_token_is_bad_input(start, monkeypatch):
    monkeypatch.delenv("VOLTYARD_ENTSOE_TOKEN")
    with pytest.raises(InputError, match="needs a token"):
        start()


@pytest.mark.parametrize(("name", "cause"), [("token.txt", "nothing else"), (TOKEN, "cannot be read")])
def test_an_error_about_the_token_does_not_quote_it(start, tmp_path, name, cause):
    (tmp_path / "token.txt").write_text(f"token = {TOKEN}")
    with pytest.raises(InputError, match=cause) as caught:
        start(feeds={"token_file": name})
    assert TOKEN not in str(caught.value)


def test_a_site_without_feeds_loads_no_web_library():
    script = """
import pathlib, sys
from voltyard.adapters.feeds import open_feeds
from tests.support.depots import make_site
print(open_feeds(make_site(), pathlib.Path("site.toml"), pathlib.Path()), {"httpx", "defusedxml"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "[] set()\n"
