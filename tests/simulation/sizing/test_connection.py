"""The smallest connection and the largest fleet."""

import pytest

from tests.simulation.sizing.test_design import case_of
from tests.support.depots import make_history, make_site, run
from voltyard.controller.site.settings import Strategy
from voltyard.simulation.sizing import run as sizing_run
from voltyard.simulation.sizing.connection import ConnectionCapacity, connection_capacity


def depot(trucks=2, limit_kw=500, days=15, **sections):
    """Each truck needs 240 kWh between 18:00 and 06:00. The building draws 40 kW, and 140 from 18:00 to 19:00."""
    site = make_site(trucks, grid={"import_limit_kw": limit_kw}, tariff={"export_price": 0}, **sections)
    trips = {f"t{n + 1}": [(24 * day + 6, 24 * day + 18, 240, 1.0) for day in range(days)] for n in range(trucks)}
    building = ([40] * 18 + [140] + [40] * 5) * (days - 1) + [40] * 24
    return site, make_history(([0.1] * 3 + [0.2] * 21) * days, building, **trips)


@pytest.mark.parametrize(
    ("strategy", "smallest_kw", "most_trucks"),
    [
        ("uncontrolled", 140 + 200, (500 - 140) // 100),
        ("decentralised", 40 + 200, (500 - 40) // 100),
        ("unidirectional", 140, (500 * 12 - 580) // 240),
        ("bidirectional", (580 + 480) / 12, (500 * 12 - 580) // 240),
    ],
)
def test_both_figures_follow_from_the_nights_energy(strategy, smallest_kw, most_trucks):
    capacity = connection_capacity(case_of(*depot()), Strategy(strategy))
    assert (capacity.smallest_kw, capacity.most_trucks) == pytest.approx((smallest_kw, most_trucks), abs=0.01)


@pytest.mark.parametrize(("trucks", "served"), [(5, True), (6, False)])
def test_a_plan_serves_that_many_trucks_and_no_more(trucks, served):
    assert connection_capacity(case_of(*depot(limit_kw=150)), Strategy.UNIDIRECTIONAL).most_trucks == 5
    assert (run("plan", *depot(trucks, 150, days=3), "unidirectional").summary["missed_departures"] == 0) is served


def test_a_stationary_battery_helps_and_does_not_grow_with_the_fleet():
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "min_soc": 0}
    battery = {"id": "b", "capacity_kwh": 480, "max_charge_kw": 100, "max_discharge_kw": 100} | lossless
    capacity = connection_capacity(case_of(*depot(batteries=[battery])), Strategy.UNIDIRECTIONAL)
    assert capacity.most_trucks == (500 * 12 - 580 + 480) // 240
    assert capacity.smallest_kw < (580 + 480) / 12


@pytest.mark.parametrize("strategy", ["uncontrolled", "unidirectional"])
def test_a_building_that_alone_passes_the_limit_leaves_room_for_no_truck(strategy):
    assert connection_capacity(case_of(*depot(limit_kw=120)), Strategy(strategy)).most_trucks == 0


@pytest.mark.parametrize("strategy", list(Strategy))
def test_trucks_that_never_leave_need_nothing(strategy):
    site = make_site(2, vehicle={"v2g": False})
    assert connection_capacity(case_of(site, make_history([0.1] * 24, [30] * 24)), strategy) == ConnectionCapacity(
        30, 5000
    )


def test_other_processes_give_the_same_capacities(monkeypatch):
    case = case_of(*depot(), to="2025-03-05")
    here = sizing_run.size(case).connection
    monkeypatch.setattr(sizing_run, "MIN_TRUCK_DAYS_FOR_PROCESSES", 0)
    assert sizing_run.size(case).connection == here
    assert len(here) == 4
