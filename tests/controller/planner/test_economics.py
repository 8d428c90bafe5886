"""Each cost term and each feature of a site, against arithmetic."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.depots import MONDAY, at, by_hour, hourly, make_history, make_site, run
from voltyard.controller.grid_limits import GridOrder
from voltyard.simulation import runs

EMPTY = {"initial_soc": 0}


def powers(result, row=0):
    return by_hour(result.flows.power_kw[row])


def test_charges_in_the_cheapest_hours():
    result = run(
        "plan", make_site(vehicle=EMPTY), make_history([0.3, 0.1, 0.2, 0.4], t1=[(3, 9, 0, 0.375)]), "unidirectional"
    )
    assert powers(result) == [0, 100, 50, 0]
    assert result.cost.total == pytest.approx(100 * 0.1 + 50 * 0.2)


def test_a_cycle_loses_energy_in_both_directions_and_wears_the_battery():
    vehicle = {"initial_soc": 0.5, "charge_efficiency": 0.9, "discharge_efficiency": 0.8, "wear_per_kwh": 0.02}
    result = run("plan", make_site(vehicle=vehicle), make_history([0.1, 0.5]))
    assert powers(result) == [100, -72]
    assert result.cost.wear == pytest.approx(72 * 0.02)
    assert result.cost.total == pytest.approx(10 - 36 + 1.44)


@pytest.mark.parametrize(("so_far_kw", "expected"), [(0, [50, 50]), (80, [80, 20]), (100, [100, 0])])
def test_only_power_above_the_peak_so_far_costs_a_demand_charge(so_far_kw, expected):
    site = make_site(vehicle=EMPTY, tariff={"demand_charge_per_kw": 10, "peak_so_far_kw": so_far_kw})
    result = run("plan", site, make_history([0.1, 0.2, 0.2], t1=[(2, 9, 0, 0.25)]))
    assert powers(result)[:2] == expected
    assert result.cost.demand == pytest.approx(10 * max(0, 50 - so_far_kw))


@pytest.mark.parametrize(("rule", "refund"), [("ledger", 0), ("feed-in", -15)])
def test_only_the_feed_in_rule_refunds_levies_on_sunshine(rule, refund):
    tariff = {"levies_per_kwh": 0.2, "v2g_levies_per_kwh": 0.05, "v2g_refund": rule}
    result = run("plan", make_site(vehicle=EMPTY, tariff=tariff), make_history([0.1, 0.12], pv=[100, 0]))
    assert powers(result) == [100, -100]
    assert result.cost.levy_refund == pytest.approx(refund)


def test_the_ledger_refunds_energy_that_was_bought():
    tariff = {"levies_per_kwh": 0.2, "v2g_levies_per_kwh": 0.05}
    result = run("plan", make_site(vehicle=EMPTY, tariff=tariff), make_history([0.1, 0.2]))
    assert (result.cost.levies, result.cost.levy_refund) == pytest.approx((20, -15))


@pytest.mark.parametrize("mode", ["plan", "replay"])
def test_only_what_a_battery_cannot_hold_is_bought_on_the_road(mode):
    site = make_site(vehicle={"initial_soc": 0.5, "min_soc": 0.1}, tariff={"public_charging_per_kwh": 0.5})
    result = run(mode, site, make_history([0.9] * 4, t1=[(2, 9, 500, 0.5)]))
    assert result.cost.public_charging == pytest.approx(0.5 * (500 - 360), abs=0.05)
    assert result.summary["missed_departures"] == 0


@pytest.mark.parametrize("mode", ["plan", "replay"])
def test_a_run_ends_with_the_energy_that_it_began_with(mode):
    result = run(mode, make_site(vehicle={"initial_soc": 0.5}), make_history([0.5, 0.4]))
    assert powers(result) == pytest.approx([-100, 100], abs=0.1)


def test_trips_off_the_quarter_hour_count_to_the_minute():
    site, history = make_site(vehicle=EMPTY), make_history([0.1], t1=[(-1, 5 / 60, 0, 0), (41 / 60, 9, 0, 1)])
    for result in (
        run("plan", site, history),
        run("replay", site, history),
        run("plan", site, history, "uncontrolled"),
    ):
        assert result.summary["shortfall_kwh"] == pytest.approx(400 - 60, abs=0.01)


@pytest.mark.parametrize("mode", ["plan", "replay"])
class TestEquipment:
    def test_nested_circuits_each_keep_their_limit(self, mode):
        circuits = [{"id": "trafo", "limit_kw": 150}, {"id": "cabinet", "limit_kw": 80, "parent": "trafo"}]
        settings = ["chargers.circuit=cabinet", "chargers.c3.circuit=trafo"]
        site = make_site(3, vehicle=EMPTY, circuits=circuits, settings=settings)
        result = run(mode, site, make_history([-0.1, -0.1]), "unidirectional")
        assert by_hour(result.flows.grid_kw) == pytest.approx([150, 150], abs=0.1)
        assert result.flows.power_kw[:2].sum(axis=0).max() <= 80.001

    def test_a_vehicles_own_limit_holds(self, mode):
        result = run(mode, make_site(vehicle=EMPTY | {"max_charge_kw": 44}), make_history([-0.1]))
        assert powers(result) == pytest.approx([44], abs=0.1)

    def test_a_minimum_power_is_not_undercut(self, mode):
        site = make_site(charger={"min_power_kw": 40}, vehicle=EMPTY, tariff={"levies_per_kwh": 0.2})
        result = run(mode, site, make_history([0.1] * 4, pv=[20] * 4, t1=[(3, 9, 0, 0.1)]), "unidirectional")
        assert sorted(result.flows.power_kw[0].round(0)) == [0] * 12 + [40] * 4

    def test_a_taper_starts_the_charge_earlier(self, mode):
        site = make_site(vehicle={"initial_soc": 0.75, "taper_soc": 0.75, "taper_end_share": 0.2})
        result = run(mode, site, make_history([0.4, 0.3, 0.2, 0.1, 0.1], t1=[(4, 9, 0, 1)]), "unidirectional")
        # At full power one hour would do. With the taper it takes ln(5) / 0.8 = 2.01 hours.
        assert [power > 0.1 for power in powers(result)] == [False, True, True, True, False]
        assert result.summary["missed_departures"] == 0

    @pytest.mark.parametrize(
        ("rule", "expected"),
        [
            ({}, [-100, -100, 100, 100]),
            ({"v2g": False}, [0, 0, 0, 0]),
            ({"v2g_min_soc": 0.875}, [-50, 0, 50, 0]),
            ({"v2g_hours": [{"start": "01:00", "end": "02:00"}]}, [0, -100, 100, 0]),
            ({"max_discharge_kw": 30}, [-30, -30, 60, 0]),
        ],
    )
    def test_v2g_keeps_to_each_vehicles_window(self, mode, rule, expected):
        result = run(mode, make_site(vehicle=rule), make_history([0.6, 0.5, 0.1, 0.2]))
        assert powers(result) == pytest.approx(expected, abs=0.2)

    @pytest.mark.parametrize("favourite", ["t1", "t2"])
    def test_a_higher_priority_is_served_first(self, mode, favourite):
        site = make_site(2, vehicle=EMPTY, grid={"import_limit_kw": 100}, settings=[f"vehicles.{favourite}.priority=1"])
        trip = [(1, 9, 0, 0.2)]
        result = run(mode, site, make_history([0.1, 0.1], t1=trip, t2=trip))
        short = {each.vehicle: round(each.shortfall_kwh) for each in result.flows.departures}
        assert short == {"t1": 60, "t2": 60} | {favourite: 0}

    def test_reserve_and_margin_come_on_top_of_the_target(self, mode):
        site = make_site(vehicle=EMPTY | {"departure_reserve_soc": 0.05, "departure_margin_minutes": 60})
        result = run(mode, site, make_history([0.3, 0.2, 0.1, 0.1], t1=[(3, 9, 0, 0.2)]), "unidirectional")
        assert powers(result) == pytest.approx([0, 100, 0, 0], abs=0.2)

    def test_a_stationary_battery_shaves_the_buildings_peak(self, mode):
        battery = {"id": "b", "capacity_kwh": 200, "max_charge_kw": 100, "max_discharge_kw": 100, "wear_per_kwh": 0.01}
        battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
        site = make_site(0, batteries=[battery], tariff={"demand_charge_per_kw": 10, "peak_so_far_kw": 100})
        history = make_history([0.1] * 8)
        history.series["building"] = hourly(([20, 160] + [20] * 22) * 2, start=at(-24))
        result = run(mode, site, history)
        assert result.summary["peak_kw"] == pytest.approx(100 if mode == "plan" else 99.7, abs=0.1)
        assert result.cost.wear == pytest.approx(0.6, abs=0.01)

    @pytest.mark.parametrize(("swap", "missed"), [(False, 1), (True, 0)])
    def test_two_trucks_share_one_charger_if_staff_swap_them(self, mode, swap, missed):
        site = make_site(
            2,
            vehicle=EMPTY | {"charger": None},
            yard={"swap_when_ready": swap},
            chargers=[{"id": "c", "max_charge_kw": 100}],
        )
        result = run(mode, site, make_history([0.3, 0.3, 0.3, 0.1, 0.1], t1=[(4, 9, 0, 0.25)], t2=[(4.25, 9, 0, 0.25)]))
        assert result.summary["missed_departures"] == missed
        assert result.flows.power_kw.sum(axis=0).max() <= 100.001


def test_demand_charges_count_only_in_their_hours():
    tariff = {"demand_charge_per_kw": 10, "demand_hours": [{"start": "00:00", "end": "01:00"}]}
    result = run("plan", make_site(vehicle=EMPTY, tariff=tariff), make_history([0.1, 0.2, 0.3], t1=[(2, 9, 0, 0.25)]))
    assert (powers(result), result.cost.demand) == ([0, 100, 0], 0)


def test_a_horizon_that_crosses_a_months_end_pays_each_months_peak():
    start = datetime(2025, 3, 31, 23, tzinfo=ZoneInfo("Europe/Berlin")).timestamp()
    site = make_site(vehicle=EMPTY, tariff={"demand_charge_per_kw": 10, "demand_period": "month", "peak_so_far_kw": 70})
    result = run("plan", site, make_history([0.5, 0.1, 0.1], start=start, t1=[(2, 9, 0, 0.25)]))
    assert powers(result) == [70, 30, 0]
    assert result.cost.demand == pytest.approx(300)


def test_a_grid_operators_limit_holds_for_its_span_and_is_planned_around():
    site, history = (
        make_site(vehicle=EMPTY | {"v2g": False}),
        make_history([0.3, 0.1, 0.2, 0.4, 0.4], t1=[(4, 9, 0, 0.4)]),
    )
    loop = runs.ClosedLoop(site, history, MONDAY, at(5), two_way=True)
    loop.controller.handle_event(GridOrder(until=at(2), import_limit_kw=40, start=at(1)), MONDAY)
    loop.run_until(at(5))
    assert by_hour(loop.depot.flows().grid_kw) == pytest.approx([20, 40, 100, 0, 0], abs=0.3)
