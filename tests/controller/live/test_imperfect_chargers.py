"""Chargers and trucks that are a little off, or that report badly."""

from itertools import accumulate, pairwise

import pytest

from tests.support.depots import MONDAY, make_history, make_site
from tests.support.faults import (
    alerted_at,
    fault,
    hungry,
    mean_grid_kw,
    play,
    power_kw,
    seconds_over,
    setpoints_kw,
    shortfalls_kwh,
    spans,
)
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.live.depot.response import Following
from voltyard.simulation.depot.wiring import Wiring

POST = {"max_charge_kw": 22.08, "max_discharge_kw": 0, "min_power_kw": 4.14, "grid_phases": [1, 2, 3]}
VAN = {"capacity_kwh": 80, "initial_soc": 0.2, "max_charge_kw": 7.36}


def alert_text(record, kind):
    return " ".join(
        each.message for each in record.control_system.controller.alerts.active.values() if each.kind == kind
    )


@pytest.mark.parametrize("share", [0.02, 0.08])
def test_a_charger_that_runs_past_its_setpoint_is_budgeted_for_and_stays_under_control(share):
    record = play(*hungry(), fault("overshoots", share=share), fault("building-step", 900, kw=70), until_s=1800)
    assert seconds_over(record, 200, 30, 900) == seconds_over(record, 200, 920) == 0
    assert mean_grid_kw(record, 100, 900) > 198 < mean_grid_kw(record, 1000, 1800)
    assert alerted_at(record, AlertKind.NOT_FOLLOWING) == float("inf")


def test_a_charger_that_feeds_back_too_much_stops_at_the_floor():
    site = make_site(vehicle={"initial_soc": 0.5, "v2g_min_soc": 0.3}, charger={"max_discharge_kw": 150})
    site = site.model_copy(update={"grid": site.grid.model_copy(update={"export_limit_kw": 100})})
    history = make_history([0.9, 0.9, 0.01, 0.01, 0.01], t1=[(4.75, 9, 0, 0.5)])
    record = play(site, history, fault("overshoots", share=0.03), two_way=True)
    lowest_kwh = min(moment.plugged["c1"].energy_kwh for moment, _ in spans(record) if "c1" in moment.plugged)
    assert 120 <= lowest_kwh < 122
    assert shortfalls_kwh(record) == [0]


def test_a_truck_that_draws_power_while_paused_is_charged_all_the_same():
    history = make_history([0.4, 0.05, 0.05, 0.3], t1=[(3.75, 9, 0, 0.9)])
    record = play(make_site(vehicle={"initial_soc": 0.5}), history, fault("standby-draw", kw=4))
    assert (power_kw(record, 1800), shortfalls_kwh(record)) == (4, [0])


@pytest.mark.parametrize("target_soc", [0.2, 1.0], ids=["time-to-spare", "all-short"])
@pytest.mark.parametrize("seed", [0, 1])
def test_like_trucks_under_a_limit_use_the_room_and_settle(target_soc, seed):
    site = make_site(4, grid={"import_limit_kw": 200}, vehicle={"initial_soc": 0, "capacity_kwh": 1000})
    trips = {f"t{n}": [(5.75, 9, 0, target_soc)] for n in range(1, 5)}
    history = make_history([0.1, 0.2, 0.3, 0.4, 0.5, 0.6], building=[20] * 6, **trips)
    record = play(site, history, until_s=3600, imperfect=True, seed=seed, reaction_s=0)
    assert mean_grid_kw(record, 120, 3600) > 195
    large_steps = [
        sum(abs(new - old) > 10 for old, new in pairwise(setpoints_kw(record, f"c{n}", 120))) for n in range(1, 5)
    ]
    assert max(large_steps) <= 2 * 4  # A truck may get or lose its turn once in each quarter hour.


@pytest.mark.parametrize("meter_period_s", [1, 5])
@pytest.mark.parametrize("kw_per_s", [2, 10, 50], ids=["slower-than-reaction_s", "slow", "fast"])
def test_a_ramp_is_neither_cut_for_nor_let_past_the_limit(kw_per_s, meter_period_s):
    site = make_site(grid={"import_limit_kw": 200}, charger={"max_charge_kw": 300}, vehicle={"initial_soc": 0})
    history = make_history([0.1], building=[50], t1=[(0.75, 9, 0, 1.0)])
    faults = fault("slow-ramp", kw_per_s=kw_per_s), fault("building-step", 0, 600, kw=140)
    record = play(site, history, *faults, until_s=1200, meter_period_s=meter_period_s)
    assert seconds_over(record, 200) == 0
    assert power_kw(record, 800) == pytest.approx(150, abs=1)
    totals_kw = [sum(moment.power_kw.values()) for moment, _ in spans(record, 600, 880)]
    largest_cut_kw = max(highest - total for highest, total in zip(accumulate(totals_kw, max), totals_kw, strict=True))
    assert largest_cut_kw <= (5 if kw_per_s == 2 else 0.5)


def test_a_reaction_time_that_is_set_too_short_costs_room_for_a_while_but_not_the_limit():
    site, history = hungry(control={"reaction_s": 2})
    record = play(site, history, fault("building-step", 0, 600, kw=140), until_s=1800, reaction_s=12)
    assert seconds_over(record, 200) == 0
    assert power_kw(record, 1700) == pytest.approx(150, abs=1)


def three_vans(grid_phases, **vehicle):
    site = make_site(3, charger=POST | {"grid_phases": grid_phases}, vehicle=VAN | vehicle, grid={"phase_limit_a": 63})
    trips = {f"t{n}": [(7.75, 12, 0, 1.0)] for n in range(1, 4)}
    return site, make_history([0.1 + hour / 100 for hour in range(8)], building=[6.9] * 8, **trips)


@pytest.mark.parametrize("is_listed", [True, False])
@pytest.mark.parametrize("grid_phases", [[1, 2, 3], [3, 1, 2]])
def test_one_phase_vans_on_the_same_phase_keep_its_fuse_and_use_it(grid_phases, is_listed):
    site, history = three_vans(grid_phases, **{"phases": 1} if is_listed else {})
    record = play(
        site, history, fault("truck-one-phase"), fault("phase-load", 900, kw=3, phase=grid_phases[0]), until_s=1800
    )
    wiring = Wiring(site)
    amps = [(moment.phases_kw(wiring, None)[grid_phases[0] - 1] / 0.23, seconds) for moment, seconds in spans(record)]
    assert sum(seconds for current_a, seconds in amps if current_a > 63.1) <= 5
    assert amps[-1][0] > 60


@pytest.mark.parametrize("is_listed", [True, False])
def test_a_one_phase_van_at_a_three_phase_post_gets_its_full_power(is_listed):
    site = make_site(charger=POST, vehicle=VAN | ({"phases": 1} if is_listed else {}))
    record = play(site, make_history([0.1] * 10, t1=[(9, 12, 0, 1.0)]), fault("truck-one-phase"))
    assert max(moment.power_kw["c1"] for moment, _ in spans(record)) == pytest.approx(7.36)
    assert shortfalls_kwh(record) == [0]


@pytest.mark.parametrize("failure", [*(fault("soc-placeholder", soc=soc) for soc in (0, 0.7, 1)), fault("soc-stuck")])
def test_metered_energy_wins_over_a_state_of_charge_that_never_moves(failure):
    site, history = make_site(vehicle={"initial_soc": 0.5}), make_history([0.1] * 6, t1=[(5.75, 9, 0, 0.9)])
    record, is_estimate = play(site, history, failure, until_s=1), []
    for minutes in range(15, 345, 15):
        record.run_until(MONDAY + 60 * minutes)
        is_estimate.append(not record.control_system.controller.state.fleet.stays["c1"].level.measured)
    record.run_until(record.depot.end)
    assert any(is_estimate)
    assert shortfalls_kwh(record) == [0]


def test_a_truck_with_a_ceiling_is_not_filled_on_suspicion_but_an_alert_says_so():
    site = make_site(vehicle={"initial_soc": 0.2, "max_soc": 0.9})
    record = play(
        site, make_history([0.1] * 6, t1=[(5.75, 9, 0, 0.8)]), fault("soc-placeholder", soc=0.5), until_s=20000
    )
    assert "its state of charge has never moved" in alert_text(record, AlertKind.NOT_READY)


@pytest.mark.parametrize("building_kw", [70, 100], ids=["test cut by the limit", "no room for the first test"])
def test_a_false_claim_to_be_full_is_found_out_even_if_a_limit_cuts_the_test(building_kw):
    site = make_site(grid={"import_limit_kw": 90}, vehicle={"initial_soc": 0.4, "max_soc": 0.9})
    faults = fault("soc-placeholder", soc=1), fault("building-step", 0, 600, kw=building_kw)
    record = play(site, make_history([0.1] * 8, t1=[(7.75, 9, 0, 0.8)]), *faults)
    assert shortfalls_kwh(record) == [0]


def test_a_state_of_charge_that_has_never_moved_is_trusted_for_only_a_small_discharge():
    site = make_site(vehicle={"initial_soc": 0.2, "min_soc": 0.2})
    history = make_history([0.9, 0.9, 0.01, 0.01, 0.01], t1=[(4.75, 9, 0, 0.5)])
    record = play(site, history, fault("soc-placeholder", soc=0.6), two_way=True, until_s=7200)
    drained_kwh = 80 - min(state.plugged["c1"].energy_kwh for state, _ in spans(record))
    assert 0 < drained_kwh < 0.025 * 400


def test_a_gain_error_that_a_coarse_register_hides_does_not_overload_a_circuit_without_a_meter():
    circuits = [{"id": "east", "limit_kw": 60}]
    site, history = hungry(charger={"circuit": "east"}, circuits=circuits)
    record = play(site, history, fault("coarse-register", period_s=60), fault("overshoots", share=0.03), until_s=1800)
    assert 55 < max(sum(state.power_kw.values()) for state, _ in spans(record, 120)) <= 60


def test_an_unmetered_plant_is_curtailed_for_a_truck_that_has_stopped_and_not_yet_said_so():
    pv = {"peak_kw": 300, "curtailable": True}
    site = make_site(grid={"export_limit_kw": 0}, pv=pv, vehicle={"initial_soc": 0.1})
    history = make_history([0.1] * 3, building=[50] * 3, pv=[300] * 3, t1=[(2.75, 9, 0, 1.0)])
    faults = fault("slow-reports", device="c1", period_s=300), fault("truck-early", 0, device="t1", by_s=8880)
    record = play(site, history, *faults, until_s=1150, missing_meters=["pv"])
    assert power_kw(record, 1000, "c1") == 100
    assert min(state.grid_kw for state, _ in spans(record, 1060)) > -0.5


def test_a_stuck_state_of_charge_does_not_let_a_truck_be_drained():
    site = make_site(vehicle={"initial_soc": 0.9, "v2g_min_soc": 0.5})
    history = make_history([0.9, 0.9, 0.9, 0.01, 0.01, 0.01], t1=[(5.75, 9, 0, 0.5)])
    record = play(site, history, fault("soc-stuck"), two_way=True)
    assert 200 <= min(moment.plugged["c1"].energy_kwh for moment, _ in spans(record, 0, 5 * 3600)) < 360


@pytest.mark.parametrize(("period_s", "step_kwh"), [(10, 0.1), (60, 1.0)])
def test_power_from_a_coarse_register_leaves_control_steady_and_teaches_no_limit(period_s, step_kwh):
    register = fault("coarse-register", period_s=period_s, step_kwh=step_kwh)
    record = play(*hungry(), register, fault("building-step", 0, 900, kw=100), until_s=2700)
    assert seconds_over(record, 200) == 0
    assert mean_grid_kw(record, 1300, 2700) > 195
    for name, device in record.control_system.controller.state.devices.items():
        assert sum(abs(new - old) > 10 for old, new in pairwise(setpoints_kw(record, name, 1300))) <= 2
        assert device.response.following is not Following.TAKES_LESS
        assert record.control_system.controller.state.fleet.stays[name].curve.full_kw == 100


def test_two_chargers_that_report_one_card_make_two_stays_and_an_alert():
    trips = {name: [(3.75, 9, 0, 1.0)] for name in ("t1", "t2")}
    site, history = make_site(2, vehicle={"initial_soc": 0.5}), make_history([0.1] * 4, **trips)
    plain, record = play(site, history), play(site, history, fault("shared-card", device="c2", vehicle="t1"))
    assert shortfalls_kwh(record) == [0, 0]
    assert alerted_at(record, AlertKind.DUPLICATE_VEHICLE, "t1") <= 5
    assert record.control_system.plans <= 2 * plain.control_system.plans


def two_trucks_by_morning(**sections):
    trips = {name: [(5.75, 9, 0, 1.0)] for name in ("t1", "t2")}
    site = make_site(2, vehicle={"initial_soc": 0.5}, charger={"fallback_kw": 10}, **sections)
    return site, make_history([0.3, 0.3, 0.3, 0.1, 0.1, 0.1], **trips)


@pytest.mark.parametrize(
    ("failure", "words"),
    [
        (fault("charger-faulted", 600, device="c1", error="GroundFailure"), "c1 is faulted, with error GroundFailure"),
        (fault("charger-offline", 600, device="c1"), "c1 is offline"),
    ],
)
def test_a_charger_that_fails_is_named_at_once_and_no_plan_counts_on_it(failure, words):
    record = play(*two_trucks_by_morning(), failure, until_s=700)
    assert alerted_at(record, AlertKind.CHARGER_FAULT, "c1") <= 605 >= alerted_at(record, AlertKind.NOT_READY, "t1")
    assert words in alert_text(record, AlertKind.CHARGER_FAULT)
    assert words in alert_text(record, AlertKind.NOT_READY)
    planned = record.control_system.controller.active_plan.next_departure
    assert (planned["t1"].missed, planned["t2"].missed) == (True, False)


def test_a_charger_that_recovers_is_planned_for_again_and_its_alerts_end():
    record = play(*two_trucks_by_morning(), fault("charger-faulted", 600, 1200, device="c1"))
    assert shortfalls_kwh(record) == [0, 0]
    assert max(each.until for each in record.alerts) < MONDAY + 2000


def test_a_truck_that_would_need_twenty_hours_at_its_fallback_is_not_called_ready():
    silence = (fault("meter-silent", 600, device=meter) for meter in ("grid", "building"))
    record = play(*two_trucks_by_morning(), *silence, until_s=900)
    assert alerted_at(record, AlertKind.NOT_READY, "t1") < 700
    assert "with no meter reporting, it gets only 10 kW" in alert_text(record, AlertKind.NOT_READY)


@pytest.mark.parametrize("target_soc", [0.5, 1.0], ids=["time-to-spare", "all-short"])
def test_a_stop_for_a_load_that_was_only_assumed_during_a_ramp_is_taken_back(target_soc):
    site = make_site(2, grid={"import_limit_kw": 300}, vehicle={"initial_soc": 0, "capacity_kwh": 600})
    trips = {name: [(4.75, 9, 0, target_soc)] for name in ("t1", "t2")}
    history = make_history([0.1, 0.2, 0.3, 0.4, 0.5], building=[50] * 5, **trips)
    record = play(site, history, fault("building-step", 4, kw=150), until_s=120, missing_meters=["building"])
    assert [min(setpoints_kw(record, name, 4)) for name in ("c1", "c2")] == [0, 0]
    assert power_kw(record, 20) == pytest.approx(100, abs=1)


def test_a_register_whose_step_exceeds_what_flows_between_two_reports_is_not_taken_for_a_runaway():
    site = make_site(charger=POST | {"max_charge_kw": 11.04}, vehicle={"initial_soc": 0})
    history = make_history([0.1] * 2, t1=[(1.75, 9, 0, 1.0)])
    record = play(site, history, fault("coarse-register", period_s=10, step_kwh=0.1), until_s=1800)
    assert alerted_at(record, AlertKind.NOT_FOLLOWING) == float("inf")
