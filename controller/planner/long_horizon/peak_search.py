"""Finds the peak at which one more kW saves just what it costs."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log

MAX_TRIALS = 10
WORTH_FLOOR = 0.02
"""As a share of the demand charge: keeps the logarithm of a worthless kW finite."""


@dataclass(frozen=True)
class PeakTrial:
    peak_kw: float
    """The peak that was free to use. It is higher than asked for if a single window paid to raise it."""
    worth: float
    """What one more kW would have saved, over all windows."""


def search_peak(attempt: Callable[[float], PeakTrial], least_kw: float, rate: float, tolerance: float) -> float:
    """The cost is convex in the peak, and a kW's worth falls about exponentially, so its logarithm is interpolated.

    `tolerance` is the saving below which the search stops.
    """
    low = attempt(least_kw)
    high: PeakTrial | None = None
    before: PeakTrial | None = None
    for _ in range(MAX_TRIALS):
        if low.worth <= rate:
            return low.peak_kw
        if high is not None:
            width_kw = high.peak_kw - low.peak_kw
            guess_kw = low.peak_kw + width_kw * min(max(_crossing(low, high, rate), 0.05), 0.95)
            nearer = min((low, high), key=lambda trial: abs(trial.peak_kw - guess_kw))
            if abs((nearer.worth - rate) * (nearer.peak_kw - guess_kw)) <= tolerance:
                return nearer.peak_kw
        elif before is not None and before.worth > low.worth:
            step_kw = (low.peak_kw - before.peak_kw) * (_crossing(before, low, rate) - 1)
            guess_kw = low.peak_kw + min(max(1.1 * step_kw, 0.02 * low.peak_kw), low.peak_kw)
        else:
            guess_kw = 1.5 * low.peak_kw + 10
        trial = attempt(guess_kw)
        if trial.worth > rate:
            before, low = low, trial
        else:
            high = trial
    return low.peak_kw


def _crossing(one: PeakTrial, other: PeakTrial, rate: float) -> float:
    """Where the worth meets the rate, from 0 at `one` to 1 at `other`."""
    first, second, level = (log(worth + WORTH_FLOOR * rate) for worth in (one.worth, other.worth, rate))
    return (first - level) / (first - second)
