from copy import deepcopy
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from voltyard.controller.balancer import balance
from voltyard.controller.balancer.inputs import FuseRoom, PowerRequest, PvPlant, SiteLimits
from voltyard.controller.commands import Reason


def request(power_kw, **more):
    return PowerRequest(power_kw=power_kw, reason=Reason.PLAN, **{"max_charge_kw": 150} | more)


def running(power_kw, **more):
    """A device that asks for what it already has."""
    settled = {"reported_range_kw": (power_kw, power_kw), "overdue_range_kw": (power_kw, power_kw)}
    return request(power_kw, **{"setpoint_kw": power_kw} | settled | more)


def site(base_kw=0, import_limit_kw=1000, export_limit_kw=1000, further=(), **more):
    connection = FuseRoom(import_room_kw=import_limit_kw - base_kw, export_room_kw=export_limit_kw + base_kw)
    return SiteLimits(limits=[connection, *further], base_kw=base_kw, **more)


def balanced(requests, *arguments, **keys):
    """The requests come in the order in which they give way."""
    balance(requests, site(*arguments, **keys))
    return [round(each.power_kw, 6) for each in requests]


def test_the_plan_is_followed_where_there_is_room():
    assert balanced([running(100), running(-40, max_discharge_kw=50)], base_kw=300) == [100, -40]


def test_requests_give_way_in_their_order():
    requests = [running(100), running(100), running(100)]
    assert balanced(requests, base_kw=350, import_limit_kw=500) == [0, 50, 100]
    assert [each.reason for each in requests] == [Reason.GRID_LIMIT, Reason.GRID_LIMIT, Reason.PLAN]


def test_a_departure_outranks_the_peak_but_not_the_connection():
    assert balanced([running(100, required_kw=80)], base_kw=100, peak_room_kw=120) == [80]
    assert balanced([running(100, required_kw=80)], base_kw=100, import_limit_kw=120) == [20]


def test_when_all_are_urgent_the_lowest_priority_goes_short():
    requests = [running(100, required_kw=100, priority=1), running(100, required_kw=100)]
    assert balanced(requests, import_limit_kw=130) == [100, 30]


def test_a_cut_below_the_minimum_power_stops_the_charger():
    assert balanced([running(100, min_power_kw=30)], base_kw=80, import_limit_kw=100) == [0]


def test_room_that_a_stop_frees_goes_back_to_a_request_that_was_cut_before():
    requests = [running(20), running(100, min_power_kw=90)]
    assert balanced(requests, base_kw=20, import_limit_kw=100) == [20, 0]


def test_a_raise_waits_until_the_other_charger_is_seen_to_have_dropped():
    def requests(other_kw):
        return [running(0, reported_range_kw=(0, other_kw)), request(100)]

    assert balanced(requests(other_kw=100), import_limit_kw=120) == [0, 20]
    assert balanced(requests(other_kw=0), import_limit_kw=120) == [0, 100]


def test_a_raise_goes_only_into_room_that_has_been_confirmed_and_what_runs_is_not_cut_for_that():
    def granted_kw(each):
        limit = FuseRoom(import_room_kw=100, import_headroom_kw=30, export_room_kw=100)
        balance([each], SiteLimits(limits=[limit], base_kw=0))
        return each.power_kw, each.reason

    assert granted_kw(request(100)) == (30, Reason.HANDOVER)
    assert granted_kw(running(100)) == (100, Reason.PLAN)


def test_a_full_phase_cuts_only_those_who_load_it_each_by_its_share():
    def requests():
        return [running(7, shares=((0, 1.0),)), running(21, shares=((0, 1.0), (1, 1 / 3))), running(7, shares=on_phase)]

    on_phase = ((0, 1.0), (1, 1.0))
    assert balanced(requests(), further=[FuseRoom(import_room_kw=12, export_room_kw=12)]) == [7, 15, 7]


def test_a_device_that_is_stuck_is_budgeted_at_what_it_draws_and_the_others_make_room():
    assert balanced([running(0, stuck_kw=70), running(100)], import_limit_kw=120) == [0, 50]


def test_power_that_a_vehicle_leaves_unused_is_taken_back_first():
    assert balanced([running(100), running(100, usable_kw=20)], import_limit_kw=120) == [100, 20]


def test_solar_charging_follows_a_cloud_down_and_the_sun_up():
    assert balanced([running(100)], base_kw=-60, keep_above_kw=0, keep_below_kw=0) == [60]
    assert balanced([running(100)], base_kw=-130, keep_above_kw=0, keep_below_kw=0) == [130]


def test_the_pv_may_feed_a_charger_only_once_that_is_seen_to_draw():
    def pv_limit_kw(each):
        plant = PvPlant(peak_kw=300, output_kw=20, limit_kw=20, room_kw=20, headroom_kw=20)
        return balance([each], site(export_limit_kw=0, plant=plant))[0]

    assert pv_limit_kw(request(100)) == 20
    assert pv_limit_kw(running(100)) == 120


CIRCUITS = [(0,), (0, 1), (0, 1, 2), (0, 1, 3)]


@st.composite
def any_request(draw):
    charge_kw, discharge_kw = draw(st.sampled_from([0, 50, 150])), draw(st.sampled_from([0, 50, 150]))
    min_kw = draw(st.sampled_from([0, 20]))
    power_kw = draw(st.integers(-discharge_kw, charge_kw))
    return request(
        power_kw if abs(power_kw) >= min_kw else 0,
        max_charge_kw=charge_kw,
        max_discharge_kw=discharge_kw,
        min_power_kw=min_kw,
        required_kw=draw(st.integers(-200, charge_kw)),
        usable_kw=draw(st.sampled_from([inf, inf, 30])),
        wants_spare_room=draw(st.booleans()),
        priority=draw(st.integers(0, 1)),
        shares=tuple((position, 1.0) for position in draw(st.sampled_from(CIRCUITS))),
        is_stationary=draw(st.booleans()),
    )


@given(
    st.lists(any_request(), max_size=6),
    st.integers(-200, 300),
    st.tuples(*[st.integers(0, 250)] * 3),
    st.integers(0, 400),
)
def test_no_mix_of_old_and_new_powers_breaks_a_limit(wishes, base_kw, circuits_kw, peak_kw):
    circuits = [
        FuseRoom(depth=depth, import_room_kw=limit_kw, export_room_kw=limit_kw)
        for depth, limit_kw in zip((1, 2, 2), circuits_kw, strict=True)
    ]
    limits = site(base_kw, 300, 200, circuits, peak_room_kw=peak_kw, keep_above_kw=0)
    before_kw = [0.0] * len(wishes)
    for _ in range(3):
        requests = deepcopy(wishes)
        for each, power_kw in zip(requests, before_kw, strict=True):
            each.setpoint_kw = power_kw
            each.reported_range_kw = each.overdue_range_kw = (power_kw, power_kw)
        balance(requests, limits)
        for each in requests:
            assert -each.max_discharge_kw <= each.power_kw <= each.max_charge_kw
            assert each.power_kw == 0 or abs(each.power_kw) >= each.min_power_kw - 1e-6
        for sign, limit_kw in ((1, 300), (-1, 200)):
            worst_kw = [max(sign * each.power_kw, sign * old) for each, old in zip(requests, before_kw, strict=True)]
            assert sign * base_kw + sum(worst_kw) <= limit_kw + 1e-3
            for position, circuit_kw in enumerate(circuits_kw, 1):
                on_it = [
                    (each, kw) for each, kw in zip(requests, worst_kw, strict=True) if (position, 1) in each.shares
                ]
                assert sum(kw if each.is_stationary else max(kw, 0) for each, kw in on_it) <= circuit_kw + 1e-3
        before_kw = [each.power_kw for each in requests]


@pytest.mark.parametrize("base_kw", [250, 300, 400])
def test_a_step_in_the_load_is_answered_in_one_round(base_kw):
    powers_kw = balanced([running(100, required_kw=100), running(100), running(100)], base_kw, import_limit_kw=300)
    assert sum(powers_kw) == max(300 - base_kw, 0)
