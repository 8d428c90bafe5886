"""Departure targets that follow from the trips."""

import pytest

from tests.support.depots import MONDAY, at, make_history, make_site, run
from voltyard.controller.departure_targets import with_targets
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState, Schedule
from voltyard.controller.trips import Trip

VEHICLE = {"min_soc": 0.1, "arrival_reserve_soc": 0.15, "initial_soc": 0.3, "v2g": False}


def targets_kwh(*trips):
    site = make_site(vehicle=VEHICLE)
    own = [Trip(at(leaves), at(returns), kwh, 1.0) for leaves, returns, kwh in trips]
    return [400 * trip.departure_soc for trip in with_targets(site, site.vehicles[0], own)]


def test_a_target_is_the_trip_above_the_floor_and_the_reserve():
    assert targets_kwh((6, 10, 120), (30, 34, 500)) == pytest.approx([40 + 60 + 120, 400])


def test_before_a_short_stop_it_holds_what_half_of_that_stop_cannot_add():
    assert targets_kwh((6, 10, 100), (11.25, 15, 150)) == pytest.approx([100 + (250 - 50), 250])


def test_it_asks_no_more_than_a_stop_can_give():
    assert targets_kwh((6, 10, 300), (11.25, 15, 300)) == pytest.approx([400, 100 + 100])


def test_a_trip_of_unknown_energy_keeps_its_fixed_target():
    assert targets_kwh((6, 10, 0)) == [400]


@pytest.mark.parametrize("mode", ["plan", "replay"])
def test_a_truck_leaves_with_what_it_needs_and_counts_as_ready(mode):
    result = run(mode, make_site(vehicle=VEHICLE), make_history([0.1] * 7, t1=[(6, 10, 120, 1.0)]))
    (departure,) = result.flows.departures
    assert (departure.target_kwh, departure.energy_kwh) == pytest.approx((220, 220), abs=0.5)
    assert result.uncontrolled().summary["missed_departures"] == result.summary["missed_departures"] == 0


def test_what_the_driver_asks_for_at_the_charger_still_wins():
    controller = Controller(make_site(vehicle=VEHICLE), MONDAY)
    fleet = controller.state.fleet
    controller.handle_event(ChargerState("c1", MONDAY, True, 0.0, "t1", 0.3), MONDAY)
    found = []
    for event in (
        Schedule("t1", (Trip(at(6), at(10), 120),)),
        Schedule("t1", (Trip(at(6), at(10), 200),)),
        ChargerState("c1", MONDAY, True, 0.0, "t1", 0.3, departure_soc=0.9),
    ):
        controller.handle_event(event, MONDAY)
        found.append(fleet.trips_ahead(fleet.stays["c1"], MONDAY)[0].departure_soc)
    assert found == pytest.approx([0.55, 0.75, 0.9])
