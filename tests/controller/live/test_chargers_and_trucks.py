"""Chargers and trucks that do not do as told or as announced."""

from itertools import pairwise

import pytest

from tests.support.depots import MONDAY, make_history, make_site
from tests.support.faults import (
    ALLOWANCE_S,
    alerted_at,
    fault,
    hungry,
    play,
    power_kw,
    seconds_over,
    shortfalls_kwh,
    spans,
    switches,
)

PATIENCE_S = 10
"""The site's `reaction_s`: until then, a charger that disobeys looks like a slow one."""


def split_night(**site):
    """200 kWh wanted by 03:45, with a dear hour between the two cheap ones."""
    history = make_history([0.05, 0.4, 0.05, 0.3], t1=[(3.75, 9, 0, 1.0)])
    return make_site(vehicle={"initial_soc": 0.5}, **site), history


@pytest.mark.parametrize("kind", ["ignores-setpoints", "rejects-cuts"])
def test_a_disobedient_charger_is_budgeted_at_what_it_draws(kind):
    faults = fault(kind, 1000, device="c1"), fault("building-step", 1200, kw=140)
    record = play(*hungry(limit_kw=300), *faults, until_s=1800)
    # 10 kW are left for the other: 300 - 50 - 140 - 100.
    assert (power_kw(record, 1700, "c1"), power_kw(record, 1700, "c2")) == pytest.approx((100, 10), abs=1)
    assert seconds_over(record, 300) <= PATIENCE_S + ALLOWANCE_S


@pytest.mark.parametrize("kind", ["ignores-setpoints", "rejects-cuts"])
def test_a_charger_that_will_not_stop_is_named(kind):
    record = play(
        *hungry(limit_kw=300), fault(kind, 1000, device="c1"), fault("building-step", 1200, kw=240), until_s=1800
    )
    assert (power_kw(record, 1700, "c1"), power_kw(record, 1700, "c2")) == (100, 0)
    assert alerted_at(record, "not-following", "c1") <= 1200 + 60


@pytest.mark.parametrize("kind", ["faults-at-zero", "truck-sleeps"])
def test_an_idle_floor_keeps_a_fragile_charge_alive(kind):
    record = play(*split_night(charger={"idle_kw": 5}), fault(kind))
    assert power_kw(record, 5400) == pytest.approx(5, abs=0.1)
    assert shortfalls_kwh(record) == [0]


def test_the_idle_floor_is_counted_in_the_budget():
    record = play(*hungry(limit_kw=150, charger={"idle_kw": 10}), fault("faults-at-zero"), until_s=1800)
    assert seconds_over(record, 150) == 0
    assert min(min(moment.power_kw.values()) for moment, _ in spans(record, 60)) >= 10


@pytest.mark.parametrize("kind", ["faults-at-zero", "truck-sleeps"])
def test_a_charge_that_does_not_resume_is_reported_in_time(kind):
    record = play(*split_night(), fault(kind))
    assert shortfalls_kwh(record) == [pytest.approx(100, abs=2)]
    assert min(alerted_at(record, "not-following", "c1"), alerted_at(record, "not-ready", "t1")) <= 7200 + 600


def test_flat_prices_and_a_jittery_charge_make_few_switches():
    site = make_site(charger={"min_power_kw": 10}, vehicle={"initial_soc": 0.5})
    record = play(site, make_history([0.1] * 8, t1=[(7.75, 12, 0, 0.9)]), fault("soc-jitter", share=0.02))
    times = switches(record, "c1")
    assert 2 <= len(times) <= 8
    assert all(later - earlier >= 120 for earlier, later in pairwise(times[:-1]))
    assert record.control_system.controller.switches == pytest.approx(len(times), abs=1)
    assert shortfalls_kwh(record)[0] <= 0.02 * 400


@pytest.mark.parametrize("kinds", [["delivers-less"], ["truck-tapers"], ["delivers-less", "truck-tapers"]], ids=str)
def test_a_weak_charger_and_an_unknown_taper_still_end_on_time(kinds):
    # Prices fall until the departure, which tempts a plan to leave everything to the last two hours.
    history = make_history([0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.3], t1=[(6, 12, 0, 1.0)])
    record = play(make_site(vehicle={"initial_soc": 0.5}), history, *map(fault, kinds))
    assert shortfalls_kwh(record) == [0]


def there_and_back():
    """Home at 02:00 with 200 kWh, and due out full at 07:45. The cheapest hours are the first two after its return."""
    history = make_history([0.2, 0.2, 0.05, 0.05, 0.2, 0.1, 0.1, 0.2], t1=[(0.5, 2, 200, 1.0), (7.75, 12, 0, 1.0)])
    chargers = [{"id": "c1", "max_charge_kw": 100}, {"id": "c2", "max_charge_kw": 50}]
    return make_site(chargers=chargers, control={"caution_minutes": 0}), history


def test_a_late_truck_is_replanned_into_the_next_cheap_hours():
    record = play(*there_and_back(), fault("truck-late", by_s=7200))
    assert [power_kw(record, hour * 3600) for hour in (2.5, 4.5, 5.5, 6.5)] == pytest.approx([0, 0, 100, 100], abs=1)
    assert shortfalls_kwh(record) == [0, 0]


def test_a_truck_that_leaves_early_frees_its_share():
    record = play(*hungry(limit_kw=150), fault("truck-early", 1000, device="t1", by_s=9900 - 2000), until_s=2400)
    assert [each.time - MONDAY for each in record.depot.yard.departures] == [2000]
    assert power_kw(record, 2030, "c2") == pytest.approx(100, abs=1)


def test_a_truck_in_a_weaker_bay_gets_twice_the_hours():
    record = play(*there_and_back(), fault("truck-other-bay", 3600, charger="c2"))
    assert [power_kw(record, hour * 3600, "c2") for hour in (2.5, 3.5, 5.5, 6.5)] == pytest.approx([50] * 4, abs=1)
    assert shortfalls_kwh(record) == [0, 0]


@pytest.mark.parametrize("kind", ["truck-unknown", "soc-missing"])
def test_a_truck_that_tells_too_little_is_filled_and_never_discharged(kind):
    history = make_history([0.9, 0.05, 0.05, 0.9, 0.05, 0.05, 0.1], t1=[(6, 12, 0, 1.0)])
    record = play(make_site(vehicle={"initial_soc": 0.5}), history, fault(kind), two_way=True)
    assert min(moment.power_kw["c1"] for moment, _ in spans(record)) == 0
    assert shortfalls_kwh(record) == [0]


def test_a_cut_that_was_never_confirmed_frees_no_room_on_its_circuit():
    site = make_site(
        2, charger={"circuit": "feeder"}, circuits=[{"id": "feeder", "limit_kw": 100}], vehicle={"initial_soc": 0.5}
    )
    # The first is done at 00:30, and the second has no time to lose from then on.
    history = make_history([0.1] * 3, t1=[(0.75, 9, 0, 0.625)], t2=[(2.75, 9, 0, 1.0)])
    record = play(site, history, fault("rejects-cuts", device="c1"), until_s=2700)
    assert power_kw(record, 2690, "c1") > 0
    assert sum(seconds for moment, seconds in spans(record) if sum(moment.power_kw.values()) > 101) == 0


def test_a_charger_that_was_stuck_low_for_ten_minutes_gets_full_power_again():
    history = make_history([0.1] * 5, t1=[(4.75, 9, 0, 1.0)])
    record = play(
        make_site(vehicle={"initial_soc": 0, "capacity_kwh": 1000}),
        history,
        fault("ignores-setpoints", 600, 600, kw=20),
        until_s=3600,
    )
    assert power_kw(record, 1100) == 20
    assert power_kw(record, 3500) == pytest.approx(100, abs=1)


def test_a_taper_that_has_been_seen_once_is_planned_for():
    history = make_history([0.3, 0.25, 0.2, 0.15, 0.1, 0.05, 0.3] * 2, t1=[(6, 7, 200, 1.0), (13, 20, 0, 1.0)])
    record = play(make_site(vehicle={"initial_soc": 0.5}), history, fault("truck-tapers"), fault("delivers-less"))
    assert shortfalls_kwh(record)[1] == 0
