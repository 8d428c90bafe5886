"""Splits a large fleet into groups that each resemble the whole fleet as closely as they can."""

from collections import Counter

import numpy as np

from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import Floats, Ints

STRIDE = 4
"""Profiles are compared at every so many intervals."""
SWAP_ROUNDS = 2


def indivisible_units(problem: Problem, most: int) -> Ints:
    """Returns for each store the number of the unit with which it joins a group.

    The stores on a circuit with at most `most` of them form one unit, so that one program shares it out exactly.
    Every other store is a unit of its own.
    """
    paths = [next((stay.circuits for stay in store.stays if stay.circuits), ()) for store in problem.stores]
    members = Counter(circuit for path in paths for circuit in path)
    outermost = [next((circuit for circuit in path[::-1] if members[circuit] <= most), None) for path in paths]
    labels = [-1 - index if circuit is None else circuit for index, circuit in enumerate(outermost)]
    return np.unique(labels, return_inverse=True)[1].astype(np.int64)


def balanced_groups(problem: Problem, slots: Slots, unit: Ints, count: int) -> Ints:
    """Returns for each unit one of `count` groups, chosen so that the groups' profiles add up alike over time.

    It seeks to minimise the sum of the squared deviations of the groups' profiles from their mean.
    """
    store_profiles = _profiles(problem, slots)
    profiles = np.zeros((unit.max() + 1, store_profiles.shape[1]))
    np.add.at(profiles, unit, store_profiles)
    profiles -= profiles.mean(axis=0)
    similarity = profiles @ profiles.T
    most_unusual_first = np.argsort(-np.diag(similarity))
    group, group_similarity = _deal(similarity, most_unusual_first, count)
    _improve_by_swaps(similarity, most_unusual_first, group, group_similarity)
    return group


def _deal(similarity: Floats, order: Ints, count: int) -> tuple[Ints, Floats]:
    """Deals the units out in rounds of one for each group. Each goes to the group that it resembles least.

    Returns each unit's group, and each unit's similarity to the sum of each group.
    """
    group = np.zeros(len(order), dtype=np.int64)
    group_similarity = np.zeros((len(order), count))
    for one_round in np.array_split(order, range(count, len(order), count)):
        is_served = np.zeros(count, dtype=bool)
        for unit in one_round.tolist():
            chosen = np.where(is_served, np.inf, group_similarity[unit]).argmin()
            group[unit] = chosen
            is_served[chosen] = True
            group_similarity[:, chosen] += similarity[unit]
    return group, group_similarity


def _improve_by_swaps(similarity: Floats, order: Ints, group: Ints, group_similarity: Floats) -> None:
    """Swaps each unit with the partner that lowers the deviations most. Updates `group` and `group_similarity`."""
    everyone = np.arange(len(order))
    size = np.diag(similarity)
    for unit in np.tile(order, SWAP_ROUNDS).tolist():
        own = group[unit]
        # Half of what a swap with each other unit would add to the sum of squared deviations.
        change = group_similarity[:, own] - group_similarity[unit, own]
        change = change + group_similarity[unit, group] - group_similarity[everyone, group]
        change = np.where(group == own, 0, change + size + size[unit] - 2 * similarity[unit])
        partner = int(change.argmin())
        if change[partner] < 0:
            group_similarity[:, own] += similarity[partner] - similarity[unit]
            group_similarity[:, group[partner]] += similarity[unit] - similarity[partner]
            group[unit], group[partner] = group[partner], own


def _profiles(problem: Problem, slots: Slots) -> Floats:
    """Returns a row for each store: over time its rating, the room in its battery, and the energy it could give."""
    stays = slots.stays
    shape = len(problem.stores), problem.count
    returning_kwh = np.maximum(np.roll(stays.goal_kwh - stays.trip_kwh, 1), stays.floor_kwh)
    arrival_kwh = np.where(stays.is_first, stays.initial_kwh, returning_kwh)
    spare_kwh = np.where(stays.max_discharge_kw > 0, (arrival_kwh - stays.floor_kwh) / 2, 0.0)
    by_slot = slots.max_charge_kw, (stays.ceiling_kwh - arrival_kwh)[slots.stay], spare_kwh[slots.stay]
    cell = stays.store[slots.stay] * shape[1] + slots.interval
    return np.hstack([np.bincount(cell, each, shape[0] * shape[1]).reshape(shape)[:, ::STRIDE] for each in by_slot])
