"""What an operator asks for, played against the simulated depot."""

import json

import pytest

from tests.support.depots import MONDAY, at, by_hour, hourly, make_history, make_site
from voltyard.adapters.web.changes import read_change
from voltyard.controller.commands import Reason
from voltyard.controller.errors import InputError
from voltyard.controller.live.depot.overrides import Override, Overrides
from voltyard.controller.live.events import Forecast
from voltyard.controller.live.overview.vehicles import vehicle_rows
from voltyard.controller.timebase import iso
from voltyard.simulation.runs import ClosedLoop

PRICES = [0.4, 0.3, 0.2, 0.1, 0.15, 0.5]


def depot(trucks=1, prices=PRICES, t1=(5, 9, 0, 1.0), **sections):
    """Half-full trucks that leave at 5, and would charge from 3 to 5."""
    vehicle = {"initial_soc": 0.5, "v2g": False} | sections.pop("vehicle", {})
    site = make_site(trucks, vehicle=vehicle, control={"caution_minutes": 0}, **sections)
    trips = {f"t{n}": [(5, 9, 0, 1.0)] for n in range(1, trucks + 1)} | {"t1": [t1]}
    loop = ClosedLoop(site, make_history(prices, **trips), MONDAY, at(len(prices)), two_way=True)
    loop.run_until(MONDAY + 1)
    return loop


def ask(loop, **change):
    loop.controller.override(*read_change(json.dumps({"vehicle": "t1"} | change), loop.controller, loop.depot.now))


def hours_kw(loop):
    loop.run_until(loop.depot.end)
    return [[round(kw) for kw in by_hour(row)] for row in loop.depot.flows().power_kw]


def row(loop):
    return next(vehicle_rows(loop.controller, loop.depot.now))


def test_left_alone_it_waits_and_says_for_what():
    loop = depot()
    assert row(loop).why == "Waiting until 03:00, when power costs 0.10 instead of 0.40 EUR/kWh."
    assert (row(loop).readiness, row(loop).ready_at, row(loop).soc) == ("on-track", at(5), 0.5)
    loop.run_until(at(3.1))
    assert row(loop).why == "Charging while power is cheap, at 0.10 EUR/kWh."
    assert hours_kw(loop) == [[0, 0, 0, 100, 100, 0]]


def test_it_says_when_it_waits_for_the_sun_and_when_it_sells():
    assert row(depot(vehicle={"v2g": True})).why == "Selling to the grid at 0.40 EUR/kWh."
    sunny = depot(prices=[0.1] * 6, tariff={"levies_per_kwh": 0.2})
    sunny.controller.handle_event(Forecast("pv", hourly([0, 0, 400, 400, 400, 0])), MONDAY + 1)
    sunny.run_until(MONDAY + 2)
    assert row(sunny).why == "Running on briefly, to spare the charger."
    sunny.run_until(MONDAY + 200)
    assert row(sunny).why == "Waiting for solar power, from about 02:00."


def test_one_that_cannot_make_it_is_at_risk():
    assert row(depot(t1=(1, 9, 0, 1.0))).readiness == "at-risk"


def test_charge_now_charges_to_the_target_at_once_and_then_holds_it():
    loop = depot(vehicle={"v2g": True}, t1=(5, 9, 0, 0.75))
    ask(loop, charge_now=True)
    loop.run_until(MONDAY + 2)
    assert (row(loop).setpoint_kw, row(loop).reason) == (100, Reason.CHARGE_NOW)
    assert hours_kw(loop) == [[100, 0, 0, 0, 0, 0]]
    assert row(loop).override == Override()  # It ended with the stay.


def test_charge_now_makes_no_other_truck_late():
    """The connection has just enough for both, and t1 leaves last."""
    loop = depot(2, prices=[0.1] * 8, t1=(7, 9, 0, 1.0), grid={"import_limit_kw": 60})
    ask(loop, charge_now=True)
    first, second = hours_kw(loop)
    assert (first[0], sum(second[:5])) == (60, pytest.approx(200, abs=2))
    assert [each.missed for each in loop.depot.yard.departures] == [False, False]


def test_an_earlier_departure_and_a_lower_target_move_the_charge():
    loop = depot()
    ask(loop, departure=iso(at(3)), departure_soc=0.75)
    loop.run_until(at(3))
    assert by_hour(loop.depot.flows().power_kw[0]) == pytest.approx([0, 0, 100], abs=0.1)


def test_a_later_departure_replaces_the_scheduled_one_until_it_is_withdrawn():
    loop = depot(t1=(2, 4, 50, 1.0))
    ask(loop, departure="2025-03-03T05:00")
    loop.run_until(at(0.5))
    assert (row(loop).departure, row(loop).setpoint_kw) == (at(5), 0)
    ask(loop, departure=None)
    loop.run_until(at(0.6))
    assert (row(loop).departure, row(loop).setpoint_kw) == (at(2), 100)


@pytest.mark.parametrize(("away_s", "kept"), [(300, True), (3600, False)])
def test_an_override_survives_a_change_of_bay_but_not_a_trip(away_s, kept):
    overrides = Overrides()
    overrides.set("t1", Override(charge_now=True))
    overrides.unplugged("t1", 0)
    overrides.plugged("t1", away_s)
    assert overrides.of("t1").charge_now is kept


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"departure_soc": 80}, "departure_soc: .*less than or equal to 1"),
        ({"departure_soc": 0.95}, "never charged above 90%"),
        ({"departure": "tomorrow"}, "departure: must be ISO 8601"),
        ({"departure": "2025-03-04"}, "departure: must be ISO 8601"),
        ({"departure": "2025-03-02T10:00"}, "must lie in the future"),
        ({"departure": "9999-12-31T23:59-23:00"}, "departure: must"),
        ({"charge_now": "yes"}, "charge_now: .*boolean"),
        ({"charge": True}, "charge: Extra"),
        ({"vehicle": "t9"}, "no vehicle named 't9'"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(change, cause):
    with pytest.raises(InputError, match=cause):
        ask(depot(vehicle={"max_soc": 0.9}), **change)
