"""The simplex basis of one plan, kept by name and key so that the next plan can start from it."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Family, Program
from voltyard.controller.timebase import Floats, Ints

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2


@dataclass(frozen=True)
class FamilyBasis:
    """The basis statuses and dual values of one family's members, sorted by key."""

    keys: Ints
    statuses: Ints
    duals: Floats


Basis = dict[str, FamilyBasis]
"""A basis that fits any program, by the names of the families."""


@dataclass
class Position:
    """A basis for one particular program: a status for each of its columns and rows."""

    columns: Ints
    rows: Ints
    duals: Floats
    """For each row. Where HiGHS has to repair the basis, they keep the prices from collapsing to zero."""

    @classmethod
    def of(cls, program: Program, basis: Basis) -> "Position":
        """Takes each member's status from `basis`, or from its family's first guess if `basis` lacks it."""
        columns, _ = _look_up(program.columns, basis)
        rows, duals = _look_up(program.rows, basis)
        return cls(columns, rows, duals)

    def named(self, program: Program) -> Basis:
        """Returns this basis in the form that another program can use."""
        basis = {}
        sides = (program.columns, self.columns, np.zeros(len(self.columns))), (program.rows, self.rows, self.duals)
        for families, statuses, duals in sides:
            for name, family in families.items():
                order = np.argsort(family.keys, kind="stable")
                basis[name] = FamilyBasis(family.keys[order], statuses[family.span][order], duals[family.span][order])
        return basis


def _look_up(families: dict[str, Family], basis: Basis) -> tuple[Ints, Floats]:
    all_statuses, all_duals = [], []
    for name, family in families.items():
        at_bound = np.where(np.isfinite(family.lower), AT_LOWER, AT_UPPER)
        statuses = np.full(len(family.keys), BASIC) if family.basic else at_bound
        duals = np.zeros(len(family.keys))
        if (known := basis.get(name)) and len(known.keys):
            match = np.minimum(np.searchsorted(known.keys, family.keys), len(known.keys) - 1)
            found = known.keys[match] == family.keys
            statuses = np.where(found, known.statuses[match], statuses)
            duals = np.where(found, known.duals[match], duals)
        all_statuses.append(statuses)
        all_duals.append(duals)
    return np.concatenate(all_statuses), np.concatenate(all_duals)


def merged(bases: list[Basis]) -> Basis:
    """Joins several bases. Where more than one has a key, the first counts."""
    basis = {}
    for name in {name for each in bases for name in each}:
        parts = [each[name] for each in bases if name in each]
        keys, first = np.unique(np.concatenate([part.keys for part in parts]), return_index=True)
        statuses = np.concatenate([part.statuses for part in parts])
        duals = np.concatenate([part.duals for part in parts])
        basis[name] = FamilyBasis(keys, statuses[first], duals[first])
    return basis
