"""What was heard in a stretch of time, and the form of what is concluded from it."""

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
SAME_MOMENT_S = 1.0
"""Readings this close together show one state of the site."""
MAX_READINGS = 500_000
MAX_ODD_TOPICS = 200


@dataclass(frozen=True, slots=True)
class Finding:
    subject: str
    problem: str
    advice: str
    serious: bool = True
    """False for a note, which leaves the exit status at 0."""


@dataclass(frozen=True, slots=True)
class Heard:
    at: float
    """By this computer's clock."""
    reading: Reading


@dataclass
class SurveyedDevice:
    topic: str
    timeout_s: float
    live: list[Heard] = field(default_factory=list)
    retained: Heard | None = None
    """What the broker had kept from before."""

    @property
    def current(self) -> list[Heard]:
        """The live readings, after a retained one that is young enough to count."""
        kept = self.retained
        return [kept, *self.live] if kept and kept.at - kept.reading.time <= self.timeout_s else self.live

    @property
    def offset_s(self) -> float:
        """How far its stamps lie ahead of their arrival."""
        return median(each.reading.time - each.at for each in self.live)

    def longest_gap_s(self, start: float, end: float) -> float:
        return max(later - earlier for earlier, later in pairwise([start, *(each.at for each in self.live), end]))


def latest(heard: list[Heard], moment: float) -> Heard | None:
    """By arrival, so that a device's wrong clock does not pass for a wrong reading."""
    index = bisect_right(heard, moment, key=lambda each: each.at)
    if index and moment - heard[index - 1].at <= SAME_MOMENT_S / 2:
        return heard[index - 1]
    # Devices that report together arrive in any order.
    if index < len(heard) and heard[index].at - moment <= SAME_MOMENT_S / 2:
        return heard[index]
    return heard[index - 1] if index else None


class Survey:
    def __init__(self, site: Site, start: float) -> None:
        self.site, self.start, self.end = site, start, start
        self.ratings: dict[str, Outlet] = {each.id: each for each in (*site.chargers, *site.batteries)}
        self.meters: dict[str, SurveyedDevice] = {
            name: SurveyedDevice(f"meter/{name}", timeout_s) for name, timeout_s in meter_timeouts_s(site).items()
        }
        self.outlets = {
            name: SurveyedDevice(f"{self.kind_of(name)}/{name}/state", outlet.timeout_s)
            for name, outlet in self.ratings.items()
        }
        self.prices: Series | None = None
        self.schedules: dict[str, tuple[Trip, ...]] = {}
        self.faults: dict[str, Counter[str]] = {}
        """By topic, how often each cause was found."""
        self.strangers: dict[str, bool] = {}
        """Topics that the controller does not know, and whether each was only retained."""
        self._readings = 0

    def kind_of(self, outlet: str) -> str:
        return "charger" if outlet in self.site.charger_by_id else "battery"

    @property
    def devices(self) -> list[SurveyedDevice]:
        return [*self.meters.values(), *self.outlets.values()]

    @property
    def is_full(self) -> bool:
        return self._readings >= MAX_READINGS

    def hear(self, event: Event, at: float, retained: bool = False) -> None:
        match event:
            case MeterReading():
                self._note(self.meters[event.meter], Heard(at, event), retained)
            case ChargerState(charger=name) | BatteryState(battery=name):
                self._note(self.outlets[name], Heard(at, event), retained)
            case Prices():
                self.prices = event.per_kwh
            case Schedule(trips=None):
                self.schedules.pop(event.vehicle, None)
            case Schedule(vehicle=name) if name in self.site.vehicle_by_id or len(self.schedules) < MAX_DEVICES:
                self.schedules[name] = event.trips or ()

    def _note(self, device: SurveyedDevice, heard: Heard, retained: bool) -> None:
        self._readings += 1
        if retained:
            device.retained = heard
        else:
            device.live.append(heard)

    def fault(self, topic: str, cause: str) -> None:
        if topic in self.faults or len(self.faults) < MAX_ODD_TOPICS:
            causes = self.faults.setdefault(topic, Counter())
            if cause in causes or len(causes) < 3:
                causes[cause] += 1

    def stranger(self, topic: str, retained: bool) -> None:
        if topic in self.strangers or len(self.strangers) < MAX_ODD_TOPICS:
            self.strangers[topic] = retained and self.strangers.get(topic, True)


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if abs(seconds) >= 2 * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds, 1) + 0.0:g} s"
