"""What one more kWh costs at the meter, as it rises with the grid power."""

import numpy as np

from voltyard.controller.planner.model.pv_scenarios import CHANCE
from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import Floats


class Tiers:
    """For each interval, prices that hold between two edges of grid power."""

    def __init__(self, problem: Problem, cap_kw: Floats) -> None:
        rates, nothing = problem.rates, np.zeros(problem.count)
        buy = rates.full_import_price
        sell = np.minimum(np.maximum(rates.export_price, 0) if problem.curtailable else rates.export_price, buy)
        self.spread = float(buy.max() - sell.min()) + abs(problem.end_value_per_kwh) + 0.01
        """More than any choice of time could save."""
        self.lower_kw = problem.as_interval_mean(-problem.export_limit_kw)
        stranded = np.minimum(sell, 0) - (0 if problem.curtailable else self.spread)

        # Room that a worse day than forecast would take is used last, so that there is time to make up for one.
        doubt_kw, peak_margin_kw, limit_margin_kw = (
            nothing if each is None else each * problem.open_share
            for each in (problem.pv_doubt_kw, problem.peak_margin_kw, problem.limit_margin_kw)
        )
        limit_kw = problem.as_interval_mean(problem.import_limit_kw)
        safe_kw = np.minimum(cap_kw - peak_margin_kw * (cap_kw < limit_kw), limit_kw - limit_margin_kw)
        edges_kw = [nothing - np.inf, self.lower_kw, -doubt_kw, nothing, doubt_kw, safe_kw, nothing + np.inf]
        edges_kw[2] = np.maximum(edges_kw[2], self.lower_kw)
        self.edges_kw: Floats = np.minimum.accumulate(np.array(edges_kw)[::-1])[::-1].T.copy()
        kink = CHANCE * (buy - sell)
        lateness = np.linspace(1, 2, problem.count)
        self.price_per_kwh: Floats = np.array(
            [stranded, sell, sell + kink, buy - kink, buy, buy + self.spread * lateness]
        ).T.copy()


def curtailed_kw(problem: Problem, grid_kw: Floats, cap_kw: Floats) -> Floats:
    """Sun is shed where the export limit has no room for it, or where it costs money."""
    rates = problem.rates
    lower_kw = problem.as_interval_mean(-problem.export_limit_kw)
    wanted_kw = np.where(rates.full_import_price < 0, cap_kw, np.where(rates.export_price < 0, 0.0, lower_kw))
    sheddable_kw = np.maximum(problem.pv_kw, 0) * problem.open_share * problem.curtailable
    return np.clip(np.maximum(np.minimum(wanted_kw, cap_kw), lower_kw) - grid_kw, 0, sheddable_kw)
