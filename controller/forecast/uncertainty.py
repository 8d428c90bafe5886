"""Forecast errors for each interval ahead, from which live plans take their safety margins."""

import numpy as np

from voltyard.controller.forecast.profile import fading
from voltyard.controller.timebase import Floats

ERROR_GROWTH_HOURS = 2
"""The time constant with which a forecast's error grows to its full size."""
UNFORESEEN_LOAD_HOURS = 0.25
"""The time constant with which an unforeseen load may come."""
OUTSIDE_SHARE = 0.5
"""A weather service leaves about this share of the error that the plant's own record would."""
DARK_DEVIATIONS, DARKEST_SHARE = 2.5, 0.1
"""On a dark day the PV is so many standard deviations below its forecast, but still gives this share of it."""
DARK_HOURS = 1
"""The time constant with which a dark day may set in."""
BUILDING_SHARE = 0.05
"""Of its load, the building may draw this much more."""
SHIFT_INTERVALS = 4
"""It may also start its day so much sooner, or end it later."""


def pv_std_kw(pv_kw: Floats, relative_std: Floats) -> Floats:
    """Returns the standard deviation of the PV forecast's error."""
    return np.asarray(relative_std * (1 - fading(len(pv_kw), ERROR_GROWTH_HOURS)) * np.maximum(pv_kw, 0))


def dark_day_kw(pv_kw: Floats, relative_std: Floats) -> Floats:
    """Returns how far below its forecast the PV would be on a dark day."""
    share = np.minimum(DARK_DEVIATIONS * relative_std * (1 - fading(len(pv_kw), DARK_HOURS)), 1 - DARKEST_SHARE)
    return np.asarray(share * np.maximum(pv_kw, 0))


def building_margin_kw(building_kw: Floats) -> Floats:
    """Returns how much more than forecast the building may draw, by a higher level or a shifted day."""
    around_kw = np.lib.stride_tricks.sliding_window_view(np.pad(building_kw, SHIFT_INTERVALS, "edge"), len(building_kw))
    shifted_kw = around_kw.max(axis=0) - building_kw
    shifted_kw[0] = 0.0
    return np.asarray(
        shifted_kw + BUILDING_SHARE * (1 - fading(len(building_kw), ERROR_GROWTH_HOURS)) * np.abs(building_kw)
    )


def unforeseen_load_kw(limit_kw: Floats, share: float) -> Floats:
    """Returns the part of the import limit that an unforeseen load may take."""
    return np.asarray(share * limit_kw * (1 - fading(len(limit_kw), UNFORESEEN_LOAD_HOURS)))
