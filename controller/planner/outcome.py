"""Recomputes the energies, the grid power and the cost from a solver's powers, and checks every limit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from voltyard.controller.billing.bill import Cost, Metered, bill
from voltyard.controller.errors import PlanningError
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, Bools, Floats, iso
from voltyard.controller.trips import Departure

TOLERANCE = 0.01
"""A limit may be passed by this many kW or kWh, which a solver's rounding can account for."""


@dataclass(frozen=True)
class FleetDispatch:
    """The powers that a solver or the heuristic decides. All else in a plan follows from them."""

    charge_kw: Floats
    """For each slot."""
    discharge_kw: Floats
    curtailed_kw: Floats
    """For each interval."""


def circuit_loads_kw(problem: Problem, slots: Slots, charge_kw: Floats, discharge_kw: Floats) -> Floats:
    """Returns the left sides of equation (18), indexed by direction (drawing, feeding), circuit and interval."""
    circuit, slot = slots.on_circuits
    cell = circuit * problem.count + slots.interval[slot]
    cells = len(problem.circuit_limits_kw) * problem.count
    is_vehicle = slots.stays.is_vehicle[slots.stay[slot]]
    in_kw, out_kw = charge_kw[slot] / slots.share[slot], discharge_kw[slot] / slots.share[slot]
    drawn_kw = np.bincount(cell, np.where(is_vehicle, in_kw, in_kw - out_kw), cells)
    fed_kw = np.bincount(cell, np.where(is_vehicle, out_kw, out_kw - in_kw), cells)
    return np.array([drawn_kw, fed_kw], float).reshape(problem.circuit_room_kw.shape)


class DispatchOutcome:
    """What would happen if a dispatch were followed."""

    def __init__(self, problem: Problem, slots: Slots, dispatch: FleetDispatch) -> None:
        self.problem, self.slots, self.dispatch = problem, slots, dispatch
        stays, stay = slots.stays, slots.stay
        self._net_kw = dispatch.charge_kw - dispatch.discharge_kw
        self._gained_kwh = INTERVAL_H * (
            dispatch.charge_kw * stays.charge_efficiency[stay]
            - dispatch.discharge_kw / stays.discharge_efficiency[stay]
        )
        self.power_kw = self._by_store(self._net_kw)
        self.grid_kw: Floats = problem.idle_grid_kw + dispatch.curtailed_kw + self.power_kw.sum(axis=0)

        gained_by_stay_kwh = np.bincount(stay, self._gained_kwh, stays.count)
        self.departures, arrival_kwh, self._driven_kwh = self._follow_trips(gained_by_stay_kwh.tolist())
        self.leaving_kwh: Floats = arrival_kwh + gained_by_stay_kwh
        # One running sum over all slots, shifted for each stay so that it ends at the stay's own final energy.
        offset_kwh = self.leaving_kwh - np.cumsum(gained_by_stay_kwh)
        self._slot_end_kwh: Floats = np.cumsum(self._gained_kwh) + offset_kwh[stay]

    def _follow_trips(self, gained_by_stay_kwh: list[float]) -> tuple[tuple[Departure, ...], Floats, Floats]:
        """Returns the departures, each stay's arrival energy, and what trips take, by store and interval."""
        departures, arrivals_kwh = [], []
        driven_kwh = np.zeros_like(self.power_kw)
        gains_kwh = iter(gained_by_stay_kwh)
        for row, store in enumerate(self.problem.stores):
            energy_kwh = store.energy_kwh
            for stay in store.stays:
                arrivals_kwh.append(energy_kwh)
                energy_kwh += next(gains_kwh)
                if stay.departure is not None:
                    public_kwh = max(0.0, store.floor_kwh + stay.trip_kwh - energy_kwh)
                    departures.append(Departure(store.id, stay.departure, stay.target_kwh, energy_kwh, public_kwh))
                    energy_kwh += public_kwh - stay.trip_kwh
                    interval = int(stay.departure // INTERVAL_S) - self.problem.first
                    driven_kwh[row, interval] += stay.trip_kwh - public_kwh
        return tuple(departures), np.array(arrivals_kwh), driven_kwh

    def _by_store(self, values: Floats) -> Floats:
        """Sums a value of each slot into a matrix with a row for each store and a column for each interval."""
        shape = len(self.problem.stores), self.problem.count
        cell = self.slots.stays.store[self.slots.stay] * shape[1] + self.slots.interval
        return np.bincount(cell, values, shape[0] * shape[1]).astype(float).reshape(shape)

    @property
    def setpoint_kw(self) -> Floats:
        in_first_stay = self.slots.stays.is_first[self.slots.stay]
        return self._by_store(np.where(in_first_stay, self._net_kw / self.slots.share, 0.0))

    @cached_property
    def energy_kwh(self) -> Floats:
        initial_kwh = np.array([store.energy_kwh for store in self.problem.stores]).reshape(-1, 1)
        return np.asarray(initial_kwh + np.cumsum(self._by_store(self._gained_kwh) - self._driven_kwh, axis=1))

    @property
    def overload_kw(self) -> Floats:
        over_import_kw = self.grid_kw - self.problem.upper_grid_kw
        over_export_kw = self.problem.lower_grid_kw - self.grid_kw
        return np.maximum(np.maximum(over_import_kw, over_export_kw), 0)

    @property
    def cost(self) -> Cost:
        stores = self.problem.stores
        metered = Metered(
            grid_kw=self.grid_kw,
            vehicles_kw=self.power_kw[[store.is_vehicle for store in stores]],
            wear=self.problem.wear(self.power_kw, self.energy_kwh),
            public_kwh=sum(departure.public_kwh for departure in self.departures),
        )
        return bill(metered, self.problem.rates, self.problem.account)[0]

    def check(self) -> None:
        """Raises PlanningError at the first limit that the dispatch breaks."""
        slots = self.slots
        for fault, found in self._faults_by_slot().items():
            if found.any():
                slot = int(found.argmax())
                store = self.problem.stores[slots.stays.store[slots.stay[slot]]]
                self._reject(f"{store.id} {fault}", int(slots.interval[slot]))
        for fault, found in self._faults_by_interval().items():
            if found.any():
                self._reject(fault, int(found.argmax()))

    def _faults_by_slot(self) -> dict[str, Bools]:
        slots, stays, stay = self.slots, self.slots.stays, self.slots.stay
        charge_kw, discharge_kw = self.dispatch.charge_kw, self.dispatch.discharge_kw
        is_valid = np.minimum(charge_kw, discharge_kw) >= -TOLERANCE  # This is false for NaN too.
        charging, discharging = charge_kw > TOLERANCE, discharge_kw > TOLERANCE
        energy_kwh = self._slot_end_kwh
        power_share = 1 - stays.taper_per_kwh[stay] * np.maximum(energy_kwh - stays.taper_from_kwh[stay], 0)
        return {
            "has no valid power": ~is_valid,
            "runs both ways": charging & discharging,
            "charges past its rating": charge_kw > slots.max_charge_kw * power_share + TOLERANCE,
            "discharges past its rating": discharge_kw > slots.max_discharge_kw + TOLERANCE,
            "charges below its minimum": charging & (charge_kw < slots.min_charge_kw - TOLERANCE),
            "discharges below its minimum": discharging & (discharge_kw < slots.min_discharge_kw - TOLERANCE),
            "passes its ceiling": charging & (energy_kwh > stays.ceiling_kwh[stay] + TOLERANCE),
            "passes its floor": discharging & (energy_kwh < stays.discharge_floor_kwh[stay] - TOLERANCE),
        }

    def _faults_by_interval(self) -> dict[str, Bools]:
        problem, dispatch = self.problem, self.dispatch
        curtailed_kw = dispatch.curtailed_kw
        can_be_curtailed = (curtailed_kw >= -TOLERANCE) & (curtailed_kw <= problem.curtailable_kw + TOLERANCE)
        # A grid limit gives way as far as the building or the PV breaks it alone.
        highest_kw = np.maximum(problem.upper_grid_kw, problem.idle_grid_kw)
        lowest_kw = np.minimum(problem.lower_grid_kw, problem.idle_grid_kw + problem.curtailable_kw)
        loads_kw = circuit_loads_kw(problem, self.slots, dispatch.charge_kw, dispatch.discharge_kw)
        return {
            "PV is curtailed past its output": ~can_be_curtailed,
            "import passes its limit": self.grid_kw > highest_kw + TOLERANCE,
            "export passes its limit": self.grid_kw < lowest_kw - TOLERANCE,
            "a circuit passes its limit": np.asarray((loads_kw > problem.circuit_room_kw + TOLERANCE).any(axis=(0, 1))),
        }

    def _reject(self, fault: str, interval: int) -> None:
        raise PlanningError(f"the plan was discarded: {fault} at {iso((self.problem.first + interval) * INTERVAL_S)}")
