"""From a solver's powers to a plan: energies, grid power and cost are worked out afresh, and every limit checked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltyard.controller.billing.bill import Cost, Metered, bill
from voltyard.controller.errors import PlanningError
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, Bools, Floats, iso
from voltyard.controller.trips import Departure

SLACK = 0.01
"""In kW or kWh: what rounding inside a solver may account for."""


@dataclass(frozen=True)
class FleetDispatch:
    """All that a solver decides."""

    charge_kw: Floats
    """For each slot."""
    discharge_kw: Floats
    curtailed_kw: Floats
    """For each interval."""


def circuit_loads_kw(problem: Problem, slots: Slots, charge_kw: Floats, discharge_kw: Floats) -> Floats:
    """What is drawn and what is fed, by circuit and interval."""
    (circuit, slot), shape = slots.on_circuits, problem.circuit_room_kw.shape
    stationary, cell = ~slots.stays.is_vehicle[slots.stay[slot]], circuit * problem.count + slots.interval[slot]
    in_kw, out_kw = charge_kw[slot] / slots.share[slot], discharge_kw[slot] / slots.share[slot]
    sides_kw = in_kw - stationary * out_kw, out_kw - stationary * in_kw
    return np.array([np.bincount(cell, side_kw, shape[1] * shape[2]) for side_kw in sides_kw], float).reshape(shape)


class DispatchOutcome:
    """What would happen if a dispatch were followed."""

    def __init__(self, problem: Problem, slots: Slots, dispatch: FleetDispatch) -> None:
        self.problem, self.slots, self.dispatch = problem, slots, dispatch
        stays, stay = slots.stays, slots.stay
        self.net_kw = dispatch.charge_kw - dispatch.discharge_kw
        self.gained_kwh = INTERVAL_H * (
            dispatch.charge_kw * stays.charge_efficiency[stay]
            - dispatch.discharge_kw / stays.discharge_efficiency[stay]
        )
        self.power_kw = self._by_store(self.net_kw)
        self.idle_kw = problem.as_interval_mean(problem.building_kw - problem.pv_kw)
        self.grid_kw: Floats = self.idle_kw + dispatch.curtailed_kw + self.power_kw.sum(axis=0)
        self._upper_kw = problem.as_interval_mean(problem.import_limit_kw)
        self._lower_kw = problem.as_interval_mean(-problem.export_limit_kw)

        departures, arrivals_kwh, energy_kwh = [], [], 0.0
        by_stay_kwh = np.bincount(stay, self.gained_kwh, stays.count)
        gains_kwh = iter(by_stay_kwh.tolist())
        self._driven_kwh = np.zeros_like(self.power_kw)
        for row, store in enumerate(problem.stores):
            energy_kwh = store.energy_kwh
            for each in store.stays:
                arrivals_kwh.append(energy_kwh)
                energy_kwh += next(gains_kwh)
                if each.departure is not None:
                    public_kwh = max(0.0, store.floor_kwh + each.trip_kwh - energy_kwh)
                    departures.append(Departure(store.id, each.departure, each.target_kwh, energy_kwh, public_kwh))
                    energy_kwh += public_kwh - each.trip_kwh
                    self._driven_kwh[row, int(each.departure // INTERVAL_S) - problem.first] += (
                        each.trip_kwh - public_kwh
                    )
        self.departures = tuple(departures)
        self.leaving_kwh: Floats = np.array(arrivals_kwh) + by_stay_kwh
        offset_kwh = self.leaving_kwh - np.cumsum(by_stay_kwh)
        self._slot_kwh: Floats = np.cumsum(self.gained_kwh) + offset_kwh[stay]

    def _by_store(self, values: Floats) -> Floats:
        shape = len(self.problem.stores), self.problem.count
        cell = self.slots.stays.store[self.slots.stay] * shape[1] + self.slots.interval
        return np.bincount(cell, values, shape[0] * shape[1]).astype(float).reshape(shape)

    @property
    def setpoint_kw(self) -> Floats:
        return self._by_store(self.net_kw / self.slots.share * self.slots.stays.is_first[self.slots.stay])

    @cached_property
    def energy_kwh(self) -> Floats:
        initial_kwh = np.array([store.energy_kwh for store in self.problem.stores]).reshape(-1, 1)
        return np.asarray(initial_kwh + np.cumsum(self._by_store(self.gained_kwh) - self._driven_kwh, axis=1))

    @property
    def overload_kw(self) -> Floats:
        return np.maximum(np.maximum(self.grid_kw - self._upper_kw, self._lower_kw - self.grid_kw), 0)

    @property
    def cost(self) -> Cost:
        stores = self.problem.stores
        metered = Metered(
            self.grid_kw,
            self.power_kw[[store.is_vehicle for store in stores]],
            self.problem.wear(self.power_kw, self.energy_kwh),
            sum(departure.public_kwh for departure in self.departures),
        )
        return bill(metered, self.problem.rates, self.problem.account)[0]

    def check(self) -> None:
        """Raises PlanningError at the first limit that the dispatch breaks."""
        problem, slots, stays, stay = self.problem, self.slots, self.slots.stays, self.slots.stay
        charge_kw, discharge_kw = self.dispatch.charge_kw, self.dispatch.discharge_kw
        charging, discharging = charge_kw > SLACK, discharge_kw > SLACK
        left = 1 - stays.taper_per_kwh[stay] * np.maximum(self._slot_kwh - stays.taper_from_kwh[stay], 0)
        by_slot = {
            "has no valid power": ~(np.minimum(charge_kw, discharge_kw) >= -SLACK),
            "runs both ways": charging & discharging,
            "charges past its rating": charge_kw > slots.max_charge_kw * left + SLACK,
            "discharges past its rating": discharge_kw > slots.max_discharge_kw + SLACK,
            "charges below its minimum": charging & (charge_kw < slots.min_charge_kw - SLACK),
            "discharges below its minimum": discharging & (discharge_kw < slots.min_discharge_kw - SLACK),
            "passes its ceiling": charging & (self._slot_kwh > stays.ceiling_kwh[stay] + SLACK),
            "passes its floor": discharging & (self._slot_kwh < stays.discharge_floor_kwh[stay] - SLACK),
        }
        for fault, found in by_slot.items():
            if found.any():
                slot = int(found.argmax())
                self._refuse(f"{problem.stores[stays.store[stay[slot]]].id} {fault}", int(slots.interval[slot]))

        sheddable_kw = np.maximum(problem.pv_kw, 0) * problem.open_share * problem.curtailable
        curtailed_kw = self.dispatch.curtailed_kw
        by_interval: dict[str, Bools] = {
            "PV is curtailed past its output": ~((curtailed_kw >= -SLACK) & (curtailed_kw <= sheddable_kw + SLACK)),
            "import passes its limit": self.grid_kw > np.maximum(self._upper_kw, self.idle_kw) + SLACK,
            "export passes its limit": self.grid_kw < np.minimum(self._lower_kw, self.idle_kw + sheddable_kw) - SLACK,
        }
        over = circuit_loads_kw(problem, slots, charge_kw, discharge_kw) > problem.circuit_room_kw + SLACK
        by_interval["a circuit passes its limit"] = np.asarray(over.any(axis=(0, 1)))
        for fault, found in by_interval.items():
            if found.any():
                self._refuse(fault, int(found.argmax()))

    def _refuse(self, fault: str, interval: int) -> None:
        raise PlanningError(f"the plan was discarded: {fault} at {iso((self.problem.first + interval) * INTERVAL_S)}")
