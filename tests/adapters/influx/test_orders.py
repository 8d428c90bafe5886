"""Grid orders through the database."""

from tests.support.depots import MONDAY, at, make_site
from voltyard.adapters.influx import history as logged_history
from voltyard.adapters.influx import open_database
from voltyard.adapters.influx.points import entry_points
from voltyard.adapters.influx.schema import LIVE, LineProtocol
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import MeterReading
from voltyard.controller.live.journal import Journal
from voltyard.controller.order_history import ReceivedOrder


def logged_orders(influxd, bucket, received, hours, start_hour=0):
    """Logs a controller that hears the orders and a meter, and reads the orders back."""
    site = make_site(0, settings=influxd.settings(bucket), control={"meter_timeout_s": 900})
    controller = Controller(site, MONDAY)
    journal = Journal(controller.state)
    readings = [(at(step / 4), MeterReading("grid", at(step / 4), 50.0)) for step in range(4 * hours + 1)]
    for now, event in sorted([*readings, *((each.arrived_at, each.order) for each in received)], key=lambda e: e[0]):
        controller.handle_event(event, now)
        controller.decide(now)
    database, lines = open_database(site, "test"), LineProtocol(site.site.id, LIVE)
    database.write([lines.of(point) for point in entry_points(site, journal.entries, frozenset(), at(hours))])
    return logged_history.read_logged_history(database, site, at(start_hour), at(hours))[1].orders


def test_orders_of_the_same_millisecond_come_back_whole_and_in_their_order(influxd, bucket):
    orders = [GridOrder(at(5), 100.0 + number, id='O\'Neil "7", a=b \\') for number in range(12)]
    orders += [GridOrder(at(3), None, 0.0, at(2)), GridOrder(0.0, id=orders[0].id)]
    received = tuple(ReceivedOrder(at(0.3) + 0.000123, order) for order in orders)
    assert logged_orders(influxd, bucket, received, hours=1) == received


def test_an_order_that_arrived_before_the_days_that_are_read_is_found_once(influxd, bucket, monkeypatch):
    monkeypatch.setattr(logged_history, "BEFORE_S", 48 * 3600)
    lasting = GridOrder(at(999), 100.0)
    (found,) = logged_orders(influxd, bucket, [ReceivedOrder(at(0.3), lasting)], hours=61, start_hour=60)
    assert found == ReceivedOrder(at(24.5), lasting)
