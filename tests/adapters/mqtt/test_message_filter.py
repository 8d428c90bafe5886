"""The limits on incoming messages, on a clock that the test moves."""

import pytest

from tests.support.depots import MONDAY, make_site
from voltyard.adapters.clock import SteppedClock
from voltyard.adapters.mqtt.inbox import Inbox
from voltyard.adapters.mqtt.message_filter import MessageFilter

SITE = make_site(300)
MEBIBYTE = b" " * 2**20


class FilteredInbox:
    def __init__(self):
        self.clock, self.inbox, self.passed = SteppedClock(MONDAY), Inbox(SITE), []
        self.filter = MessageFilter(SITE, self.clock.now, self.inbox.drop)

    def receive(self, topic, payload=b"{}"):
        if self.filter.admit(topic, payload):
            self.passed.append((topic, payload))

    def wait(self, seconds):
        self.clock.moment += seconds
        self.passed += self.filter.release()

    def flood(self, topic, count):
        for number in range(count):
            self.receive(topic, b"%d" % number)


@pytest.fixture
def receiver():
    return FilteredInbox()


def test_a_large_depot_passes_whole_and_in_order_from_its_retained_lists_on(receiver):
    sent = [(f"vehicle/t{n}/trips", b" " * 5000) for n in range(1, 301)] + [("prices", b" " * 20_000)]
    sent += [("charger/c1/state", b"unplugged"), ("charger/c1/state", b"plugged")]
    for message in sent:
        receiver.receive(*message)
    for tick in range(300):
        topics = [f"charger/c{(100 * tick + n) % 300 + 1}/state" for n in range(100)]
        for topic in [*topics, "meter/grid", "meter/pv", "meter/building"]:
            sent.append((topic, b"{}"))
            receiver.receive(topic)
        receiver.wait(0.1)
    assert (receiver.passed, receiver.inbox.dropped) == (sent, 0)


@pytest.mark.parametrize(("topic", "burst"), [("meter/grid", 200), ("charger/c1/state", 100), ("prices", 10)])
def test_a_flood_is_cut_to_its_burst_and_its_newest_message_follows(receiver, topic, burst, caplog):
    receiver.flood(topic, 5000)
    receiver.wait(1)
    assert [int(payload) for _, payload in receiver.passed] == [*range(burst), 4999]
    assert (receiver.inbox.dropped, receiver.filter.waiting, len(caplog.records)) == (5000 - burst - 1, 0, 1)


def test_a_lasting_flood_passes_at_the_limit_and_leaves_the_meter_alone(receiver):
    for _ in range(640):
        receiver.flood("charger/c1/state", 50)
        receiver.receive("meter/grid")
        receiver.wait(1 / 64)
    topics = [topic for topic, _ in receiver.passed]
    assert (topics.count("meter/grid"), topics.count("charger/c1/state")) == (640, 100 + 20 * 10)


def test_a_waiting_reading_is_never_delivered_after_a_newer_one(receiver):
    receiver.flood("meter/grid", 201)
    receiver.clock.moment += 1
    receiver.receive("meter/grid", b"newer")
    receiver.wait(1)
    assert [payload for _, payload in receiver.passed[199:]] == [b"199", b"newer"]


def test_an_oversized_or_empty_message_does_not_displace_a_waiting_reading(receiver):
    receiver.flood("meter/grid", 201)
    receiver.receive("meter/grid", b" " * (2**14 + 1))
    receiver.receive("meter/grid", b"")
    receiver.wait(1)
    assert (receiver.passed[-1], receiver.inbox.dropped) == (("meter/grid", b"200"), 1)


def test_a_clock_set_back_blocks_nothing(receiver):
    receiver.flood("meter/grid", 201)
    receiver.wait(-3600)
    receiver.wait(0.02)
    assert receiver.passed[-1] == ("meter/grid", b"200")


def test_unknown_devices_are_counted_and_not_remembered(receiver, caplog):
    for number in range(5000):
        receiver.receive(f"charger/x{number}/state")
    assert (receiver.passed, receiver.inbox.dropped, receiver.filter.waiting, len(caplog.records)) == ([], 5000, 0, 50)


@pytest.mark.parametrize(
    ("payload", "at_once", "waiting"), [(b"{}", 2048, 2000), (MEBIBYTE, 2, 32)], ids=["short", "long"]
)
def test_lists_of_unlisted_vehicles_fill_a_bounded_queue_and_the_sites_own_still_arrive(
    receiver, payload, at_once, waiting
):
    for number in range(5000):
        receiver.receive(f"vehicle/x{number}/trips", payload)
    assert (len(receiver.passed), receiver.filter.waiting) == (at_once, waiting)
    assert receiver.inbox.dropped == 5000 - at_once - waiting
    receiver.receive("vehicle/t1/trips", b"")
    receiver.receive("meter/grid")
    assert receiver.passed[-1][0] == "meter/grid"
    for _ in range(65):
        receiver.wait(1)
    assert (receiver.passed[-1], receiver.filter.waiting) == (("vehicle/t1/trips", b""), 0)


def test_a_flood_of_invalid_messages_on_a_meters_topic_does_not_displace_its_reading(receiver):
    reading = b'{"time": "2025-03-03T00:00:00Z", "power_kw": 700}'
    receiver.flood("meter/grid", 300)
    receiver.receive("meter/grid", reading)
    receiver.flood("meter/grid", 300)
    receiver.wait(0.02)
    assert receiver.passed[-1] == ("meter/grid", reading)
