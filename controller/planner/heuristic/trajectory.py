"""The bounds on one store's energy over time that keep every departure at least as well served as the first schedule.

Load shifting may choose any powers within them.
"""

from dataclasses import dataclass
from math import inf

import numpy as np

from voltyard.controller.planner.heuristic.fleet import EPSILON, FleetSlots, StayRequirement, gain_kwh
from voltyard.controller.timebase import INTERVAL_H, Floats

TOLERANCE_KWH = 1e-3


@dataclass(frozen=True, slots=True)
class EnergyBound:
    """The least and the most energy that a battery may hold at one moment."""

    stop: int
    """How many of the store's slots lie before that moment."""
    driven_kwh: float
    """What a trip has taken since the previous bound. It leaves before any of the slots in between."""
    least_kwh: float
    most_kwh: float


class TrajectoryBounds:
    """One store's energy bounds. Arrays and positions refer to its own slots, which are `span` of all slots."""

    def __init__(self, fleet: FleetSlots, row: int, scheduled_kw: Floats) -> None:
        stays, store = fleet.stays_by_store[row], fleet.problem.stores[row]
        self._fleet = fleet
        self.store = store
        self.span = slice(stays[0].span.start, stays[-1].span.stop)
        self.second_in_interval = np.flatnonzero(np.diff(fleet.slots.interval[self.span]) == 0) + 1
        """The slots of a vehicle that has left and returned within their interval."""
        self.on_circuits = [
            (np.array(each.stay.circuits)[:, None], slice(*self._positions(each)))
            for each in stays
            if each.stay.circuits and each.span
        ]
        """For each stay on a circuit: its circuits as a column, and its slots."""
        self.bounds = self._energy_bounds(stays, scheduled_kw[self.span])

        has_minimum_power = any(each.stay.min_power_kw for each in stays)
        # Outside its window a battery may move only towards it, which no pair of bounds can express.
        is_in_window = store.floor_kwh - EPSILON <= store.energy_kwh <= store.ceiling_kwh + EPSILON
        self._is_linear = not store.taper_per_kwh and not has_minimum_power and is_in_window

    def _positions(self, requirement: StayRequirement) -> tuple[int, int]:
        """Returns where a stay begins and ends among the store's own slots."""
        return requirement.span.start - self.span.start, requirement.span.stop - self.span.start

    def _energy_bounds(self, stays: list[StayRequirement], scheduled_kw: Floats) -> list[EnergyBound]:
        """Returns bounds that ask for each goal, or for what the first schedule reached if that is less."""
        store = self.store
        efficiency = np.where(scheduled_kw > 0, store.charge_efficiency, 1 / store.discharge_efficiency)
        gained_kwh = [0.0, *(INTERVAL_H * scheduled_kw * efficiency).cumsum().tolist()]
        bounds: list[EnergyBound] = []
        base_kwh = store.energy_kwh  # The initial energy, less all that trips have taken so far.
        driven_kwh = 0.0
        for each in stays:
            begin, end = self._positions(each)
            arrival_kwh, leaving_kwh = base_kwh + gained_kwh[begin], base_kwh + gained_kwh[end]
            top_kwh, bottom_kwh = max(store.ceiling_kwh, arrival_kwh), min(store.floor_kwh, arrival_kwh)
            for stop in self._stops_within(each):
                least_kwh = min(each.stay.goal_kwh, base_kwh + gained_kwh[stop]) if store.is_vehicle else bottom_kwh
                bounds.append(EnergyBound(stop, driven_kwh, least_kwh, top_kwh))
                driven_kwh = 0.0

            least_kwh = min(max(each.stay.goal_kwh, each.stay.target_kwh, each.trip_needs_kwh), leaving_kwh)
            if not store.is_vehicle:
                least_kwh = max(least_kwh, bottom_kwh)
            if leaving_kwh < each.trip_needs_kwh:
                # More energy would only replace charging on the road, and would not come home.
                top_kwh = leaving_kwh
            bounds.append(EnergyBound(end, driven_kwh, least_kwh, top_kwh))
            driven_kwh = leaving_kwh - each.after_trip_kwh(leaving_kwh)
            base_kwh -= driven_kwh
        return bounds

    def _stops_within(self, requirement: StayRequirement) -> list[int]:
        """Returns the moments before a stay's end that need a bound.

        A stationary battery needs one after every slot. A vehicle only gains, so it needs them only in its margin.
        """
        begin, end = self._positions(requirement)
        if not self.store.is_vehicle:
            return list(range(begin + 1, end))
        if not requirement.stay.margin_s:
            return []
        due = np.flatnonzero(self._fleet.goal_is_due[requirement.span.start : requirement.span.stop])
        return [begin + 1 + position for position in due.tolist()]

    def nearest_power_kw(self, gains_kwh: Floats, low_kw: Floats, high_kw: Floats) -> Floats | None:
        """Returns the powers from `low_kw` to `high_kw` that come nearest to these gains of energy.

        Returns None if the taper or the minimum power makes them break a bound.
        """
        if not self._is_linear:
            return self._track(gains_kwh.tolist(), low_kw.tolist(), high_kw.tolist())
        store = self.store
        kw_per_kwh = np.where(gains_kwh > 0, 1 / store.charge_efficiency, store.discharge_efficiency) / INTERVAL_H
        return np.where(np.abs(gains_kwh) < EPSILON, 0.0, gains_kwh * kw_per_kwh)

    def _track(self, gains_kwh: list[float], low_kw: list[float], high_kw: list[float]) -> Floats | None:
        """Steers the battery slot by slot towards the energy that the gains add up to."""
        store, fleet = self.store, self._fleet
        needed_kwh = self._needed_kwh(high_kw)
        powers_kw: list[float] = []
        energy_kwh = wanted_kwh = store.energy_kwh
        for bound in self.bounds:
            energy_kwh -= bound.driven_kwh
            wanted_kwh -= bound.driven_kwh
            for at in range(len(powers_kw), bound.stop):
                slot = self.span.start + at
                wanted_kwh += gains_kwh[at]
                aim_kwh = max(wanted_kwh, needed_kwh[at])
                if gains_kwh[at] < -EPSILON:
                    power_kw = -self._discharge_kw(slot, energy_kwh, aim_kwh, low_kw[at], high_kw[at])
                else:
                    aim_kwh = max(aim_kwh, energy_kwh + gain_kwh(store, low_kw[at]))
                    power_kw = fleet.charge_kw(slot, energy_kwh, aim_kwh, high_kw[at])
                if not low_kw[at] - EPSILON <= power_kw <= high_kw[at] + EPSILON:
                    return None
                powers_kw.append(power_kw)
                energy_kwh += gain_kwh(store, power_kw)
            if not bound.least_kwh - TOLERANCE_KWH <= energy_kwh <= bound.most_kwh + TOLERANCE_KWH:
                return None
        return np.array(powers_kw)

    def _discharge_kw(self, slot: int, energy_kwh: float, aim_kwh: float, low_kw: float, high_kw: float) -> float:
        """Returns the discharge towards `aim_kwh`. One below the minimum power is dropped, unless the cap forces it."""
        spare_kw = (energy_kwh - aim_kwh) * self.store.discharge_efficiency / INTERVAL_H
        is_forced = high_kw < 0
        if is_forced or spare_kw >= self._fleet.slots.min_discharge_kw[slot]:
            return self._fleet.discharge_kw(slot, energy_kwh, max(spare_kw, -high_kw), -low_kw)
        return 0.0

    def _needed_kwh(self, high_kw: list[float]) -> list[float]:
        """Returns the least energy after each slot from which every later bound can still be met."""
        store, fleet = self.store, self._fleet
        needed_kwh = [0.0] * len(high_kw)
        level_kwh = -inf
        begins = [0, *(bound.stop for bound in self.bounds[:-1])]
        for bound, begin in zip(reversed(self.bounds), reversed(begins), strict=True):
            level_kwh = max(level_kwh, bound.least_kwh)
            for at in reversed(range(begin, bound.stop)):
                slot = self.span.start + at
                needed_kwh[at] = level_kwh
                power_share = 1 - store.taper_per_kwh * max(level_kwh - store.taper_from_kwh, 0)
                power_kw = min(high_kw[at], fleet.max_charge_kw[slot] * power_share)
                is_below_minimum = 0 < power_kw < fleet.min_charge_kw[slot]
                if not is_below_minimum:
                    level_kwh -= gain_kwh(store, power_kw)
            level_kwh += bound.driven_kwh
        return needed_kwh
