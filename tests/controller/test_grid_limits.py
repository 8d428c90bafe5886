"""Grid orders from their topic on, recurring windows, and how long an order really held."""

import json
from datetime import date
from math import inf

import pytest

from tests.support.depots import MONDAY, at, by_hour, make_site
from voltyard.adapters.mqtt.topics import event_message, read_event
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import MAX_ORDERS, GridLimits, GridOrder, interval_limits_kw
from voltyard.controller.order_history import ReceivedOrder, as_they_held, mean_limits_kw, standing_at
from voltyard.controller.timebase import day_start, interval_of, iso

SITE = make_site()
FIRST = interval_of(MONDAY)


def order(start, until, kw=None, name=None):
    return GridOrder(at(until), kw, None, 0.0 if start is None else at(start), name)


def message(start, until, kw=None, **keys):
    times = {"until": iso(at(until))} | ({} if start is None else {"start": iso(at(start))})
    return json.dumps(times | ({} if kw is None else {"import_limit_kw": kw}) | keys).encode()


def limits_after(*messages, hour=0.5):
    """The import limit in each of the first six hours, once the messages have come on the topic."""
    limits = GridLimits(SITE)
    for each in messages:
        limits.add_order(read_event(SITE, "grid/limit", each, lambda fault: None), at(hour))
    return by_hour(interval_limits_kw(SITE, limits.orders, FIRST, 24)[0])


@pytest.mark.parametrize(
    ("second", "limits_kw"),
    [
        pytest.param(message(4, 5, 50), [1000, 100, 100, 1000, 50, 1000], id="a later one is added"),
        pytest.param(message(3, 4, 50), [1000, 100, 100, 50, 1000, 1000], id="touching is no overlap"),
        pytest.param(message(2, 4, 300), [1000, 1000, 300, 300, 1000, 1000], id="an overlapping one replaces"),
        pytest.param(message(None, 2, 300), [300, 300, 1000, 1000, 1000, 1000], id="no start means at once"),
        pytest.param(message(2, 4, 300, id="a"), [1000, 100, 100, 300, 1000, 1000], id="one with an id is added"),
        pytest.param(message(2, 4), [1000] * 6, id="one with no limit lifts"),
        pytest.param(message(2, 4, id="a"), [1000, 100, 100, 1000, 1000, 1000], id="an unknown id lifts nothing"),
    ],
)
def test_what_follows_an_order_without_an_id(second, limits_kw):
    assert limits_after(message(1, 3, 100), second) == limits_kw


@pytest.mark.parametrize(
    ("second", "limits_kw"),
    [
        pytest.param(message(4, 5, 50, id="7"), [1000, 1000, 1000, 1000, 50, 1000], id="its id replaces at any time"),
        pytest.param(message(2, 4, 50, id="8"), [1000, 100, 50, 50, 1000, 1000], id="the lower of two holds"),
        pytest.param(message(2, 4, 300), [1000, 100, 100, 300, 1000, 1000], id="no id replaces nothing"),
        pytest.param(message(None, 0, id="7"), [1000] * 6, id="its id with no limit lifts"),
    ],
)
def test_what_follows_an_order_with_an_id(second, limits_kw):
    assert limits_after(message(1, 3, 100, id=7), second) == limits_kw


def test_lifting_the_present_limit_spares_orders_to_come():
    messages = message(None, 2, 100), message(4, 5, 50), message(None, 0)
    assert limits_after(*messages) == [1000, 1000, 1000, 1000, 50, 1000]


def test_an_order_can_only_tighten_and_may_be_zero():
    assert limits_after(message(0, 1, 5000), message(1, 2, 0))[:3] == [1000, 0, 1000]


def test_an_order_comes_through_its_topic_whole():
    sent = GridOrder(at(2), 100.0, 0.0, at(1), "redispatch 7")
    assert read_event(SITE, "grid/limit", event_message(SITE, sent).payload, pytest.fail) == sent


@pytest.mark.parametrize(
    ("payload", "place"), [(message(1, 2, -5), "import_limit_kw"), (b'{"import_limit_kw": 5}', "until")]
)
def test_a_bad_order_is_refused_with_its_field(payload, place):
    with pytest.raises(InputError, match=place):
        read_event(SITE, "grid/limit", payload, pytest.fail)


def test_a_repeated_or_expired_order_is_no_news():
    limits = GridLimits(SITE)
    arrivals = order(1, 3, 100), order(1, 3, 100), order(-2, -1, 50)
    assert [limits.add_order(each, MONDAY) for each in arrivals] == [True, False, False]


def test_a_flood_of_orders_loses_those_furthest_ahead():
    limits = GridLimits(SITE)
    for hour in reversed(range(MAX_ORDERS + 2)):
        limits.add_order(order(hour, hour + 1, 100), MONDAY)
    assert (len(limits.orders), limits.orders[0].start) == (MAX_ORDERS, MONDAY)


def test_an_order_holds_to_the_second_in_control_and_for_whole_intervals_in_a_plan():
    limits, brief = GridLimits(SITE), order(0.3, 0.6, 100)
    limits.add_order(brief, MONDAY)
    moments = at(0.3) - 1, at(0.3), at(0.6) - 1, at(0.6)
    assert [limits.tightest_kw(moment, moment)[0] for moment in moments] == [1000, 100, 100, 1000]
    assert limits.next_change_at(MONDAY, lead_s=10) == at(0.3) - 10
    assert interval_limits_kw(SITE, [brief], FIRST, 4)[0].tolist() == [1000, 100, 100, 1000]
    assert mean_limits_kw(SITE, [brief], FIRST, 4)[0] == pytest.approx([1000, 280, 640, 1000])


def windowed(*windows, **grid):
    return make_site(grid={"limits": [{"import_limit_kw": 100} | each for each in windows], **grid})


def limited_hours(site, day, hours):
    """Hours since the day's midnight, as they pass and not as the clock shows them."""
    import_kw, _ = interval_limits_kw(site, (), interval_of(day_start(day, site.zone)), 4 * hours)
    return [hour for hour, kw in enumerate(by_hour(import_kw)) if kw < 1000]


def test_a_window_over_midnight_belongs_to_the_day_and_month_in_which_it_opens():
    site = windowed({"start": "22:00", "end": "02:00", "weekdays": ["mon"], "months": [3]})
    assert limited_hours(site, date(2025, 3, 31), 72) == [22, 23, 24, 25]
    assert limited_hours(site, date(2025, 4, 7), 72) == []


@pytest.mark.parametrize(
    ("day", "hours"), [(date(2025, 3, 30), [1, 2]), (date(2025, 6, 1), [1, 2, 3]), (date(2025, 10, 26), [1, 2, 3, 4])]
)
def test_a_window_follows_the_wall_clock_when_the_clocks_change(day, hours):
    assert limited_hours(windowed({"start": "01:00", "end": "04:00"}), day, 23) == hours


def test_the_lowest_of_fuse_windows_and_orders_holds_in_each_direction():
    windows = {"start": "01:00", "end": "03:00", "export_limit_kw": 0}, {"start": "02:00", "import_limit_kw": 200}
    import_kw, export_kw = interval_limits_kw(windowed(*windows, phase_limit_a=1000), [order(4, 5, 150)], FIRST, 20)
    assert (by_hour(import_kw), by_hour(export_kw)) == ([690, 100, 100, 200, 150], [690, 0, 0, 690, 690])


def test_control_is_woken_before_a_window_opens_and_when_it_closes():
    limits = GridLimits(windowed({"start": "01:00", "end": "02:00"}))
    assert limits.next_change_at(at(0.9), lead_s=10) == at(1) - 10
    assert limits.next_change_at(at(2) - 10, lead_s=10) == at(2)
    assert GridLimits(SITE).next_change_at(MONDAY, lead_s=10) == inf


RECEIVED = [
    ReceivedOrder(at(hour), each)
    for hour, each in (
        (1, order(None, 9, 100)),
        (1.5, order(7, 8, 20, "withdrawn")),
        (2, order(None, 9, 100)),
        (3, order(4, 6, 200)),
        (5, order(None, 0, name="withdrawn")),
    )
]


def test_an_order_held_from_its_arrival_until_it_was_replaced_and_a_withdrawn_one_never():
    assert as_they_held(RECEIVED) == (order(1, 3, 100), order(4, 6, 200))


@pytest.mark.parametrize(("hour", "standing"), [(0, []), (2.5, [0, 1]), (3, [3, 1]), (5, [3]), (6, [])])
def test_the_orders_that_stood_at_a_moment_keep_their_first_arrival(hour, standing):
    assert standing_at(RECEIVED, at(hour)) == [RECEIVED[number] for number in standing]
