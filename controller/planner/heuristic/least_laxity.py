"""Least-laxity-first scheduling: charges every battery as early as a cap on the grid power allows.

A vehicle's laxity is the time until it is due, less the time that it needs at full power.
"""

from dataclasses import dataclass
from math import inf

from voltyard.controller.planner.heuristic.fleet import EPSILON, FleetSlots, StayRequirement, gain_kwh
from voltyard.controller.planner.model.penalties import RANK_FACTOR
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, Floats

SlotRequest = tuple[int, int, float, int, float]
"""A priority class, an urgency, a tie-break, a slot, and the energy that is wanted at the slot's end.

Requests are served in sorted order. They are plain tuples and numbers because this is the heuristic's inner loop.
"""
# The urgencies, from the highest down.
CANNOT_WAIT = 0
"""Energy that cannot be made up in any later slot."""
DUE = 1
"""Energy that is due by the end of the stay."""
RESERVE = 2
"""Energy between the target and the goal."""
SURPLUS = 3
"""Energy beyond the goal. What a battery takes now, it need not take in a later stay that may have less room."""

MAX_RANK = 20
"""Keeps the weight of a shortfall finite, however many priorities there are."""


@dataclass(frozen=True)
class EarlySchedule:
    """A schedule that charges as early as it can, and how far it falls short."""

    power_kw: list[float]
    """For each slot."""
    missed_kwh: float
    """The energy short of targets, weighted by priority."""
    lacking_kwh: float
    """The energy short of targets, goals and margins, plus the energy drawn above the cap."""


def schedule_under(fleet: FleetSlots, cap_kw: Floats, *, by_priority: bool) -> EarlySchedule:
    """Schedules the fleet under a cap on each interval's grid power.

    With `by_priority`, laxity counts only among equal priorities, and every target comes before any reserve.
    """
    plain = _Scheduler(fleet, by_priority, batteries_assist=False).run(cap_kw)
    if plain.lacking_kwh < EPSILON or all(store.is_vehicle for store in fleet.problem.stores):
        return plain
    # Stationary batteries are spent on vehicles only where that helps, since the building may need them later.
    assisted = _Scheduler(fleet, by_priority, batteries_assist=True).run(cap_kw)
    return min(plain, assisted, key=lambda each: (round(each.missed_kwh, 3), each.lacking_kwh))


class _Scheduler:
    """One pass through the horizon, interval by interval."""

    def __init__(self, fleet: FleetSlots, by_priority: bool, batteries_assist: bool) -> None:
        stores = fleet.problem.stores
        self._fleet = fleet
        self._by_priority = by_priority
        self._batteries_assist = batteries_assist
        self._power_kw = [0.0] * fleet.slots.count
        self._energy_kwh = [store.energy_kwh for store in stores]
        self._later_stays = [iter(stays) for stays in fleet.stays_by_store]
        self._current_stay = [next(stays, None) for stays in self._later_stays]
        self._goal_is_due = fleet.goal_is_due.tolist()
        self._rank = {priority: rank for rank, priority in enumerate(sorted({store.priority for store in stores}))}
        self._missed_kwh = 0.0
        self._lacking_kwh = 0.0

    def run(self, cap_kw: Floats) -> EarlySchedule:
        problem = self._fleet.problem
        rooms_kw = (cap_kw - problem.idle_grid_kw).tolist()
        grid_ranges_kw = (cap_kw - problem.lower_grid_kw).tolist()
        for slots, room_kw, grid_range_kw in zip(self._fleet.slots_by_interval, rooms_kw, grid_ranges_kw, strict=True):
            self._schedule_interval(slots, room_kw, grid_range_kw)
        for row in range(len(problem.stores)):
            self._advance(row, None)
        return EarlySchedule(self._power_kw, self._missed_kwh, self._lacking_kwh)

    def _schedule_interval(self, slots: list[int], room_kw: float, grid_range_kw: float) -> None:
        """Shares out `room_kw`, the power that the building leaves under the cap. It is negative above the cap."""
        circuits_kw = list(self._fleet.problem.circuit_limits_kw)
        supply_kw = self._battery_supply_kw(slots, grid_range_kw) if self._batteries_assist or room_kw < 0 else {}
        assist_kw = sum(supply_kw.values()) if self._batteries_assist else 0.0
        while slots:
            not_full, slots = self._begin_slots(slots)
            if not_full and room_kw + assist_kw > EPSILON:
                room_kw = self._serve(not_full, room_kw, assist_kw, circuits_kw)
                # A stationary battery that has begun to charge cannot also supply a second slot.
                if assist_kw and any(self._power_kw[slot] for slot in supply_kw):
                    assist_kw = 0.0
            self._end_slots(not_full)
        if room_kw < 0:
            self._discharge_batteries(-room_kw, supply_kw)

    def _begin_slots(self, slots: list[int]) -> tuple[list[int], list[int]]:
        """Brings each store to its first slot among these, and returns those first slots whose battery is not full.

        It also returns the slots to be served afterwards: those of a vehicle that leaves and returns in the interval.
        """
        requirement_of, current_stay, energy_kwh = self._fleet.requirement, self._current_stay, self._energy_kwh
        not_full, deferred = [], []
        previous_row = -1
        for slot in slots:
            requirement = requirement_of[slot]
            row = requirement.row
            if row == previous_row:
                deferred.append(slot)
                continue
            previous_row = row
            if current_stay[row] is not requirement:
                self._advance(row, requirement)
            if energy_kwh[row] < requirement.store.ceiling_kwh - EPSILON:
                not_full.append(slot)
        return not_full, deferred

    def _end_slots(self, slots: list[int]) -> None:
        """Adds what each slot has charged to its battery, and counts what is missing in a departure margin."""
        requirement_of, energy_kwh = self._fleet.requirement, self._energy_kwh
        for slot in slots:
            requirement = requirement_of[slot]
            energy_kwh[requirement.row] += gain_kwh(requirement.store, self._power_kw[slot])
            if self._goal_is_due[slot]:
                self._lacking_kwh += max(requirement.stay.goal_kwh - energy_kwh[requirement.row], 0)

    def _advance(self, row: int, to: StayRequirement | None) -> None:
        """Takes a store through its departures up to the stay `to`, or through all of them, and counts shortfalls."""
        while (current := self._current_stay[row]) is not to and current is not None:
            energy_kwh = self._energy_kwh[row]
            missed_kwh = max(max(current.stay.target_kwh, current.trip_needs_kwh) - energy_kwh, 0)
            self._missed_kwh += missed_kwh * RANK_FACTOR ** min(self._rank[current.store.priority], MAX_RANK)
            self._lacking_kwh += max(missed_kwh, current.stay.goal_kwh - energy_kwh)
            self._energy_kwh[row] = current.after_trip_kwh(energy_kwh)
            self._current_stay[row] = next(self._later_stays[row], None)

    def _battery_supply_kw(self, slots: list[int], grid_range_kw: float) -> dict[int, float]:
        """Returns what each stationary battery could give, by slot.

        A battery is left out if its minimum power exceeds `grid_range_kw`, the range from the export limit to the cap.
        """
        fleet = self._fleet
        circuits_kw = list(fleet.problem.circuit_limits_kw)
        supply_kw = {}
        for slot in slots:
            requirement = fleet.requirement[slot]
            if requirement.store.is_vehicle or fleet.slots.min_discharge_kw[slot] > grid_range_kw:
                continue
            circuits, share = requirement.stay.circuits, fleet.share[slot]
            room_kw = min((circuits_kw[circuit] * share for circuit in circuits), default=inf)
            supply_kw[slot] = fleet.discharge_kw(slot, self._energy_kwh[requirement.row], inf, room_kw)
            for circuit in circuits:
                circuits_kw[circuit] -= supply_kw[slot] / share
        return supply_kw

    def _discharge_batteries(self, excess_kw: float, supply_kw: dict[int, float]) -> None:
        """Lets the stationary batteries cover the power that is drawn above the cap."""
        for slot, most_kw in supply_kw.items():
            requirement = self._fleet.requirement[slot]
            if power_kw := self._fleet.discharge_kw(slot, self._energy_kwh[requirement.row], excess_kw, most_kw):
                self._power_kw[slot] = -power_kw
                self._energy_kwh[requirement.row] += gain_kwh(requirement.store, -power_kw)
                excess_kw -= power_kw
        self._lacking_kwh += max(excess_kw, 0) * INTERVAL_H

    def _serve(self, slots: list[int], room_kw: float, assist_kw: float, circuits_kw: list[float]) -> float:
        """Serves the slots' requests in order, and returns the room that is left.

        For energy that is due, vehicles may exceed the room by `assist_kw`, which stationary batteries then cover.
        """
        fleet, power_kw = self._fleet, self._power_kw
        for _, urgency, _, slot, wanted_kwh in sorted(self._requests(slots)):
            requirement = fleet.requirement[slot]
            had_kw, share = power_kw[slot], fleet.share[slot]
            free_kw = room_kw + assist_kw if urgency <= DUE and requirement.store.is_vehicle else room_kw
            for circuit in requirement.stay.circuits:
                free_kw = min(free_kw, circuits_kw[circuit] * share)
            more_kw = fleet.charge_kw(slot, self._energy_kwh[requirement.row], wanted_kwh, had_kw + free_kw) - had_kw
            if more_kw > 0:
                power_kw[slot] += more_kw
                for circuit in requirement.stay.circuits:
                    circuits_kw[circuit] -= more_kw / share
                room_kw -= more_kw
                if room_kw + assist_kw < EPSILON:
                    break
        return room_kw

    def _requests(self, slots: list[int]) -> list[SlotRequest]:
        """Returns up to four requests for each slot, one for each urgency."""
        fleet, by_priority = self._fleet, self._by_priority
        last_class = len(self._rank)
        requests: list[SlotRequest] = []
        for slot in slots:
            requirement = fleet.requirement[slot]
            stay, store = requirement.stay, requirement.store
            energy_kwh = self._energy_kwh[requirement.row]
            if by_priority:
                due_kwh, due_at = requirement.target_kwh, stay.end
            else:
                due_kwh, due_at = requirement.goal_kwh, stay.end - stay.margin_s
            if energy_kwh < due_kwh - EPSILON:
                vehicle_class = -self._rank[store.priority] if by_priority else 0
                own_class = vehicle_class if store.is_vehicle else last_class
                left_h = (due_at - fleet.end[slot]) / HOUR_S
                laxity_h = left_h - requirement.curve.hours(energy_kwh, due_kwh)
                if laxity_h < 0:
                    needed_now_kwh = requirement.curve.latest_kwh(due_kwh, max(left_h, 0))
                    requests.append((own_class, CANNOT_WAIT, left_h, slot, needed_now_kwh))
                requests.append((own_class, DUE, laxity_h, slot, due_kwh))
            if due_kwh < requirement.goal_kwh:
                requests.append((last_class, RESERVE, stay.end, slot, requirement.goal_kwh))
            if requirement.goal_kwh < store.ceiling_kwh:
                requests.append((last_class, SURPLUS, stay.end, slot, inf))
        return requests
