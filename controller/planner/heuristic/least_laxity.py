"""Charges every battery as early as a cap on the grid power allows, the one with the least slack first."""

from dataclasses import dataclass
from math import inf

from voltyard.controller.planner.heuristic.fleet import TINY, Packs, Visit, gain_kwh
from voltyard.controller.planner.model.penalties import STEP
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, Floats

Claim = tuple[int, int, float, int, float]
"""Three keys to sort by, a slot, and the energy that is wanted at its end."""
NOW, IN_TIME, RESERVE, SPARE = range(4)


@dataclass(frozen=True)
class Reservation:
    power_kw: list[float]
    """For each slot."""
    missed_kwh: float
    """Short of targets, weighted by priority."""
    lacking_kwh: float
    """Short of targets, goals and margins, and drawn past the cap."""


def reserve(packs: Packs, cap_kw: Floats, ranked: bool) -> Reservation:
    """If `ranked`, slack counts only among equal priorities, and every target comes before any reserve."""
    plain = _Sweep(packs, ranked).run(cap_kw, boost=False)
    if plain.lacking_kwh < TINY or all(store.is_vehicle for store in packs.problem.stores):
        return plain
    # Stationary batteries are spent on vehicles only where that helps, since the building may need them later.
    boosted = _Sweep(packs, ranked).run(cap_kw, boost=True)
    return min(plain, boosted, key=lambda each: (round(each.missed_kwh, 3), each.lacking_kwh))


class _Sweep:
    def __init__(self, packs: Packs, ranked: bool) -> None:
        self._packs, self._ranked, stores = packs, ranked, packs.problem.stores
        self._power_kw = [0.0] * packs.slots.count
        self._energy_kwh = [store.energy_kwh for store in stores]
        self._ahead = [iter(own) for own in packs.visits]
        self._visit = [next(own, None) for own in self._ahead]
        self._rank = {priority: at for at, priority in enumerate(sorted({store.priority for store in stores}))}
        self._missed_kwh = self._lacking_kwh = 0.0

    def run(self, cap_kw: Floats, boost: bool) -> Reservation:
        packs, problem, energy_kwh, current = self._packs, self._packs.problem, self._energy_kwh, self._visit
        idle_kw = problem.as_interval_mean(problem.building_kw - problem.pv_kw)
        rooms_kw, span_kw = (cap_kw - idle_kw).tolist(), cap_kw - problem.as_interval_mean(-problem.export_limit_kw)
        early, visits = packs.ready_after.tolist(), packs.visit
        for interval, waiting in enumerate(packs.by_interval):
            room_kw, circuits_kw = rooms_kw[interval], list(problem.circuit_limits_kw)
            supply_kw = self._supply_kw(waiting, float(span_kw[interval])) if boost or room_kw < 0 else {}
            boost_kw = sum(supply_kw.values()) if boost else 0.0
            while waiting:
                # A vehicle that leaves and returns within the interval has its second slot served afterwards.
                hungry, again, last_row = [], [], -1
                for slot in waiting:
                    visit = visits[slot]
                    if (row := visit.row) == last_row:
                        again.append(slot)
                        continue
                    if current[last_row := row] is not visit:
                        self._move_on(row, visit)
                    if energy_kwh[row] < visit.store.ceiling_kwh - TINY:
                        hungry.append(slot)
                if hungry and room_kw + boost_kw > TINY:
                    room_kw = self._serve(hungry, room_kw, boost_kw, circuits_kw)
                    # A battery that has begun to charge cannot cover a second slot.
                    boost_kw *= not any(self._power_kw[slot] for slot in supply_kw)
                for slot in hungry:
                    visit = visits[slot]
                    energy_kwh[visit.row] += gain_kwh(visit.store, self._power_kw[slot])
                    if early[slot]:
                        self._lacking_kwh += max(visit.stay.goal_kwh - energy_kwh[visit.row], 0)
                waiting = again
            if room_kw < 0:
                self._cover(-room_kw, supply_kw)
        for row in range(len(current)):
            self._move_on(row, None)
        return Reservation(self._power_kw, self._missed_kwh, self._lacking_kwh)

    def _move_on(self, row: int, to: Visit | None) -> None:
        while (visit := self._visit[row]) is not to and visit is not None:
            energy_kwh = self._energy_kwh[row]
            missed_kwh = max(max(visit.stay.target_kwh, visit.trip_needs_kwh) - energy_kwh, 0)
            self._missed_kwh += missed_kwh * STEP ** min(self._rank[visit.store.priority], 20)
            self._lacking_kwh += max(missed_kwh, visit.stay.goal_kwh - energy_kwh)
            self._energy_kwh[row], self._visit[row] = visit.after_trip_kwh(energy_kwh), next(self._ahead[row], None)

    def _supply_kw(self, slots: list[int], span_kw: float) -> dict[int, float]:
        """What each stationary battery could give, by slot. `span_kw` is from the export limit to the cap."""
        packs, circuits_kw, supply_kw = self._packs, list(self._packs.problem.circuit_limits_kw), {}
        for slot in slots:
            if not (visit := packs.visit[slot]).store.is_vehicle and packs.slots.min_discharge_kw[slot] <= span_kw:
                room_kw = min((circuits_kw[at] * packs.share[slot] for at in visit.stay.circuits), default=inf)
                supply_kw[slot] = packs.discharge_kw(slot, self._energy_kwh[visit.row], inf, room_kw)
                for at in visit.stay.circuits:
                    circuits_kw[at] -= supply_kw[slot] / packs.share[slot]
        return supply_kw

    def _cover(self, excess_kw: float, supply_kw: dict[int, float]) -> None:
        """Stationary batteries give what is drawn past the cap."""
        for slot, most_kw in supply_kw.items():
            visit = self._packs.visit[slot]
            if power_kw := self._packs.discharge_kw(slot, self._energy_kwh[visit.row], excess_kw, most_kw):
                self._power_kw[slot], excess_kw = -power_kw, excess_kw - power_kw
                self._energy_kwh[visit.row] += gain_kwh(visit.store, -power_kw)
        self._lacking_kwh += max(excess_kw, 0) * INTERVAL_H

    def _serve(self, slots: list[int], room_kw: float, boost_kw: float, circuits_kw: list[float]) -> float:
        """Returns the room that is left. Vehicles that are due may overdraw it by `boost_kw`."""
        packs, power_kw = self._packs, self._power_kw
        for _, urgency, _, slot, wanted_kwh in sorted(self._claims(slots)):
            visit, had_kw, share = packs.visit[slot], power_kw[slot], packs.share[slot]
            free_kw = room_kw + boost_kw if urgency <= IN_TIME and visit.store.is_vehicle else room_kw
            for at in visit.stay.circuits:
                free_kw = min(free_kw, circuits_kw[at] * share)
            more_kw = packs.charge_kw(slot, self._energy_kwh[visit.row], wanted_kwh, had_kw + free_kw) - had_kw
            if more_kw > 0:
                power_kw[slot] += more_kw
                for at in visit.stay.circuits:
                    circuits_kw[at] -= more_kw / share
                if (room_kw := room_kw - more_kw) + boost_kw < TINY:
                    break
        return room_kw

    def _claims(self, slots: list[int]) -> list[Claim]:
        packs, ranked, last = self._packs, self._ranked, len(self._rank)
        claims: list[Claim] = []
        for slot in slots:
            visit = packs.visit[slot]
            stay, energy_kwh = visit.stay, self._energy_kwh[visit.row]
            due_kwh, due_at = (visit.target_kwh, stay.end) if ranked else (visit.goal_kwh, stay.end - stay.margin_s)
            if energy_kwh < due_kwh - TINY:
                group, left_h = -self._rank[visit.store.priority] * ranked, (due_at - packs.end[slot]) / HOUR_S
                group = group if visit.store.is_vehicle else last
                slack_h = left_h - visit.curve.hours(energy_kwh, due_kwh)
                if slack_h < 0:
                    claims.append((group, NOW, left_h, slot, visit.curve.latest_kwh(due_kwh, max(left_h, 0))))
                claims.append((group, IN_TIME, slack_h, slot, due_kwh))
            if due_kwh < visit.goal_kwh:
                claims.append((last, RESERVE, stay.end, slot, visit.goal_kwh))
            if visit.goal_kwh < visit.store.ceiling_kwh:
                # What it takes now beyond its goal, it need not take in a later stay, when there may be less room.
                claims.append((last, SPARE, stay.end, slot, inf))
        return claims
