"""The data of the charts in a run's report, as `templates/run.js` reads them."""

import base64
from datetime import date, timedelta
from math import ceil
from typing import Any

import numpy as np

from voltyard.controller.timebase import INTERVAL_S, Bools, Calendar, Floats
from voltyard.simulation.billed_run import BilledRun
from voltyard.simulation.report.savings import energy_cost

MAX_CELLS = 3_000_000
"""A heat map of states of charge that would be larger than this takes only every second interval, or fewer."""
AWAY = 255
"""The heat map's byte for a vehicle that is on a trip. The others are states of charge in per cent."""


def plot_data(result: BilledRun, baseline: BilledRun | None) -> dict[str, Any]:
    site, flows = result.site, result.flows
    present = _present(result)
    calendar = Calendar.of(flows.first, flows.count, site.zone)
    days, starts = np.unique(calendar.day, return_index=True)
    step = ceil(max(present.size, 1) / MAX_CELLS)
    soc = np.where(present, _soc_percent(result), AWAY)[:, ::step]
    saved = None
    if baseline:
        saved = energy_cost(baseline, baseline.flows.grid_kw) - energy_cost(result, flows.grid_kw)
    return {
        "timezone": site.site.timezone,
        "currency": site.site.currency,
        "start": flows.start,
        "days": [str(date(1970, 1, 1) + timedelta(day)) for day in days.tolist()],
        "day_starts": [*starts.tolist(), flows.count],
        "day_savings": None if saved is None else np.add.reduceat(saved, starts).round(2).tolist(),
        "import_limit_kw": _if_tightened(result.import_limit_kw, site.grid.import_limit_kw),
        "export_limit_kw": _if_tightened(result.export_limit_kw, site.grid.feed_in_limit_kw),
        "building_kw": _whole(flows.building_kw),
        "price_per_kwh": result.rates.full_import_price.round(4).tolist(),
        "present": present.sum(axis=0).tolist(),
        "runs": [_powers(each) for each in (result, baseline) if each],
        "vehicles": [each.id for each in site.vehicles],
        "soc": base64.b64encode(soc.astype(np.uint8).tobytes()).decode(),
        "soc_step": step,
    }


def _soc_percent(result: BilledRun) -> Floats:
    vehicles = result.site.vehicles
    capacities_kwh = np.array([vehicle.capacity_kwh for vehicle in vehicles])[:, np.newaxis]
    return np.asarray(np.clip(100 * result.flows.energy_kwh[: len(vehicles)] / capacities_kwh, 0, 100).round())


def _powers(result: BilledRun) -> dict[str, list[int]]:
    flows, fleet = result.flows, len(result.site.vehicles)
    return {
        "grid_kw": _whole(flows.grid_kw),
        "pv_kw": _whole(flows.pv_kw - flows.curtailed_kw),
        "charge_kw": _whole(np.maximum(flows.power_kw[:fleet], 0).sum(axis=0)),
        "discharge_kw": _whole(np.maximum(-flows.power_kw[:fleet], 0).sum(axis=0)),
        "batteries_kw": _whole(flows.power_kw[fleet:].sum(axis=0)),
    }


def _if_tightened(limits_kw: Floats, connection_kw: float) -> list[int] | None:
    """Returns the limit of each interval, or None if it is the connection's own throughout."""
    return None if np.allclose(limits_kw, connection_kw) else _whole(limits_kw)


def _whole(values: Floats) -> list[int]:
    return list(map(int, values.round().tolist()))


def _present(result: BilledRun) -> Bools:
    """Returns whether each vehicle is at the depot in the middle of each interval, according to its trips."""
    middles = (result.flows.first + np.arange(result.flows.count) + 0.5) * INTERVAL_S
    present = np.ones((len(result.site.vehicles), len(middles)), dtype=bool)
    for row, vehicle in zip(present, result.site.vehicles, strict=True):
        trips = result.history.trips.get(vehicle.id, ())
        spans = np.reshape([(trip.departure, trip.arrival) for trip in trips], (-1, 2))
        for since, until in np.searchsorted(middles, spans).tolist():
            row[since:until] = False
    return present
