"""Each battery in turn gives back what it has reserved, and takes the cheapest of the room that the others leave.

Its own reservation is always among the choices, so no departure can get worse.
"""

from itertools import pairwise

import numpy as np

from voltyard.controller.planner.heuristic.trajectory import Course
from voltyard.controller.planner.heuristic.merit_order import Step, accept_cheapest
from voltyard.controller.planner.heuristic.fleet import TINY, Packs
from voltyard.controller.planner.heuristic.marginal_prices import Tiers
from voltyard.controller.planner.model.tariff import TIE_BREAK_PER_KWH
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, Floats


class Market:
    def __init__(self, packs: Packs, cap_kw: Floats, reserved_kw: list[float]) -> None:
        problem, slots = packs.problem, packs.slots
        self._packs, self._cap_kw, self._tiers = packs, cap_kw, Tiers(problem, cap_kw)
        self.power_kw: Floats = np.array(reserved_kw)
        idle_kw = problem.as_interval_mean(problem.building_kw - problem.pv_kw)
        self.grid_kw: Floats = idle_kw + np.bincount(slots.interval, self.power_kw, problem.count)
        self._floor_kw = np.minimum(self._tiers.lower_kw, idle_kw)
        self._circuits_kw = problem.circuit_room_kw.copy()
        """What is left for drawing and for feeding, by circuit and interval."""
        circuit, slot = slots.on_circuits
        for side, sign in enumerate((1, -1)):
            load_kw = np.maximum(sign * self.power_kw[slot], 0) / slots.share[slot]
            np.subtract.at(self._circuits_kw[side], (circuit, slots.interval[slot]), load_kw)

        # Charging in the last minutes before a departure has a surcharge, as it has for the solver.
        stays = slots.stays
        late = slots.end > (stays.end - stays.caution_s)[slots.stay] + INTERVAL_S / 4
        self._surcharge = np.abs(problem.rates.full_import_price).mean() * (late & (stays.caution_s > 0)[slots.stay])
        self._surcharge += TIE_BREAK_PER_KWH * slots.interval / problem.count

    def shop(self, course: Course) -> None:
        span, slots = course.span, self._packs.slots
        interval, had_kw = slots.interval[span], self.power_kw[span].copy()
        low_kw, high_kw = self._range_kw(course, had_kw)
        wanted_kwh = self._cheapest_kwh(course, self.grid_kw[interval] - had_kw, low_kw, high_kw)
        if (power_kw := course.follow(wanted_kwh, low_kw, high_kw)) is None:
            return
        self.power_kw[span] = power_kw
        np.add.at(self.grid_kw, interval, power_kw - had_kw)
        for circuits, own in course.on_circuits:
            for side, sign in enumerate((1, -1)):
                more_kw = (np.maximum(sign * power_kw, 0) - np.maximum(sign * had_kw, 0)) / slots.share[span]
                self._circuits_kw[side, circuits, interval[own]] -= more_kw[own]

    def _range_kw(self, course: Course, had_kw: Floats) -> tuple[Floats, Floats]:
        """The least and the most power in each of its slots."""
        span, slots = course.span, self._packs.slots
        interval = slots.interval[span]
        grid_kw = self.grid_kw[interval]
        high_kw = np.minimum(had_kw + np.maximum(self._cap_kw[interval] - grid_kw, 0), slots.max_charge_kw[span])
        low_kw = had_kw - np.maximum(grid_kw - self._floor_kw[interval], 0)
        low_kw = np.maximum(low_kw, 0.0 if course.store.is_vehicle else -slots.max_discharge_kw[span])
        for circuits, own in course.on_circuits:
            draw_kw, feed_kw = (
                self._circuits_kw[:, circuits, interval[own]].min(axis=1).clip(0) * slots.share[span][own]
            )
            high_kw[own] = np.minimum(high_kw[own], np.maximum(had_kw[own], 0) + draw_kw)
            low_kw[own] = np.maximum(low_kw[own], np.minimum(had_kw[own], 0) - feed_kw)
        # Two slots in one interval would each count on the same room.
        again = course.second_in_interval
        low_kw[again] = high_kw[again] = had_kw[again]
        return np.minimum(low_kw, high_kw), high_kw

    def _cheapest_kwh(self, course: Course, others_kw: Floats, low_kw: Floats, high_kw: Floats) -> Floats:
        """What it should gain in each slot, if it had no taper and no minimum power."""
        store, interval = course.store, self._packs.slots.interval[course.span]
        edges_kw = self._tiers.edges_kw[interval] - others_kw[:, None]
        edges_kw = np.minimum(np.maximum(edges_kw, low_kw[:, None]), high_kw[:, None])
        at_meter = self._tiers.price_per_kwh[interval]
        price = (at_meter + self._surcharge[course.span, None]) / store.charge_efficiency
        stored_kwh = INTERVAL_H * store.charge_efficiency * np.maximum(edges_kw, 0)
        offered_kwh, least_kwh = stored_kwh[:, 1:] - stored_kwh[:, :-1], stored_kwh[:, 0]
        if not store.is_vehicle:
            kept_kwh = INTERVAL_H / store.discharge_efficiency * np.minimum(edges_kw, 0)
            # Taking back a discharge must come before charging, even where a negative price says otherwise.
            first_charge = np.where(offered_kwh > TINY, price, np.inf).min(axis=1, keepdims=True)
            keep_price = np.minimum((at_meter - store.wear_per_kwh) * store.discharge_efficiency, first_charge)
            price, offered_kwh = np.hstack([keep_price, price]), np.hstack([np.diff(kept_kwh), offered_kwh])
            least_kwh = least_kwh + kept_kwh[:, 0]
        slot, tier = np.nonzero(offered_kwh > TINY)
        offers = list(zip(price[slot, tier].tolist(), slot.tolist(), offered_kwh[slot, tier].tolist(), strict=True))

        stops = np.array([0, *(check.stop for check in course.checks)])
        forced_kwh = pairwise(np.append(0.0, least_kwh.cumsum())[stops].tolist())
        steps: list[Step] = [
            (after - before - check.driven_kwh, offers[begin:stop], check.least_kwh, check.most_kwh)
            for check, (before, after), (begin, stop) in zip(
                course.checks, forced_kwh, pairwise(slot.searchsorted(stops).tolist()), strict=True
            )
        ]
        accepted_kwh = accept_cheapest(store.energy_kwh, steps, len(interval), self._packs.problem.end_value_per_kwh)
        return np.asarray(least_kwh + accepted_kwh)
