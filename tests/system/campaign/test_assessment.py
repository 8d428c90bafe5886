"""The campaign's criteria: each fails for a scripted controller that breaks it, and passes for one that does not."""

import pytest

from benchmarks.faults.assessment import assess
from benchmarks.faults.days import Day
from benchmarks.faults.first_come import FirstCome
from tests.support.depots import MONDAY, make_history, make_site
from tests.support.faults import fault
from voltyard.cli.demo import limit_lines, readiness_lines
from voltyard.controller.commands import PvLimit, Reason, Setpoint
from voltyard.simulation.faults.control_system import ControlOutput
from voltyard.simulation.faults.overloads import Exclusion, OverloadMonitor
from voltyard.simulation.faults.record import RunRecord
from voltyard.simulation.faults.scenario_file import parse_scenario

ALLOWANCE_S = 3 + 1


class Scripted:
    """Gives every charger the power that `script` names for the second, and reports a peak that never changes."""

    def __init__(self, site, script, reason=Reason.PLAN, peak_kw=None, every_s=30):
        self.site, self.script, self.reason, self.peak_kw, self.every_s = site, script, reason, peak_kw, every_s

    def boot(self, now):
        pass

    def reconnect(self):
        pass

    def run_cycle(self, events, now):
        power_kw = self.script(now - MONDAY)
        commands = [
            Setpoint("charger", each.id, now, power_kw, now + 86400, 0, self.reason) for each in self.site.chargers
        ]
        commands.append(PvLimit(now, self.site.pv.peak_kw, now + 86400, 0, self.reason))
        return ControlOutput(commands, (now // self.every_s + 1) * self.every_s, self.peak_kw)


def depot_day(*faults, pv_kw=0, imperfect=False, **sections):
    """Two trucks that each lack 200 kWh at 100 kW chargers, with 150 kW to share until they leave at 04:00."""
    sections = {
        "vehicle": {"initial_soc": 0.5},
        **sections,
        "grid": {"import_limit_kw": 200, **sections.get("grid", {})},
    }
    site, trip = make_site(2, **sections), [(4, 20, 0, 1.0)]
    history = make_history([0.1] * 12, building=[50] * 12, pv=[pv_kw] * 12 if pv_kw else None, t1=trip, t2=trip)
    data = {"version": 1, "reaction_s": 0 if imperfect else 3, "imperfect": imperfect, "faults": list(faults)}
    return Day(site, history, MONDAY, parse_scenario(data, "test", site))


def assess_run(day, script=None, **keys):
    record = RunRecord(day.depot(), Scripted(day.site, script, **keys) if script else FirstCome(day.site))
    record.run_until(day.end)
    return assess(day, record)


def overloads(assessment):
    return [(each.fuse, each.direction, each.since - MONDAY, round(each.seconds)) for each in assessment.overloads]


def test_a_controller_that_fills_the_headroom_and_no_more_passes():
    assessment = assess_run(depot_day(), lambda second: 75, reason=Reason.GRID_LIMIT)
    assert (assessment.failures, assessment.headroom.share, assessment.excluded_s.total()) == ([], 1, 0)


def test_full_power_overloads_the_connection_the_circuit_and_each_phase():
    circuits = [{"id": "east", "limit_kw": 160}]
    day = depot_day(grid={"phase_limit_a": 300}, circuits=circuits, charger={"circuit": "east"})
    fuses = "grid", "grid L1", "grid L2", "grid L3", "east"
    assert overloads(assess_run(day, lambda second: 100)) == [(name, "import", 3, 7200) for name in fuses]


def test_an_order_a_window_and_the_export_limit_are_checked():
    window = {"start": "01:00", "end": "01:15", "import_limit_kw": 100}
    day = depot_day(fault("grid-order", 600, 100, import_limit_kw=100), grid={"limits": [window]})
    assert overloads(assess_run(day, lambda second: 75)) == [
        ("grid", "import", 600, 100),
        ("grid", "import", 3600, 900),
    ]
    day = depot_day(pv_kw=100, pv={"peak_kw": 100, "curtailable": True}, grid={"export_limit_kw": 0})
    assert overloads(assess_run(day, lambda second: 0)) == [("grid", "export", 0, 12 * 3600)]


@pytest.mark.parametrize(("cuts_at", "lasting"), [(601, []), (602, [("grid", "import", 600, 5)])])
def test_the_allowance_is_the_reaction_and_one_reading_to_the_second(cuts_at, lasting):
    assessment = assess_run(
        depot_day(fault("building-step", 600, 60, kw=50)), lambda second: 75 if second < cuts_at else 50
    )
    assert overloads(assessment) == lasting
    assert assessment.excluded_s[Exclusion.BRIEF_AFTER_STEP] == (0 if lasting else ALLOWANCE_S)


def test_a_second_step_starts_a_new_allowance_but_a_second_raise_does_not():
    steps = fault("building-step", 600, 60, kw=20), fault("building-step", 603, 60, kw=20)
    assert overloads(assess_run(depot_day(*steps), lambda second: 75 if second < 604 else 50)) == []
    raises = assess_run(depot_day(), lambda second: {600: 85, 601: 85, 602: 85, 603: 95, 604: 95}.get(second, 75))
    assert overloads(raises) == [("grid", "import", 603, 5)]


def test_a_building_over_the_limit_is_excluded_only_once_charging_has_stopped():
    day = depot_day(fault("building-step", 0, 600, kw=200))
    assert assess_run(day, lambda second: 0).excluded_s[Exclusion.INCURABLE] == 600
    assert overloads(assess_run(day, lambda second: 10)) == [("grid", "import", 3, 597)]


@pytest.mark.parametrize(
    ("kind", "exclusion"), [("broker-outage", Exclusion.CUT_OFF), ("meter-silent", Exclusion.UNSEEN)]
)
def test_an_outage_excludes_a_load_that_rises_meanwhile_and_nothing_else(kind, exclusion):
    rising = assess_run(depot_day(fault(kind, 600, 300), fault("building-step", 700, 100, kw=30)), lambda second: 75)
    assert (overloads(rising), rising.excluded_s[exclusion]) == ([], 100)
    already_over = assess_run(depot_day(fault(kind, 600, 300)), lambda second: 90)
    assert (already_over.excluded_s[exclusion], len(already_over.overloads)) == (0, 1)


def test_an_idle_controller_misses_in_silence_unless_the_miss_was_unavoidable():
    departures = assess_run(depot_day(fault("truck-early", device="t1", by_s=600)), lambda second: 0).departures
    assert (departures.missed, departures.unavoidable, [each.vehicle for each in departures.without_alert]) == (
        2,
        1,
        ["t2"],
    )


@pytest.mark.parametrize(("power_kw", "bound"), [(60, "ceiling"), (-60, "floor")])
def test_a_controller_that_never_stops_drives_batteries_past_their_bounds(power_kw, bound):
    day = depot_day(vehicle={"initial_soc": 0.5, "min_soc": 0.1, "max_soc": 0.9})
    overruns = assess_run(day, lambda second: power_kw).overruns
    assert [(each.battery, each.bound, round(each.energy_kwh)) for each in overruns] == [
        ("t1", bound, 40),
        ("t2", bound, 40),
    ]


def test_a_peak_that_is_not_recorded_fails_only_where_the_grid_meter_was_sound():
    assert assess_run(depot_day(), lambda second: 75, peak_kw=197).wrong_peaks[0].true_kw == pytest.approx(199.5)
    assert assess_run(depot_day(), lambda second: 75, peak_kw=199).wrong_peaks == []
    assert assess_run(depot_day(fault("meter-frozen", device="grid")), lambda second: 75, peak_kw=0).wrong_peaks == []


def test_leaving_headroom_unused_fails_but_planning_less_does_not():
    held_back = assess_run(depot_day(), lambda second: 60, reason=Reason.GRID_LIMIT)
    assert (held_back.failures, held_back.headroom.share) == (["headroom"], pytest.approx(120 / 150, abs=0.001))
    assert assess_run(depot_day(), lambda second: 60).headroom.waiting_s == 0


def test_a_truck_that_cannot_make_its_departure_is_waiting_whatever_the_reason():
    assert "headroom" in assess_run(depot_day(), lambda second: 20, reason=Reason.WAITING).failures


def test_setpoints_that_swing_hunt_unless_the_load_swings_too():
    def swinging(second):
        return 55 if 1000 <= second < 1300 and second // 20 % 2 else 75

    assert [each.device for each in assess_run(depot_day(), swinging, every_s=20).hunts] == ["c1", "c2"]
    steps = [fault("building-step", second, 20, kw=40) for second in range(1020, 1300, 40)]
    assert assess_run(depot_day(*steps), swinging, every_s=20).hunts == []


def test_the_baseline_keeps_an_order_a_circuit_and_zero_export_among_imperfect_devices():
    faults = fault("grid-order", 900, 600, import_limit_kw=40), fault("circuit-load", 2000, 600, kw=50, circuit="east")
    day = depot_day(
        *faults,
        imperfect=True,
        pv_kw=80,
        pv={"peak_kw": 100, "curtailable": True},
        grid={"export_limit_kw": 0},
        circuits=[{"id": "east", "limit_kw": 160, "meter": True}],
        charger={"circuit": "east"},
    )
    assessment = assess_run(day)
    assert (overloads(assessment), assessment.departures.missed, assessment.wrong_peaks) == ([], 0, [])


@pytest.mark.parametrize(
    ("power_kw", "said"),
    [
        (75, ["Every limit held", "Every truck was ready"]),
        (100, ["50 kW over 200 kW for 7200 s"]),
        (40, ["short at 2 of 2"]),
    ],
)
def test_the_demo_reports_the_true_overloads_and_missed_departures(power_kw, said):
    day = depot_day()
    depot = day.depot()
    record, limits = RunRecord(depot, Scripted(day.site, lambda second: power_kw)), OverloadMonitor(depot)
    record.run_until(day.end)
    for true_state in record.true_states:
        limits.observe(true_state)
    limits.finish()
    text = "\n".join([*limit_lines(limits, day.site), *readiness_lines(depot.yard.departures, day.site)])
    assert all(words in text for words in said)
    assert ("Every limit held" in text) == (power_kw <= 75)
