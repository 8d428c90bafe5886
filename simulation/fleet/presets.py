"""Driving patterns for local and regional transport, after Tables 1 and 2 of Biedenbach and Strunz (2024)."""

from dataclasses import dataclass
from datetime import date
from math import floor
from random import Random

from voltyard.simulation.fleet.driving import Tour

FRIDAY = 4
MEAN_DEPARTURE_H = 6.5
"""Each truck's usual departure is within an hour of this, and each day's is within half an hour of the usual one."""
SUNDAY_RETURN_H = 21.0
SUNDAY_RETURN_SPREAD_H = 2
DISTANCE_SPREAD = 0.25
"""A tour's distance differs from the mean by up to this share."""
MAX_DURATION_SPREAD_H = 3
"""A tour's duration differs from the mean by up to this, or by half of the mean if that is less."""


@dataclass(frozen=True)
class Preset:
    """A type of truck and how it is driven.

    Biedenbach and Strunz give the means. The times of day, the spreads and `working_share` are assumptions. A working
    day has one tour. The weekend's distance and time away belong to tours that leave on Friday and end on Sunday.
    """

    capacity_kwh: float
    kwh_per_km: float
    weekday_km: float
    """The mean distance on a day from Monday to Friday, days off included."""
    weekend_km: float
    """The mean distance on a Saturday or a Sunday."""
    weekday_home_share: float
    """The share of the time from Monday to Friday that the truck spends at the depot."""
    weekend_home_share: float
    working_share: float
    """The share of the days from Monday to Friday that have a tour."""

    def tours(self, day: date, back_h: float, random: Random, truck_draw: float) -> list[Tour]:
        day_draw = random.random()
        if day.weekday() > FRIDAY or day_draw >= self.working_share:
            return []
        leaves_h = MEAN_DEPARTURE_H + 2 * (truck_draw - 0.5) + random.uniform(-0.5, 0.5)
        length_draw = random.triangular(-1, 1)
        km = self.weekday_km / self.working_share * (1 + DISTANCE_SPREAD * length_draw)
        if day.weekday() == FRIDAY and day_draw < self._weekend_tour_share:
            km += 2 * self.weekend_km / self._weekend_tour_share
            returns_h = 48 + SUNDAY_RETURN_H + random.uniform(-SUNDAY_RETURN_SPREAD_H, SUNDAY_RETURN_SPREAD_H)
            return [Tour(leaves_h, returns_h, km * self.kwh_per_km)]
        # Half of the spread in duration follows the distance, and the other half is independent of it.
        spread_h = min(MAX_DURATION_SPREAD_H, self._mean_tour_h / 2)
        away_h = self._mean_tour_h + spread_h * (length_draw + random.uniform(-1, 1)) / 2
        return [Tour(leaves_h, leaves_h + away_h, km * self.kwh_per_km)]

    @property
    def _weekend_tour_share(self) -> float:
        """The share of weekends that the truck must spend on tour to give `weekend_home_share`."""
        return 48 * (1 - self.weekend_home_share) / (24 + SUNDAY_RETURN_H)

    @property
    def _mean_tour_h(self) -> float:
        """The mean duration that the other tours must have to give `weekday_home_share`."""
        weekly_away_h = 5 * 24 * (1 - self.weekday_home_share)
        on_weekend_tours_h = self._weekend_tour_share * (24 - MEAN_DEPARTURE_H)
        day_tours_a_week = 5 * self.working_share - self._weekend_tour_share
        return (weekly_away_h - on_weekend_tours_h) / day_tours_a_week


LOCAL = Preset(
    capacity_kwh=250,
    kwh_per_km=1.1,
    weekday_km=53.8,
    weekend_km=0.75,
    weekday_home_share=0.782,
    weekend_home_share=0.9519,
    working_share=0.85,
)
REGIONAL = Preset(
    capacity_kwh=500,
    kwh_per_km=1.26,
    weekday_km=250,
    weekend_km=4.2,
    weekday_home_share=0.378,
    weekend_home_share=0.634,
    working_share=0.97,
)
REGIONAL_SHARE = 0.3


def preset_of(index: int, regional_share: float) -> Preset:
    """Returns the preset of the truck with this index, counted from 0.

    A fleet of any size comes as close to `regional_share` as it can, and no truck changes type as the fleet grows.
    """
    regional_without = floor(index * regional_share + 0.5)
    regional_with = floor((index + 1) * regional_share + 0.5)
    return REGIONAL if regional_with > regional_without else LOCAL
