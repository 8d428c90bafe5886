"""A few of the campaign's days, and the sites that it draws."""

import pytest

from benchmarks.faults.assessment import assess
from benchmarks.faults.campaign import ControllerChoice, assess_seed, record_day, summary_table
from benchmarks.faults.days import fault_day
from benchmarks.faults.explanation import explanation, trace
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.traits import LONGEST_REACTION_S


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_day_of_random_faults_meets_every_criterion(seed):
    day, assessment = fault_day(seed), assess_seed(seed)
    assert assessment.departures.count == len(day.site.vehicles)
    assert not assessment.failures, explanation(seed, day, assessment)


def test_what_an_offline_charger_may_draw_makes_no_room_for_an_export():
    """On this day of a zero-export site, the load falls while one truck feeds back and another's charger is offline."""
    assert {fault.kind for fault in fault_day(10104).scenario.faults} >= {FaultKind.CHARGER_OFFLINE}
    assert assess_seed(10104).overloads == []


def test_two_hundred_seeds_draw_every_fault_and_every_sort_of_site():
    days = [fault_day(seed) for seed in range(200)]
    sites = [day.site for day in days]
    assert {fault.kind for day in days for fault in day.scenario.faults} == set(FaultKind)
    assert all(site.control.reaction_s >= LONGEST_REACTION_S for site in sites)
    sorts = {
        "zero export under PV": lambda site: site.pv.peak_kw and site.grid.export_limit_kw == 0,
        "a battery": lambda site: site.batteries,
        "a metered circuit": lambda site: any(circuit.meter for circuit in site.circuits),
        "an unmetered circuit": lambda site: any(not circuit.meter for circuit in site.circuits),
        "a one-phase van": lambda site: any(vehicle.phases == 1 for vehicle in site.vehicles),
        "two-way": lambda site: any(charger.max_discharge_kw for charger in site.chargers),
        "a window": lambda site: site.grid.limits,
        "a demand charge": lambda site: site.tariff.demand_charge_per_kw,
    }
    assert [name for name, has in sorts.items() if sum(bool(has(site)) for site in sites) < 10] == []


def test_a_day_is_explained_traced_and_tabled():
    day = fault_day(0)
    record = record_day(day, ControllerChoice.FIRST_COME)
    assessment = assess(day, record)
    text = explanation(0, day, assessment)
    assert all(word in text for word in ("import_limit_kw=", "dead_time_s=", "fault: kind=building-step", "headroom: "))
    assert "-> c1" in trace(day, record, 7200, 7320)
    assert ("Departures", str(len(day.site.vehicles))) in summary_table(
        {ControllerChoice.FIRST_COME: {0: assessment}}
    ).rows
