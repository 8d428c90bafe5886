"""Cycle ageing, after Trippe (2017), eq. 3.15. A stay counts as one charge, at its highest rate.

    (29)  EtaC[s] * charge[s,t] / Share[s,t] <= rate[s]
          money += FadeCost * Capacity[s] * ChargeFade(arrival[s] / Capacity[s],
                                                       leaving[s] / Capacity[s],
                                                       rate[s] / Capacity[s])

`ChargeFade` is made linear by tangent planes for the preset (section 4.2.2), or by interpolation for a table.
"""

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

STARTS = (0.0, 0.1, 0.3, 0.6)
ENDS = (0.0, 0.5, 0.8, 1.0)
RATES = (0.3, 0.55, 0.75, 0.9, 1.0)
"""The tangent planes touch at every combination of these, as shares of the range that is open to a stay."""
MIN_SAVING_SHARE = 0.02
"""A stay's rate is a variable only if going slowly could save this share of the energy's price."""
TYPICAL_START_SOC, TYPICAL_END_SOC, TYPICAL_SWING = 0.2, 0.9, 0.7
SLOW_SHARE = 0.2
"""That saving is judged on a typical charge, at the rating and at this share of it."""


@dataclass(frozen=True)
class ChargeVariables:
    """The start, end and rate of the charge in each stay that has slots, in kWh and kW."""

    keys: Ints
    capacity_kwh: Floats
    start: Variables
    end: Variables
    rate: Variables
    lowest: Floats
    """The lower bounds of start, end and rate, a row each, as shares of the capacity."""
    highest: Floats

    def points(self, wanted: Bools) -> tuple[Ints, Ints, Ints]:
        """Returns the stay, the column and a key for each true entry of a matrix with a row for each stay."""
        stay, column = np.nonzero(wanted)
        return stay, column, self.keys[stay] * wanted.shape[1] + column


def add(
    model: Model, problem: Problem, slots: Slots, flows: StorageVariables, stress: StressModel, fade_cost: float
) -> None:
    """Adds (29). `fade_cost` is the cost of losing one kWh of capacity."""
    stays = slots.stays
    used = slots.per_stay > 0
    keys, capacity_kwh = stays.key[used], stays.capacity_kwh[used]
    rated_kw = (stays.max_charge_kw * stays.charge_efficiency)[used]

    rate_is_free = _slow_charging_pays(problem, stress, fade_cost, rated_kw, capacity_kwh) | (stress.table is not None)
    rate = model.variables("highest_gain_kw", keys, np.where(rate_is_free, 0.0, rated_kw), rated_kw)
    charge_of_slot = (np.cumsum(used) - 1)[slots.stay]
    limited = rate_is_free[charge_of_slot]
    gain_kw = (stays.charge_efficiency[slots.stay] / slots.share)[limited] * flows.charge_kw[limited]
    model.require("rate", slots.key[limited], gain_kw <= rate[charge_of_slot[limited]])

    start, end = flows.arrival_kwh[used], flows.leaving_kwh[used]
    lowest, highest = np.array([model.bounds(each) for each in (start, end, rate)]).transpose(1, 0, 2) / capacity_kwh
    charge = ChargeVariables(keys, capacity_kwh, start, end, rate, lowest, highest)
    if stress.table is None:
        _add_tangent_planes(model, charge, stays.goal_kwh[used] / capacity_kwh, fade_cost)
    else:
        _add_table(model, charge, stress.table, fade_cost)


def _slow_charging_pays(
    problem: Problem, stress: StressModel, fade_cost: float, rated_kw: Floats, capacity_kwh: Floats
) -> Bools:
    """Returns for each stay whether its rate is worth a variable.

    Holding every slot under one rate is what makes this family slow, and at a depot's usual rates it saves nothing.
    """
    start_soc, end_soc = np.full(len(rated_kw), TYPICAL_START_SOC), np.full(len(rated_kw), TYPICAL_END_SOC)
    fast_fade = stress.charge_fade(start_soc, end_soc, rated_kw / capacity_kwh)
    slow_fade = stress.charge_fade(start_soc, end_soc, SLOW_SHARE * rated_kw / capacity_kwh)
    least_saving = MIN_SAVING_SHARE * float(np.abs(problem.rates.full_import_price).mean()) * TYPICAL_SWING
    return np.asarray(fade_cost * np.abs(fast_fade - slow_fade) > least_saving)


def _add_tangent_planes(model: Model, charge: ChargeVariables, goal_soc: Floats, fade_cost: float) -> None:
    """Pays for each charge by the highest of the tangent planes of Trippe's fit, which is convex."""
    # The first axis of these arrays is start, end and rate. The second is the stay, and the third the plane.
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

    swing, by_start, by_end = trippe.swing_fade(start, end)
    factor, by_rate = trippe.rate_factor(rate)
    slopes = fade_cost * np.array([factor * by_start, factor * by_end, swing * by_rate])
    constant = charge.capacity_kwh[stay] * (fade_cost * swing * factor - (slopes * (start, end, rate)).sum(axis=0))

    # The cost is highest from the lowest start to the highest end at the highest rate, which bounds its variable.
    worst = np.array([charge.lowest[0], *charge.highest[1:]])[:, stay] * charge.capacity_kwh[stay]
    most = np.zeros(len(charge.keys))
    np.maximum.at(most, stay, constant + (slopes * worst).sum(axis=0))
    cost = model.variables("charge_wear", charge.keys, 0.0, most + 1)
    plane = slopes[0] * charge.start[stay] + slopes[1] * charge.end[stay] + slopes[2] * charge.rate[stay] + constant
    model.require("charge_wear_plane", keys, cost[stay] >= plane)
    model.pay(cost)


def _add_table(model: Model, charge: ChargeVariables, table: ChargeTable, fade_cost: float) -> None:
    """Pays for each charge as a weighted mean of the table's points. Binaries keep those points within one cell."""
    count = len(charge.keys)
    axes, fade = _covering_table(table, fastest_rate=float(charge.highest[2].max(initial=0.0)))
    position = np.indices(fade.shape).reshape(3, -1)
    reachable = np.ones((count, fade.size), dtype=bool)
    for axis, at, low, high in zip(axes, position, charge.lowest, charge.highest, strict=True):
        first, last = np.searchsorted(axis, low, "right") - 1, np.searchsorted(axis, high)
        reachable &= (at >= first[:, np.newaxis]) & (at <= last[:, np.newaxis])
    stay, point, keys = charge.points(reachable)
    weights = model.variables("charge_weight_kwh", keys, 0.0, charge.capacity_kwh[stay])
    model.require("charge_weights", charge.keys, weights.sum_by(stay, count).equals(charge.capacity_kwh))
    model.pay(fade_cost * fade.ravel()[point] * weights)

    def weighted_distance(name: str, distance: Floats, most: float) -> Variables:
        total = model.variables(f"{name}_kwh", charge.keys, 0.0, most * charge.capacity_kwh)
        model.require(name, charge.keys, (np.maximum(distance, 0) * weights).sum_by(stay, count).equals(total))
        return total

    coordinates = {"start": charge.start, "end": charge.end, "rate": charge.rate}
    for (name, coordinate), axis, at in zip(coordinates.items(), axes, position[:, point], strict=True):
        model.require(f"charge_{name}", charge.keys, (axis[at] * weights).sum_by(stay, count).equals(coordinate))
        # All the weight lies on one side of each inner grid line.
        for line, value in enumerate(axis[1:-1], 1):
            above = weighted_distance(f"{name}_above_line_{line}", axis[at] - value, axis[-1])
            below = weighted_distance(f"{name}_below_line_{line}", value - axis[at], axis[-1])
            model.either(above, below)


def _covering_table(table: ChargeTable, fastest_rate: float) -> tuple[list[Floats], Floats]:
    """Returns the table's three axes and its fades. Its last values are repeated at `fastest_rate` if it ends below."""
    socs, rates, fade = np.array(table.socs), np.array(table.rates), table.grid
    if fastest_rate > table.rates[-1]:
        rates = np.append(rates, fastest_rate)
        fade = np.dstack([fade, fade[..., -1]])
    return [socs, socs, rates], fade
