"""A linear program in HiGHS, solved by the simplex method from a given basis."""

from dataclasses import replace
from time import perf_counter
from typing import Any

import highspy
import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import AT_LOWER, AT_UPPER, BASIC, Position
from voltyard.controller.timebase import Floats

_STATUS = np.array([highspy.HighsBasisStatus(code) for code in (AT_LOWER, BASIC, AT_UPPER)], dtype=object)
_ROWWISE, _MINIMISE = 2, 1

TUNING = {
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge would first spend a solve on each row's weight.
    "simplex_scale_strategy": 0,  # The coefficients are all near one.
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # The model breaks its own ties, the same way each time.
}


def load(program: Program) -> Any:
    """Returns a HiGHS instance that holds the program without its either-or conditions."""
    highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.setOptionValue("output_flag", False)
    width, height = len(program.lower), len(program.row_lower)
    highs.passModel(
        *(width, height, len(program.entries), _ROWWISE, _MINIMISE, program.fixed_money),
        *(program.cost, program.lower, program.upper, program.row_lower, program.row_upper),
        *(program.row_starts.astype(np.int32), program.entries.astype(np.int32), program.weights),
        np.zeros(width, dtype=np.int32),
    )
    return highs


class Simplex:
    def __init__(self, program: Program, start: Position, deadline: float) -> None:
        self.program, self._deadline = program, deadline
        self._lower, self._upper = program.lower, program.upper
        is_equation = program.row_lower == program.row_upper
        # Taking multiples of the equations off the cost leaves the optimum as it is, and starts from the old duals.
        self._shift = start.duals * is_equation
        self._highs = load(replace(program, cost=program.cost - program.weigh_rows(self._shift)))
        for option, value in TUNING.items():
            self._highs.setOptionValue(option, value)
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = _STATUS[start.columns].tolist(), _STATUS[start.rows].tolist()
        basis.valid = basis.alien = True  # HiGHS repairs an alien basis where it does not fit.
        self._highs.setBasis(basis)

    def bound(self, lower: Floats, upper: Floats) -> None:
        moved = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self._highs.changeColsBounds(len(moved), moved.astype(np.int32), lower[moved], upper[moved])
        self._lower, self._upper = lower, upper

    def solve(self) -> Floats | None:
        """Returns the optimum, or None if there is none or time is up."""
        highs = self._highs
        if (seconds := self._deadline - perf_counter()) <= 0:
            return None
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        self._solution = highs.getSolution()
        self._values: Floats = np.fromiter(self._solution.col_value, float, len(self._lower))
        return self._values

    def restart(self) -> None:
        """Drops the starting basis and the tuning."""
        self._highs = load(self.program)
        self._shift = np.zeros_like(self._shift)

    @property
    def status(self) -> str:
        if perf_counter() >= self._deadline:
            return "time limit reached"
        return str(self._highs.modelStatusToString(self._highs.getModelStatus())).lower()

    def reduced_costs(self) -> Floats:
        return np.fromiter(self._solution.col_dual, float, len(self._lower))

    def conflict(self) -> Floats:
        """Returns each column's weight in the proof that the last solve was infeasible."""
        _, exists, ray = self._highs.getDualRay()
        return np.abs(self.program.weigh_rows(ray)) if exists else np.ones(len(self._lower))

    def position(self) -> Position:
        """Returns the last solve's basis. It avoids `getBasis`, which makes a Python object for each entry."""
        program = self.program
        basic = np.asarray(self._highs.getBasicVariables()[1])
        columns = np.where(self._values > (self._lower + self._upper) / 2, AT_UPPER, AT_LOWER)
        rows = np.where(np.isfinite(program.row_lower), AT_LOWER, AT_UPPER)
        columns[basic[basic >= 0]] = BASIC
        rows[-1 - basic[basic < 0]] = BASIC  # HiGHS numbers row i as -1 - i.
        return Position(columns, rows, self._shift + np.fromiter(self._solution.row_dual, float, len(rows)))
