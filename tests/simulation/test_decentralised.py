"""The decentralised strategy, in which each truck follows the price alone."""

import pytest

from tests.support.depots import MONDAY, at, by_hour, make_history, make_site, run, wild_depot
from tests.support.faults import fault
from voltyard.adapters.files.site_file import parse_site
from voltyard.controller.errors import InputError
from voltyard.controller.site.settings import Strategy
from voltyard.simulation import runs
from voltyard.simulation.faults.scenario_file import parse_scenario


@pytest.mark.parametrize("mode", ["plan", "replay"])
def test_all_trucks_pick_the_same_hour_and_overload_the_connection(mode):
    site, trip = (
        make_site(3, vehicle={"initial_soc": 0, "v2g": False}, grid={"import_limit_kw": 150}),
        [(3, 9, 0, 0.25)],
    )
    result = run(mode, site, make_history([0.3, 0.1, 0.2, 0.3], t1=trip, t2=trip, t3=trip), "decentralised")
    assert by_hour(result.flows.grid_kw) == [0, 300, 0, 0]
    assert [result.summary[key] for key in ("overloaded_intervals", "foresight")] == [4, mode == "plan"]


@pytest.mark.parametrize(
    ("vehicle", "levies", "power_kw"),
    [
        ({}, 0, [-100, 100]),
        ({"v2g_min_soc": 0.9}, 0, [-40, 40]),
        ({"v2g_hours": [{"start": "00:30", "end": "01:00"}]}, 0, [-50, 50]),
        ({"wear_per_kwh": 0.3}, 0, [0, 0]),
        ({}, 0.3, [0, 0]),
    ],
)
def test_a_truck_feeds_back_where_it_may_and_where_that_pays(vehicle, levies, power_kw):
    site = make_site(vehicle=vehicle, tariff={"levies_per_kwh": levies})
    assert by_hour(run("plan", site, make_history([0.3, 0.1]), "decentralised").flows.power_kw[0]) == power_kw


def test_in_replay_a_truck_does_not_know_tomorrows_prices_before_the_auction():
    site = make_site(vehicle={"initial_soc": 0, "v2g": False})

    def first_hours_kw(mode, tomorrow):
        history = make_history([0.2, 0.1] + [0.2] * 22 + [tomorrow] * 24, t1=[(30, 99, 0, 0.25)])
        return by_hour(run(mode, site, history, "decentralised").flows.power_kw[0])[:12]

    assert first_hours_kw("replay", 0.01) == first_hours_kw("replay", 0.5)
    assert first_hours_kw("plan", 0.01) != first_hours_kw("plan", 0.5)


def test_decentralised_charging_misses_no_more_departures_than_uncontrolled_charging():
    for seed in range(60):
        site, history = wild_depot(seed)
        if not site.yard.swap_when_ready:
            plain, alone = (run("plan", site, history, each).summary for each in ("uncontrolled", "decentralised"))
            assert alone["missed_departures"] <= plain["missed_departures"], seed


def test_faults_apply_to_decentralised_charging():
    site, history = make_site(vehicle={"initial_soc": 0}), make_history([0.1] * 2, t1=[(1, 9, 0, 0.25)])
    scenario = parse_scenario({"version": 1, "faults": [fault("power-cut", 0, 1800)]}, "test", site)
    result = runs.replay_faults(site, history, MONDAY, at(2), Strategy.DECENTRALISED, scenario=scenario)
    assert result.summary["shortfall_kwh"] == pytest.approx(50)


def test_the_daemon_does_not_offer_the_decentralised_strategy():
    with pytest.raises(InputError, match=r"control\.strategy"):
        parse_site(make_site().model_dump() | {"control": {"strategy": "decentralised"}}, "test")
