"""Moves one store's charging at a time to the cheapest power that the other stores leave free.

A store's present schedule is always among its choices, so no departure can get worse.
"""

from itertools import pairwise

import numpy as np

from voltyard.controller.planner.heuristic.fleet import EPSILON, FleetSlots
from voltyard.controller.planner.heuristic.merit_order import MeritStep, select_cheapest
from voltyard.controller.planner.heuristic.trajectory import TrajectoryBounds
from voltyard.controller.planner.model.departures import CAUTION_GRACE
from voltyard.controller.planner.model.pv_scenarios import SCENARIO_PROBABILITY
from voltyard.controller.planner.model.tariff import TIE_BREAK_PER_KWH
from voltyard.controller.planner.problem import Problem
from voltyard.controller.planner.slots import Slots
from voltyard.controller.timebase import INTERVAL_H, INTERVAL_S, Floats

CIRCUIT_SIGNS = (1, -1)
"""The sign of the power that loads a circuit in each direction: drawing, and feeding."""


class LoadShifter:
    """Holds every slot's power, the grid power and the room on the circuits while the stores are rescheduled."""

    def __init__(self, fleet: FleetSlots, cap_kw: Floats, scheduled_kw: list[float]) -> None:
        problem, slots = fleet.problem, fleet.slots
        self._problem, self._slots = problem, slots
        self.power_kw: Floats = np.array(scheduled_kw)
        self.grid_kw: Floats = problem.idle_grid_kw + np.bincount(slots.interval, self.power_kw, problem.count)
        self._cap_kw = cap_kw
        self._least_grid_kw = np.minimum(problem.lower_grid_kw, problem.idle_grid_kw)
        self._tier_edges_kw = _tier_edges_kw(problem, cap_kw)
        self._tier_price = _tier_prices(problem)
        self._surcharge = _lateness_surcharge(problem, slots)

        self._circuit_room_kw = problem.circuit_room_kw.copy()
        circuit, slot = slots.on_circuits
        for side, sign in enumerate(CIRCUIT_SIGNS):
            load_kw = np.maximum(sign * self.power_kw[slot], 0) / slots.share[slot]
            np.subtract.at(self._circuit_room_kw[side], (circuit, slots.interval[slot]), load_kw)

    def reschedule(self, trajectory: TrajectoryBounds) -> None:
        """Gives one store its cheapest schedule, or leaves it as it is if the battery could not follow that."""
        interval = self._slots.interval[trajectory.span]
        old_kw = self.power_kw[trajectory.span].copy()
        low_kw, high_kw = self._power_range_kw(trajectory, old_kw)
        gains_kwh = self._cheapest_gains_kwh(trajectory, self.grid_kw[interval] - old_kw, low_kw, high_kw)
        new_kw = trajectory.nearest_power_kw(gains_kwh, low_kw, high_kw)
        if new_kw is None:
            return
        self.power_kw[trajectory.span] = new_kw
        np.add.at(self.grid_kw, interval, new_kw - old_kw)
        share = self._slots.share[trajectory.span]
        for circuits, stay in trajectory.on_circuits:
            for side, sign in enumerate(CIRCUIT_SIGNS):
                more_kw = (np.maximum(sign * new_kw, 0) - np.maximum(sign * old_kw, 0)) / share
                self._circuit_room_kw[side, circuits, interval[stay]] -= more_kw[stay]

    def _power_range_kw(self, trajectory: TrajectoryBounds, old_kw: Floats) -> tuple[Floats, Floats]:
        """Returns the least and the most power in each of the store's slots, by its ratings, the grid and circuits."""
        span, slots = trajectory.span, self._slots
        interval = slots.interval[span]
        grid_kw = self.grid_kw[interval]
        high_kw = np.minimum(old_kw + np.maximum(self._cap_kw[interval] - grid_kw, 0), slots.max_charge_kw[span])
        low_kw = old_kw - np.maximum(grid_kw - self._least_grid_kw[interval], 0)
        low_kw = np.maximum(low_kw, 0.0 if trajectory.store.is_vehicle else -slots.max_discharge_kw[span])
        for circuits, stay in trajectory.on_circuits:
            tightest_kw = self._circuit_room_kw[:, circuits, interval[stay]].min(axis=1).clip(0)
            draw_kw, feed_kw = tightest_kw * slots.share[span][stay]
            high_kw[stay] = np.minimum(high_kw[stay], np.maximum(old_kw[stay], 0) + draw_kw)
            low_kw[stay] = np.maximum(low_kw[stay], np.minimum(old_kw[stay], 0) - feed_kw)
        # Two slots in one interval would both count on the same room, so the second keeps its power.
        second = trajectory.second_in_interval
        low_kw[second] = high_kw[second] = old_kw[second]
        return np.minimum(low_kw, high_kw), high_kw

    def _cheapest_gains_kwh(
        self, trajectory: TrajectoryBounds, others_kw: Floats, low_kw: Floats, high_kw: Floats
    ) -> Floats:
        """Returns the energy that the store should gain in each slot, if it had no taper and no minimum power."""
        least_kwh, block_kwh, block_price = self._energy_blocks(trajectory, others_kw, low_kw, high_kw)
        slot, tier = np.nonzero(block_kwh > EPSILON)
        blocks = list(zip(block_price[slot, tier].tolist(), slot.tolist(), block_kwh[slot, tier].tolist(), strict=True))

        # Each step of the merit order covers the slots from one energy bound to the next.
        stops = np.array([0, *(bound.stop for bound in trajectory.bounds)])
        least_totals_kwh = pairwise(np.append(0.0, least_kwh.cumsum())[stops].tolist())
        block_ranges = pairwise(slot.searchsorted(stops).tolist())
        steps: list[MeritStep] = [
            (after_kwh - before_kwh - bound.driven_kwh, blocks[begin:stop], bound.least_kwh, bound.most_kwh)
            for bound, (before_kwh, after_kwh), (begin, stop) in zip(
                trajectory.bounds, least_totals_kwh, block_ranges, strict=True
            )
        ]
        start_kwh = trajectory.store.energy_kwh
        selected_kwh = select_cheapest(start_kwh, steps, len(least_kwh), self._problem.end_value_per_kwh)
        return np.asarray(least_kwh + selected_kwh)

    def _energy_blocks(
        self, trajectory: TrajectoryBounds, others_kw: Floats, low_kw: Floats, high_kw: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Returns each slot's gain at its lowest power, and the sizes and prices of the blocks that could be added.

        The blocks have a row for each slot and a column for each price tier. Prices are for a kWh inside the battery.
        """
        store, interval = trajectory.store, self._slots.interval[trajectory.span]
        edges_kw = self._tier_edges_kw[interval] - others_kw[:, None]
        edges_kw = np.minimum(np.maximum(edges_kw, low_kw[:, None]), high_kw[:, None])
        meter_price = self._tier_price[interval]

        charged_kwh = INTERVAL_H * store.charge_efficiency * np.maximum(edges_kw, 0)
        charge_block_kwh = charged_kwh[:, 1:] - charged_kwh[:, :-1]
        charge_price = (meter_price + self._surcharge[trajectory.span, None]) / store.charge_efficiency
        if store.is_vehicle:
            return charged_kwh[:, 0], charge_block_kwh, charge_price

        # A stationary battery can also hold more by discharging less, at the price of the sale that it gives up.
        # That must come before charging in the same slot, even where a negative price says otherwise.
        drained_kwh = INTERVAL_H / store.discharge_efficiency * np.minimum(edges_kw, 0)
        cheapest_charge = np.where(charge_block_kwh > EPSILON, charge_price, np.inf).min(axis=1, keepdims=True)
        keep_price = np.minimum((meter_price - store.wear_per_kwh) * store.discharge_efficiency, cheapest_charge)
        return (
            charged_kwh[:, 0] + drained_kwh[:, 0],
            np.hstack([np.diff(drained_kwh), charge_block_kwh]),
            np.hstack([keep_price, charge_price]),
        )


def _tier_edges_kw(problem: Problem, cap_kw: Floats) -> Floats:
    """Returns the seven grid powers between which the six prices of `_tier_prices` hold, a row for each interval."""

    def over_interval(power_kw: Floats | None) -> Floats:
        return np.zeros(problem.count) if power_kw is None else power_kw * problem.open_share

    lower_kw, limit_kw = problem.lower_grid_kw, problem.upper_grid_kw
    pv_std_kw = over_interval(problem.pv_std_kw)
    peak_margin_kw = np.where(cap_kw < limit_kw, over_interval(problem.peak_margin_kw), 0.0)
    safe_kw = np.minimum(cap_kw - peak_margin_kw, limit_kw - over_interval(problem.limit_margin_kw))
    zero, infinite = np.zeros(problem.count), np.full(problem.count, np.inf)
    edges_kw = np.array([-infinite, lower_kw, np.maximum(-pv_std_kw, lower_kw), zero, pv_std_kw, safe_kw, infinite])
    # No edge may lie above a later one.
    return np.minimum.accumulate(edges_kw[::-1])[::-1].T.copy()


def _tier_prices(problem: Problem) -> Floats:
    """Returns what one more kWh costs at the meter as the grid power rises, a row for each interval.

    The tiers are: PV beyond the export limit; certain export; export that lower PV would turn into import; import
    that higher PV would turn into export; certain import; and import within the margins of the stress scenarios.
    The last is used only where it must be, and early rather than late, so that there is time to make up for a bad day.
    """
    rates = problem.rates
    buy = rates.full_import_price
    sell = np.minimum(np.maximum(rates.export_price, 0) if problem.curtailable else rates.export_price, buy)
    # This is more than any choice of time could save.
    prohibitive = float(buy.max() - sell.min()) + abs(problem.end_value_per_kwh) + 0.01
    beyond_export_limit = np.minimum(sell, 0) - (0 if problem.curtailable else prohibitive)
    pv_risk = SCENARIO_PROBABILITY * (buy - sell)
    within_margins = buy + prohibitive * np.linspace(1, 2, problem.count)
    return np.array([beyond_export_limit, sell, sell + pv_risk, buy - pv_risk, buy, within_margins]).T.copy()


def _lateness_surcharge(problem: Problem, slots: Slots) -> Floats:
    """Returns each slot's price for charging late, which stands for (22) and (32) of docs/model.md."""
    stays = slots.stays
    finish_at = (stays.end - stays.caution_s)[slots.stay]
    is_late = (stays.caution_s > 0)[slots.stay] & (slots.end > finish_at + CAUTION_GRACE * INTERVAL_S)
    caution = np.where(is_late, np.abs(problem.rates.full_import_price).mean(), 0.0)
    return np.asarray(caution + TIE_BREAK_PER_KWH * slots.interval / problem.count)
