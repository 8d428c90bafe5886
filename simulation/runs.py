"""The two ways to run over history: `plan`, with perfect foresight, and `replay`, with the live controller."""

import logging
from dataclasses import replace
from math import inf

import numpy as np

from voltyard.controller.history import History
from voltyard.controller.live.controller import Controller
from voltyard.controller.planner.long_horizon.rolling import Progress, RollingPlanner, Solve
from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.planner import Planner
from voltyard.controller.site import Site
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import DAY_S, INTERVAL_S, interval_of
from voltyard.simulation.decentralised import follow_prices
from voltyard.simulation.depot import SimulatedDepot
from voltyard.simulation.depot.reporter import DepotReporter
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.loop import FaultLoop
from voltyard.simulation.faults.scenario import FaultScenario
from voltyard.simulation.faults.timeline import FaultTimeline
from voltyard.simulation.flows import Flows
from voltyard.simulation.inline_worker import InlineWorker
from voltyard.simulation.recorded_orders import OrderFeed, SimulatedDaemonWithOrders
from voltyard.simulation.result import Result

log = logging.getLogger(__name__)

READING_S = 60
"""How often the replayed meters report while nothing changes."""
FEEDBACK_S = 0.002
"""Replayed devices follow a command at once, and report that this much later."""
MAX_FEEDBACK_CYCLES = 12
"""After this many such cycles in a row, time moves on even if the powers are still changing."""


def no_progress(task: str, share: float) -> None:
    """Ignores a report of progress."""


def uncontrolled(site: Site, history: History, start: float, end: float, progress: Progress = no_progress) -> Result:
    """Simulates charging with no control: each truck takes full power from the moment that it plugs in."""
    _check_prices(site, history, start, end)
    depot = SimulatedDepot(site, history, start, end, uncontrolled=True)
    while depot.now < end:
        progress("Simulating", (depot.now - start) / (end - start))
        depot.advance(depot.now + DAY_S)
    return Result.billed(site, history, Strategy.UNCONTROLLED, depot.flows())


def plan(
    site: Site,
    history: History,
    start: float,
    end: float,
    strategy: Strategy,
    progress: Progress = no_progress,
    solve: Solve = Planner.plan,
) -> Result:
    """Plans the span with perfect foresight of prices, load, PV and trips, and bills the plan."""
    if strategy is Strategy.UNCONTROLLED:
        return uncontrolled(site, history, start, end, progress)
    if strategy is Strategy.DECENTRALISED:
        return follow_prices(SimulatedDepot(site, history, start, end, uncontrolled=True), progress, foresight=True)
    whole = span_problem(site, history, start, end, strategy is Strategy.BIDIRECTIONAL)
    rolling = RollingPlanner(whole, site.planner, progress, solve)
    pieces = rolling.pieces()
    flows = Flows(
        first=whole.first,
        building_kw=whole.building_kw,
        pv_kw=whole.pv_kw,
        curtailed_kw=np.concatenate([piece.curtailed_kw for piece in pieces]),
        power_kw=np.hstack([piece.power_kw for piece in pieces]),
        energy_kwh=np.hstack([piece.energy_kwh for piece in pieces]),
        departures=tuple(departure for piece in pieces for departure in piece.departures),
    )
    return Result.billed(
        site, history, strategy, flows, foresight=True, plans=rolling.plans, planner_seconds=rolling.seconds
    )


def replay(
    site: Site,
    history: History,
    start: float,
    end: float,
    strategy: Strategy,
    progress: Progress = no_progress,
    solve: Solve = Planner.plan,
) -> Result:
    """Runs the live controller against the simulated depot, with no foresight, and bills what flowed."""
    if strategy is Strategy.UNCONTROLLED:
        return uncontrolled(site, history, start, end, progress)
    if strategy is Strategy.DECENTRALISED:
        return follow_prices(SimulatedDepot(site, history, start, end, uncontrolled=True), progress, foresight=False)
    loop = ClosedLoop(site, history, start, end, strategy is Strategy.BIDIRECTIONAL, solve)
    for interval in range(interval_of(start), interval_of(end)):
        progress("Replaying", (interval * INTERVAL_S - start) / (end - start))
        loop.run_until((interval + 1) * INTERVAL_S)
    return Result.billed(site, history, strategy, loop.depot.flows(), plans=loop.plans, planner_seconds=loop.seconds)


def replay_faults(
    site: Site,
    history: History,
    start: float,
    end: float,
    strategy: Strategy,
    progress: Progress = no_progress,
    solve: Solve = Planner.plan,
    *,
    scenario: FaultScenario,
) -> Result:
    """Replays the span as `replay` does, but second by second and with the scenario's faults."""
    _check_prices(site, history, start, end)
    for number, fault in enumerate(scenario.faults, 1):
        if fault.start(start) >= end or fault.start(start) + (fault.seconds or inf) <= start:
            log.warning(f"faults[number {number}] ({fault.kind}) lies outside the days that are replayed")

    def plain_depot() -> FaultyDepot:
        return FaultyDepot(site, history, start, end, FaultTimeline(scenario, start), uncontrolled=True)

    if strategy is Strategy.DECENTRALISED:
        return replace(follow_prices(plain_depot(), progress, foresight=False), plain_depot=plain_depot)
    is_controlled = strategy is not Strategy.UNCONTROLLED
    depot = FaultyDepot(site, history, start, end, FaultTimeline(scenario, start), uncontrolled=not is_controlled)
    daemon = SimulatedDaemonWithOrders(depot, strategy is Strategy.BIDIRECTIONAL, solve)
    run_until = FaultLoop(depot, daemon).run_until if is_controlled else depot.advance
    while depot.now < end:
        progress("Replaying", (depot.now - start) / (end - start))
        run_until(depot.now + INTERVAL_S)
    return Result.billed(
        site,
        history,
        strategy,
        depot.flows(),
        plans=daemon.plans,
        planner_seconds=daemon.seconds,
        plain_depot=plain_depot,
    )


def _check_prices(site: Site, history: History, start: float, end: float) -> None:
    """Raises an error for a gap in the prices before the run, since the bill would find it only afterwards."""
    history.means(site, "prices", interval_of(start), interval_of(end) - interval_of(start))


class ClosedLoop(InlineWorker):
    """The controller and the simulated depot, in a closed loop in virtual time."""

    def __init__(
        self, site: Site, history: History, start: float, end: float, two_way: bool, solve: Solve = Planner.plan
    ) -> None:
        _check_prices(site, history, start, end)
        super().__init__(site, solve)
        self.depot = SimulatedDepot(site, history, start, end)
        self.reporter = DepotReporter(self.depot)
        self.controller = Controller(site, start, two_way=two_way, finish=end)
        self.controller.state.forecasts.warm(history, start)
        self._orders = OrderFeed(history.orders, start)
        self._period_s = min(READING_S, site.control.setpoint_valid_s / 3, 2 * site.control.meter_timeout_s)
        self._feedback_cycles = 0

    def run_until(self, until: float) -> None:
        while self.depot.now < until:
            self.depot.advance(min(self.step(), until))

    def step(self) -> float:
        """Runs one cycle of reports and commands, and returns when the next is due."""
        depot, controller, now = self.depot, self.controller, self.depot.now
        self._run_background_jobs(depot.history, true_now=now, controller_now=now)
        for event in (*self._orders.take_due(now), *self.reporter.events()):
            controller.handle_event(event, now)
        decision = controller.decide(now)
        if decision.problem is not None:
            self._plan(decision.problem, decision.without_solver)
        before_kw = self._powers_kw()
        for command in decision.commands:
            depot.handle_command(command)
        depot.settle()
        has_changed = decision.problem is not None or self._powers_kw() != before_kw
        if has_changed and self._feedback_cycles < MAX_FEEDBACK_CYCLES:
            self._feedback_cycles += 1
            return now + FEEDBACK_S
        self._feedback_cycles = 0
        next_reading_at = (now // self._period_s + 1) * self._period_s
        return min(next_reading_at, max(decision.wake_at, now + FEEDBACK_S), depot.next_event_at, self._orders.next_at)

    def _powers_kw(self) -> list[float]:
        return [self.depot.pv_kw, *(bay.power_kw for bay in self.depot.bays.values())]
