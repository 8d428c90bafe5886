"""What a study keeps of a run."""

from typing import Any

import numpy as np

from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S
from voltyard.simulation.energies import self_consumption
from voltyard.simulation.result import Result


def figures_of(result: Result) -> dict[str, Any]:
    """The run's summary, and the energies that explain it."""
    flows, share = result.flows, self_consumption(result.flows)
    start, end = flows.first * INTERVAL_S, (flows.first + flows.count) * INTERVAL_S
    trips = (trip for own in result.history.trips.values() for trip in own if start <= trip.departure < end)
    energies = {
        "building_kwh": flows.building_kw.sum() * INTERVAL_H,
        "pv_kwh": flows.pv_kw.sum() * INTERVAL_H,
        "curtailed_kwh": flows.curtailed_kw.sum() * INTERVAL_H,
        "driven_kwh": sum(trip.energy_kwh for trip in trips),
        "discharged_kwh": np.maximum(-flows.power_kw[: len(result.site.vehicles)], 0).sum() * INTERVAL_H,
    }
    summary = {key: value for key, value in result.summary.items() if key not in ("format_version", "site", "strategy")}
    rounded = {name: round(float(kwh), 4) for name, kwh in energies.items()}
    return summary | rounded | {"self_consumption": None if share is None else round(share, 6)}
