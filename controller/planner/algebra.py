"""A small modelling layer over NumPy arrays, in which the model is stated once for every solver.

It stands in for a modelling library because each variable and row needs a key that stays the same from plan to plan,
for warm starts, and because a whole family of constraints is built with a few array operations.
"""

from dataclasses import dataclass, field
from typing import Union

import numpy as np

from voltyard.controller.timebase import Bools, Floats, Ints

Numbers = Floats | float
Operand = Union["Expression", Floats, float]


class Expression:
    """A vector of linear expressions, as triplets of position, variable and coefficient."""

    __array_ufunc__ = None  # Makes NumPy leave `array * expression` to `__rmul__`.

    def __init__(self, size: int, terms: list[tuple[Ints, Ints, Floats]], constant: Numbers = 0.0) -> None:
        self.size, self.terms, self.constant = size, terms, constant

    def __add__(self, other: Operand) -> "Expression":
        if not isinstance(other, Expression):
            return Expression(self.size, self.terms, self.constant + other)
        if other.size != self.size:
            raise ValueError(f"cannot add expressions of {self.size} and {other.size} entries")
        return Expression(self.size, self.terms + other.terms, self.constant + other.constant)

    __radd__ = __add__

    def __mul__(self, factor: Numbers) -> "Expression":
        terms = [
            (at, columns, weights * (factor[at] if isinstance(factor, np.ndarray) else factor))
            for at, columns, weights in self.terms
        ]
        return Expression(self.size, terms, self.constant * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "Expression":
        return Expression(self.size, [(at, columns, -weights) for at, columns, weights in self.terms], -self.constant)

    def __sub__(self, other: Operand) -> "Expression":
        return self + -other

    def __rsub__(self, other: Operand) -> "Expression":
        return -self + other

    def __le__(self, other: Operand) -> "Relation":
        return Relation(self - other, -np.inf, 0.0)

    def __ge__(self, other: Operand) -> "Relation":
        return Relation(self - other, 0.0, np.inf)

    def equals(self, other: Operand) -> "Relation":
        return Relation(self - other, 0.0, 0.0)

    def sum_by(self, group: Ints, size: int) -> "Expression":
        """Returns a vector of `size` sums, in which entry `i` is added to entry `group[i]`."""
        constant: Numbers = 0.0
        if np.any(self.constant):
            constant = np.bincount(group, np.broadcast_to(self.constant, self.size), size).astype(float)
        return Expression(size, [(group[at], columns, weights) for at, columns, weights in self.terms], constant)

    def where(self, mask: Bools) -> "Expression":
        """Returns only the entries under `mask`."""
        position = np.cumsum(mask) - 1
        kept = [(mask[at], at, columns, weights) for at, columns, weights in self.terms]
        terms = [(position[at[keep]], columns[keep], weights[keep]) for keep, at, columns, weights in kept]
        return Expression(int(mask.sum()), terms, np.broadcast_to(self.constant, self.size)[mask])

    def take(self, index: Ints) -> "Expression":
        """Returns the entries at `index`, which may repeat. No entry may be the result of a sum."""
        terms = []
        for at, columns, weights in self.terms:
            term_of = np.full(self.size, -1)
            term_of[at] = np.arange(len(at))
            found = np.flatnonzero(term_of[index] >= 0)
            terms.append((found, columns[term_of[index[found]]], weights[term_of[index[found]]]))
        return Expression(len(index), terms, np.broadcast_to(self.constant, self.size)[index])

    def value(self, values: Floats) -> Floats:
        """Evaluates the expressions, given a value for each column of the program."""
        total = np.zeros(self.size) + self.constant
        for at, columns, weights in self.terms:
            total += np.bincount(at, weights * values[columns], self.size)
        return total


class Variables(Expression):
    """A vector of single variables."""

    def __init__(self, columns: Ints) -> None:
        super().__init__(len(columns), [(np.arange(len(columns)), columns, np.ones(len(columns)))])
        self.columns = columns

    def __getitem__(self, index: Ints | Bools | slice) -> "Variables":
        return Variables(self.columns[index])


@dataclass(frozen=True)
class Relation:
    """The condition `lower <= expression <= upper`."""

    expression: Expression
    lower: Numbers
    upper: Numbers


@dataclass(frozen=True)
class Family:
    """Variables or constraints that say the same thing about many slots, stays or intervals."""

    offset: int
    """The number of its first column or row."""
    keys: Ints
    """They identify its members from one plan to the next."""
    lower: Floats
    upper: Floats
    basic: bool
    """Whether a first guess at the simplex basis should hold its members."""

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + len(self.keys))


@dataclass(frozen=True)
class Chain:
    """The energy variables, or *states*, with the balance rows by which each follows from the one before.

    The rows have no constant, and only the last state of a stay has a cost, so a solver may eliminate the others.
    """

    columns: Ints
    rows: Ints
    is_last: Bools
    step: Ints
    """Each state's place in time."""
    priced: Bools
    """The states on which a cost depends through some other row. They are never eliminated."""


@dataclass(frozen=True)
class Program:
    """A model as the arrays that solvers take. The matrix is stored row by row."""

    columns: dict[str, Family]
    rows: dict[str, Family]
    lower: Floats
    upper: Floats
    money: Floats
    """The part of each column's cost that is on the bill."""
    cost: Floats
    """Each column's whole cost: money, penalties and tie-breaks."""
    fixed_money: float
    row_lower: Floats
    row_upper: Floats
    row_starts: Ints
    entries: Ints
    """The column of each nonzero of the matrix."""
    weights: Floats
    pairs: Ints
    """Pairs of columns, of which at most one may leave its lower bound."""
    switched: Ints
    """Columns that are either zero or at least their `minimum`."""
    minimum: Floats
    chain: Chain

    def weigh_rows(self, factors: Floats) -> Floats:
        """Returns the sum of the rows, each times its factor."""
        by_entry = np.repeat(factors, np.diff(self.row_starts)) * self.weights
        return np.bincount(self.entries, by_entry, len(self.lower)).astype(float, copy=False)

    def objective(self, values: Floats) -> float:
        # Not a dot product, which would wake BLAS threads that then spin on the balancer's core.
        return float((self.cost * values).sum()) + self.fixed_money


@dataclass
class Model:
    """Collects named families of variables and constraints, the costs, and the either-or conditions."""

    columns: dict[str, Family] = field(default_factory=dict)
    rows: dict[str, Family] = field(default_factory=dict)
    _chain: Chain | None = None
    _width: int = 0
    _height: int = 0
    _triplets: list[tuple[Ints, Ints, Floats]] = field(default_factory=list)
    _money: list[Expression] = field(default_factory=list)
    _penalties: list[Expression] = field(default_factory=list)
    _pairs: list[Ints] = field(default_factory=list)
    _switched: list[tuple[Ints, Floats]] = field(default_factory=list)

    def variables(self, name: str, keys: Ints, lower: Numbers, upper: Numbers, *, basic: bool = False) -> Variables:
        """Adds a variable for each key. Its bounds must be finite, since they also serve as big-M constants."""
        size = len(keys)
        self.columns[name] = Family(self._width, keys, np.zeros(size) + lower, np.zeros(size) + upper, basic)
        self._width += size
        return Variables(np.arange(self._width - size, self._width))

    def bounds(self, variables: Variables) -> tuple[Floats, Floats]:
        lower, upper = _bounds(self.columns)
        return lower[variables.columns], upper[variables.columns]

    def rebound(self, variables: Variables, lower: Floats, upper: Floats) -> None:
        """Replaces the bounds of existing variables."""
        for family in self.columns.values():
            own = (variables.columns >= family.span.start) & (variables.columns < family.span.stop)
            at = variables.columns[own] - family.offset
            family.lower[at], family.upper[at] = lower[own], upper[own]

    def require(self, name: str, keys: Ints, relation: Relation, *, tight: bool = False) -> None:
        """Adds a constraint for each key. `tight` hints that it usually holds with equality."""
        expression, size = relation.expression, len(keys)
        if expression.size != size:
            raise ValueError(f"{name} has {expression.size} entries for {size} keys")
        shift = np.zeros(size) - expression.constant
        self.rows[name] = Family(self._height, keys, shift + relation.lower, shift + relation.upper, not tight)
        self._triplets += [(at + self._height, columns, weights) for at, columns, weights in expression.terms]
        self._height += size

    def pay(self, amount: Expression) -> None:
        """Adds a cost that is on the bill."""
        self._money.append(amount)

    def penalise(self, amount: Expression) -> None:
        """Adds a cost that steers the plan and is not on the bill."""
        self._penalties.append(amount)

    def either(self, one: Variables, other: Variables) -> None:
        """Requires, entry by entry, that at most one of the two leaves its lower bound."""
        self._pairs.append(np.column_stack([one.columns, other.columns]))

    def off_or_at_least(self, variables: Variables, minimum: Floats) -> None:
        """Requires each variable to be zero or at least its minimum."""
        self._switched.append((variables.columns[minimum > 0], minimum[minimum > 0]))

    def chain(self, rows: str, states: Variables, is_last: Bools, step: Ints) -> None:
        """Declares the states and their balance rows, which a solver may sum for a first, coarser solution."""
        self._chain = Chain(
            columns=states.columns,
            rows=self.rows[rows].offset + np.arange(states.size),
            is_last=is_last,
            step=step,
            priced=np.zeros(states.size, dtype=bool),
        )

    def price_states(self, which: Bools) -> None:
        """Marks states of the chain on which a cost depends, so that they are never eliminated."""
        assert self._chain is not None
        self._chain.priced[which] = True

    def program(self) -> Program:
        """Returns all that was added as arrays."""
        assert self._chain is not None
        lower, upper = _bounds(self.columns)
        at, entries, weights = (np.concatenate(part) for part in zip(*self._triplets, strict=True))
        used = np.flatnonzero(weights)
        order = used[np.argsort(at[used], kind="stable")]
        pairs = np.concatenate(self._pairs)
        switched, minimum = (np.concatenate(part) for part in zip(*self._switched, strict=True))
        # A variable that cannot reach its minimum is off.
        upper[switched[minimum > upper[switched]]] = 0.0
        money = self._coefficients(self._money)
        row_lower, row_upper = _bounds(self.rows)
        return Program(
            columns=self.columns,
            rows=self.rows,
            lower=lower,
            upper=upper,
            money=money,
            cost=money + self._coefficients(self._penalties),
            fixed_money=sum(float(np.broadcast_to(each.constant, each.size).sum()) for each in self._money),
            row_lower=row_lower,
            row_upper=row_upper,
            row_starts=np.searchsorted(at[order], np.arange(self._height + 1)),
            entries=entries[order],
            weights=weights[order],
            pairs=pairs[(upper > lower)[pairs].all(axis=1)],
            switched=switched,
            minimum=minimum,
            chain=self._chain,
        )

    def _coefficients(self, amounts: list[Expression]) -> Floats:
        _, columns, weights = zip(*(term for amount in amounts for term in amount.terms), strict=True)
        return np.bincount(np.concatenate(columns), np.concatenate(weights), self._width).astype(float)


def _bounds(families: dict[str, Family]) -> tuple[Floats, Floats]:
    return (
        np.concatenate([family.lower for family in families.values()]),
        np.concatenate([family.upper for family in families.values()]),
    )
