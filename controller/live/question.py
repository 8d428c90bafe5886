"""The problem that the depot's present state poses."""

from controller.live.depot.state import DepotState
from controller.planner.problem import Problem
from controller.planner.stores import Horizon, battery_stores, vehicle_stores
from controller.timebase import INTERVAL_S, interval_of


def present_problem(state: DepotState, now: float, two_way: bool, finish: float) -> Problem:
    site, load = state.site, state.load
    end = min((interval_of(now) + 4 * site.planner.horizon_hours) * INTERVAL_S, finish)
    horizon = Horizon(now, end, two_way, closes=end == finish, caution_s=60 * site.control.caution_minutes)
    directions = {name: link.direction(now) for name, link in state.links.items()}
    itineraries = state.fleet.itineraries(now, state.links)
    stores = vehicle_stores(site, itineraries, horizon)
    stores += battery_stores(
        site, {name: each.at(now) for name, each in state.heard_batteries(now).items()}, horizon, directions
    )
    now_kw: tuple[float | None, float | None] = None, None
    if load:
        now_kw = load.building_kw, load.pv_kw or 0.0
        if load.pv_kw is not None and state.curtailment.is_holding_back(load.pv_kw):
            now_kw = load.building_kw, max(load.pv_kw, state.outlook.usual_pv_kw(now))
    so_far_kwh = state.tally.grid_so_far_kwh(load.grid_kw if load else 0.0)
    return state.outlook.problem(horizon, stores, state.account, now_kw, so_far_kwh, itineraries)
