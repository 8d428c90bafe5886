"""A study's results, against savings worked out by hand."""

import csv
from datetime import date

import pytest

import voltyard
from tests.simulation.studies.rig import MONDAY, TOP, TUESDAY, rows_of, table_in, vary, write_study
from voltyard.cli.setup_site import write_site
from voltyard.simulation.studies.scenarios import lay_out
from voltyard.simulation.studies.table import CSV_COST_ITEMS

ONE_AT_A_TIME = TOP + 'design = "one-at-a-time"\n'
BUILDING = 10 * (4 * 0.30 + 16 * 0.10)


def test_a_row_holds_the_saving_against_uncontrolled_charging(depot):
    (row,) = rows_of(depot, TOP + MONDAY)
    assert row["baseline_figures"]["cost"]["total"] == pytest.approx(BUILDING + 200 * 0.30, abs=0.01)
    assert (row["saving"], row["saving_per_truck"]) == pytest.approx((200 * 0.20, 100 * 0.20), abs=0.01)
    figures = row["figures"]
    assert row["baseline_figures"]["peak_kw"] == 2 * 100 + 10
    assert (figures["self_consumption"], figures["driven_kwh"], figures["missed_departures"]) == (10 / 40, 200, 0)
    assert (row["status"], figures["foresight"], row["baseline_figures"]["foresight"]) == ("done", True, False)


def test_a_baseline_has_a_name_and_settings_of_its_own_in_each_period(depot):
    baseline = '[baseline]\nname = "flat"\nset = { tariff.import_price = 0.5 }\n'
    rows = rows_of(depot, TOP + baseline + MONDAY + TUESDAY + "baseline_set = { tariff.import_price = 1 }")
    assert [row["baseline_figures"]["cost"]["total"] for row in rows] == pytest.approx([400 * 0.5, 400], abs=0.01)
    assert table_in(depot / "out")["baseline"]["name"] == "flat"


def test_a_grid_has_every_combination(depot):
    rows = rows_of(depot, TOP + MONDAY + vary("scale.prices", [1, 2]) + vary("scale.trip_energy", [0.5, 1]))
    assert [tuple(row["values"].values()) for row in rows] == [(1, 0.5), (1, 1), (2, 0.5), (2, 1)]
    assert [row["saving"] for row in rows] == pytest.approx([20, 40, 40, 80], abs=0.01)


def test_one_at_a_time_varies_the_first_period_and_records_the_base(depot):
    axes = vary("scale.pv_peak_kw", [0, 25, 50]) + vary("fleet.trucks", [1])
    rows = rows_of(depot, ONE_AT_A_TIME + MONDAY + TUESDAY + axes)
    assert [(row["period"], *row["values"].values(), row["figures"]["self_consumption"]) for row in rows] == [
        ("Monday", 50, 2, 10 / 40),
        ("Tuesday", 50, 2, 10 / 40),
        ("Monday", 0, 2, None),
        ("Monday", 25, 2, 10 / 20),
        ("Monday", 50, 1, 10 / 40),
    ]
    assert (rows[-1]["varied"], rows[-1]["saving"]) == (["fleet.trucks"], pytest.approx(20, abs=0.01))
    assert [axis["base"] for axis in table_in(depot / "out")["axes"]] == [50, 2]


def test_a_whole_list_of_devices_can_be_varied(depot):
    battery = "id = 'b', capacity_kwh = 50, max_charge_kw = 50, max_discharge_kw = 50, wear_per_kwh = 0"
    lossless = "charge_efficiency = 1, discharge_efficiency = 1, min_soc = 0, initial_soc = 0"
    without, with_one = rows_of(
        depot, TOP + MONDAY + f"[[vary]]\nkey = 'batteries'\nvalues = [[], [{{{battery}, {lossless}}}]]"
    )
    assert with_one["saving"] - without["saving"] == pytest.approx(40 * 0.30 + 10 * 0.10, abs=0.01)


def test_replay_is_marked_as_having_no_foresight(depot):
    planned, replayed = rows_of(depot, TOP + MONDAY + vary("mode", ["plan", "replay"]))
    assert (planned["figures"]["foresight"], replayed["figures"]["foresight"]) == (True, False)
    assert planned["baseline_run"] == replayed["baseline_run"]
    assert 0 < replayed["saving"] <= planned["saving"] + 0.01


def test_a_growing_fleet_keeps_its_recorded_trips_and_other_keys_leave_trips_alone(depot):
    axes = vary("fleet.trucks", [2, 3, 5]) + vary("chargers.max_charge_kw", [100, 5])
    jobs = [each.job for each in lay_out(write_study(depot, TOP + MONDAY + axes)).scenarios]
    assert [vehicle.charger for vehicle in jobs[-1].site.vehicles] == ["c1", "c2", "c1-2", "c2-2", "c1-3"]
    assert {charger.max_charge_kw for charger in jobs[-1].site.chargers} == {5}
    for job in jobs:
        assert job.history.trips.items() <= jobs[-1].history.trips.items()


def test_a_short_log_is_extended_only_when_asked(depot):
    june = 'made_up = ["prices", "building", "pv"]\n[[periods]]\nfrom = 2025-06-02\nto = 2025-06-04\n'
    with pytest.raises(voltyard.InputError, match=r'to 2025-03-04, which leaves .* fleet.trips = "learned"'):
        rows_of(depot, TOP + june)
    (row,) = rows_of(depot, TOP + june + '[fleet]\ntrips = "learned"')
    assert (row["generated_trucks"], row["figures"]["departures"]) == (2, 4)
    assert row["figures"]["driven_kwh"] == pytest.approx(400, rel=0.1)


def test_a_row_costs_what_plan_says_though_its_data_are_cut_to_its_days(tmp_path):
    write_site(tmp_path / "site.toml", sample_history=True)
    (row,) = rows_of(tmp_path, 'version = 1\nsite = "site.toml"\n[[periods]]\nfrom = 2026-04-14\nto = "2026-04-16"')
    for figures, strategy in ((row["figures"], "bidirectional"), (row["baseline_figures"], "uncontrolled")):
        alone = voltyard.plan(tmp_path / "site.toml", date(2026, 4, 14), date(2026, 4, 16), strategy)
        assert figures["cost"] == alone.summary["cost"]


def test_the_results_keep_the_keys_of_format_1(depot):
    (row,) = rows_of(depot, TOP + MONDAY + vary("scale.prices", [2]))
    table = table_in(depot / "out")
    del table["rows"], table["voltyard_version"]
    assert table == {
        "format_version": 1,
        "name": "study",
        "design": "grid",
        "currency": "EUR",
        "strategies": ["unidirectional"],
        "made_up": [],
        "baseline": {"name": "uncontrolled, on the same site", "strategy": "uncontrolled", "set": {}},
        "base": {
            "period": "Monday",
            "values": {"scale.prices": 1},
            "mode": "plan",
            "fleet": {"trips": "recorded", "trucks": None, "regional_share": 0.3, "seed": 1},
            "scale": {"pv_peak_kw": None, "building": 1, "prices": 1, "trip_energy": 1},
            "set": {},
        },
        "periods": [
            {
                "name": "Monday",
                "from": "2025-03-03",
                "to": "2025-03-04",
                "site": "site.toml",
                "set": {},
                "baseline_set": {},
            }
        ],
        "axes": [{"name": "scale.prices", "keys": ["scale.prices"], "base": 1, "values": [2]}],
    }
    assert " ".join(row) == (
        "name period days strategy mode trucks generated_trucks varied values settings status cause saving"
        " saving_per_truck figures baseline_figures run baseline_run"
    )
    assert (depot / "out/study.csv").read_text(encoding="utf-8-sig").splitlines()[0] == (
        "scenario,period,days,strategy,mode,trucks,set scale.prices,status,foresight,currency,saving,saving_per_truck,"
        "cost_energy,cost_levies,cost_levy_refund,cost_grid_fee,cost_demand,cost_wear,cost_public_charging,cost_total,"
        "peak_kw,self_consumption,departures,missed_departures,shortfall_kwh,overloaded_intervals,import_kwh,"
        "export_kwh,discharged_kwh,driven_kwh,baseline,baseline_cost_total,baseline_peak_kw,baseline_self_consumption,"
        "baseline_missed_departures,baseline_overloaded_intervals,cause,run,baseline_run"
    )


def test_the_csv_has_a_column_for_every_item_of_the_bill(depot):
    (row,) = rows_of(depot, TOP + MONDAY)
    assert list(row["figures"]["cost"]) == CSV_COST_ITEMS


def test_the_csv_starts_no_formula_and_keeps_negative_numbers(depot):
    baseline = '[baseline]\nname = "@best"\nstrategy = "bidirectional"\n'
    rows_of(depot, TOP + baseline + MONDAY.replace("Monday", " =1+1"))
    with (depot / "out/study.csv").open(encoding="utf-8-sig") as file:
        (line,) = csv.DictReader(file)
    assert (line["period"], line["baseline"], line["scenario"]) == ("'=1+1", "'@best", "'=1+1, unidirectional")
    # Two-way trucks would also have carried the building through the four dear hours.
    assert float(line["saving"]) == pytest.approx(-4 * 10 * 0.20, abs=0.01)


def test_generated_trucks_that_return_on_the_last_evening_do_not_set_the_peak(depot):
    fleet = '[fleet]\ntrips = "presets"\ntrucks = 10\nregional_share = 1\n[set]\ntariff.demand_charge_per_kw = 20\n'
    (row,) = rows_of(depot, TOP + MONDAY + fleet)
    assert row["figures"]["departures"] >= 9
    assert row["figures"]["peak_kw"] == row["baseline_figures"]["peak_kw"] == 10
