"""One vehicle as a linear program in HiGHS, which checks `dispatch_vehicle` and is the baseline for its speed."""

import highspy
import numpy as np
from numpy.typing import ArrayLike


def cheapest_cost(
    buy: ArrayLike,
    sell: ArrayLike,
    *,
    capacity_kwh: float,
    start_kwh: float,
    end_kwh: float,
    max_charge_kw: float,
    max_discharge_kw: float,
    min_kwh: float = 0.0,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    wear_per_kwh: float = 0.0,
    interval_minutes: float = 15,
) -> float | None:
    """Returns the least cost, or None if `end_kwh` is out of reach. An interval may both charge and discharge.

    The variables are the charging powers, then the discharging powers, then the energies at the intervals' edges.
    """
    count, hours = np.size(buy), interval_minutes / 60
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
