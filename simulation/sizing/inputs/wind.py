"""The power curve of a micro wind turbine: eq. 60 of Gunter, Afridi and Perreault, which is the mean of five turbines.

output / rated power = sum over k of  COEFFICIENTS[k] * speed ** k,  between cut-in and cut-out, and within 0 to 1
"""

import numpy as np

from voltyard.controller.timebase import Floats

COEFFICIENTS = 5.808e-2, -1.541e-2, -1.311e-2, 5.883e-3, -5.131e-4, 1.566e-5, -1.36e-7
CUT_IN_M_PER_S = 2.5
CUT_OUT_M_PER_S = 20.0


def output_share(speed_m_per_s: Floats) -> Floats:
    """Returns the output as a share of the rated power."""
    is_turning = (speed_m_per_s >= CUT_IN_M_PER_S) & (speed_m_per_s <= CUT_OUT_M_PER_S)
    return np.where(is_turning, np.polynomial.polynomial.polyval(speed_m_per_s, COEFFICIENTS).clip(0, 1), 0.0)
