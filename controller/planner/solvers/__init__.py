"""The two ways to solve the model: `highs` relaxes and rounds it, and `pyomo` passes on the full MILP."""

from dataclasses import dataclass, field

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.timebase import Floats

TOLERANCE = 1e-5
"""A power in kW or an energy in kWh that is smaller than this counts as zero."""


@dataclass(frozen=True)
class Solution:
    """A value for each column of a program, and what the solver knows about their quality."""

    values: Floats
    bound: float
    """No solution has a lower objective."""
    duals: Floats | None = None
    """The dual values of the relaxation's rows."""
    basis: Basis = field(default_factory=dict)


def allowed_gap(program: Program, values: Floats, gap: float) -> float:
    """Returns the relative `gap` as an amount of money.

    It is a share of the bill, which penalties must not inflate. Where income cancels the costs, a tenth of the turnover
    takes the bill's place.
    """
    amounts = program.money * values
    bill = abs(float(amounts.sum()) + program.fixed_money)
    turnover = float(np.abs(amounts).sum())
    return gap * max(bill, turnover / 10) + 1e-6
