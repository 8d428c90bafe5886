"""Habits from a trip log: a Markov chain over a truck's own recorded days."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from random import Random

from voltyard.controller.timebase import HOUR_S, local_day
from voltyard.controller.trips import Trip
from voltyard.simulation.fleet.driving import Tour

DAYS_TO_TELL_WEEKDAYS = 28
"""In a shorter log, Monday to Friday count as one kind of day."""
SHIFT_H, ENERGY_SPREAD = 0.5, 0.1
"""How far a drawn day may stray from the recorded one, so that a short log does not just repeat."""


@dataclass(frozen=True)
class _Day:
    began_away: bool
    tours: tuple[Tour, ...]


class Learned:
    """Draws whole days, which keeps departure, duration and energy together, and a day's tours in their order."""

    def __init__(self, trips: Sequence[Trip], first: date, last: date, zone: tzinfo) -> None:
        self._by_weekday = (last - first).days + 1 >= DAYS_TO_TELL_WEEKDAYS
        tours: dict[date, list[Tour]] = defaultdict(list)
        for trip in trips:
            day = local_day(trip.departure, zone)
            leaves_h, returns_h = (_wall_hours(moment, day, zone) for moment in (trip.departure, trip.arrival))
            tours[day].append(Tour(leaves_h, returns_h, trip.energy_kwh, trip.departure_soc))
        self._days: dict[int, list[_Day]] = defaultdict(list)
        back_h = 0.0
        for day in (first + timedelta(offset) for offset in range((last - first).days + 1)):
            if back_h < 24:
                self._days[self._kind(day)].append(_Day(back_h > 0, tuple(tours[day])))
            back_h = max([back_h, *(tour.returns_h for tour in tours[day])]) - 24

    def _kind(self, day: date) -> int:
        return day.weekday() if self._by_weekday or day.weekday() > 4 else 0

    def tours(self, day: date, back_h: float, random: Random, trait: float) -> list[Tour]:
        days = self._days[self._kind(day)]
        if back_h >= 24 or not days:
            return []
        alike = [each for each in days if each.began_away == (back_h > 0)] or days
        fitting = [each for each in alike if not each.tours or each.tours[0].leaves_h + SHIFT_H >= back_h]
        # Days at rest always fit, so the chance to drive is drawn first, or a late return would lower it.
        drawn = alike[int(random.random() * len(alike))]
        if drawn.tours and (driven := [each for each in fitting if each.tours]) and drawn not in driven:
            drawn = driven[int(random.random() * len(driven))]
        if not drawn.tours:
            return []
        room_h = min(SHIFT_H, drawn.tours[0].leaves_h, 24 - drawn.tours[-1].leaves_h)
        shift_h, scale = room_h * random.triangular(-1, 1), 1 + ENERGY_SPREAD * random.triangular(-1, 1)
        return [
            Tour(tour.leaves_h + shift_h, tour.returns_h + shift_h, tour.energy_kwh * scale, tour.departure_soc)
            for tour in drawn.tours
        ]


def learn(log: Mapping[str, Sequence[Trip]], zone: tzinfo) -> dict[str, Learned]:
    """Habits of each truck that has trips. It counts as watched in the weeks from its first trip to its last."""
    spans = {
        name: (local_day(own[0].departure, zone), local_day(own[-1].departure, zone))
        for name, own in log.items()
        if own
    }
    if not spans:
        return {}
    opens, closes = min(first for first, _ in spans.values()), max(last for _, last in spans.values())
    return {
        name: Learned(
            log[name],
            max(opens, first - timedelta(first.weekday())),
            min(closes, last + timedelta(6 - last.weekday())),
            zone,
        )
        for name, (first, last) in spans.items()
    }


def _wall_hours(moment: float, day: date, zone: tzinfo) -> float:
    return (datetime.fromtimestamp(moment, zone) - datetime.combine(day, time(), zone)).total_seconds() / HOUR_S
