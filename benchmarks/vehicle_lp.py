"""One vehicle as a linear program, straight to HiGHS: the oracle and the baseline for the linear-time dispatch."""

import highspy
import numpy as np


def cheapest_cost(
    buy,
    sell,
    *,
    capacity_kwh,
    start_kwh,
    end_kwh,
    max_charge_kw,
    max_discharge_kw,
    min_kwh=0.0,
    charge_efficiency=1.0,
    discharge_efficiency=1.0,
    wear_per_kwh=0.0,
    interval_minutes=15,
):
    """None if the end is out of reach. Nothing here keeps an interval from running both ways."""
    count, hours = len(buy), interval_minutes / 60
    at, ones = np.arange(count), np.ones(count)
    lowest = np.concatenate([0 * ones, 0 * ones, [start_kwh], min_kwh * ones[1:], [max(min_kwh, end_kwh)]])
    highest = np.concatenate([max_charge_kw * ones, max_discharge_kw * ones, [start_kwh], capacity_kwh * ones])
    costs = hours * np.concatenate([buy, wear_per_kwh - np.asarray(sell), np.zeros(count + 1)])
    # energy[t + 1] - energy[t] - charge[t] * efficiency + discharge[t] / efficiency = 0
    columns = np.column_stack([at, count + at, 2 * count + at, 2 * count + at + 1]).ravel()
    factors = np.tile([-hours * charge_efficiency, hours / discharge_efficiency, -1.0, 1.0], count)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.addVars(len(costs), lowest, highest)
    solver.changeColsCost(len(costs), np.arange(len(costs)), costs)
    solver.addRows(count, 0 * ones, 0 * ones, len(columns), 4 * at, columns, factors)
    solver.run()
    return solver.getObjectiveValue() if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal else None
