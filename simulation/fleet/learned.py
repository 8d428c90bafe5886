"""A driving pattern learned from a trip log: a Markov chain over a truck's own recorded days.

The chain's state is whether the truck begins a day at the depot or away. Each generated day is a recorded day of the
same weekday and the same state, with a little noise on its times and its energy.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, tzinfo
from random import Random

from voltyard.controller.timebase import HOUR_S, local_day
from voltyard.controller.trips import Trip
from voltyard.simulation.fleet.driving import Tour

MONDAY, FRIDAY, SUNDAY = 0, 4, 6
MIN_DAYS_FOR_WEEKDAYS = 28
"""In a shorter log, Monday to Friday count as one type of day."""
MAX_SHIFT_H = 0.5
ENERGY_SPREAD = 0.1
"""A drawn day differs from the recorded one by up to that time and this share, so that a short log does not repeat."""


@dataclass(frozen=True)
class _RecordedDay:
    began_away: bool
    tours: tuple[Tour, ...]


class LearnedPattern:
    """Draws whole recorded days, which keeps departure, duration and energy together, and a day's tours in order."""

    def __init__(self, trips: Sequence[Trip], first: date, last: date, zone: tzinfo) -> None:
        """The truck was observed from `first` to `last`, both included. Days without trips are days off."""
        observed_days = (last - first).days + 1
        self._separates_weekdays = observed_days >= MIN_DAYS_FOR_WEEKDAYS
        self._days_by_type: dict[int, list[_RecordedDay]] = defaultdict(list)
        tours = _tours_by_day(trips, zone)
        back_h = 0.0
        for offset in range(observed_days):
            day = first + timedelta(offset)
            is_away_all_day = back_h >= 24
            if not is_away_all_day:
                self._days_by_type[self._day_type(day)].append(_RecordedDay(back_h > 0, tuple(tours[day])))
            back_h = max([back_h, *(tour.returns_h for tour in tours[day])]) - 24

    def _day_type(self, day: date) -> int:
        return day.weekday() if self._separates_weekdays or day.weekday() > FRIDAY else MONDAY

    def tours(self, day: date, back_h: float, random: Random, truck_draw: float) -> list[Tour]:
        days = self._days_by_type[self._day_type(day)]
        if back_h >= 24 or not days:
            return []
        tours = _draw_day(days, back_h, random).tours
        if not tours:
            return []
        # The shift must not move a departure into another day.
        max_shift_h = min(MAX_SHIFT_H, tours[0].leaves_h, 24 - tours[-1].leaves_h)
        shift_h = max_shift_h * random.triangular(-1, 1)
        scale = 1 + ENERGY_SPREAD * random.triangular(-1, 1)
        return [
            Tour(tour.leaves_h + shift_h, tour.returns_h + shift_h, tour.energy_kwh * scale, tour.departure_soc)
            for tour in tours
        ]


def learn_patterns(log: Mapping[str, Sequence[Trip]], zone: tzinfo) -> dict[str, LearnedPattern]:
    """Returns a pattern for each truck that has trips in the log.

    A truck counts as observed in the weeks from its first trip to its last, as far as the whole log reaches.
    """
    spans = {
        vehicle: (local_day(trips[0].departure, zone), local_day(trips[-1].departure, zone))
        for vehicle, trips in log.items()
        if trips
    }
    if not spans:
        return {}
    log_first = min(first for first, _ in spans.values())
    log_last = max(last for _, last in spans.values())
    patterns = {}
    for vehicle, (first, last) in spans.items():
        monday = first - timedelta(first.weekday())
        sunday = last + timedelta(SUNDAY - last.weekday())
        patterns[vehicle] = LearnedPattern(log[vehicle], max(log_first, monday), min(log_last, sunday), zone)
    return patterns


def _draw_day(days: Sequence[_RecordedDay], back_h: float, random: Random) -> _RecordedDay:
    """Draws a day that began as this one does, if possible one that leaves after the truck is back at `back_h`."""
    # `Random.choice` is avoided, since only `Random.random` is promised to give the same draws in every Python version.
    alike = [day for day in days if day.began_away == (back_h > 0)] or days
    drawn = alike[int(random.random() * len(alike))]
    # That draw settles whether the truck drives. Leaving out the early days first would make days off more likely.
    late_enough = [day for day in alike if day.tours and day.tours[0].leaves_h + MAX_SHIFT_H >= back_h]
    if drawn.tours and late_enough and drawn not in late_enough:
        return late_enough[int(random.random() * len(late_enough))]
    return drawn


def _tours_by_day(trips: Sequence[Trip], zone: tzinfo) -> defaultdict[date, list[Tour]]:
    tours = defaultdict(list)
    for trip in trips:
        day = local_day(trip.departure, zone)
        leaves_h = _wall_clock_hours(trip.departure, day, zone)
        returns_h = _wall_clock_hours(trip.arrival, day, zone)
        tours[day].append(Tour(leaves_h, returns_h, trip.energy_kwh, trip.departure_soc))
    return tours


def _wall_clock_hours(moment: float, day: date, zone: tzinfo) -> float:
    return (datetime.fromtimestamp(moment, zone) - datetime.combine(day, time(), zone)).total_seconds() / HOUR_S
