"""The design, against Gunter, Afridi and Perreault, against arithmetic, and against a plain search."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, make_history, make_site, run
from tests.support.processes import ROOT
from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.files.validation import validated
from voltyard.controller.errors import InputError
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.trips import Trip
from voltyard.simulation.sizing.inputs import wind
from voltyard.simulation.sizing.inputs.case import make_case, read_case
from voltyard.simulation.sizing.inputs.definition import Offer, Sizing
from voltyard.simulation.sizing.inputs.lifecycle import Lifecycle
from voltyard.simulation.sizing.run import size
from voltyard.simulation.sizing.summary import summary
from voltyard.simulation.sizing.weeks import representative_periods

SUN = np.clip(np.sin((np.arange(24) - 5.5) / 12 * np.pi), 0, None).round(2)
STORAGE = {"max_kw": 500, "max_kwh": 2000, "cost_per_kwh": 100, "cost_per_kw": 50, "efficiency": 1, "min_soc": 0}


def case_of(site, history, **sizing):
    days = round((history.series["prices"].ends[-1] - MONDAY) / 86400)
    span = {"site": "site.toml", "from": "2025-03-03", "to": str(np.datetime64("2025-03-03") + days), "years": 1}
    return make_case(validated(Sizing, span | sizing), site, history, Path("sizing.toml"))


def sized(site, history, **sizing):
    return summary(size(case_of(site, history, **sizing)))


@pytest.fixture(scope="module")
def residential():
    return summary(size(read_case(ROOT / "examples" / "residential-sizing.toml")))


def test_the_residential_case_gives_the_median_row_of_table_iv(residential):
    expected = {"pv_kw": 0, "wind_kw": 0, "storage_kw": 1, "storage_kwh": 21.69, "grid_kw": 5}
    assert residential["design"] == pytest.approx(expected, abs=0.005)
    assert [each["name"] for each in residential["built"]] == ["grid", "lead-acid"]
    assert round(residential["lifecycle_cost"]) == round(residential["check"]["lifecycle_cost"]) == 47_739


def test_li_ion_breaks_even_where_gunter_says(residential):
    assert residential["break_even_cost_per_kwh"] == {"li-ion": pytest.approx(455, abs=1)}


def test_the_summary_keeps_the_keys_of_format_1(residential):
    assert " ".join(residential) == (
        "format_version site strategy from to currency years discount_rate lifecycle_cost design built bill"
        " standing_charge check periods sensitivity break_even_cost_per_kwh connection"
    )
    assert " ".join(residential["built"][0]) == "name added_kw added_kwh purchase replacements upkeep"
    assert " ".join(residential["check"]) == (
        "lifecycle_cost bill passed peak_kw overloaded_intervals departures missed_departures"
    )
    assert " ".join(residential["periods"][0]) == "from to weight reason"
    assert " ".join(residential["sensitivity"]["storage"][0]) == "price_factor lifecycle_cost design"


def test_the_split_adds_up(residential):
    owning = sum(each[key] for each in residential["built"] for key in ("purchase", "replacements", "upkeep"))
    assert owning == pytest.approx(20_330, abs=0.5)
    total = owning + residential["bill"] + residential["standing_charge"]
    assert total == pytest.approx(residential["lifecycle_cost"])


def test_a_plain_search_finds_nothing_better_in_the_residential_case(residential):
    """By eq. 1 to 5 of Gunter et al., with the grid first, and the storage refilled evenly over the other 20 hours."""
    costs = {}
    for grid_kw, kw, kwh in product(np.arange(0, 5.1, 0.5), np.arange(0, 10.1, 0.25), np.arange(0, 100, 0.1)):
        given_kwh = 4 * (6 - grid_kw)
        if 6 - grid_kw <= kw and given_kwh / 0.85**0.5 <= 0.2 * kwh and given_kwh / 0.85 / 20 <= min(grid_kw, kw):
            bought_kwh = 4 * grid_kw + given_kwh / 0.85
            costs[grid_kw, kw, kwh] = 4 * (110 + 200 * kw + 220 * kwh) + 240 * 9 + 20 * 365 * 0.14 * bought_kwh
    best = min(costs, key=costs.get)
    assert best == pytest.approx((5, 1, 21.7))
    assert 0 <= costs[best] - residential["lifecycle_cost"] < 4 * 220 * 0.1


@pytest.mark.parametrize("strategy", ["unidirectional", "bidirectional"])
def test_a_plain_search_with_plans_finds_nothing_better_for_a_depot(strategy):
    prices, building = [0.1] * 6 + [0.3] * 11 + [0.5] * 4 + [0.2] * 3, [20] * 7 + [70] * 11 + [20] * 6
    trips = {"t1": [(5, 17, 300, 1.0)], "t2": [(7, 19, 200, 1.0)]}
    site = make_site(
        2,
        vehicle={"initial_soc": 0.5, "wear_per_kwh": 0.05},
        grid={"import_limit_kw": 60, "export_limit_kw": 0},
        tariff={"export_price": 0, "demand_charge_per_kw": 20},
        pv={"peak_kw": 10, "curtailable": True},
    )
    offers = {
        "pv": {"max_kw": 400, "cost_per_kw": 400, "fixed_cost": 1000},
        "grid": {"max_kw": 300, "cost_per_kw": 90, "fixed_cost": 500},
        "storage": [STORAGE | {"fixed_cost": 300}],
    }
    found = sized(site, make_history(prices, building, 10 * SUN, **trips), strategy=strategy, **offers)

    def cost(pv_kw, grid_kw, kw, kwh, soc):
        battery = {"id": "b", "capacity_kwh": kwh, "max_charge_kw": kw, "max_discharge_kw": kw, "initial_soc": soc}
        lossless = {"min_soc": 0, "wear_per_kwh": 0, "charge_efficiency": 1, "discharge_efficiency": 1}
        built = site.model_dump() | {"batteries": [battery | lossless] * bool(kwh)}
        built = parse_site(built, "", [f"grid.import_limit_kw={grid_kw}", f"tariff.demand_charge_per_kw={20 / 365}"])
        result = run("plan", built, make_history(prices, building, pv_kw * SUN, **trips), strategy)
        refilled = result.flows.energy_kwh[:, -1] > np.array([200, 200, *[soc * kwh] * bool(kwh)]) - 0.01
        if result.summary["missed_departures"] or result.summary["overloaded_intervals"] or not refilled.all():
            return np.inf
        owning = (pv_kw > 10) * (1000 + 400 * (pv_kw - 10)) + (grid_kw > 60) * (500 + 90 * (grid_kw - 60))
        return owning + bool(kwh) * (300 + 50 * kw + 100 * kwh) + 365 * result.cost.total

    storages = [(0, 0, 0), *((0.4 * kwh, kwh, soc) for kwh in (50, 100) for soc in (0, 1))]
    searched = [
        cost(pv_kw, grid_kw, *storage)
        for pv_kw, grid_kw, storage in product((10, 50, 90, 130), (60, 78, 96, 114, 132), storages)
    ]
    assert found["check"]["passed"]
    assert found["check"]["lifecycle_cost"] == pytest.approx(found["lifecycle_cost"], rel=1e-3)
    assert found["lifecycle_cost"] - 1 <= min(searched) <= 1.02 * found["lifecycle_cost"]


@pytest.mark.parametrize(("fixed_cost", "kwh"), [(0, 120), (6000, 120), (7000, 0)])
def test_a_fixed_cost_decides_whether_to_build_at_all(fixed_cost, kwh):
    """120 kWh a day, moved by 0.43, earn 18,834 in the year. The storage for them costs 12,500."""
    history = make_history([0.07] * 12 + [0.5] * 12, [10] * 24)
    found = sized(make_site(0, tariff={"export_price": 0}), history, storage=[STORAGE | {"fixed_cost": fixed_cost}])
    assert found["design"]["storage_kwh"] == pytest.approx(kwh)
    if not kwh:
        assert found["break_even_cost_per_kwh"] == {"storage": pytest.approx((18_834 - 7500) / 120, rel=0.01)}
        assert [each["design"]["storage_kwh"] for each in found["sensitivity"]["storage"]] == [120, 120, 0, 0, 0]


@pytest.mark.parametrize(("period", "grid_kw"), [("year", 100), ("month", 20)])
def test_a_demand_charge_falls_due_in_each_of_its_periods(period, grid_kw):
    """Shaving an hour's 80 kW costs 150 a kW. That is more than one charge of 20, and less than twelve."""
    site = make_site(0, tariff={"demand_charge_per_kw": 20, "demand_period": period, "export_price": 0})
    history = make_history([0.1] * 24, [20] * 6 + [100] + [20] * 6 + [0] * 11)
    found = sized(site, history, storage=[STORAGE], grid={"existing_kw": 0, "max_kw": 200})
    assert found["design"]["grid_kw"] == pytest.approx(grid_kw)
    assert found["check"]["lifecycle_cost"] == pytest.approx(found["lifecycle_cost"], rel=1e-4)


def test_later_money_is_discounted_and_nothing_is_bought_in_the_last_moment():
    life, offer = Lifecycle(20, 0.05), Offer(max_kw=1, life_years=10, upkeep_share=0.01)
    assert life.annuity_factor == pytest.approx(12.4622, abs=1e-4)
    assert life.ownership_factor(offer) == pytest.approx(1 + 1.05**-10 + 0.124622, abs=1e-5)
    assert [Lifecycle(20, 0).replacement_factor(Offer(max_kw=1, life_years=n)) for n in (6, 12, 25, None)] == [
        3,
        1,
        0,
        0,
    ]


def test_the_turbine_follows_gunters_curve_between_cut_in_and_cut_out():
    at_ten = 0.05808 - 0.1541 - 1.311 + 5.883 - 5.131 + 1.566 - 0.136
    assert wind.output_share(np.array([2.4, 10, 14, 20.1])) == pytest.approx([0, at_ten, 1, 0])


def test_wind_and_pv_come_from_files_of_their_own(tmp_path):
    """A steady 14 m/s gives the rated power, so 10 kW carry the building. The sun then has nothing to add."""
    hours = [f"2025-03-03T{hour:02}:00+01:00" for hour in range(24)]
    (tmp_path / "wind.csv").write_text("time,wind speed (km/h)\n" + "".join(f"{time},50.4\n" for time in hours))
    (tmp_path / "pv.csv").write_text("time,power_kw\n" + "".join(map("{},{}\n".format, hours, 5 * SUN)))
    site = make_site(0, tariff={"export_price": 0}, pv={"curtailable": True})
    pv = {"max_kw": 100, "cost_per_kw": 300, "history": str(tmp_path / "pv.csv"), "history_peak_kw": 5}
    turbine = {"max_kw": 100, "cost_per_kw": 800, "speeds": str(tmp_path / "wind.csv")}
    history = make_history([0.2] * 24, [10] * 24)
    assert sized(site, history, pv=pv)["design"]["pv_kw"] > 10
    found = sized(site, history, pv=pv, wind=turbine)
    assert (found["design"]["wind_kw"], found["design"]["pv_kw"], found["check"]["lifecycle_cost"]) == (10, 0, 8000)


def test_pv_that_cannot_be_curtailed_stops_at_the_export_limit():
    site = make_site(0, grid={"export_limit_kw": 30}, pv={"peak_kw": 10})
    found = sized(site, make_history([0.2] * 24, [10] * 24, 10 * SUN), pv={"max_kw": 100, "cost_per_kw": 10})
    assert found["design"]["pv_kw"] == pytest.approx(40 / SUN.max(), abs=0.01)
    assert found["check"]["passed"]


def test_a_connection_that_is_too_small_says_by_how_much():
    history = make_history([0.1] * 24, [40] * 24, t1=[(4, 30, 100, 1.0)])
    site = make_site(vehicle={"initial_soc": 0.5}, grid={"import_limit_kw": 60})
    with pytest.raises(InputError, match=r"no design on offer serves this site: the connection would need 20\.0 kW"):
        sized(site, history, grid={"max_kw": 70})


def long_history(days=70, seed=0):
    random, first = np.random.default_rng(seed), int(MONDAY // 900)
    by_day = np.linspace(0.1, 0.3, days), random.uniform(20, 40, days), random.uniform(0, 10, days)
    values = [
        np.outer(each, shape).ravel().repeat(4) for each, shape in zip(by_day, (1 + SUN, 1 + SUN, SUN), strict=True)
    ]
    values[1][96 * 23 + 8] = 150
    trips = [Trip(at(24 * day + 6), at(24 * day + 16), 380 if day == 45 else 100, 1.0) for day in range(days - 1)]
    series = {
        kind: Series.of_intervals(first, each) for kind, each in zip(("prices", "building", "pv"), values, strict=True)
    }
    return History(series, {"t1": trips})


LONG = {"to": "2025-05-09", "typical_weeks": 3, "strategy": "unidirectional", "years": 10}


def test_a_few_weeks_stand_for_many_and_keep_the_hardest_days():
    site = make_site(pv={"peak_kw": 10, "curtailable": True}, tariff={"levies_per_kwh": 0.1})
    offers = {"grid": {"existing_kw": 0, "max_kw": 500, "cost_per_kw": 100}, "pv": {"max_kw": 60, "cost_per_kw": 900}}
    case = case_of(site, long_history(), **LONG, **offers)
    periods = representative_periods(case)
    assert len(periods) <= 5
    assert sum(each.weight * (each.stop - each.begin) for each in periods) == pytest.approx(case.count)
    found = summary(size(case))
    assert found["design"]["grid_kw"] == pytest.approx(150)
    assert found["check"]["passed"]
    assert found["lifecycle_cost"] == pytest.approx(found["check"]["lifecycle_cost"], rel=0.03)


def test_a_week_in_which_the_first_design_fails_is_taken_in():
    """Two hours for 180 kWh need 90 kW beside the building, on a day that is otherwise like any other."""
    history = long_history()
    history.series["building"].values[:] = np.where(np.arange(96 * 70) == 96 * 2, 35, 30)
    history.trips["t1"][30:31] = [Trip(at(726), at(728), 180, 1.0), Trip(at(730), at(736), 0.1, 1.0)]
    del history.series["pv"]
    offer = {"existing_kw": 0, "max_kw": 500, "cost_per_kw": 1000}
    found = sized(make_site(), history, **LONG | {"typical_weeks": 1}, grid=offer)
    assert found["design"]["grid_kw"] == pytest.approx(120, abs=0.1)
    assert found["check"]["passed"]
    assert {each["from"]: each["reason"] for each in found["periods"]}["2025-03-31"] == "an earlier design failed in it"


def test_a_truck_that_its_circuit_holds_back_does_not_fail_the_design():
    circuit = {"id": "feeder", "limit_kw": 50}
    site = make_site(vehicle={"initial_soc": 0.5}, charger={"circuit": "feeder"}, circuits=[circuit])
    offer = {"existing_kw": 0, "max_kw": 500, "cost_per_kw": 100}
    found = sized(site, make_history([0.1] * 24, t1=[(3, 30, 100, 1.0)]), grid=offer)
    assert (found["design"]["grid_kw"], found["check"]["missed_departures"], found["check"]["passed"]) == (50, 1, True)
