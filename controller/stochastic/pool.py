"""A depot's vehicles and batteries as one store, in the hours after the planner's horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from voltyard.controller.planner.problem import Store
from voltyard.controller.timebase import HOUR_S, Floats
from voltyard.controller.trips import Trip


@dataclass(frozen=True)
class FleetPool:
    """Arrays go by hour."""

    capacity_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_per_kwh: float
    charge_kw: Floats
    discharge_kw: Floats
    driven_kwh: Floats

    @classmethod
    def of(cls, stores: Sequence[Store], trips: Mapping[str, Sequence[Trip]], start: float, hours: int) -> "FleetPool":
        """Each store keeps the best charger that it has within the horizon. A trip takes its energy as it leaves."""
        usable_kwh = np.array([store.ceiling_kwh - store.floor_kwh for store in stores])
        qualities = [(store.charge_efficiency, store.discharge_efficiency, store.wear_per_kwh) for store in stores]
        charging, discharging, wear = np.average(qualities, axis=0, weights=usable_kwh).tolist()
        charge_kw = np.array([max((stay.max_charge_kw for stay in store.stays), default=0.0) for store in stores])
        discharge_kw = np.array([max((stay.max_discharge_kw for stay in store.stays), default=0.0) for store in stores])

        edges = start + HOUR_S * np.arange(hours + 1.0)
        ahead = [
            (index, trip.departure, trip.arrival, min(trip.energy_kwh, usable_kwh[index]))
            for index, store in enumerate(stores)
            for trip in trips.get(store.id, ())
            if trip.arrival > start and trip.departure < start + hours * HOUR_S
        ]
        owner, departure, arrival, energy_kwh = np.reshape(ahead, (-1, 4)).T
        away = np.diff(np.clip(edges, departure[:, np.newaxis], arrival[:, np.newaxis])) / HOUR_S
        at_home_kw = (np.maximum(kw.sum() - kw[owner.astype(int)] @ away, 0) for kw in (charge_kw, discharge_kw))
        driven_kwh = np.histogram(departure, edges, weights=energy_kwh)[0]
        return cls(float(usable_kwh.sum()), charging, discharging, wear, next(at_home_kw), next(at_home_kw), driven_kwh)
