"""Two routes from the one formulation to a solver."""

from dataclasses import dataclass, field

import numpy as np

from voltyard.controller.planner.algebra import Program
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.timebase import Floats

TOLERANCE = 1e-5
"""In kW or kWh: less than this is zero."""


@dataclass(frozen=True)
class Solution:
    values: Floats
    bound: float
    """No solution has a lower objective."""
    duals: Floats | None = None
    """Of the relaxation's rows."""
    basis: Basis = field(default_factory=dict)


def allowed_gap(program: Program, values: Floats, gap: float) -> float:
    """`gap` as an amount. It is a share of the money at stake, which penalties must not inflate."""
    amounts = program.money * values
    return gap * max(abs(float(amounts.sum()) + program.fixed_money), float(np.abs(amounts).sum()) / 10) + 1e-6
