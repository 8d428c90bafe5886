"""Transformers, feeders and power cabinets.

A vehicle can unplug at any moment, so its discharge makes no room for another's charge. A battery's does.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import KEY_BITS, Slots


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, others: OtherGroups) -> None:
    if not problem.circuit_limits_kw:
        return
    circuit, slot = slots.on_circuits
    cell = circuit * problem.count + slots.interval[slot]
    rooms_kw = others.circuit_room_kw.reshape(2, -1)
    number, interval = np.divmod(np.arange(rooms_kw.shape[1]), problem.count)
    keys = (number << KEY_BITS) + problem.first + interval

    # Dividing by the share turns a mean over the interval into the power while plugged in.
    peak = 1 / slots.share
    stationary = peak * ~slots.stays.is_vehicle[slots.stay]
    sides = {
        "circuit_import": (peak * flows.charge_kw - stationary * flows.discharge_kw, slots.max_charge_kw),
        "circuit_export": (peak * flows.discharge_kw - stationary * flows.charge_kw, slots.max_discharge_kw),
    }
    for (name, (load, rating_kw)), limit_kw in zip(sides.items(), rooms_kw, strict=True):
        can_bind = np.bincount(cell, (peak * rating_kw)[slot], len(limit_kw)) > limit_kw + 1e-6
        total = load.take(slot).sum_by(cell, len(limit_kw))
        model.require(name, keys[can_bind], total.where(can_bind) <= limit_kw[can_bind])
