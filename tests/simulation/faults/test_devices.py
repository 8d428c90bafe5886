"""The simulated devices with no controller: what flows under each imperfection, and what they report."""

from itertools import pairwise

import pytest

from tests.support.depots import MONDAY, make_history, make_site
from tests.support.faults import fault, faulty_depot
from voltyard.controller.commands import PvLimit, Reason, Setpoint
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import ChargerState, MeterReading
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.reporter import DepotReporter
from voltyard.simulation.faults.reporter import FaultyReporter

HISTORY = make_history([0.1] * 2, building=[30] * 2)
AC_CHARGER = {"max_charge_kw": 22.08, "max_discharge_kw": 0, "min_power_kw": 4.14, "grid_phases": [2, 3, 1]}


def half_full(*faults, site=None, history=HISTORY, **scenario_keys):
    return faulty_depot(
        site or make_site(2, vehicle={"initial_soc": 0.5}), history, *faults, **{"reaction_s": 0, **scenario_keys}
    )


def command(depot, power_kw, phases=None, valid_s=3600):
    depot.handle_command(Setpoint("charger", "c1", depot.now, power_kw, depot.now + valid_s, 0, Reason.PLAN, phases))
    depot.settle()


def reported(depot, seconds, reporter=None):
    reporter, events = reporter or FaultyReporter(depot), []
    for _ in range(seconds):
        events += reporter.events()
        depot.advance(depot.now + 1)
    return events


def readings(events, meter="grid"):
    return [each for each in events if isinstance(each, MeterReading) and each.meter == meter]


def states(events, charger="c1"):
    return [each for each in events if isinstance(each, ChargerState) and each.charger == charger]


@pytest.mark.parametrize("power_kw", [100, -50])
def test_a_charger_overshoots_in_both_directions(power_kw):
    depot = half_full(fault("overshoots", share=0.03))
    command(depot, power_kw)
    assert depot.bays["c1"].power_kw == pytest.approx(1.03 * power_kw)


def test_standby_draw_is_metered_but_charges_nothing():
    depot = half_full(fault("standby-draw", device="c1", kw=4))
    assert (states(reported(depot, 1))[0].power_kw, depot.grid_kw) == (4, 34)
    depot.advance(MONDAY + 900)
    assert (depot.yard.trucks[0].energy_kwh, depot.flows().grid_kw[0]) == (200, pytest.approx(34))


def test_a_slow_ramp_moves_a_step_each_second_after_the_dead_time():
    depot = half_full(fault("slow-ramp", kw_per_s=10), reaction_s=2)
    command(depot, 35)
    assert [each.power_kw - 30 for each in readings(reported(depot, 7))] == [0, 0, 10, 20, 30, 35, 35]


@pytest.mark.parametrize(
    ("keys", "reported_kw"),
    [
        ({"kind": "meter-zero", "once": True}, [30, 0, 40, 40, 40]),
        ({"kind": "meter-zero", "seconds": 2}, [30, 0, 0, 40, 40]),
        ({"kind": "meter-wrong", "factor": 2, "kw": -5}, [30, 75, 75, 75, 75]),
        ({"kind": "meter-lags", "by_s": 2}, [30, 30, 30, 40, 40]),
    ],
)
def test_a_faulty_meter_misreports_a_step(keys, reported_kw):
    events = reported(half_full({"at": 1, "device": "grid", **keys}, fault("building-step", 1, kw=10)), 5)
    assert [each.power_kw for each in readings(events)] == reported_kw
    assert [each.power_kw for each in readings(events, "building")] == [30, 40, 40, 40, 40]


def test_one_clock_is_off_and_a_missing_meter_never_reports():
    events = reported(half_full(fault("clock-offset", device="grid", by_s=3600), missing_meters=["building"]), 1)
    assert (readings(events)[0].time, states(events)[0].time, readings(events, "building")) == (
        MONDAY + 3600,
        MONDAY,
        [],
    )


@pytest.mark.parametrize(("soc_fault", "soc"), [(fault("soc-placeholder", soc=1), 1), (fault("soc-stuck"), 0.5)])
def test_a_state_of_charge_stays_while_the_battery_fills(soc_fault, soc):
    depot = half_full(soc_fault)
    command(depot, 100)
    assert [each.soc for each in states(reported(depot, 601))] == [soc] * 3
    assert depot.yard.trucks[0].energy_kwh > 216


def test_a_coarse_register_turns_22_kw_into_0_and_36():
    depot = half_full(fault("coarse-register", period_s=10))
    command(depot, 22)
    reports = states(reported(depot, 101))[1:]
    assert {(each.power_kw, each.power_source) for each in reports} == {(0, "energy"), (36, "energy")}
    assert sum(each.power_kw for each in reports) / 10 == pytest.approx(21.6)


def test_two_chargers_report_one_card():
    events = reported(half_full(fault("shared-card", device="c2", vehicle="t1")), 1)
    assert (states(events)[0].vehicle, states(events, "c2")[0].vehicle) == ("t1", "t1")


@pytest.mark.parametrize("plugged", [True, False])
def test_a_faulted_charger_stops_reports_why_and_comes_back(plugged):
    depot = half_full(fault("charger-faulted", 2, 2, device="c1", error="GroundFailure", plugged=plugged))
    command(depot, 50)
    reports = [(each.plugged, each.power_kw, each.status, each.error) for each in states(reported(depot, 6))]
    assert reports == [
        (True, 50, "occupied", None),
        (plugged, 0, "faulted", "GroundFailure"),
        (True, 50, "occupied", None),
    ]


def test_an_offline_charger_keeps_its_setpoint_and_gets_the_newest_when_it_is_back():
    depot = half_full(fault("charger-offline", 2, 600, device="c1"))
    command(depot, 50)
    events = reported(depot, 5, reporter := FaultyReporter(depot))
    command(depot, 10)
    assert depot.bays["c1"].power_kw == 50
    reports = [
        (each.time - MONDAY, each.power_kw, each.setpoint_fault)
        for each in states(events + reported(depot, 600, reporter))
    ]
    assert reports == [(0, 50, None), (2, 50, "offline"), (602, 10, None)]


def test_an_order_is_sent_once_and_ahead_of_its_start():
    depot = half_full(fault("grid-order", 100, 50, import_limit_kw=80, id="a", notice_s=90))
    reporter = FaultyReporter(depot)
    early, late = ([each for each in reported(depot, 10, reporter) if isinstance(each, GridOrder)] for _ in range(2))
    assert (early, late) == ([], [GridOrder(MONDAY + 150, 80, None, MONDAY + 100, "a")])


@pytest.mark.parametrize(("power_kw", "phases", "amps"), [(6.9, None, 10), (6.9, 1, 30), (1.38, 1, 6), (1.38, None, 0)])
def test_an_ac_charger_limits_a_one_phase_van_in_amps_on_the_phase_that_it_is_wired_to(power_kw, phases, amps):
    site = make_site(charger=AC_CHARGER, vehicle={"initial_soc": 0.5}, grid={"phase_limit_a": 100})
    depot = half_full(fault("truck-one-phase"), fault("phase-load", kw=2.3, phase=3), site=site)
    command(depot, power_kw, phases)
    events, building_a = reported(depot, 1), 10 / 0.23
    assert states(events)[0].current_a == pytest.approx((amps, 0, 0))
    assert readings(events)[0].current_a == pytest.approx((building_a, building_a + amps, building_a + 10))


def test_a_circuit_meter_sees_its_chargers_and_the_other_load_behind_it():
    circuits = [{"id": "east", "limit_kw": 200, "meter": True}]
    site = make_site(charger={"circuit": "east"}, vehicle={"initial_soc": 0.5}, circuits=circuits)
    faulty, plain = (
        half_full(fault("circuit-load", kw=15, circuit="east"), site=site),
        SimulatedDepot(site, HISTORY, MONDAY, MONDAY + 900),
    )
    command(faulty, 50)
    command(plain, 50)
    events = reported(faulty, 1)
    assert [readings(events, name)[0].power_kw for name in ("circuit/east", "building", "grid")] == [65, 45, 95]
    assert readings(DepotReporter(plain).events(), "circuit/east")[0].power_kw == 50


def test_the_inverter_lapses_to_its_fallback():
    site, history = make_site(pv={"peak_kw": 100, "curtailable": True}), make_history([0.1], pv=[80])
    for depot in (SimulatedDepot(site, history, MONDAY, MONDAY + 900), half_full(site=site, history=history)):
        depot.handle_command(PvLimit(MONDAY, 60, MONDAY + 300, 20, Reason.PLAN))
        depot.settle()
        depot.advance(MONDAY + 900)
        assert depot.flows().curtailed_kw[0] == pytest.approx((20 * 300 + 60 * 600) / 900)


@pytest.mark.parametrize("seed", range(5))
def test_an_imperfect_charger_follows_by_its_traits_and_reports_late_and_coarsely(seed):
    depot = half_full(imperfect=True, seed=seed)
    response, reporting = depot.traits.responses["c1"], depot.traits.outlets["c1"]
    command(depot, 90)
    depot.advance(MONDAY + response.dead_time_s - 1)
    assert depot.bays["c1"].power_kw == response.standby_kw
    depot.advance(MONDAY + response.dead_time_s + response.ramp_s)
    assert depot.bays["c1"].power_kw == pytest.approx(90 * response.gain)
    last, truck = states(reported(depot, 600))[-1], depot.yard.trucks[0]
    assert (last.time - reporting.clock_offset_s) % reporting.period_s == reporting.phase_s
    assert last.power_kw == pytest.approx(90 * response.gain, abs=reporting.step_kw / 2)
    assert 0 < truck.energy_kwh / 400 - last.soc < reporting.soc_step + 0.003


@pytest.mark.parametrize("seed", range(5))
def test_an_imperfect_meter_keeps_its_period_lags_and_never_repeats_itself(seed):
    depot = half_full(fault("building-step", 20, kw=100), imperfect=True, seed=seed)
    meter, reports = depot.traits.meters["grid"], readings(reported(depot, 40))
    assert {later.time - earlier.time for earlier, later in pairwise(reports)} == {meter.period_s}
    assert len({each.power_kw for each in reports}) == len(reports)
    shown_s = next(each.time for each in reports if each.power_kw > 100) - meter.clock_offset_s - MONDAY
    assert 20 + meter.lag_s <= shown_s < 20 + meter.lag_s + meter.period_s


def test_imperfections_go_both_ways_and_repeat_with_the_seed():
    def gains(seed):
        return [
            each.gain for each in half_full(site=make_site(20), imperfect=True, seed=seed).traits.responses.values()
        ]

    assert gains(1) == gains(1) != gains(2)
    assert 0.97 <= min(gains(1)) < 0.99 < 1.01 < max(gains(1)) <= 1.03
