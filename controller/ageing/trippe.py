"""Capacity fade as Trippe measured it on 18650 cells. Fade is the share of the original capacity that is lost.

Equation and table numbers are those of A. E. Trippe (2017), "Optimisation Model of Intelligent Charging Strategies for
Battery Electric Vehicles Considering the Power System and Battery Ageing". A rate is a power in capacities an hour.
"""

import numpy as np

from voltyard.controller.timebase import Floats

TEMPERATURES_C = 20.0, 26.0, 40.0, 60.0
REST_SOCS = 0.2, 0.4, 0.6, 0.8, 1.0
REST_FADE_PER_DAY = 1e-5 * np.array(
    [
        [4.34, 5.24, 6.89, 7.88, 11.3],
        [5.50, 5.77, 7.39, 8.42, 13.6],
        [4.81, 5.98, 12.4, 14.5, 37.8],
        [18.2, 27.4, 31.0, 36.4, 68.3],
    ]
)
"""Table 3.3, with a row for each temperature and a column for each state of charge."""
DISCHARGE_FADE = 4.21e-5
"""The fade of discharging one full capacity: the 5.32e-6 per Wh of eq. 3.7, on a cell of 7.92 Wh."""

# The coefficients g1 to g12 of Table 3.6.
G1, G2, G3, G4, G5, G6, G7 = 2.5935e-6, 3.8703, 4.1246e-3, 2.0801e-23, 43.3173, 9.4748e-6, 17.3891
G8, G9, G10, G11, G12 = 0.91667, 2.9667, 1.3333, 6.65e-6, 11.5

FITTED_RATE = 1.0
"""The highest rate that eq. 3.12 was fitted to. At a rate of 1.5 it gives a factor of 200, but 1.5 was measured."""
SMALL_CHARGE = 0.05
"""Eq. 3.13 gives fade even for no charge at all. Below this share of the capacity, fade is scaled down to zero."""


def rest_curve(temperature_c: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Returns the corners of the calendar ageing curve, as their states of charge and their fades per hour.

    Eq. 3.5 fits one straight line to Table 3.3 up to 80 %, and another from there on, at 26 degrees. This makes the
    same fit at any temperature, and puts the knee where the two lines meet.
    """
    fade_per_h = np.array([np.interp(temperature_c, TEMPERATURES_C, column) for column in REST_FADE_PER_DAY.T]) / 24
    low_slope, low_intercept = np.polyfit(REST_SOCS[:4], fade_per_h[:4], 1)
    high_slope, high_intercept = np.polyfit(REST_SOCS[3:], fade_per_h[3:], 1)
    knee_soc = float((low_intercept - high_intercept) / (high_slope - low_slope))
    knee_fade_per_h = low_slope * knee_soc + low_intercept
    return (0.0, knee_soc, 1.0), (float(low_intercept), float(knee_fade_per_h), float(fade_per_h[-1]))


def swing_fade(start_soc: Floats, end_soc: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns the fade of a charge at a rate of 1, and its derivatives by the start and by the end (eq. 3.13).

    fade = g1 * exp(g2 * (end - start - g3)) + g4 * exp(g5 * (1 - start)) + g6 * exp(g7 * (end - 1))
    """
    swing = G1 * np.exp(G2 * (end_soc - start_soc - G3))
    near_empty = G4 * np.exp(G5 * (1 - start_soc))
    near_full = G6 * np.exp(G7 * (end_soc - 1))
    by_start = -G2 * swing - G5 * near_empty
    by_end = G2 * swing + G7 * near_full
    return swing + near_empty + near_full, by_start, by_end


def rate_factor(rate: Floats) -> tuple[Floats, Floats]:
    """Returns the factor by which the rate scales a charge's fade, and its derivative (eq. 3.12).

        factor = g8 * exp(g9 * (rate - g10)) + g11 * exp(g12 * rate)

    Above `FITTED_RATE` the factor follows its tangent.
    """
    fitted_rate = np.minimum(rate, FITTED_RATE)
    gentle = G8 * np.exp(G9 * (fitted_rate - G10))
    steep = G11 * np.exp(G12 * fitted_rate)
    slope = G9 * gentle + G12 * steep
    return gentle + steep + slope * (rate - fitted_rate), slope


def charge_fade(start_soc: Floats, end_soc: Floats, rate: Floats) -> Floats:
    """Returns the fade of a charge, which is `swing_fade` times `rate_factor` (eq. 3.15)."""
    small_charge_factor = np.clip((end_soc - start_soc) / SMALL_CHARGE, 0, 1)
    return np.asarray(small_charge_factor * swing_fade(start_soc, end_soc)[0] * rate_factor(rate)[0])
