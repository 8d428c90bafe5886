"""Splits a large fleet into groups, each as like the whole fleet as can be."""

from collections import Counter

import numpy as np

from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import Floats, Ints

STRIDE = 4
"""Likeness is judged at every so many intervals."""
SWAP_ROUNDS = 2


def units(problem: Problem, most: int) -> Ints:
    """For each store, the unit that it moves with. Those on one small circuit stay together, and share it exactly."""
    paths = [next((stay.circuits for stay in store.stays if stay.circuits), ()) for store in problem.stores]
    members = Counter(circuit for path in paths for circuit in path)
    outermost = [next((circuit for circuit in path[::-1] if members[circuit] <= most), None) for path in paths]
    labels = [-1 - index if circuit is None else circuit for index, circuit in enumerate(outermost)]
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def balanced(problem: Problem, slots: Slots, unit: Ints, count: int) -> Ints:
    """For each unit, one of `count` groups, chosen so that the groups' power and room add up alike over time."""
    traits = np.zeros((unit.max() + 1, 3 * -(-problem.count // STRIDE)))
    np.add.at(traits, unit, _traits(problem, slots))
    traits -= traits.mean(axis=0)
    likeness = traits @ traits.T
    size = np.diag(likeness)
    order, group = np.argsort(-size), np.zeros(len(size), dtype=np.int64)
    pull = np.zeros((len(size), count))  # Each unit's likeness to each group's sum.
    for dealt in np.array_split(order, range(count, len(order), count)):
        served = np.zeros(count, dtype=bool)
        for one in dealt.tolist():
            group[one] = chosen = np.where(served, np.inf, pull[one]).argmin()
            served[chosen] = True
            pull[:, chosen] += likeness[one]
    everyone = np.arange(len(size))
    for one in np.tile(order, SWAP_ROUNDS).tolist():
        own = group[one]
        change = pull[:, own] - pull[one, own] + pull[one, group] - pull[everyone, group]
        change = np.where(group == own, 0, change + size + size[one] - 2 * likeness[one])
        if change[other := int(change.argmin())] < 0:
            pull[:, own] += likeness[other] - likeness[one]
            pull[:, group[other]] += likeness[one] - likeness[other]
            group[one], group[other] = group[other], own
    return group


def _traits(problem: Problem, slots: Slots) -> Floats:
    """For each store over time: its power, the room in its battery, and the energy that it could give."""
    stays, shape = slots.stays, (len(problem.stores), problem.count)
    returning_kwh = np.maximum(np.roll(stays.goal_kwh - stays.trip_kwh, 1), stays.floor_kwh)
    arrival_kwh = np.where(stays.is_first, stays.initial_kwh, returning_kwh)
    spare_kwh = (arrival_kwh - stays.floor_kwh) * (stays.max_discharge_kw > 0) / 2
    by_slot = slots.max_charge_kw, (stays.ceiling_kwh - arrival_kwh)[slots.stay], spare_kwh[slots.stay]
    cell = stays.store[slots.stay] * shape[1] + slots.interval
    return np.hstack([np.bincount(cell, each, shape[0] * shape[1]).reshape(shape)[:, ::STRIDE] for each in by_slot])
