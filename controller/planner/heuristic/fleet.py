"""A problem's stays and slots as Python lists, which are faster than arrays for code that takes one slot at a time."""

from dataclasses import dataclass
from itertools import pairwise
from math import inf

import numpy as np

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.planner.problem import Problem, Stay, Store
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import HOUR_S, INTERVAL_H

EPSILON = 1e-6
"""A power in kW or an energy in kWh that is smaller than this counts as zero."""


@dataclass(slots=True, eq=False)
class StayRequirement:
    """A stay, and the energy that the battery should hold at its end for this trip and the later ones."""

    row: int
    """The store's position in the problem."""
    store: Store
    stay: Stay
    span: range
    """The stay's slots."""
    curve: ChargeCurve
    target_kwh: float = 0.0
    goal_kwh: float = 0.0

    def after_trip_kwh(self, leaving_kwh: float) -> float:
        if self.stay.departure is None:
            return leaving_kwh
        return max(leaving_kwh - self.stay.trip_kwh, self.store.floor_kwh)

    @property
    def trip_needs_kwh(self) -> float:
        """The least energy with which the driver need not charge on the road."""
        return 0.0 if self.stay.departure is None else self.store.floor_kwh + self.stay.trip_kwh


class FleetSlots:
    """The slots of all stores, with the power that a battery can take or give in each."""

    def __init__(self, problem: Problem, slots: Slots) -> None:
        self.problem, self.slots = problem, slots
        spans = map(range, slots.first_of_stay.tolist(), (slots.first_of_stay + slots.per_stay).tolist())
        self.stays_by_store = [
            _requirements(row, store, [next(spans) for _ in store.stays]) for row, store in enumerate(problem.stores)
        ]
        all_stays = [each for stays in self.stays_by_store for each in stays]
        self.requirement: list[StayRequirement] = [all_stays[stay] for stay in slots.stay.tolist()]
        """This and the next five have an entry for each slot."""
        self.share: list[float] = slots.share.tolist()
        self.end: list[float] = slots.end.tolist()
        self.max_charge_kw: list[float] = slots.max_charge_kw.tolist()
        self.min_charge_kw: list[float] = slots.min_charge_kw.tolist()
        margin_begins = (slots.stays.end - slots.stays.margin_s)[slots.stay]
        self.goal_is_due = np.roll(slots.end > margin_begins + EPSILON, -1) & ~slots.is_last
        """Whether the departure margin asks for the goal at the end of this slot already."""

        order = np.argsort(slots.interval, kind="stable").tolist()
        stops = np.cumsum(np.bincount(slots.interval, minlength=problem.count)).tolist()
        self.slots_by_interval = [order[begin:stop] for begin, stop in pairwise([0, *stops])]

    def charge_kw(self, slot: int, energy_kwh: float, wanted_kwh: float, room_kw: float) -> float:
        """Returns the power that comes nearest to `wanted_kwh`, within the room, rating, taper and minimum power."""
        store = self.requirement[slot].store
        rated_kw, least_kw = self.max_charge_kw[slot], self.min_charge_kw[slot]
        kwh_per_kw = INTERVAL_H * store.charge_efficiency
        wanted_kw = (wanted_kwh - energy_kwh) / kwh_per_kw
        to_full_kw = (store.ceiling_kwh - energy_kwh) / kwh_per_kw
        most_kw = min(rated_kw, room_kw, to_full_kw)
        if taper := store.taper_per_kwh:
            # Equation (13) of docs/model.md, solved for the power.
            tapered_kw = rated_kw * (1 - taper * (energy_kwh - store.taper_from_kwh))
            most_kw = min(most_kw, tapered_kw / (1 + rated_kw * taper * kwh_per_kw))
        if wanted_kw < EPSILON or most_kw < max(least_kw - EPSILON, EPSILON):
            return 0.0
        power_kw = min(max(wanted_kw, least_kw), most_kw)
        # A remainder below the minimum power would have to wait for the stay's last slot, so leave a larger one.
        if EPSILON < to_full_kw - power_kw < least_kw and to_full_kw - least_kw >= least_kw:
            return to_full_kw - least_kw
        return power_kw

    def discharge_kw(self, slot: int, energy_kwh: float, wanted_kw: float, room_kw: float) -> float:
        """Returns the power that comes nearest to `wanted_kw`, within the room, rating, floor and minimum power."""
        store = self.requirement[slot].store
        least_kw = float(self.slots.min_discharge_kw[slot])
        spare_kwh = energy_kwh - max(store.floor_kwh, store.discharge_floor_kwh)
        to_floor_kw = spare_kwh * store.discharge_efficiency / INTERVAL_H
        most_kw = min(float(self.slots.max_discharge_kw[slot]), room_kw, to_floor_kw)
        if wanted_kw < EPSILON or most_kw < max(least_kw, EPSILON):
            return 0.0
        return min(max(wanted_kw, least_kw), most_kw)


def gain_kwh(store: Store, power_kw: float) -> float:
    """Returns the change in a battery's energy over one interval at this power."""
    return INTERVAL_H * (power_kw * store.charge_efficiency if power_kw > 0 else power_kw / store.discharge_efficiency)


def _requirements(row: int, store: Store, spans: list[range]) -> list[StayRequirement]:
    """Works back from a store's last stay, because a short stay leaves part of its charging to the one before."""
    requirements = []
    next_target_kwh = next_goal_kwh = -inf  # What the next stay has to begin with.
    for stay, span in zip(reversed(store.stays), reversed(spans), strict=True):
        curve = ChargeCurve(stay.max_charge_kw, store.charge_efficiency, store.taper_from_kwh, store.taper_per_kwh)
        own = StayRequirement(row, store, stay, span, curve)
        later_target_kwh = next_target_kwh + stay.trip_kwh if next_target_kwh > store.floor_kwh else 0.0
        later_goal_kwh = next_goal_kwh + stay.trip_kwh if next_goal_kwh > store.floor_kwh else 0.0
        own.target_kwh = min(max(stay.target_kwh, own.trip_needs_kwh, later_target_kwh), store.ceiling_kwh)
        own.goal_kwh = min(max(stay.goal_kwh, own.target_kwh, later_goal_kwh), store.ceiling_kwh)
        hours = (stay.end - stay.start) / HOUR_S
        next_target_kwh = curve.latest_kwh(own.target_kwh, hours) if span else own.target_kwh
        next_goal_kwh = curve.latest_kwh(own.goal_kwh, hours) if span else own.goal_kwh
        requirements.append(own)
    return requirements[::-1]
