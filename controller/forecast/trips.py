"""When each vehicle tends to leave and return, for those that no schedule speaks of."""

from collections import defaultdict, deque
from datetime import datetime, timedelta, tzinfo
from statistics import median

from voltyard.controller.timebase import DAY_S
from voltyard.controller.trips import Trip

KEPT_DAYS, MOST_TRIPS = 42, 200
SHORTEST_TRIP_S = 1200
"""Less than this away is a change of bay."""
LEAST_DAYS = 3
DAYS_AHEAD = 4
FRIDAY = 4
EARLY = timedelta(minutes=30)
"""Being ready too soon costs a little money; being ready too late costs a delivery."""


def _kind_of_day(day: datetime) -> int:
    """Returns one number for Monday to Friday, another for Saturday and a third for Sunday."""
    return max(day.weekday(), FRIDAY)


class TripForecast:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self.seen: dict[str, deque[Trip]] = defaultdict(lambda: deque(maxlen=MOST_TRIPS))
        self._expected: dict[str, tuple[float, tuple[Trip, ...] | None]] = {}

    def learn(self, name: str, trip: Trip) -> None:
        if trip.arrival - trip.departure >= SHORTEST_TRIP_S:
            self.seen[name].append(trip)
            self._expected.pop(name, None)

    def expected(self, name: str, now: float) -> tuple[Trip, ...] | None:
        """Like a schedule from yesterday on. None until a week has shown what its days are like."""
        if name not in self.seen:
            return None
        if (cached := self._expected.get(name)) is None or cached[0] != now // DAY_S:
            cached = self._expected[name] = now // DAY_S, self._work_out(name, now)
        return cached[1]

    def _work_out(self, name: str, now: float) -> tuple[Trip, ...] | None:
        by_day: dict[datetime, list[Trip]] = defaultdict(list)
        for trip in self.seen[name]:
            if trip.departure > now - KEPT_DAYS * DAY_S:
                by_day[self._midnight(trip.departure)].append(trip)
        if len(by_day) < LEAST_DAYS or (self._midnight(now) - min(by_day)).days < 7:
            return None
        trips = []
        for offset in range(-1, DAYS_AHEAD + 1):
            day = self._midnight(now) + timedelta(offset)
            alike = {past: own for past, own in by_day.items() if _kind_of_day(past) == _kind_of_day(day)}
            if alike:
                # It is ready for the earliest start on record, and is not counted on before its usual return.
                leaves = min(self._wall(own[0].departure) - past for past, own in alike.items()) - EARLY
                back_s = median((self._wall(own[-1].arrival) - past).total_seconds() for past, own in alike.items())
                energy_kwh = median(sum(trip.energy_kwh for trip in own) for own in alike.values())
                trips.append(
                    Trip((day + leaves).timestamp(), (day + timedelta(seconds=back_s)).timestamp(), energy_kwh)
                )
        return tuple(trips)

    def _wall(self, moment: float) -> datetime:
        return datetime.fromtimestamp(moment, self._zone)

    def _midnight(self, moment: float) -> datetime:
        return self._wall(moment).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
