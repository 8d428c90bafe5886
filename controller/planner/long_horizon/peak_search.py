"""Finds the peak at which one more kW saves just what it costs."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log

MAX_TRIALS = 10
SAVING_FLOOR = 0.02
"""This share of the demand charge is added to each saving, which keeps the logarithm of a zero saving finite."""
SAME_PEAK_KW = 0.01
"""A peak that ends no further than this above the free one has not been raised."""


@dataclass(frozen=True)
class PeakTrial:
    """The result of planning with power up to some peak treated as free."""

    peak_kw: float
    """The peak that was free to use. It is higher than asked for if a single window paid to raise it."""
    saving_per_kw: float
    """What one more kW would have saved, over all windows."""


def search_peak(
    try_peak: Callable[[float], PeakTrial], least_kw: float, demand_charge: float, tolerance: float
) -> float:
    """Returns the peak, from `least_kw` up, at which one more kW saves just the demand charge.

    The cost is convex in the peak. The search raises the peak until it has passed the answer, and then interpolates. It
    stops when a better peak could save no more than `tolerance`.
    """
    low = try_peak(least_kw)
    previous_low: PeakTrial | None = None
    high: PeakTrial | None = None
    for _ in range(MAX_TRIALS):
        if low.saving_per_kw <= demand_charge:
            return low.peak_kw
        if high is None:
            guess_kw = _extrapolate_kw(previous_low, low, demand_charge)
        else:
            guess_kw = _interpolate_kw(low, high, demand_charge)
            nearer = min((low, high), key=lambda trial: abs(trial.peak_kw - guess_kw))
            if abs((nearer.saving_per_kw - demand_charge) * (nearer.peak_kw - guess_kw)) <= tolerance:
                return nearer.peak_kw
        trial = try_peak(guess_kw)
        if trial.saving_per_kw > demand_charge:
            previous_low, low = low, trial
        else:
            high = trial
    return low.peak_kw


def _extrapolate_kw(previous: PeakTrial | None, low: PeakTrial, demand_charge: float) -> float:
    """Returns a higher peak to try. With two trials it aims 10 % past the answer, in a step of 2 to 100 %."""
    if previous is None or previous.saving_per_kw <= low.saving_per_kw:
        return 1.5 * low.peak_kw + 10
    step_kw = (low.peak_kw - previous.peak_kw) * (_crossing(previous, low, demand_charge) - 1)
    return low.peak_kw + min(max(1.1 * step_kw, 0.02 * low.peak_kw), low.peak_kw)


def _interpolate_kw(low: PeakTrial, high: PeakTrial, demand_charge: float) -> float:
    """Returns a peak between two trials, at least 5 % of the way from either so that the bracket always shrinks."""
    share = min(max(_crossing(low, high, demand_charge), 0.05), 0.95)
    return low.peak_kw + (high.peak_kw - low.peak_kw) * share


def _crossing(one: PeakTrial, other: PeakTrial, demand_charge: float) -> float:
    """Returns where the saving meets the demand charge, on a scale from 0 at `one` to 1 at `other`.

    The saving falls about exponentially with the peak, so its logarithm is interpolated.
    """
    floor = SAVING_FLOOR * demand_charge
    first, second = log(one.saving_per_kw + floor), log(other.saving_per_kw + floor)
    return (first - log(demand_charge + floor)) / (first - second)
