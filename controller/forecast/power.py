"""Forecasts of the building's load and the PV output."""

from math import isnan

import numpy as np

from voltyard.controller.forecast.profile import EVERY_DAY_ALIKE, WEEKDAY_SATURDAY_SUNDAY, DailyProfile, fading
from voltyard.controller.forecast.sun import PERFORMANCE_RATIO
from voltyard.controller.public_holidays import Holidays
from voltyard.controller.series import Series
from voltyard.controller.timebase import INTERVALS_PER_DAY, Calendar, Floats

PV_MEMORY_DAYS = 10
USUAL_CLEARNESS = 0.5
"""Of the clear sky's output, until the plant's own record says otherwise."""
USUAL_RELATIVE_STD, LEAST_DAYS = 0.6, 3
"""The relative standard deviation that is assumed until the plant has a record of so many days."""
STANDARD_IRRADIANCE = 1000
"""In W/m². Panels are rated at this."""
DAYLIGHT_SHARE = 0.01
"""Below this share of the rating, the output says nothing about the weather."""
BRIGHTNESS_DECAY, WEATHER_GAIN_DECAY = 0.9, 0.995
"""For each interval of daylight. Brightness is followed over hours, and the plant's gain over days."""
AT_ONCE_H = 1e-3
"""A time constant so short that a measurement replaces the present interval alone."""
ONE_DAY = Calendar(np.zeros(INTERVALS_PER_DAY, dtype=np.int64), 15 * np.arange(INTERVALS_PER_DAY))
SMOOTHING = np.hanning(11) / np.hanning(11).sum()


def _anchored(forecast_kw: Floats, now_kw: float | None, hours: float) -> Floats:
    """Returns a forecast that starts at what is measured, and fades into `forecast_kw` with a time constant."""
    return forecast_kw if now_kw is None else forecast_kw + (now_kw - forecast_kw[0]) * fading(len(forecast_kw), hours)


def _overlaid(own: Floats, outside: Floats) -> Floats:
    """Returns `outside` where it is not NaN, and `own` elsewhere."""
    return np.where(np.isnan(outside), own, outside)


class BuildingForecast:
    def __init__(self, is_holiday: Holidays | None) -> None:
        self.profile = DailyProfile(WEEKDAY_SATURDAY_SUNDAY, memory_days=6, is_holiday=is_holiday)

    def ahead(self, calendar: Calendar, now_kw: float | None, outside_kw: Floats) -> Floats:
        """Returns the load in each interval. A forecast from outside takes precedence, except for the present."""
        own_kw = _anchored(np.nan_to_num(self.profile.typical(calendar), nan=now_kw or 0.0), now_kw, hours=2)
        return _anchored(_overlaid(own_kw, outside_kw), now_kw, hours=AT_ONCE_H)


class PvForecast:
    def __init__(self, peak_kw: float) -> None:
        self.profile = DailyProfile(EVERY_DAY_ALIKE, memory_days=PV_MEMORY_DAYS)
        self.squares = DailyProfile(EVERY_DAY_ALIKE, memory_days=PV_MEMORY_DAYS)
        self.clear_sky_kw = Series.of_intervals(0, np.zeros(0))
        self.lately = np.ones(2)
        """Fading sums of output and of what was usual, over the last hours of daylight."""
        self.against_weather = np.array([PERFORMANCE_RATIO, 1.0])
        """Fading sums of output and of what the forecast irradiance would give at the rating."""
        self._peak_kw = peak_kw

    def learn(self, first: int, calendar: Calendar, output_kw: float, irradiance: float) -> None:
        """Learns from one interval's output, unless that is NaN. `irradiance` is what was forecast, in W/m²."""
        usual_kw = float(self.usual_kw(first, calendar)[0])
        if usual_kw > DAYLIGHT_SHARE * self._peak_kw and not isnan(output_kw):
            self.lately = BRIGHTNESS_DECAY * self.lately + (output_kw, usual_kw)
        if irradiance > DAYLIGHT_SHARE * STANDARD_IRRADIANCE and not isnan(output_kw):
            at_rating_kw = irradiance / STANDARD_IRRADIANCE * self._peak_kw
            self.against_weather = WEATHER_GAIN_DECAY * self.against_weather + (output_kw, at_rating_kw)
        self.record(calendar, np.array([output_kw]))

    def record(self, calendar: Calendar, output_kw: Floats) -> None:
        self.profile.learn(calendar, output_kw)
        self.squares.learn(calendar, output_kw**2)

    @property
    def relative_std(self) -> float:
        """The standard deviation of recent days' output, as a share of their mean."""
        mean_kw, squares = self.profile.typical(ONE_DAY), self.squares.typical(ONE_DAY)
        if self.squares.table[1].mean() < LEAST_DAYS or not (total_kw := np.nansum(mean_kw)) > 0:
            return USUAL_RELATIVE_STD
        return min(float(np.nansum(np.sqrt(np.maximum(squares - mean_kw**2, 0))) / total_kw), 1.0)

    def usual_kw(self, first: int, calendar: Calendar) -> Floats:
        """Returns the clear sky's output times the share of it that the plant has lately given at that time of day.

        Without the clear sky it is the plant's mean day, which is NaN where that is unknown.
        """
        count, typical_kw = len(calendar.day), self.profile.typical(calendar)
        clear_kw = self.clear_sky_kw.means(first, count)
        if np.isnan(clear_kw).any():
            return typical_kw
        then = first - int(calendar.minute[0]) // 15 - PV_MEMORY_DAYS * INTERVALS_PER_DAY
        given_kw, possible_kw = self.profile.typical(ONE_DAY), self.clear_sky_kw.means(then, INTERVALS_PER_DAY)
        known = ~np.isnan(given_kw + possible_kw)
        given_kw, possible_kw = (
            np.convolve(np.where(known, each, 0), SMOOTHING, "same") for each in (given_kw, possible_kw)
        )
        prior_kw = 0.01 * self._peak_kw
        clearness = (given_kw + USUAL_CLEARNESS * prior_kw) / (possible_kw + prior_kw)
        return np.asarray(clear_kw * clearness[calendar.minute // 15])

    def ahead(
        self, first: int, calendar: Calendar, now_kw: float | None, outside_kw: Floats, irradiance: Floats
    ) -> Floats:
        """Returns the output in each interval: by `outside_kw`, else by `irradiance`, else by the plant's record."""
        count = len(calendar.day)
        # Where nothing is learned yet, the sun is not counted on for long.
        usual_kw = np.maximum(_overlaid((now_kw or 0.0) * fading(count, hours=1), self.usual_kw(first, calendar)), 0)
        # Half of the last hours' brightness fades within the day, and half lasts into the next.
        brightness = min(float(self.lately[0] / self.lately[1]), 2.0)
        output_kw = usual_kw * (1 + (brightness - 1) * (fading(count, hours=4) + fading(count, hours=30)) / 2)
        gain = float(self.against_weather[0] / self.against_weather[1])
        output_kw = _overlaid(output_kw, gain * irradiance / STANDARD_IRRADIANCE * self._peak_kw)
        if now_kw is not None:
            # The present output scales the next hours. Near dawn and dusk, `dusk_kw` keeps that ratio close to one.
            dusk_kw = 0.05 * float(output_kw.max()) + 1e-9
            ratio = min((max(now_kw, 0) + dusk_kw) / (float(output_kw[0]) + dusk_kw), 3)
            output_kw = output_kw * (1 + (ratio - 1) * fading(count, hours=1.5))
        return _anchored(_overlaid(np.minimum(output_kw, self._peak_kw or np.inf), outside_kw), now_kw, hours=AT_ONCE_H)
