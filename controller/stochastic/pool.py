"""A depot's vehicles and stationary batteries pooled into one store, for the hours after the planner's horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.problem import Store
from voltyard.controller.timebase import HOUR_S, Floats
from voltyard.controller.trips import Trip


@dataclass(frozen=True)
class FleetPool:
    """The pooled store. Its efficiencies and wear are means weighted by usable capacity. Its arrays are hourly."""

    capacity_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_per_kwh: float
    charge_kw: Floats
    """The charging power of all that is at the depot."""
    discharge_kw: Floats
    driven_kwh: Floats
    """The energy of the trips that leave in each hour."""

    @classmethod
    def of(cls, stores: Sequence[Store], trips: Mapping[str, Sequence[Trip]], start: float, hours: int) -> "FleetPool":
        """Pools the stores for `hours` from `start`. Each keeps the highest power that it has within the horizon."""
        usable_kwh = np.array([store.ceiling_kwh - store.floor_kwh for store in stores])
        ratings = [(store.charge_efficiency, store.discharge_efficiency, store.wear_per_kwh) for store in stores]
        charge_efficiency, discharge_efficiency, wear_per_kwh = np.average(ratings, axis=0, weights=usable_kwh).tolist()
        charge_kw = np.array([max((stay.max_charge_kw for stay in store.stays), default=0.0) for store in stores])
        discharge_kw = np.array([max((stay.max_discharge_kw for stay in store.stays), default=0.0) for store in stores])

        trip_rows = [
            (index, trip.departure, trip.arrival, min(trip.energy_kwh, usable_kwh[index]))
            for index, store in enumerate(stores)
            for trip in trips.get(store.id, ())
            if trip.arrival > start and trip.departure < start + hours * HOUR_S
        ]
        store_index, departure, arrival, energy_kwh = np.reshape(trip_rows, (-1, 4)).T
        hour_edges = start + HOUR_S * np.arange(hours + 1.0)
        # By trip and hour, this is the share of the hour that the trip takes.
        away_share = np.diff(np.clip(hour_edges, departure[:, np.newaxis], arrival[:, np.newaxis])) / HOUR_S

        def at_depot(power_kw: Floats) -> Floats:
            return np.asarray(np.maximum(power_kw.sum() - power_kw[store_index.astype(int)] @ away_share, 0))

        return cls(
            capacity_kwh=float(usable_kwh.sum()),
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            wear_per_kwh=wear_per_kwh,
            charge_kw=at_depot(charge_kw),
            discharge_kw=at_depot(discharge_kw),
            driven_kwh=np.histogram(departure, hour_edges, weights=energy_kwh)[0],
        )
