"""How wrong the forecasts may be, for each interval ahead."""

import numpy as np

from voltyard.controller.forecast.profile import fading
from voltyard.controller.timebase import Floats

DOUBT_HOURS = 2
"""How soon a forecast becomes as uncertain as it will get."""
SURPRISE_HOURS = 0.25
"""How soon a load that nobody foresaw may come."""
OUTSIDE_SHARE = 0.5
"""A weather service leaves about this much of the doubt that the plant's own record would."""
DARK_DEVIATIONS, DARKEST_SHARE = 2.5, 0.1
"""A dark day lacks this many times the usual error, and still gives this share of the forecast."""
DARK_HOURS = 1
"""How soon it may set in."""
BUILDING_SHARE = 0.05
"""Of its load, the building may draw this much more."""
SHIFT_INTERVALS = 4
"""It may also start its day so much sooner, or end it later."""


def pv_doubt_kw(pv_kw: Floats, relative_std: Floats) -> Floats:
    return np.asarray(relative_std * (1 - fading(len(pv_kw), DOUBT_HOURS)) * np.maximum(pv_kw, 0))


def dark_day_kw(pv_kw: Floats, relative_std: Floats) -> Floats:
    """What a dark day would lack."""
    share = np.minimum(DARK_DEVIATIONS * relative_std * (1 - fading(len(pv_kw), DARK_HOURS)), 1 - DARKEST_SHARE)
    return np.asarray(share * np.maximum(pv_kw, 0))


def building_doubt_kw(building_kw: Floats) -> Floats:
    around_kw = np.lib.stride_tricks.sliding_window_view(np.pad(building_kw, SHIFT_INTERVALS, "edge"), len(building_kw))
    shifted_kw = around_kw.max(axis=0) - building_kw
    shifted_kw[0] = 0.0
    return np.asarray(shifted_kw + BUILDING_SHARE * (1 - fading(len(building_kw), DOUBT_HOURS)) * np.abs(building_kw))


def surprise_kw(limit_kw: Floats, share: float) -> Floats:
    return np.asarray(share * limit_kw * (1 - fading(len(limit_kw), SURPRISE_HOURS)))
