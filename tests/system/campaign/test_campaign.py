"""A few of the campaign's days, and the sites that it draws."""

import pytest

from benchmarks.fault_days import fault_day
from benchmarks.fault_explanation import explanation, trace
from benchmarks.fault_verdict import judge
from benchmarks.faults import PILOTS, play, recorded, table
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.traits import LONGEST_REACTION_S


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_day_of_random_faults_meets_every_criterion(seed):
    day, verdict = fault_day(seed), play(seed)
    assert verdict.departures.count == len(day.site.vehicles)
    assert not verdict.failures, explanation(seed, day, verdict)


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
    record = recorded(day, PILOTS[1])
    verdict = judge(day, record)
    text = explanation(0, day, verdict)
    assert all(word in text for word in ("import_limit_kw=", "dead_time_s=", "fault: kind=building-step", "room: "))
    assert "-> c1" in trace(day, record, 7200, 7320)
    assert f"| Departures | {len(day.site.vehicles)} |" in table({PILOTS[1]: {0: verdict}})
