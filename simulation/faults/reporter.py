"""The depot's reports, as imperfect devices and a faulty network deliver them.

A report is sampled from the true state (`sampling`), falsified by the device's faults (`distortion`), and then
delayed, repeated or dropped here. To keep long runs fast, reports are skipped while nothing moves.
"""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from voltyard.controller.commands import Command, Setpoint
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import ChargerState, Event, Prices
from voltyard.simulation.depot.reporter import DepotReporter, Report
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.distortion import ReportDistortion, sender
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.sampling import MeterSampler, OutletSampler, forced_period_s
from voltyard.simulation.faults.scenario import Fault
from voltyard.simulation.faults.timeline import FaultTimeline

AFTER_EDGE_S = 60
"""No reading is skipped for this long after a fault begins or ends."""
BEFORE_EDGE_S = 10
"""Nor is one skipped for this long before, so that the last reading before a fault is as fresh as in reality."""
REPORTED_AT_ONCE = FaultKind.CHARGER_FAULTED, FaultKind.CHARGER_OFFLINE, FaultKind.SHARED_CARD
"""A charger reports at once when one of these begins or ends."""


class FaultyReporter(DepotReporter):
    _depot: FaultyDepot

    def __init__(self, depot: FaultyDepot, *, on_the_second: bool = False) -> None:
        """`on_the_second` promises calls at whole seconds, so that exact meters can keep exactly to their period."""
        super().__init__(depot)
        scenario = depot.timeline.scenario
        self._timeline = depot.timeline
        self._on_the_second = on_the_second
        self._with_currents = True
        self._meters = MeterSampler(depot)
        self._imperfect_outlets = OutletSampler(depot) if scenario.imperfect else None
        self._distortion = ReportDistortion(depot)
        self._network = _MessageFaults(depot.timeline)
        self._forced_due_at: dict[str, float] = {}
        """When each exact outlet reports next, while a fault forces a period on it."""
        self._commanded_kw: dict[str, float] = {}
        self._charger_faults: dict[str, list[Fault | None]] = {}
        self._next_edge_at = -inf
        self._no_skipping_until = -inf
        self._last_prices: Prices | None = None
        self._is_cut_off = False
        self._has_no_prices = False
        orders = [self._order(each) for each in scenario.faults if each.kind is FaultKind.GRID_ORDER]
        self._orders = sorted(orders, key=lambda entry: entry[0])
        self._orders_sent = 0

    def _order(self, fault: Fault) -> tuple[float, GridOrder]:
        """Returns when the order is sent, and the order."""
        start = fault.start(self._timeline.origin)
        order = GridOrder(
            until=start + fault.seconds if fault.seconds else self._depot.end,
            import_limit_kw=fault.import_limit_kw,
            export_limit_kw=fault.export_limit_kw,
            start=start,
            id=fault.id,
        )
        return start - fault.notice_s, order

    def resend_all(self) -> None:
        super().resend_all()
        self._orders_sent = 0
        for name in self._depot.bays:
            self._resend_outlet(name)

    def _resend_outlet(self, name: str) -> None:
        self._last_reports.pop(name, None)
        if self._imperfect_outlets and not self._timeline.active(FaultKind.SLOW_REPORTS, name):
            self._imperfect_outlets.resend(name)

    def record_command(self, command: Command) -> None:
        """Stops the skipping of reports for the site's `reaction_s`, if the command asks for a change."""
        depot = self._depot
        name = command.outlet if isinstance(command, Setpoint) else ""
        if abs(command.power_kw - self._commanded_kw.get(name, inf)) > depot.significant_kw:
            until = depot.now + depot.site.control.reaction_s
            self._commanded_kw[name] = command.power_kw
            self._no_skipping_until = max(self._no_skipping_until, until)
            if self._imperfect_outlets and name in depot.bays:
                self._imperfect_outlets.skip_nothing(name, until)

    @property
    def next_due_at(self) -> float:
        """The time of the next message that must not be skipped."""
        now, period_s = self._depot.now, self._timeline.scenario.meter_period_s
        before_edge_at = self._next_edge_at - max(BEFORE_EDGE_S, period_s)
        no_skipping_until = inf if now >= before_edge_at else self._no_skipping_until
        due = [self._meters.next_due_at(no_skipping_until), before_edge_at]
        due += [at for name, at in self._forced_due_at.items() if forced_period_s(self._timeline, name)]
        if self._orders_sent < len(self._orders):
            sent_at, _ = self._orders[self._orders_sent]
            due.append(sent_at)
        if self._network.is_holding_back:
            due.append((now // period_s + 1) * period_s)
        if self._imperfect_outlets:
            due.append(self._imperfect_outlets.next_due_at)
        return min((at for at in due if at > now), default=inf)

    def events(self) -> Iterator[Event]:
        now = self._depot.now
        if now >= self._next_edge_at:
            self._update_faults()
        states = self._imperfect_outlets.states() if self._imperfect_outlets else self._exact_states()
        measured = [*states, *self._due_readings()]
        self._unplug_reports.clear()
        sent = [report for report in map(self._distortion.apply, measured) if report]
        delivered = [*self._publications(), *self._due_orders(), *self._network.deliver(sent, now)]
        return iter(() if self._timeline.is_cut_off else delivered)

    def _update_faults(self) -> None:
        """Has devices report again where the beginning or the end of a fault calls for it."""
        timeline = self._timeline
        self._next_edge_at = timeline.next_edge_at
        self._no_skipping_until = max(self._no_skipping_until, self._depot.now + AFTER_EDGE_S)
        has_no_prices = timeline.active(FaultKind.NO_PRICES) is not None
        is_reconnected = self._is_cut_off and not timeline.is_cut_off
        prices_are_back = self._has_no_prices and not has_no_prices
        if is_reconnected or prices_are_back:
            self.resend_all()
        self._is_cut_off = timeline.is_cut_off
        self._has_no_prices = has_no_prices
        for name in self._depot.chargers:
            faults = [timeline.active(kind, name) for kind in REPORTED_AT_ONCE]
            if faults != self._charger_faults.get(name, faults):
                self._resend_outlet(name)
            self._charger_faults[name] = faults

    def _publications(self) -> Iterator[Event]:
        """Yields the schedules and prices that are due. Under `no-prices` the broker still holds the last prices."""
        for event in self._schedules_and_prices():
            if not isinstance(event, Prices):
                yield event
                continue
            if not self._has_no_prices:
                self._last_prices = event
            if self._last_prices:
                yield self._last_prices

    def _due_orders(self) -> Iterator[GridOrder]:
        now = self._depot.now
        for sent_at, order in self._orders[self._orders_sent :]:
            if sent_at > now:
                break
            self._orders_sent += 1
            if order.until > now:
                yield order

    def _due_readings(self) -> Iterator[Report]:
        scenario = self._timeline.scenario
        is_between_readings = self._on_the_second and self._depot.now % scenario.meter_period_s != 0
        if scenario.imperfect or not is_between_readings or self._timeline.all_active(FaultKind.SLOW_REPORTS):
            yield from self._meters.readings()

    def _exact_states(self) -> Iterator[Report]:
        """Yields each change of an outlet at once, unless a fault forces a period on its reports."""
        timeline, now = self._timeline, self._depot.now
        for name in self._depot.bays:
            if forced_period_s(timeline, name):
                must_report = now >= self._forced_due_at.get(name, -inf)
            else:
                # An outlet reports at once when such a fault has ended.
                must_report = self._forced_due_at.pop(name, None) is not None
            if must_report:
                self._last_reports.pop(name, None)
        for state in self._outlet_states():
            name = sender(state)
            if period_s := forced_period_s(timeline, name):
                if now < self._forced_due_at.get(name, -inf):
                    continue
                self._forced_due_at[name] = (now // period_s + 1) * period_s
            if isinstance(state, ChargerState):
                state = replace(state, status="occupied" if state.plugged else "available")
            yield state


class _MessageFaults:
    """Plays the faults `reordered-messages`, `duplicate-messages` and `stale-messages`."""

    def __init__(self, timeline: FaultTimeline) -> None:
        self._timeline = timeline
        self._held_back: list[Report] = []
        self._duplicates: list[Report] = []
        self._latest: dict[tuple[type, str], Report] = {}
        origin = timeline.origin
        stale = [fault for fault in timeline.scenario.faults if fault.kind is FaultKind.STALE_MESSAGES]
        times = [(fault.start(origin) - fault.age_s, fault.start(origin)) for fault in stale]
        self._to_capture = sorted((sent_at, arrives_at) for sent_at, arrives_at in times if arrives_at >= origin // 1)
        """For each `stale-messages` fault, when its reports are first sent and when they arrive again."""
        self._captured: list[tuple[float, list[Report]]] = []

    @property
    def is_holding_back(self) -> bool:
        return bool(self._held_back)

    def deliver(self, reports: list[Report], now: float) -> list[Report]:
        """Takes the batch of reports that is sent now, and returns those that arrive now."""
        return [*self._reordered_and_duplicated(reports), *self._stale(reports, now)]

    def _reordered_and_duplicated(self, reports: list[Report]) -> list[Report]:
        """Has every other batch overtaken by the next. A duplicate comes at once, and again after the next batch."""
        overtaken = self._held_back
        self._held_back = []
        if not overtaken and self._timeline.active(FaultKind.REORDERED_MESSAGES):
            self._held_back = reports
            reports = []
        late_duplicates = self._duplicates
        self._duplicates = reports if self._timeline.active(FaultKind.DUPLICATE_MESSAGES) else []
        return [*reports, *self._duplicates, *overtaken, *late_duplicates]

    def _stale(self, reports: list[Report], now: float) -> list[Report]:
        """Returns the old reports that arrive again now. For a time before the run, the first reports stand in."""
        if self._to_capture:
            self._latest |= {(type(report), sender(report)): report for report in reports}
        while self._to_capture and self._to_capture[0][0] <= now:
            sent_at, arrives_at = self._to_capture.pop(0)
            old = [replace(report, time=min(report.time, sent_at)) for report in self._latest.values()]
            self._captured.append((arrives_at, old))
        arriving = [report for at, old in self._captured if at <= now for report in old]
        self._captured = [(at, old) for at, old in self._captured if at > now]
        return arriving
