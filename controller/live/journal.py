"""What the controller has seen, in the form that a replay needs: quarter hours, stays and grid orders."""

from collections import deque
from dataclasses import dataclass
from math import inf, isnan

from voltyard.controller.billing.rates import period_at
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.depot.accounting import Statement
from voltyard.controller.live.depot.interval_meter import BUILDING, PV, ClosedInterval
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.timebase import DAY_S, INTERVAL_S

MAX_WAITING = 50_000


@dataclass(frozen=True, slots=True)
class IntervalEntry:
    """NaN stands for what was not known."""

    interval: int
    building_kw: float
    pv_kw: float
    price_per_kwh: float
    peak_kw: float
    """Of its billing period, at its end."""
    energies_kwh: dict[str, float]
    """Of each vehicle and battery that was plugged in at its end."""


@dataclass(frozen=True, slots=True)
class StayEntry:
    """Replaces earlier entries for the same stay."""

    vehicle: str
    since: float
    until: float | None
    charger: str
    arrival_kwh: float
    leaving_kwh: float
    departure_soc: float | None


@dataclass(frozen=True, slots=True)
class OrderEntry:
    """An order that has arrived, or one that still stands and is entered again."""

    time: float
    number: int
    """Its place among the entries of the same millisecond: from 0 for arrivals, and below 0 for repeats."""
    order: GridOrder


Entry = IntervalEntry | StayEntry | OrderEntry | Statement


class Journal:
    def __init__(self, state: DepotState) -> None:
        self._state = state
        self.entries: deque[Entry] = deque(maxlen=MAX_WAITING)
        """For the owner to take away."""
        state.on_close, state.fleet.on_unplug = self._interval, self._left
        state.on_order = self._order
        self._last_order: OrderEntry | None = None
        self._entered_at: dict[GridOrder, float] = {}

    def _interval(self, closed: ClosedInterval) -> None:
        state, start, end = self._state, closed.interval * INTERVAL_S, (closed.interval + 1) * INTERVAL_S
        building_kw, pv_kw = closed.mean_kw(BUILDING), closed.mean_kw(PV)
        if isnan(pv_kw) and not isnan(building_kw):
            pv_kw = state.forecasts.usual_pv_kw(start)  # It was curtailed, so the sun has to be guessed.
        levels = {stay.name: stay.level for stay in state.fleet.stays.values()} | state.batteries
        price = state.forecasts.prices.published.get(closed.interval, float("nan"))
        peak_kw = state.account.peaks_kw.get(period_at(state.site, start), 0.0)
        energies_kwh = {name: round(level.at(end), 3) for name, level in levels.items()}
        self.entries.append(IntervalEntry(closed.interval, building_kw, pv_kw, price, peak_kw, energies_kwh))
        self.entries.append(state.accounting.statements[-1])
        self.entries.extend(self._stay(stay, end, None) for stay in state.fleet.stays.values())
        self._repeat_orders(end)

    def _order(self, order: GridOrder, now: float) -> None:
        last = self._last_order
        number = last.number + 1 if last and round(1000 * last.time) == round(1000 * now) else 0
        self._last_order = OrderEntry(now, number, order)
        self.entries.append(self._last_order)
        self._entered_at[order] = now

    def _repeat_orders(self, end: float) -> None:
        """Enters each standing order again after a start and once a day, for records that begin after its arrival."""
        standing = [order for order in self._state.grid_limits.orders if order.until > end]
        self._entered_at = {order: self._entered_at.get(order, -inf) for order in standing}
        due = [order for order in standing if self._entered_at[order] <= end - DAY_S]
        for number, order in enumerate(due, start=-len(due)):
            self.entries.append(OrderEntry(end, number, order))
            self._entered_at[order] = end

    def _left(self, stay: LiveStay, now: float) -> None:
        self.entries.append(self._stay(stay, now, now))

    def _stay(self, stay: LiveStay, now: float, until: float | None) -> StayEntry:
        level, trips = stay.level, self._state.fleet.trips_ahead(stay, max(now - 1, stay.since))
        # Worked back from the latest level, since the first report of a stay often lacks a state of charge.
        arrival_kwh = max(level.energy_kwh - level.gained_kwh, 0.0)
        soc = trips[0].departure_soc if trips else None
        return StayEntry(stay.name, stay.since, until, stay.charger.id, arrival_kwh, level.at(now), soc)
