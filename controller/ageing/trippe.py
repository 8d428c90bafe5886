"""Fade as Trippe (2017) measured it on 18650 cells. Fade is the share of the first capacity that is lost."""

import numpy as np

from voltyard.controller.timebase import Floats

TEMPERATURES_C, REST_SOCS = (20.0, 26.0, 40.0, 60.0), (0.2, 0.4, 0.6, 0.8, 1.0)
REST_FADE_PER_DAY = 1e-5 * np.array(
    [
        [4.34, 5.24, 6.89, 7.88, 11.3],
        [5.50, 5.77, 7.39, 8.42, 13.6],
        [4.81, 5.98, 12.4, 14.5, 37.8],
        [18.2, 27.4, 31.0, 36.4, 68.3],
    ]
)
"""Table 3.3, a row for each temperature."""
DISCHARGE_FADE = 4.21e-5
"""For each capacity's worth discharged: eq. 3.7's 5.32e-6 per Wh, on a cell of 7.92 Wh."""
G1, G2, G3, G4, G5, G6, G7 = 2.5935e-6, 3.8703, 4.1246e-3, 2.0801e-23, 43.3173, 9.4748e-6, 17.3891
G8, G9, G10, G11, G12 = 0.91667, 2.9667, 1.3333, 6.65e-6, 11.5
"""Table 3.6."""
FITTED_RATE = 1.0
"""The fit ends here. Followed further it would give 200 at a rate of 1.5, where 1.5 was measured."""
SMALL_CHARGE = 0.05
"""The fit gives fade even for no charge at all. Below this it is scaled down to zero."""


def rest_curve(temperature_c: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """States of charge and fade per hour at the corners of eq. 3.5's two lines, fitted at any temperature."""
    fade = np.array([np.interp(temperature_c, TEMPERATURES_C, column) for column in REST_FADE_PER_DAY.T]) / 24
    low, high = np.polyfit(REST_SOCS[:4], fade[:4], 1), np.polyfit(REST_SOCS[3:], fade[3:], 1)
    knee = float((low[1] - high[1]) / (high[0] - low[0]))
    return (0.0, knee, 1.0), (float(low[1]), float(np.polyval(low, knee)), float(fade[-1]))


def swing_fade(start_soc: Floats, end_soc: Floats) -> tuple[Floats, Floats, Floats]:
    """Eq. 3.13, a charge at the rate 1, with its slopes by start and by end."""
    swing = G1 * np.exp(G2 * (end_soc - start_soc - G3))
    empty, full = G4 * np.exp(G5 * (1 - start_soc)), G6 * np.exp(G7 * (end_soc - 1))
    return swing + empty + full, -G2 * swing - G5 * empty, G2 * swing + G7 * full


def rate_factor(rate: Floats) -> tuple[Floats, Floats]:
    """Eq. 3.12 with its slope, and its tangent beyond the fit."""
    fitted = np.minimum(rate, FITTED_RATE)
    gentle, steep = G8 * np.exp(G9 * (fitted - G10)), G11 * np.exp(G12 * fitted)
    slope = G9 * gentle + G12 * steep
    return gentle + steep + slope * (rate - fitted), slope


def charge_fade(start_soc: Floats, end_soc: Floats, rate: Floats) -> Floats:
    """Eq. 3.15."""
    size = np.clip((end_soc - start_soc) / SMALL_CHARGE, 0, 1)
    return np.asarray(size * swing_fade(start_soc, end_soc)[0] * rate_factor(rate)[0])
