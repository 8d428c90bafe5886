"""The survey, which holds the messages that arrived during a live check, and the findings that are drawn from it."""

from bisect import bisect_right
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median

from voltyard.controller.live.depot.meters import meter_timeouts_s
from voltyard.controller.live.events import BatteryState, ChargerState, Event, MeterReading, Prices, Schedule
from voltyard.controller.series import Series
from voltyard.controller.site import MAX_DEVICES, Site
from voltyard.controller.site.equipment import Outlet
from voltyard.controller.trips import Trip

Reading = MeterReading | ChargerState | BatteryState
SIMULTANEOUS_S = 1.0
"""Readings this close together show one state of the site."""
MAX_READINGS = 500_000
MAX_BAD_TOPICS = 200
MAX_CAUSES_PER_TOPIC = 3
"""These three bound the memory that a survey takes, whatever is published."""


@dataclass(frozen=True, slots=True)
class Finding:
    """One problem that a check has found, and what to do about it."""

    subject: str
    problem: str
    advice: str
    serious: bool = True
    """False for a note, which leaves the exit status at 0."""


@dataclass(frozen=True, slots=True)
class ReceivedReading:
    at: float
    """The time of arrival, by this computer's clock."""
    reading: Reading


@dataclass
class SurveyedDevice:
    """A meter or an outlet, with the readings that have arrived from it."""

    topic: str
    timeout_s: float
    live: list[ReceivedReading] = field(default_factory=list)
    retained: ReceivedReading | None = None
    """The message that the broker had retained from before the survey."""

    @property
    def current(self) -> list[ReceivedReading]:
        """The live readings, after a retained one that is young enough to count."""
        retained = self.retained
        if retained and retained.at - retained.reading.time <= self.timeout_s:
            return [retained, *self.live]
        return self.live

    @property
    def offset_s(self) -> float:
        """The median time by which its timestamps lie ahead of their arrival."""
        return median(each.reading.time - each.at for each in self.live)

    def longest_gap_s(self, start: float, end: float) -> float:
        return max(later - earlier for earlier, later in pairwise([start, *(each.at for each in self.live), end]))


def reading_at(received: list[ReceivedReading], time: float) -> ReceivedReading | None:
    """Returns the reading that held at a time, or None if there was none yet.

    It goes by the times of arrival, so that a device's wrong clock does not pass for a wrong reading.
    """
    index = bisect_right(received, time, key=lambda each: each.at)
    if index and time - received[index - 1].at <= SIMULTANEOUS_S / 2:
        return received[index - 1]
    # Devices that report together arrive in any order.
    if index < len(received) and received[index].at - time <= SIMULTANEOUS_S / 2:
        return received[index]
    return received[index - 1] if index else None


class Survey:
    """Everything that arrived on the site's topics from `start` to `end`."""

    def __init__(self, site: Site, start: float) -> None:
        self.site = site
        self.start = start
        self.end = start
        self.ratings: dict[str, Outlet] = {each.id: each for each in (*site.chargers, *site.batteries)}
        """Each outlet as the site file describes it."""
        self.meters: dict[str, SurveyedDevice] = {
            name: SurveyedDevice(f"meter/{name}", timeout_s) for name, timeout_s in meter_timeouts_s(site).items()
        }
        self.outlets = {
            name: SurveyedDevice(f"{self.kind_of(name)}/{name}/state", outlet.timeout_s)
            for name, outlet in self.ratings.items()
        }
        self.prices: Series | None = None
        self.schedules: dict[str, tuple[Trip, ...]] = {}
        self.malformed: dict[str, Counter[str]] = {}
        """For each topic with malformed messages, how often each cause was found."""
        self.unknown_topics: dict[str, bool] = {}
        """The topics that the controller does not read, and whether each had only a retained message."""
        self._reading_count = 0

    def kind_of(self, outlet: str) -> str:
        return "charger" if outlet in self.site.charger_by_id else "battery"

    @property
    def devices(self) -> list[SurveyedDevice]:
        return [*self.meters.values(), *self.outlets.values()]

    @property
    def is_full(self) -> bool:
        return self._reading_count >= MAX_READINGS

    def record_event(self, event: Event, at: float, retained: bool = False) -> None:
        """Records a valid message that arrived at the time `at`."""
        match event:
            case MeterReading():
                self._record_reading(self.meters[event.meter], ReceivedReading(at, event), retained)
            case ChargerState(charger=name) | BatteryState(battery=name):
                self._record_reading(self.outlets[name], ReceivedReading(at, event), retained)
            case Prices():
                self.prices = event.per_kwh
            case Schedule(trips=None):
                self.schedules.pop(event.vehicle, None)
            case Schedule(vehicle=name) if name in self.site.vehicle_by_id or len(self.schedules) < MAX_DEVICES:
                self.schedules[name] = event.trips or ()

    def _record_reading(self, device: SurveyedDevice, received: ReceivedReading, retained: bool) -> None:
        self._reading_count += 1
        if retained:
            device.retained = received
        else:
            device.live.append(received)

    def record_malformed(self, topic: str, cause: str) -> None:
        if topic in self.malformed or len(self.malformed) < MAX_BAD_TOPICS:
            causes = self.malformed.setdefault(topic, Counter())
            if cause in causes or len(causes) < MAX_CAUSES_PER_TOPIC:
                causes[cause] += 1

    def record_unknown_topic(self, topic: str, retained: bool) -> None:
        if topic in self.unknown_topics or len(self.unknown_topics) < MAX_BAD_TOPICS:
            self.unknown_topics[topic] = retained and self.unknown_topics.get(topic, True)


def format_duration(seconds: float) -> str:
    """Returns a length of time as text, in the largest unit of which it has at least two."""
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1) + 0.0:g} s"
