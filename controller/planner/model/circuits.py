"""The limits of transformers, feeders and power cabinets, for each circuit k and the stays on it.

    (18)  sum_s (charge[s,t] - Stationary[s] * discharge[s,t]) / Share[s,t] <= CircuitLimit[k]
          sum_s (discharge[s,t] - Stationary[s] * charge[s,t]) / Share[s,t] <= CircuitLimit[k]

A vehicle can unplug at any moment, so its discharge makes no room for another's charge. A stationary battery's does.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import KEY_BITS, Slots


def add(model: Model, problem: Problem, slots: Slots, flows: StorageVariables, others: OtherGroups) -> None:
    """Adds (18) wherever the ratings on a circuit add up to more than its limit."""
    if not problem.circuit_limits_kw:
        return
    # A cell is one interval of one circuit.
    circuit, slot = slots.on_circuits
    cell = circuit * problem.count + slots.interval[slot]
    import_limit_kw, export_limit_kw = others.circuit_room_kw.reshape(2, -1)
    cells = len(import_limit_kw)
    circuit_of_cell, interval_of_cell = np.divmod(np.arange(cells), problem.count)
    keys = (circuit_of_cell << KEY_BITS) + problem.first + interval_of_cell

    # Dividing by the share turns a mean over the interval into the power while plugged in.
    scale = 1 / slots.share
    relief = np.where(slots.stays.is_vehicle[slots.stay], 0.0, scale)
    drawn_kw = scale * flows.charge_kw - relief * flows.discharge_kw
    fed_kw = scale * flows.discharge_kw - relief * flows.charge_kw
    for name, load_kw, rating_kw, limit_kw in (
        ("circuit_import", drawn_kw, slots.max_charge_kw, import_limit_kw),
        ("circuit_export", fed_kw, slots.max_discharge_kw, export_limit_kw),
    ):
        can_bind = np.bincount(cell, (scale * rating_kw)[slot], cells) > limit_kw + 1e-6
        total_kw = load_kw.take(slot).sum_by(cell, cells)
        model.require(name, keys[can_bind], total_kw.where(can_bind) <= limit_kw[can_bind])
