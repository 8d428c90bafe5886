"""Cycle ageing: a stay counts as one charge, from its arrival to its leaving, at its highest rate."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.ageing import trippe
from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.ageing.table import ChargeTable
from voltyard.controller.planner.algebra import Model, Variables
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import Bools, Floats, Ints

STARTS, ENDS, RATES = (0.0, 0.1, 0.3, 0.6), (0.0, 0.5, 0.8, 1.0), (0.3, 0.55, 0.75, 0.9, 1.0)
"""Where tangent planes touch, as shares of the range that is open to a stay."""
SLOW_GAIN = 0.02
"""A stay's rate is a variable only if going slowly could save this share of the energy's price."""


@dataclass(frozen=True)
class Charge:
    """An entry for each stay that has slots. All three variables are a capacity times a share of it."""

    keys: Ints
    capacity_kwh: Floats
    start: Variables
    end: Variables
    rate: Variables
    lowest: Floats
    """Start, end and rate as shares, a row each."""
    highest: Floats

    def points(self, wanted: Bools) -> tuple[Ints, Ints, Ints]:
        """The stay, the column and a key for each entry of a matrix that has a row for each stay."""
        stay, column = np.nonzero(wanted)
        return stay, column, self.keys[stay] * wanted.shape[1] + column


def add(
    model: Model, problem: Problem, slots: Slots, flows: StorageVariables, stress: StressModel, fade_cost: float
) -> None:
    """`fade_cost` is that of losing one kWh of capacity."""
    stays, used = slots.stays, slots.per_stay > 0
    keys, capacity_kwh = stays.key[used], stays.capacity_kwh[used]
    rated_kw = (stays.max_charge_kw * stays.charge_efficiency)[used]

    # Holding every slot under one rate is what makes this family slow, and at a depot's usual rates it buys nothing.
    usual = np.full(len(keys), 0.2), np.full(len(keys), 0.9)
    fast, slow = (stress.charge_fade(*usual, share * rated_kw / capacity_kwh) for share in (1.0, 0.2))
    worth = SLOW_GAIN * float(np.abs(problem.rates.full_import_price).mean()) * 0.7
    free = (fade_cost * np.abs(fast - slow) > worth) | (stress.table is not None)
    rate = model.variables("highest_gain_kw", keys, rated_kw * ~free, rated_kw)
    own = (np.cumsum(used) - 1)[slots.stay]
    held = free[own]
    gain_kw = (stays.charge_efficiency[slots.stay] / slots.share)[held] * flows.charge_kw[held]
    model.require("rate", slots.key[held], gain_kw <= rate[own[held]])

    parts = flows.arrival_kwh[used], flows.leaving_kwh[used], rate
    lowest, highest = np.array([model.bounds(part) for part in parts]).transpose(1, 0, 2) / capacity_kwh
    charge = Charge(keys, capacity_kwh, *parts, lowest, highest)
    if stress.table is None:
        _planes(model, charge, stays.goal_kwh[used] / capacity_kwh, fade_cost)
    else:
        _corners(model, charge, stress.table, fade_cost)


def _planes(model: Model, charge: Charge, goal_soc: Floats, fade_cost: float) -> None:
    """The thesis's fit is convex, so it is the highest of its tangent planes."""
    shares = np.array(np.meshgrid(STARTS, ENDS, RATES)).reshape(3, 1, -1)
    lowest, highest = charge.lowest.copy(), charge.highest.copy()
    lowest[1] = np.clip(goal_soc, lowest[1], highest[1])
    highest[2] = np.minimum(highest[2], trippe.FITTED_RATE)
    span = np.maximum(highest - lowest, 0)[..., np.newaxis]
    touch = lowest[..., np.newaxis] + span * shares
    # Where a range is a single value, one plane stands for all.
    distinct = ((span > 1e-3) | (shares == shares.max(axis=2, keepdims=True))).all(axis=0)
    stay, column, keys = charge.points(distinct & (touch[1] > touch[0]))
    start, end, rate = touch[:, stay, column]

    (swing, by_start, by_end), (factor, by_rate) = trippe.swing_fade(start, end), trippe.rate_factor(rate)
    slopes = fade_cost * np.array([factor * by_start, factor * by_end, swing * by_rate])
    constant = charge.capacity_kwh[stay] * (fade_cost * swing * factor - (slopes * (start, end, rate)).sum(axis=0))
    worst = np.array([charge.lowest[0], *charge.highest[1:]])[:, stay] * charge.capacity_kwh[stay]
    most = np.zeros(len(charge.keys))
    np.maximum.at(most, stay, constant + (slopes * worst).sum(axis=0))
    cost = model.variables("charge_wear", charge.keys, 0.0, most + 1)
    plane = slopes[0] * charge.start[stay] + slopes[1] * charge.end[stay] + slopes[2] * charge.rate[stay] + constant
    model.require("charge_wear_plane", keys, cost[stay] >= plane)
    model.pay(cost)


def _corners(model: Model, charge: Charge, table: ChargeTable, fade_cost: float) -> None:
    """A charge is a mix of the table's points, and binaries keep that mix within one cell of the grid."""
    count, grid = len(charge.keys), table.grid
    fastest = float(charge.highest[2].max(initial=0.0))
    axes = [np.array(table.socs), np.array(table.socs), np.array(table.rates)]
    if fastest > table.rates[-1]:
        axes[2], grid = np.append(axes[2], fastest), np.dstack([grid, grid[..., -1]])
    place = np.indices(grid.shape).reshape(3, -1)
    reachable = np.ones((count, grid.size), dtype=bool)
    for axis, at, low, high in zip(axes, place, charge.lowest, charge.highest, strict=True):
        first, last = np.searchsorted(axis, low, "right") - 1, np.searchsorted(axis, high)
        reachable &= (at >= first[:, np.newaxis]) & (at <= last[:, np.newaxis])
    stay, point, keys = charge.points(reachable)
    mix = model.variables("charge_mix_kwh", keys, 0.0, charge.capacity_kwh[stay])
    model.require("charge_mix", charge.keys, mix.sum_by(stay, count).equals(charge.capacity_kwh))
    model.pay(fade_cost * grid.ravel()[point] * mix)

    parts = {"start": charge.start, "end": charge.end, "rate": charge.rate}
    for (name, part), axis, at in zip(parts.items(), axes, place[:, point], strict=True):
        model.require(f"charge_{name}", charge.keys, (axis[at] * mix).sum_by(stay, count).equals(part))
        for line, value in enumerate(axis[1:-1], 1):
            sides = []
            for side, distance in (("above", axis[at] - value), ("below", value - axis[at])):
                label = f"{name}_{side}_line_{line}"
                sides.append(model.variables(f"{label}_kwh", charge.keys, 0.0, axis[-1] * charge.capacity_kwh))
                model.require(label, charge.keys, (np.maximum(distance, 0) * mix).sum_by(stay, count).equals(sides[-1]))
            model.either(*sides)
