"""A small turbine's power curve: eq. 60 of the paper, the mean of five."""

import numpy as np

from voltyard.controller.timebase import Floats

COEFFICIENTS = 5.808e-2, -1.541e-2, -1.311e-2, 5.883e-3, -5.131e-4, 1.566e-5, -1.36e-7
CUT_IN_M_PER_S, CUT_OUT_M_PER_S = 2.5, 20.0


def output_share(speed_m_per_s: Floats) -> Floats:
    """Of the rated power."""
    turning = (speed_m_per_s >= CUT_IN_M_PER_S) & (speed_m_per_s <= CUT_OUT_M_PER_S)
    return np.asarray(turning * np.polynomial.polynomial.polyval(speed_m_per_s, COEFFICIENTS).clip(0, 1))
