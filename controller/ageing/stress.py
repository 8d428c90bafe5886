"""Fade from resting at a state of charge, from charging and from discharging."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing import trippe
from voltyard.controller.ageing.table import ChargeTable
from voltyard.controller.ageing.trace import UsageTrace
from voltyard.controller.timebase import INTERVAL_H, Floats


@dataclass(frozen=True, slots=True)
class StressModel:
    rest_socs: tuple[float, ...]
    """From 0 to 1."""
    rest_fade_per_h: tuple[float, ...]
    discharge_fade: float
    """For each capacity's worth discharged."""
    life_fade: float
    """The fade at which a battery is worn out."""
    table: ChargeTable | None = None
    """None stands for the thesis's fit."""

    def __post_init__(self) -> None:
        if not (len(self.rest_socs) == len(self.rest_fade_per_h) > 1 and self.life_fade > 0):
            raise ValueError("needs a rest_fade_per_h for each of two or more rest_socs, and a life_fade above 0")

    def charge_fade(self, start_soc: Floats, end_soc: Floats, rate: Floats) -> Floats:
        return (self.table.fade if self.table else trippe.charge_fade)(start_soc, end_soc, rate)

    def life_used_in(self, trace: UsageTrace) -> Floats:
        """A charge whose rate varies fades by the mean over its energy."""
        fade = INTERVAL_H * np.interp(trace.mean_soc, self.rest_socs, self.rest_fade_per_h)
        fade += self.discharge_fade * trace.discharged
        charges = trace.charges()
        fade[charges.where] += charges.share * self.charge_fade(charges.start_soc, charges.end_soc, charges.rate)
        return np.asarray(fade / self.life_fade)
