"""Where the simplex method stood at the end of one plan, kept by name so that the next plan can start there."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.algebra import Family, Program
from voltyard.controller.timebase import Floats, Ints

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2


@dataclass(frozen=True)
class Known:
    """One family's members, sorted by key."""

    keys: Ints
    statuses: Ints
    duals: Floats


Basis = dict[str, Known]


@dataclass
class Position:
    """A basis for one particular program."""

    columns: Ints
    rows: Ints
    duals: Floats
    """For each row. Where the basis has to be mended, they keep the prices from collapsing to zero."""

    @classmethod
    def of(cls, program: Program, basis: Basis) -> "Position":
        """What `basis` says of each member, or else its family's own guess."""
        return cls(_look_up(program.columns, basis)[0], *_look_up(program.rows, basis))

    def named(self, program: Program) -> Basis:
        basis = {}
        sides = (program.columns, self.columns, np.zeros(len(self.columns))), (program.rows, self.rows, self.duals)
        for families, statuses, duals in sides:
            for name, family in families.items():
                order = np.argsort(family.keys, kind="stable")
                basis[name] = Known(family.keys[order], statuses[family.span][order], duals[family.span][order])
        return basis


def _look_up(families: dict[str, Family], basis: Basis) -> tuple[Ints, Floats]:
    all_statuses, all_duals = [], []
    for name, family in families.items():
        resting = np.where(np.isfinite(family.lower), AT_LOWER, AT_UPPER)
        statuses, duals = np.full(len(family.keys), BASIC) if family.basic else resting, np.zeros(len(family.keys))
        if (known := basis.get(name)) and len(known.keys):
            match = np.minimum(np.searchsorted(known.keys, family.keys), len(known.keys) - 1)
            found = known.keys[match] == family.keys
            statuses, duals = np.where(found, known.statuses[match], statuses), found * known.duals[match]
        all_statuses.append(statuses)
        all_duals.append(duals)
    return np.concatenate(all_statuses), np.concatenate(all_duals)


def merged(bases: list[Basis]) -> Basis:
    """Where several know a key, the first holds."""
    basis = {}
    for name in {name for each in bases for name in each}:
        parts = [each[name] for each in bases if name in each]
        keys, first = np.unique(np.concatenate([part.keys for part in parts]), return_index=True)
        statuses, duals = (
            np.concatenate([part.statuses for part in parts]),
            np.concatenate([part.duals for part in parts]),
        )
        basis[name] = Known(keys, statuses[first], duals[first])
    return basis
