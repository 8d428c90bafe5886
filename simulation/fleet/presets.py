"""Local and regional transport, after Tables 1 and 2 of Biedenbach and Strunz (2024)."""

from dataclasses import dataclass
from datetime import date
from math import floor
from random import Random

from voltyard.simulation.fleet.driving import Tour

FRIDAY = 4
LEAVES_H = 6.5
"""The fleet's mean. Each truck keeps within an hour of it, and each day within half an hour of that."""
SUNDAY_RETURN_H = 21.0


@dataclass(frozen=True)
class Preset:
    """The paper gives the means. The times of day, the spreads and `working_share` are assumptions.

    A working day has one tour. The weekend's distance and time away belong to Friday tours that end on Sunday.
    """

    capacity_kwh: float
    kwh_per_km: float
    weekday_km: float
    weekend_km: float
    weekday_home_share: float
    weekend_home_share: float
    working_share: float
    """Of the days from Monday to Friday."""

    def tours(self, day: date, back_h: float, random: Random, trait: float) -> list[Tour]:
        chance = random.random()
        if day.weekday() > FRIDAY or chance >= self.working_share:
            return []
        leaves_h = LEAVES_H + 2 * (trait - 0.5) + random.uniform(-0.5, 0.5)
        length = random.triangular(-1, 1)
        km = self.weekday_km / self.working_share * (1 + 0.25 * length)
        if day.weekday() == FRIDAY and chance < self._weekends_out:
            km += 2 * self.weekend_km / self._weekends_out
            return [Tour(leaves_h, 48 + SUNDAY_RETURN_H + random.uniform(-2, 2), km * self.kwh_per_km)]
        away_h = self._tour_h + min(3, self._tour_h / 2) * (length + random.uniform(-1, 1)) / 2
        return [Tour(leaves_h, leaves_h + away_h, km * self.kwh_per_km)]

    @property
    def _weekends_out(self) -> float:
        return 48 * (1 - self.weekend_home_share) / (24 + SUNDAY_RETURN_H)

    @property
    def _tour_h(self) -> float:
        away_h = 5 * 24 * (1 - self.weekday_home_share) - self._weekends_out * (24 - LEAVES_H)
        return away_h / (5 * self.working_share - self._weekends_out)


LOCAL = Preset(250, 1.1, 53.8, 0.75, 0.782, 0.9519, working_share=0.85)
REGIONAL = Preset(500, 1.26, 250, 4.2, 0.378, 0.634, working_share=0.97)
REGIONAL_SHARE = 0.3


def preset_of(index: int, regional_share: float) -> Preset:
    """Deals the kinds out so that every fleet size is nearest the share, and no truck changes kind as it grows."""
    before, after = (floor(count * regional_share + 0.5) for count in (index, index + 1))
    return REGIONAL if after > before else LOCAL
