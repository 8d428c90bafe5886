"""The refund of levies on energy that vehicles feed into the grid.

    (24)  refunded[t] <= export[t],   refunded[t] <= fleet_discharge[t]
          money -= h * Refund * refunded[t]
    (25)  net_charge[t] - net_discharge[t] = fleet_charge[t] - fleet_discharge[t]
          net_charge[t] or net_discharge[t]
          refunded[t] <= net_discharge[t]
          levied[t] <= import[t],   levied[t] <= net_charge[t],   levied[t] <= fleet_charge[t]
          ledger[t] = ledger[t-1] + h * (levied[t] - refunded[t])

The rule "feed-in" is (24) alone. The rule "ledger" adds (25), which refunds only energy that paid levies.
"""

import numpy as np

from voltyard.controller.planner.algebra import Model
from voltyard.controller.planner.model.grid import GridVariables
from voltyard.controller.planner.model.storage import StorageVariables
from voltyard.controller.planner.problem import OtherGroups, Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H


def add(
    model: Model,
    problem: Problem,
    slots: Slots,
    flows: StorageVariables,
    connection: GridVariables,
    others: OtherGroups,
) -> None:
    rates, keys, count = problem.rates, connection.keys, problem.count
    is_vehicle = slots.stays.is_vehicle[slots.stay].astype(float)
    max_discharge_kw = np.bincount(slots.interval, is_vehicle * slots.max_discharge_kw, count) + others.discharge_kw
    if not rates.refund_per_kwh or not max_discharge_kw.any():
        return
    fleet_charge = (is_vehicle * flows.charge_kw).sum_by(slots.interval, count) + others.charge_kw
    fleet_discharge = (is_vehicle * flows.discharge_kw).sum_by(slots.interval, count) + others.discharge_kw

    refunded = model.variables("refunded_kw", keys, 0.0, np.minimum(max_discharge_kw, connection.max_export_kw))
    model.require("refund_within_export", keys, refunded <= connection.export_kw)
    model.require("refund_within_discharge", keys, refunded <= fleet_discharge)
    model.pay(-INTERVAL_H * rates.refund_per_kwh * refunded)
    if rates.refund_rule == "feed-in":
        return

    max_charge_kw = np.bincount(slots.interval, is_vehicle * slots.max_charge_kw, count) + others.charge_kw
    net_charge = model.variables("net_charge_kw", keys, 0.0, max_charge_kw, basic=True)
    net_discharge = model.variables("net_discharge_kw", keys, 0.0, max_discharge_kw)
    model.require("fleet_net", keys, (net_charge - net_discharge).equals(fleet_charge - fleet_discharge), tight=True)
    model.either(net_charge, net_discharge)
    model.require("refund_within_net_discharge", keys, refunded <= net_discharge)

    levied = model.variables("levied_kw", keys, 0.0, np.minimum(max_charge_kw, connection.max_import_kw))
    model.require("levied_within_import", keys, levied <= connection.import_kw)
    model.require("levied_within_net_charge", keys, levied <= net_charge)
    model.require("levied_within_charge", keys, levied <= fleet_charge)

    opening_kwh = problem.account.ledger_kwh
    most_kwh = opening_kwh + INTERVAL_H * float(max_charge_kw.sum())
    ledger = model.variables("ledger_kwh", keys, 0.0, most_kwh, basic=True)
    only_at_start_kwh = np.where(np.arange(count) == 0, opening_kwh, 0.0)
    before = ledger[:-1].sum_by(np.arange(1, count), count) + only_at_start_kwh
    model.require("ledger", keys, ledger.equals(before + INTERVAL_H * (levied - refunded)), tight=True)
