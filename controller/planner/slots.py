"""A problem's stays as flat arrays. A slot is one interval of one stay; only slots get variables."""

import zlib
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import INTERVAL_S, Bools, Floats, Ints

SHORTEST_SLOT_S = 1.0
"""A stay that reaches into an interval by less than this gets no slot there."""
KEY_BITS = 24
"""A key holds the number of an interval in its lowest bits, and a store or a circuit above them."""


def _column(items: Sequence[object], name: str) -> Floats:
    return np.fromiter(map(attrgetter(name), items), float, len(items))


class Stays:
    """The fields of `Stay` and `Store` as arrays, with an entry for each stay, ordered by store and then by time."""

    def __init__(self, problem: Problem) -> None:
        stores = problem.stores
        self.items = [stay for store in stores for stay in store.stays]
        self.count = len(self.items)
        self.store: Ints = np.repeat(np.arange(len(stores)), [len(store.stays) for store in stores])
        self.is_first = np.diff(self.store, prepend=-1) != 0
        """Whether it is its store's first stay."""
        self.is_last = np.diff(self.store, append=-1) != 0

        def of_store(name: str) -> Floats:
            return _column(stores, name)[self.store]

        self.initial_kwh = of_store("energy_kwh")
        self.capacity_kwh = of_store("capacity_kwh")
        self.floor_kwh = of_store("floor_kwh")
        self.discharge_floor_kwh = np.maximum(of_store("discharge_floor_kwh"), self.floor_kwh)
        self.ceiling_kwh = of_store("ceiling_kwh")
        self.charge_efficiency = of_store("charge_efficiency")
        self.discharge_efficiency = of_store("discharge_efficiency")
        self.wear_per_kwh = of_store("wear_per_kwh")
        self.taper_from_kwh = of_store("taper_from_kwh")
        self.taper_per_kwh = of_store("taper_per_kwh")
        self.priority = of_store("priority")
        self.direction = of_store("direction")
        self.is_vehicle = of_store("is_vehicle") > 0

        self.start = np.clip(_column(self.items, "start"), problem.start, problem.end)
        self.end = np.clip(_column(self.items, "end"), self.start, problem.end)
        self.max_charge_kw = _column(self.items, "max_charge_kw")
        self.max_discharge_kw = _column(self.items, "max_discharge_kw")
        self.min_power_kw = _column(self.items, "min_power_kw")
        self.target_kwh = _column(self.items, "target_kwh")
        self.goal_kwh = _column(self.items, "goal_kwh")
        self.margin_s = _column(self.items, "margin_s")
        self.caution_s = _column(self.items, "caution_s")
        self.trip_kwh = _column(self.items, "trip_kwh")
        self.departs = np.array([stay.departure is not None for stay in self.items], dtype=bool)

        # Keys name a variable across plans, so that the next plan can start from this one's basis.
        names = np.array([zlib.crc32(store.id.encode()) for store in stores], dtype=np.int64)
        self.store_key: Ints = names[self.store] << KEY_BITS
        self.key: Ints = self.store_key + np.where(self.departs, self.end // INTERVAL_S, 0).astype(np.int64)


class Slots:
    """Arrays with an entry for each slot, ordered by stay and then by time."""

    def __init__(self, problem: Problem) -> None:
        self.stays = stays = Stays(problem)
        first_interval = ((stays.start + SHORTEST_SLOT_S) // INTERVAL_S).astype(np.int64)
        stop_interval = -((SHORTEST_SLOT_S - stays.end) // INTERVAL_S).astype(np.int64)
        used = (stays.end - stays.start >= SHORTEST_SLOT_S) & (stays.max_charge_kw > 0)
        self.per_stay: Ints = np.where(used, np.maximum(stop_interval - first_interval, 0), 0)
        """The number of slots of each stay."""
        self.first_of_stay: Ints = np.cumsum(self.per_stay) - self.per_stay
        self.count = int(self.per_stay.sum())

        self.stay: Ints = np.repeat(np.arange(stays.count), self.per_stay)
        position = np.arange(self.count) - self.first_of_stay[self.stay]
        self.is_first = position == 0
        """Whether it is its stay's first slot."""
        self.is_last = position == self.per_stay[self.stay] - 1
        interval = first_interval[self.stay] + position
        self.interval: Ints = interval - problem.first
        """Counted from the problem's first interval."""
        self.key: Ints = stays.store_key[self.stay] + interval
        self.end: Floats = np.minimum((interval + 1) * INTERVAL_S, stays.end[self.stay])
        self.share: Floats = (self.end - np.maximum(interval * INTERVAL_S, stays.start[self.stay])) / INTERVAL_S
        """The part of the interval during which the store is plugged in."""
        self.on_circuits = self._circuit_pairs()
        """An array of circuits and one of slots, with an entry for each circuit that each slot loads."""

        # Powers are means over the whole interval, so a slot that is only part of one has lower ratings.
        may_charge, may_discharge = self._allowed_directions(problem)
        self.max_charge_kw: Floats = np.where(may_charge, stays.max_charge_kw[self.stay] * self.share, 0.0)
        self.max_discharge_kw: Floats = np.where(may_discharge, stays.max_discharge_kw[self.stay] * self.share, 0.0)
        self.min_discharge_kw: Floats = stays.min_power_kw[self.stay] * self.share

        # A nearly full battery may need less than a whole interval at minimum power. So that it can always
        # finish, a stay's last slot may be used in part, and no minimum lies above the end of the taper.
        tapered_kwh = np.maximum(stays.ceiling_kwh - stays.taper_from_kwh, 0)
        at_ceiling_kw = stays.max_charge_kw * (1 - stays.taper_per_kwh * tapered_kwh)
        least_kw = np.minimum(stays.min_power_kw, at_ceiling_kw)
        self.min_charge_kw: Floats = np.where(self.is_last, 0.0, least_kw[self.stay] * self.share)

    def _circuit_pairs(self) -> tuple[Ints, Ints]:
        pairs = [(circuit, index) for index, stay in enumerate(self.stays.items) for circuit in stay.circuits]
        circuit, stay = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        # Each pair of a circuit and a stay becomes a run of entries, one for each of the stay's slots.
        counts = self.per_stay[stay]
        position_in_run = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        return np.repeat(circuit, counts), np.repeat(self.first_of_stay[stay], counts) + position_in_run

    def _allowed_directions(self, problem: Problem) -> tuple[Bools, Bools]:
        """Returns whether each slot may charge, and whether it may discharge."""
        in_discharge_hours = np.ones((len(problem.stores), problem.count), dtype=bool)
        for index, store in enumerate(problem.stores):
            if store.may_discharge is not None:
                in_discharge_hours[index] = store.may_discharge
        direction = np.where(self.interval == 0, self.stays.direction[self.stay], 0)
        return direction >= 0, in_discharge_hours[self.stays.store[self.stay], self.interval] & (direction <= 0)
