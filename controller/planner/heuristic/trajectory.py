"""One battery through the horizon: what its reservation promised, and powers that keep the promise."""

from dataclasses import dataclass
from math import inf

import numpy as np

from voltyard.controller.planner.heuristic.fleet import TINY, Packs, gain_kwh
from voltyard.controller.timebase import INTERVAL_H, Floats

SLACK = 1e-3


@dataclass(frozen=True, slots=True)
class Check:
    """A moment at which the battery's energy is bounded."""

    stop: int
    """How many of its slots lie before it."""
    driven_kwh: float
    """Since the check before, and ahead of any slot."""
    least_kwh: float
    most_kwh: float


class Course:
    def __init__(self, packs: Packs, row: int, reserved_kw: Floats) -> None:
        visits, store = packs.visits[row], packs.problem.stores[row]
        self._packs, self.store, first = packs, store, visits[0].span.start
        self.span = slice(first, visits[-1].span.stop)
        self.second_in_interval = np.flatnonzero(np.diff(packs.slots.interval[self.span]) == 0) + 1
        self.on_circuits = [
            (np.array(each.stay.circuits)[:, None], slice(each.span.start - first, each.span.stop - first))
            for each in visits
            if each.stay.circuits and each.span
        ]
        self._is_linear = not store.taper_per_kwh and not any(each.stay.min_power_kw for each in visits)
        # Outside its window a battery may move only towards it, which no pair of bounds says.
        self._is_linear &= store.floor_kwh - TINY <= store.energy_kwh <= store.ceiling_kwh + TINY

        gained_kwh = [0.0, *self._gains_kwh(reserved_kw[self.span]).cumsum().tolist()]
        self.checks: list[Check] = []
        base_kwh, driven_kwh = store.energy_kwh, 0.0
        for visit in visits:
            begin, end = visit.span.start - first, visit.span.stop - first
            arrival_kwh, leaving_kwh = base_kwh + gained_kwh[begin], base_kwh + gained_kwh[end]
            top_kwh, bottom_kwh = max(store.ceiling_kwh, arrival_kwh), min(store.floor_kwh, arrival_kwh)
            # A vehicle only gains while it stays, so it needs no check between those that ask something of it.
            early = packs.ready_after[visit.span.start : visit.span.stop] if visit.stay.margin_s else ()
            for stop in (begin + 1 + np.flatnonzero(early)).tolist() if store.is_vehicle else range(begin + 1, end):
                wanted_kwh = min(visit.stay.goal_kwh, base_kwh + gained_kwh[stop]) if store.is_vehicle else bottom_kwh
                self.checks.append(Check(stop, driven_kwh, wanted_kwh, top_kwh))
                driven_kwh = 0.0
            least_kwh = min(max(visit.stay.goal_kwh, visit.stay.target_kwh, visit.trip_needs_kwh), leaving_kwh)
            # More than this would only replace charging on the road, and would not come home.
            top_kwh = leaving_kwh if leaving_kwh < visit.trip_needs_kwh else top_kwh
            self.checks.append(
                Check(end, driven_kwh, max(least_kwh, -inf if store.is_vehicle else bottom_kwh), top_kwh)
            )
            driven_kwh = leaving_kwh - visit.after_trip_kwh(leaving_kwh)
            base_kwh -= driven_kwh

    def _gains_kwh(self, power_kw: Floats) -> Floats:
        store = self.store
        return INTERVAL_H * power_kw * np.where(power_kw > 0, store.charge_efficiency, 1 / store.discharge_efficiency)

    def follow(self, gains_kwh: Floats, low_kw: Floats, high_kw: Floats) -> Floats | None:
        """The powers that come nearest to these gains. None if taper or minimum power make them break a promise."""
        store, packs = self.store, self._packs
        if self._is_linear:
            rate = np.where(gains_kwh > 0, 1 / store.charge_efficiency, store.discharge_efficiency) / INTERVAL_H
            return np.where(np.abs(gains_kwh) < TINY, 0.0, gains_kwh * rate)
        gains, lows_kw, highs_kw = gains_kwh.tolist(), low_kw.tolist(), high_kw.tolist()
        due_kwh, powers_kw = self._due_kwh(highs_kw), list[float]()
        energy_kwh = wanted_kwh = store.energy_kwh
        for check in self.checks:
            energy_kwh, wanted_kwh = energy_kwh - check.driven_kwh, wanted_kwh - check.driven_kwh
            for at in range(len(powers_kw), check.stop):
                slot, wanted_kwh = self.span.start + at, wanted_kwh + gains[at]
                if gains[at] < -TINY:
                    spare_kw = (energy_kwh - max(wanted_kwh, due_kwh[at])) * store.discharge_efficiency / INTERVAL_H
                    runs = highs_kw[at] < 0 or spare_kw >= packs.slots.min_discharge_kw[slot]
                    power_kw = -packs.discharge_kw(slot, energy_kwh, max(spare_kw, -highs_kw[at]), -lows_kw[at]) * runs
                else:
                    level_kwh = max(wanted_kwh, due_kwh[at], energy_kwh + gain_kwh(store, lows_kw[at]))
                    power_kw = packs.charge_kw(slot, energy_kwh, level_kwh, highs_kw[at])
                if not lows_kw[at] - TINY <= power_kw <= highs_kw[at] + TINY:
                    return None
                powers_kw.append(power_kw)
                energy_kwh += gain_kwh(store, power_kw)
            if not check.least_kwh - SLACK <= energy_kwh <= check.most_kwh + SLACK:
                return None
        return np.array(powers_kw)

    def _due_kwh(self, highs_kw: list[float]) -> list[float]:
        """After each slot, the least energy from which every later check can still be met."""
        store, packs, due_kwh, level_kwh = self.store, self._packs, [0.0] * len(highs_kw), -inf
        begins = [0, *(check.stop for check in self.checks)]
        for check, begin in zip(reversed(self.checks), reversed(begins[:-1]), strict=True):
            level_kwh = max(level_kwh, check.least_kwh)
            for at in reversed(range(begin, check.stop)):
                slot, due_kwh[at] = self.span.start + at, level_kwh
                left = 1 - store.taper_per_kwh * max(level_kwh - store.taper_from_kwh, 0)
                power_kw = min(highs_kw[at], packs.max_charge_kw[slot] * left)
                level_kwh -= gain_kwh(store, power_kw) * (not 0 < power_kw < packs.min_charge_kw[slot])
            level_kwh += check.driven_kwh
        return due_kwh
