"""The limits on incoming messages, on a clock that the test moves."""

import pytest

from tests.support.depots import MONDAY, make_site
from voltyard.adapters.clock import SteppedClock
from voltyard.adapters.mqtt.inbox import Inbox
from voltyard.adapters.mqtt.message_filter import MessageFilter

SITE = make_site(300)
MEBIBYTE = b" " * 2**20


class Door:
    def __init__(self):
        self.clock, self.inbox, self.passed = SteppedClock(MONDAY), Inbox(SITE), []
        self.gate = MessageFilter(SITE, self.clock.now, self.inbox.drop)

    def say(self, topic, payload=b"{}"):
        if self.gate.admit(topic, payload):
            self.passed.append((topic, payload))

    def wait(self, seconds):
        self.clock.moment += seconds
        self.passed += self.gate.release()

    def flood(self, topic, count):
        for number in range(count):
            self.say(topic, b"%d" % number)


@pytest.fixture
def door():
    return Door()


def test_a_large_depot_passes_whole_and_in_order_from_its_retained_lists_on(door):
    said = [(f"vehicle/t{n}/trips", b" " * 5000) for n in range(1, 301)] + [("prices", b" " * 20_000)]
    said += [("charger/c1/state", b"unplugged"), ("charger/c1/state", b"plugged")]
    for message in said:
        door.say(*message)
    for tick in range(300):
        topics = [f"charger/c{(100 * tick + n) % 300 + 1}/state" for n in range(100)]
        for topic in [*topics, "meter/grid", "meter/pv", "meter/building"]:
            said.append((topic, b"{}"))
            door.say(topic)
        door.wait(0.1)
    assert (door.passed, door.inbox.dropped) == (said, 0)


@pytest.mark.parametrize(("topic", "burst"), [("meter/grid", 200), ("charger/c1/state", 100), ("prices", 10)])
def test_a_flood_is_cut_to_its_burst_and_its_newest_message_follows(door, topic, burst, caplog):
    door.flood(topic, 5000)
    door.wait(1)
    assert [int(payload) for _, payload in door.passed] == [*range(burst), 4999]
    assert (door.inbox.dropped, door.gate.waiting, len(caplog.records)) == (5000 - burst - 1, 0, 1)


def test_a_lasting_flood_passes_at_the_limit_and_leaves_the_meter_alone(door):
    for _ in range(640):
        door.flood("charger/c1/state", 50)
        door.say("meter/grid")
        door.wait(1 / 64)
    topics = [topic for topic, _ in door.passed]
    assert (topics.count("meter/grid"), topics.count("charger/c1/state")) == (640, 100 + 20 * 10)


def test_a_waiting_reading_is_never_delivered_after_a_newer_one(door):
    door.flood("meter/grid", 201)
    door.clock.moment += 1
    door.say("meter/grid", b"newer")
    door.wait(1)
    assert [payload for _, payload in door.passed[199:]] == [b"199", b"newer"]


def test_an_oversized_or_empty_message_does_not_displace_a_waiting_reading(door):
    door.flood("meter/grid", 201)
    door.say("meter/grid", b" " * (2**14 + 1))
    door.say("meter/grid", b"")
    door.wait(1)
    assert (door.passed[-1], door.inbox.dropped) == (("meter/grid", b"200"), 1)


def test_a_clock_set_back_blocks_nothing(door):
    door.flood("meter/grid", 201)
    door.wait(-3600)
    door.wait(0.02)
    assert door.passed[-1] == ("meter/grid", b"200")


def test_unknown_devices_are_counted_and_not_remembered(door, caplog):
    for number in range(5000):
        door.say(f"charger/x{number}/state")
    assert (door.passed, door.inbox.dropped, door.gate.waiting, len(caplog.records)) == ([], 5000, 0, 50)


@pytest.mark.parametrize(
    ("payload", "at_once", "waiting"), [(b"{}", 2048, 2000), (MEBIBYTE, 2, 32)], ids=["short", "long"]
)
def test_endless_visitors_fill_a_bounded_room_and_the_sites_own_lists_still_arrive(door, payload, at_once, waiting):
    for number in range(5000):
        door.say(f"vehicle/x{number}/trips", payload)
    assert (len(door.passed), door.gate.waiting) == (at_once, waiting)
    assert door.inbox.dropped == 5000 - at_once - waiting
    door.say("vehicle/t1/trips", b"")
    door.say("meter/grid")
    assert door.passed[-1][0] == "meter/grid"
    for _ in range(65):
        door.wait(1)
    assert (door.passed[-1], door.gate.waiting) == (("vehicle/t1/trips", b""), 0)


def test_a_flood_of_nonsense_on_a_meters_topic_does_not_displace_its_reading(door):
    reading = b'{"time": "2025-03-03T00:00:00Z", "power_kw": 700}'
    door.flood("meter/grid", 300)
    door.say("meter/grid", reading)
    door.flood("meter/grid", 300)
    door.wait(0.02)
    assert door.passed[-1] == ("meter/grid", reading)
