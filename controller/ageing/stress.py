"""The stress model: capacity fade from resting, from charging and from discharging."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing import trippe
from voltyard.controller.ageing.table import ChargeTable
from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True, slots=True)
class StressModel:
    """Calendar and cycle ageing, after chapter 3 of Trippe (2017). Fade is a share of the original capacity.

    fade = sum over time of  rest_fade_per_h(soc) * hours
         + sum over charges of  charge_fade(start_soc, end_soc, rate)
         + discharge_fade * energy discharged / capacity

    share of life used = fade / life_fade
    """

    rest_socs: tuple[float, ...]
    """The states of charge at the corners of the piecewise linear rest curve, from 0 to 1."""
    rest_fade_per_h: tuple[float, ...]
    discharge_fade: float
    """The fade of discharging one full capacity."""
    life_fade: float
    """The fade at which a battery is worn out."""
    table: ChargeTable | None = None
    """The measured fade of charges, or None to use Trippe's eq. 3.15."""

    def __post_init__(self) -> None:
        if not (len(self.rest_socs) == len(self.rest_fade_per_h) > 1 and self.life_fade > 0):
            raise ValueError("needs a rest_fade_per_h for each of two or more rest_socs, and a life_fade above 0")

    def charge_fade(self, start_soc: Floats, end_soc: Floats, rate: Floats) -> Floats:
        """Returns the fade of whole charges, each at a steady `rate` in capacities an hour."""
        if self.table:
            return self.table.fade(start_soc, end_soc, rate)
        return trippe.charge_fade(start_soc, end_soc, rate)

    def life_used_in(self, trace: UsageTrace) -> Floats:
        """Returns the share of its life that each battery uses in each interval.

        If the rate varies during a charge, its fade is the mean over those rates, weighted by energy.
        """
        fade = INTERVAL_H * np.interp(trace.mean_soc, self.rest_socs, self.rest_fade_per_h)
        fade += self.discharge_fade * trace.discharged
        charges = trace.charges()
        fade[charges.where] += charges.share * self.charge_fade(charges.start_soc, charges.end_soc, charges.rate)
        return np.asarray(fade / self.life_fade)
