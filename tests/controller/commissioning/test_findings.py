"""What `check --live` concludes, on virtual time and with no broker."""

import json
import tomllib
from datetime import UTC, datetime
from io import StringIO

import pytest
from rich.console import Console

from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.mqtt.listener import record_message
from voltyard.cli.views.survey_view import print_survey
from voltyard.controller.commissioning import diagnose
from voltyard.controller.commissioning.survey import MAX_BAD_TOPICS, Survey

START = 1_776_060_000
SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 500 }
pv = { peak_kw = 200 }
tariff = { import_price = "spot" }
chargers = [{ id = "bay-1", max_charge_kw = 150 }, { id = "bay-2", max_charge_kw = 150, max_discharge_kw = 150 }]
batteries = [{ id = "store", max_charge_kw = 50, max_discharge_kw = 50, capacity_kwh = 100 }]
vehicles = [{ id = "truck-07", capacity_kwh = 600 }]
"""
GRID, BUILDING, PV = "meter/grid", "meter/building", "meter/pv"
ONE, TWO, STORE, TRIPS = "charger/bay-1/state", "charger/bay-2/state", "battery/store/state", "vehicle/truck-07/trips"


def at(seconds):
    return datetime.fromtimestamp(START + seconds, UTC).isoformat()


def prices(price=80, unit="EUR/MWh", start=-3600):
    return {"unit": unit, "intervals": [{"start": at(start), "end": at(start + 7200), "price": price}]}


def trips(departure=3600, energy_kwh=300):
    return {"trips": [{"departure": at(departure), "arrival": at(departure + 3600), "energy_kwh": energy_kwh}]}


HEALTHY = {
    ONE: {"power_kw": 0, "plugged": False},
    TWO: {"power_kw": 100, "plugged": True, "vehicle": "truck-07", "soc": 0.5},
    STORE: {"power_kw": -20, "soc": 0.5},
    BUILDING: {"power_kw": 130},
    PV: {"power_kw": 60},
    GRID: {"power_kw": 130 - 60 + 100 - 20},
}


def survey(changes=(), retained=(), settings=()):
    """A minute of a healthy depot. A change is None for silence, or fields, with `every` and `ahead` in seconds."""
    surveyed, changes = Survey(parse_site(tomllib.loads(SITE), "site", settings), START), dict(changes)
    for topic, body in ({"prices": prices(), TRIPS: trips()} | dict(retained)).items():
        record_message(surveyed, topic, json.dumps(body).encode() if body else b"", START, retained=True)
    for second in range(60):
        for topic, change in (dict.fromkeys(HEALTHY, ()) | changes).items():
            body = HEALTHY.get(topic, {}) | dict((change(second) if callable(change) else change) or ())
            if change is not None and second % body.get("every", 1) == 0:
                body = {"time": at(second + body.get("ahead", 0))} | body
                record_message(surveyed, topic, json.dumps(body).encode(), START + second)
    surveyed.end = START + 60
    return surveyed


def finding_texts(surveyed, serious=True):
    return [f"{each.subject}: {each.problem} {each.advice}" for each in diagnose(surveyed) if each.serious == serious]


def kw(power_kw):
    return {"power_kw": power_kw}


def test_a_healthy_depot_has_no_finding():
    assert diagnose(survey({"status": {}, "charger/bay-1/setpoint": {}, "shadow/pv/limit": {}})) == []


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({ONE: None}, [ONE, "No message in 60 s", "--seconds 900"]),
        ({GRID: None, BUILDING: None}, [GRID, "blind"]),
        ({GRID: None, PV: None}, [PV, "output is unknown"]),
        (dict.fromkeys(HEALTHY), ["No device publishes under voltyard/depot/"]),
        ({GRID: {"every": 45}}, [GRID, "silent for 45 s, against a timeout of 30 s", "control.meter_timeout_s"]),
        ({GRID: {"every": 25, "ahead": -8}}, [GRID, "silent for 25 s and its readings come 8 s late"]),
        ({GRID: {"ahead": -40}}, [GRID, "40 s behind", "count only once", "NTP"]),
        ({TWO: {"ahead": 7200}}, [TWO, "2 h ahead", "UTC offset"]),
        ({PV: {"time": at(0)}}, [PV, "All 60 messages carry the same time"]),
        ({ONE: {"time": "2026-04-13T08:00:00"}}, [ONE, "60 malformed messages: time:", "with the offset"]),
        ({ONE: {"plugged": None}}, [ONE, "plugged:", "docs/topics.md"]),
        ({TWO: {"soc": 55}}, [TWO, "not in per cent"]),
        ({STORE: {"soc": 55}}, [STORE, "not in per cent"]),
        ({"charger/BAY_2/state": {}}, ["no such charger; the nearest id is bay-2"]),
        ({"charger/store/state": {}}, [f"Publish on {STORE}"]),
        ({"meter/solar": {}}, ["meter/solar", "the nearest is meter/"]),
        ({"chargers/bay-1/state": {}}, [f"the nearest is {ONE}"]),
        ({TWO: {"vehicle": "TRUCK07"}}, ["no such vehicle; the nearest id is truck-07"]),
        ({GRID: kw(150_000)}, [GRID, "150,000 kW", "Send kW, not W"]),
        ({PV: kw(2_000_000)}, [PV, "Send kW, not W"]),
        ({PV: kw(310)}, [PV, "far past pv.peak_kw"]),
        ({GRID: kw(600)}, [GRID, "past the import limit of 500 kW"]),
        ({PV: kw(-60)}, [PV, "output counts as positive"]),
        ({BUILDING: kw(-130)}, [BUILDING, "consumption counts as positive"]),
        ({TWO: kw(100_000)}, [TWO, "Send kW, not W"]),
        ({TWO: kw(154)}, [TWO, "draws 154 kW, above its rating of 150 kW"]),
        ({ONE: kw(-80)}, [ONE, "feeds back 80 kW", "reverse its sign"]),
        ({ONE: kw(80)}, [ONE, "80 kW with nothing plugged in"]),
        ({GRID: kw(-150)}, ["reads -150 kW, but building 130 - PV 60 + chargers and batteries 80 is 150 kW"]),
        ({GRID: kw(-150)}, ["if the grid meter's sign is reversed;"]),
        ({GRID: kw(0.15)}, ["if the grid meter sends MW;"]),
        ({TWO: kw(-100), STORE: kw(20)}, ["if the sign of the chargers or batteries is reversed, or if"]),
        ({BUILDING: kw(210)}, ["the building meter includes the chargers"]),
        ({GRID: kw(450)}, ["load or source with no meter"]),
        ({GRID: kw(-150), BUILDING: None}, [GRID, "import counts as positive"]),
    ],
)
def test_one_fault_gives_one_finding_that_names_it(changes, words):
    (text,) = finding_texts(survey(changes))
    assert [word for word in words if word not in text] == [], text


@pytest.mark.parametrize(
    ("retained", "words"),
    [
        ({"prices": None}, "The tariff uses spot prices, and none are there"),
        ({"prices": prices(start=-5 * 3600)}, "The last one ended 3 h ago"),
        ({"prices": prices(80, "EUR/kWh")}, "average 80 EUR/kWh"),
        ({"prices": prices(0.08)}, "average 8e-05 EUR/kWh"),
        ({TRIPS: trips(departure=-86400)}, "Every trip of truck-07 is in the past"),
        ({TRIPS: trips(energy_kwh=300_000)}, "Send kWh, not Wh"),
        ({"charger/old/state": {"power_kw": 0}}, "an empty retained one clears it"),
    ],
)
def test_retained_messages_are_checked_too(retained, words):
    (text,) = finding_texts(survey(retained=retained))
    assert words in text


def test_a_retained_state_counts_only_within_its_timeout():
    young, old = (survey({ONE: None}, {ONE: HEALTHY[ONE] | {"time": at(-age)}}) for age in (600, 3600))
    assert finding_texts(young) == []
    assert "Only a retained message is there, 10 min old" in finding_texts(young, serious=False)[0]
    assert "Only a retained message is there, 60 min old" in finding_texts(old)[0]


@pytest.mark.parametrize(
    ("given", "note"),
    [
        ({"changes": {GRID: None}}, "Control works from the other meters"),
        ({"changes": {BUILDING: None, PV: None}}, "Curtailment needs it"),
        ({"changes": {BUILDING: None}}, "Their sum was not checked"),
        ({"changes": {BUILDING: kw(0), PV: kw(80), GRID: kw(0)}}, "too little to show its sign"),
        ({"changes": {TWO: {"vehicle": "visitor"}}}, "vehicle/visitor"),
        ({"changes": {TWO: {"soc": None}}}, "no state of charge"),
        ({"changes": {"weather": {}}}, "It does no harm"),
        ({"retained": {TRIPS: None}}, "There is none for truck-07"),
        ({"retained": {"prices": None}, "settings": ["feeds.prices=awattar", "feeds.zone=AT"]}, "come from awattar"),
    ],
)
def test_what_control_can_live_with_is_only_a_note(given, note):
    surveyed = survey(**given)
    assert finding_texts(surveyed) == []
    assert note in " ".join(finding_texts(surveyed, serious=False))


def test_a_charger_that_reports_a_step_late_is_no_wiring_fault():
    late = {TWO: lambda second: kw(100 * (second < 35)), GRID: lambda second: kw(50 + 100 * (second < 30))}
    assert diagnose(survey(late)) == []


def test_a_lone_grid_meter_is_found_reversed_by_its_response_to_a_charger():
    def lone(sign):
        steps = {TWO: lambda s: kw(100 * (s // 20 % 2)), GRID: lambda s: kw(sign * (10 + 100 * (s // 20 % 2)))}
        return finding_texts(survey(steps | {BUILDING: None, PV: None}))

    assert lone(1) == []
    assert "import counts as positive" in lone(-1)[0]


def test_devices_with_the_same_fault_share_its_sentences():
    surveyed = survey({ONE: None, TWO: None})
    print_survey(surveyed, diagnose(surveyed), Console(file=(shown := StringIO()), width=200))
    assert f"Fix  {ONE}, {TWO}: No message in 60 s." in shown.getvalue()
    assert "2 findings need attention" in shown.getvalue()


def test_unknown_topics_are_bounded_and_reach_the_terminal_as_text():
    surveyed = survey(
        {"charger/[bold]\x1b[2J/state": {}}, {f"charger/{number}/state": {"a": 1} for number in range(199)}
    )
    record_message(surveyed, "charger/one-too-many/state", b"{}", START)
    assert len(surveyed.unknown_topics) == MAX_BAD_TOPICS
    print_survey(surveyed, diagnose(surveyed), Console(file=(shown := StringIO()), width=200))
    assert "charger/[bold]\\x1b[2J/state" in shown.getvalue()
    assert "200 findings need attention" in shown.getvalue()
