"""The problem that the depot's present state poses."""

from math import inf

import numpy as np

from voltyard.controller.billing.bill import Account
from voltyard.controller.forecast import uncertainty
from voltyard.controller.grid_limits import interval_limits_kw
from voltyard.controller.live.depot.devices import OUT_OF_SERVICE
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.stores import Horizon, battery_stores, vehicle_stores
from voltyard.controller.timebase import INTERVAL_S, Calendar, interval_of

PEAK_AIM_MARGIN = 0.003
"""Control aims this far under the peak. Otherwise each interval's last noise would raise it, and the aim with it."""


def build_problem(state: DepotState, now: float, two_way: bool, finish: float) -> Problem:
    site, load, forecasts = state.site, state.load, state.forecasts
    end = min((interval_of(now) + 4 * site.planner.horizon_hours) * INTERVAL_S, finish)
    horizon = Horizon(
        now,
        end,
        two_way,
        ends_run=end == finish,
        caution_s=60 * site.control.caution_minutes,
        out_of_service=frozenset(name for name, each in state.devices.items() if each.availability in OUT_OF_SERVICE),
    )
    directions = {name: device.direction(now) for name, device in state.devices.items()}
    itineraries = state.fleet.itineraries(now)
    stores = vehicle_stores(site, itineraries, horizon)
    stores += battery_stores(
        site, {name: each.at(now) for name, each in state.reporting_batteries(now).items()}, horizon, directions
    )

    first = interval_of(now)
    count = interval_of(end) - first
    calendar, rates = Calendar.of(first, count, site.zone), forecasts.rates(first, count)
    building_kw = forecasts.building_kw(first, calendar, load.building_kw if load else None)
    pv_kw = forecasts.pv_kw(first, calendar, _sun_kw(state, now))
    pv_std_kw = forecasts.pv_std_kw(first, pv_kw)
    peak_margin_kw = site.control.peak_caution * pv_std_kw + uncertainty.building_margin_kw(building_kw)
    import_limit_kw, export_limit_kw = interval_limits_kw(site, state.grid_limits.orders, first, count, since=now)
    import_limit_kw = np.minimum(import_limit_kw - site.control.margin_kw, _balanced_limit_kw(state, None))
    import_limit_kw = np.maximum(import_limit_kw, 0.0)
    dark_kw = forecasts.dark_day_kw(first, pv_kw)
    limit_margin_kw = np.maximum(uncertainty.unforeseen_load_kw(import_limit_kw, site.control.limit_caution), dark_kw)
    periods = np.unique(rates.period).tolist()
    free_kw = {period: free_peak_kw(state, period) for period in periods}
    return Problem(
        start=now,
        building_kw=building_kw,
        pv_kw=pv_kw,
        import_limit_kw=import_limit_kw,
        export_limit_kw=export_limit_kw,
        rates=rates,
        account=Account(free_kw, state.account.ledger_kwh),
        stores=tuple(stores),
        curtailable=site.pv.curtailable,
        circuit_limits_kw=tuple(_circuit_room_kw(state, circuit) for circuit in range(len(site.circuits))),
        metered_kwh=state.interval_meter.grid_so_far_kwh(load.grid_kw if load else 0.0),
        peak_margin_kw=peak_margin_kw if site.control.peak_caution else None,
        pv_std_kw=pv_std_kw,
        limit_margin_kw=limit_margin_kw if site.control.limit_caution else None,
        dark_margin_kw=dark_kw if site.control.peak_caution else None,
        end_value_per_kwh=state.end_value.per_kwh(horizon, stores, itineraries, free_kw[periods[-1]]),
    )


def free_peak_kw(state: DepotState, period: int) -> float:
    """Returns the import up to which a billing period's demand charge counts as spent."""
    return max((1 - PEAK_AIM_MARGIN) * state.account.peaks_kw.get(period, 0.0), state.forecasts.expected_peak_kw)


def _balanced_limit_kw(state: DepotState, circuit: int | None) -> float:
    """Returns the total at which three-phase charging fills the fullest phase, by the other load as it is now."""
    total, *phases = state.fuses.of(circuit)
    rooms_kw = (state.fuses.all[phase].limit_kw - state.estimate.likely_kw(phase) for phase in phases)
    return state.estimate.likely_kw(total) + 3 * min(rooms_kw, default=inf)


def _circuit_room_kw(state: DepotState, circuit: int) -> float:
    """Returns what a circuit leaves for its chargers, if its other load stays as it is now."""
    total = state.fuses.of(circuit)[0]
    limit_kw = min(state.fuses.all[total].limit_kw, _balanced_limit_kw(state, circuit))
    return max(limit_kw - max(state.estimate.likely_kw(total), 0.0), 0.0)


def _sun_kw(state: DepotState, now: float) -> float | None:
    """What the PV could give now. None while the controller is blind."""
    if (load := state.load) is None:
        return None
    if load.pv_kw is not None and state.inverter.is_holding_back(load.pv_kw):
        return max(load.pv_kw, state.forecasts.usual_pv_kw(now))
    return load.pv_kw or 0.0
