"""A problem's batteries and slots as plain lists, for code that walks them one at a time."""

from dataclasses import dataclass
from math import inf

import numpy as np

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.planner.problem import Problem, Stay, Store
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import HOUR_S, INTERVAL_H

TINY = 1e-6
"""In kW or kWh."""


@dataclass(slots=True, eq=False)
class Visit:
    """A stay with its slots, and what the battery should hold at its end, later trips included."""

    row: int
    store: Store
    stay: Stay
    span: range
    curve: ChargeCurve
    target_kwh: float = 0.0
    goal_kwh: float = 0.0

    def after_trip_kwh(self, leaving_kwh: float) -> float:
        if self.stay.departure is None:
            return leaving_kwh
        return max(leaving_kwh - self.stay.trip_kwh, self.store.floor_kwh)

    @property
    def trip_needs_kwh(self) -> float:
        """With less, the driver has to charge on the road."""
        return 0.0 if self.stay.departure is None else self.store.floor_kwh + self.stay.trip_kwh


class Packs:
    def __init__(self, problem: Problem, slots: Slots) -> None:
        self.problem, self.slots = problem, slots
        spans = iter(zip(slots.first_of_stay.tolist(), (slots.first_of_stay + slots.per_stay).tolist(), strict=True))
        self.visits = [
            _visits(row, store, [range(*next(spans)) for _ in store.stays]) for row, store in enumerate(problem.stores)
        ]
        """By store."""
        flat = [visit for own in self.visits for visit in own]
        self.visit: list[Visit] = [flat[stay] for stay in slots.stay.tolist()]
        """This and the lists below have an entry for each slot."""
        self.share: list[float] = slots.share.tolist()
        self.end: list[float] = slots.end.tolist()
        self.max_charge_kw: list[float] = slots.max_charge_kw.tolist()
        self.min_charge_kw: list[float] = slots.min_charge_kw.tolist()
        ready_by = (slots.stays.end - slots.stays.margin_s)[slots.stay]
        self.ready_after = np.roll(slots.end > ready_by + TINY, -1) & ~slots.is_last
        """Whether the stay's goal is wanted at this slot's end already."""

        order = np.argsort(slots.interval, kind="stable").tolist()
        stops = np.cumsum(np.bincount(slots.interval, minlength=problem.count)).tolist()
        self.by_interval = [order[begin:stop] for begin, stop in zip([0, *stops], stops, strict=False)]

    def charge_kw(self, slot: int, energy_kwh: float, wanted_kwh: float, room_kw: float) -> float:
        """The power that comes nearest to `wanted_kwh`, within the room, the rating, the taper and the minimum."""
        store, rated_kw, least_kw = self.visit[slot].store, self.max_charge_kw[slot], self.min_charge_kw[slot]
        kwh_per_kw = INTERVAL_H * store.charge_efficiency
        wanted_kw, to_full_kw = (wanted_kwh - energy_kwh) / kwh_per_kw, (store.ceiling_kwh - energy_kwh) / kwh_per_kw
        most_kw = min(rated_kw, room_kw, to_full_kw)
        if taper := store.taper_per_kwh:
            tapered_kw = rated_kw * (1 - taper * (energy_kwh - store.taper_from_kwh))
            most_kw = min(most_kw, tapered_kw / (1 + rated_kw * taper * kwh_per_kw))
        if wanted_kw < TINY or most_kw < max(least_kw - TINY, TINY):
            return 0.0
        power_kw = min(max(wanted_kw, least_kw), most_kw)
        # A rest that is too small for the minimum power would have to wait for the stay's last slot.
        if TINY < to_full_kw - power_kw < least_kw <= to_full_kw - least_kw:
            return to_full_kw - least_kw
        return power_kw

    def discharge_kw(self, slot: int, energy_kwh: float, wanted_kw: float, room_kw: float) -> float:
        store, least_kw = self.visit[slot].store, float(self.slots.min_discharge_kw[slot])
        spare_kwh = energy_kwh - max(store.floor_kwh, store.discharge_floor_kwh)
        most_kw = min(float(self.slots.max_discharge_kw[slot]), room_kw)
        most_kw = min(most_kw, spare_kwh * store.discharge_efficiency / INTERVAL_H)
        return 0.0 if wanted_kw < TINY or most_kw < max(least_kw, TINY) else min(max(wanted_kw, least_kw), most_kw)


def gain_kwh(store: Store, power_kw: float) -> float:
    return INTERVAL_H * (power_kw * store.charge_efficiency if power_kw > 0 else power_kw / store.discharge_efficiency)


def _visits(row: int, store: Store, spans: list[range]) -> list[Visit]:
    """From the last one back, since a short stay leaves part of its charging to the one before."""
    visits, next_target_kwh, next_goal_kwh = [], -inf, -inf
    for stay, span in zip(reversed(store.stays), reversed(spans), strict=True):
        curve = ChargeCurve(stay.max_charge_kw, store.charge_efficiency, store.taper_from_kwh, store.taper_per_kwh)
        visit = Visit(row, store, stay, span, curve)
        target_kwh, goal_kwh = (
            kwh + stay.trip_kwh if kwh > store.floor_kwh else 0.0 for kwh in (next_target_kwh, next_goal_kwh)
        )
        visit.target_kwh = min(max(stay.target_kwh, visit.trip_needs_kwh, target_kwh), store.ceiling_kwh)
        visit.goal_kwh = min(max(stay.goal_kwh, visit.target_kwh, goal_kwh), store.ceiling_kwh)
        next_target_kwh, next_goal_kwh = (
            curve.latest_kwh(kwh, (stay.end - stay.start) / HOUR_S) if span else kwh
            for kwh in (visit.target_kwh, visit.goal_kwh)
        )
        visits.append(visit)
    return visits[::-1]
