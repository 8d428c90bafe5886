"""Biedenbach and Strunz's MILP, equation by equation, in Pyomo. Tests use it as an oracle, benchmarks as a baseline.

It shares no code with the planner. Three things differ from the print: purchases are a cost (eq. 2, 3), discharge is
divided by its efficiency (eq. 11, 12), and a departure target is a lower bound (eq. 13). The ledger rule, which the
paper does not have, is added with a binary of its own. Trips must lie on the quarter hour.
"""

from collections.abc import Sequence
from math import inf
from time import perf_counter
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.appsi.base import TerminationCondition
from pyomo.contrib.appsi.solvers import Highs

from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Vehicle
from voltyard.controller.trips import Trip

STEP_S, STEP_H = 900, 0.25


def build(site: Site, history: History, start: float, count: int, two_way: bool = True) -> pyo.ConcreteModel:
    """Returns the model of `count` quarter hours from `start`. Comments give the paper's equation numbers."""
    tariff, first = site.tariff, int(start // STEP_S)
    spot, building, pv = (history.means(site, kind, first, count).tolist() for kind in ("prices", "building", "pv"))
    buy, sell = (spot if price == "spot" else [price] * count for price in (tariff.import_price, tariff.export_price))
    steps, names = range(count), [vehicle.id for vehicle in site.vehicles]

    m = pyo.ConcreteModel()
    for name in ("p_in", "p_out", "p_curt", "p_peak", "p_v2g"):
        m.add_component(name, pyo.Var(steps, within=pyo.NonNegativeReals))  # eq. 1
    for name in ("p_charge", "p_discharge", "e"):
        m.add_component(name, pyo.Var(names, steps, within=pyo.NonNegativeReals))
    m.b_in, m.b_out = pyo.Var(steps, within=pyo.Binary), pyo.Var(steps, within=pyo.Binary)
    m.b_charge, m.b_discharge = pyo.Var(names, steps, within=pyo.Binary), pyo.Var(names, steps, within=pyo.Binary)
    m.rules = pyo.ConstraintList()
    rule = m.rules.add

    charge = [sum(m.p_charge[name, t] for name in names) for t in steps]
    discharge = [sum(m.p_discharge[name, t] for name in names) for t in steps]
    for t in steps:
        rule(m.p_in[t] + discharge[t] + pv[t] == m.p_out[t] + charge[t] + m.p_curt[t] + building[t])  # eq. 7
        m.p_curt[t].setub(pv[t] * site.pv.curtailable)
        rule(m.p_peak[t] >= m.p_in[t])  # eq. 8
        rule(m.p_peak[t] >= (m.p_peak[t - 1] if t else tariff.peak_so_far_kw))
        rule(m.p_in[t] <= site.grid.import_limit_kw * m.b_in[t])  # eq. 9
        rule(m.p_out[t] <= site.grid.feed_in_limit_kw * m.b_out[t])
        rule(m.b_in[t] + m.b_out[t] <= 1)  # eq. 10
        rule(m.p_v2g[t] <= m.p_out[t] - pv[t] + m.p_curt[t] + building[t] + charge[t])  # eq. 17
        rule(m.p_v2g[t] <= m.p_out[t])  # eq. 18
    for vehicle in site.vehicles:
        _add_vehicle(m, site, vehicle, history.trips.get(vehicle.id, ()), first, count, two_way)
    if tariff.v2g_refund == "ledger" and tariff.refund_per_kwh:
        _add_ledger(m, site, [charged - discharged for charged, discharged in zip(charge, discharge, strict=True)])

    bought = STEP_H * sum(m.p_in.values())
    spot_cost = STEP_H * sum(m.p_in[t] * buy[t] - m.p_out[t] * sell[t] for t in steps)  # eq. 3
    demand = tariff.demand_charge_per_kw * (m.p_peak[count - 1] - tariff.peak_so_far_kw)
    grid_fee = tariff.grid_fee_per_kwh * bought + demand  # eq. 4
    levies = tariff.levies_per_kwh * bought - tariff.refund_per_kwh * STEP_H * sum(m.p_v2g.values())  # eq. 5
    wear = STEP_H * sum(v.wear_per_kwh * m.p_discharge[v.id, t] for v in site.vehicles for t in steps)  # eq. 6
    m.cost = pyo.Objective(expr=spot_cost + grid_fee + levies + wear)  # eq. 2
    return m


def _add_vehicle(
    m: pyo.ConcreteModel, site: Site, vehicle: Vehicle, trips: Sequence[Trip], first: int, count: int, two_way: bool
) -> None:
    name, charger, capacity = vehicle.id, site.charger_by_id[vehicle.charger], vehicle.capacity_kwh
    spans = [(int(trip.departure // STEP_S) - first, int(trip.arrival // STEP_S) - first, trip) for trip in trips]
    away = {t for leaves, returns, _ in spans for t in range(max(leaves, 0), min(returns, count))}
    leaving = {leaves: trip for leaves, _, trip in spans}
    before = reachable = vehicle.initial_kwh
    for t in range(count):
        home, used = t not in away, 0.0
        if trip := leaving.get(t):
            used = trip.energy_kwh
            if t:
                m.rules.add(before >= trip.departure_soc * capacity)  # eq. 13
        stored = m.p_charge[name, t] * vehicle.charge_efficiency - m.p_discharge[name, t] / vehicle.discharge_efficiency
        m.rules.add(m.e[name, t] == before + STEP_H * stored - used)  # eq. 11, 12
        m.e[name, t].setlb(vehicle.min_soc * capacity)
        m.e[name, t].setub(capacity)
        m.rules.add(m.p_charge[name, t] <= home * charger.max_charge_kw * m.b_charge[name, t])  # eq. 14
        rating_kw = home * two_way * charger.max_discharge_kw
        m.rules.add(m.p_discharge[name, t] <= rating_kw * m.b_discharge[name, t])  # eq. 15
        m.rules.add(m.b_charge[name, t] + m.b_discharge[name, t] <= 1)  # eq. 16
        before = m.e[name, t]
        reachable = min(capacity, reachable - used + home * STEP_H * charger.max_charge_kw * vehicle.charge_efficiency)
    if count - 1 not in away:
        m.rules.add(before >= min(vehicle.initial_kwh, reachable))  # It ends as it began, or as near as it can.


def _add_ledger(m: pyo.ConcreteModel, site: Site, net: Sequence[Any]) -> None:
    """Refunds no more energy than the fleet has bought with levies. `net` is its net charging in each interval."""
    steps, big = range(len(net)), sum(each.max_charge_kw + each.max_discharge_kw for each in site.chargers)
    m.p_levied, m.b_filling = pyo.Var(steps, within=pyo.NonNegativeReals), pyo.Var(steps, within=pyo.Binary)
    for t in steps:
        m.rules.add(m.p_levied[t] <= m.p_in[t])
        m.rules.add(m.p_levied[t] <= big * m.b_filling[t])
        m.rules.add(m.p_levied[t] <= net[t] + big * (1 - m.b_filling[t]))
        m.rules.add(m.p_v2g[t] <= big * (1 - m.b_filling[t]))
        m.rules.add(m.p_v2g[t] <= -net[t] + big * m.b_filling[t])
        m.rules.add(sum(m.p_v2g[s] - m.p_levied[s] for s in range(t + 1)) <= 0)


def seconds_to_solve(site: Site, history: History, start: float, count: int, time_limit_s: float) -> float:
    """Returns the time to build and solve the model within the planner's gap, or infinity after `time_limit_s`."""
    began, solver = perf_counter(), Highs()
    model = build(site, history, start, count)
    solver.set_instance(model)
    solver.config.mip_gap, solver.config.load_solution = site.planner.gap, False
    solver.config.time_limit = max(time_limit_s - (perf_counter() - began), 0.1)
    solved = solver.solve(model).termination_condition is TerminationCondition.optimal
    return perf_counter() - began if solved else inf


def optimum(site: Site, history: History, start: float, count: int, two_way: bool = True, gap: float = 1e-4) -> float:
    """Builds and solves the model on HiGHS, and returns the least cost."""
    model = build(site, history, start, count, two_way)
    solver = pyo.SolverFactory("appsi_highs")
    solver.config.mip_gap = gap
    pyo.assert_optimal_termination(solver.solve(model))
    return pyo.value(model.cost)
