"""The depot's reports, as imperfect devices and a faulty network deliver them."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from voltyard.controller.commands import Command, Setpoint
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.events import ChargerState, Event, Prices
from voltyard.simulation.depot.reporter import Report, Reporter
from voltyard.simulation.faults.depot import FaultyDepot
from voltyard.simulation.faults.distortion import Distortion, sender
from voltyard.simulation.faults.kinds import FaultKind
from voltyard.simulation.faults.sampling import Meters, PeriodicOutlets, forced_period_s
from voltyard.simulation.faults.scenario import Fault

WATCH_S = 60
"""After a fault begins or ends, every reading is played for this long."""
LEAD_S = 10
"""So it is for this long before, so that the last reading before a fault is as fresh as it would really be."""
ANNOUNCED = FaultKind.CHARGER_FAULTED, FaultKind.CHARGER_OFFLINE, FaultKind.SHARED_CARD
"""A charger reports at once when one of these begins or ends."""


class FaultyReporter(Reporter):
    _depot: FaultyDepot

    def __init__(self, depot: FaultyDepot, *, on_the_second: bool = False) -> None:
        """`on_the_second` promises calls at whole seconds, so that exact meters can keep exactly to their period."""
        super().__init__(depot)
        self._timeline, self._on_the_second = depot.timeline, on_the_second
        scenario, origin = depot.timeline.scenario, depot.timeline.origin
        self._with_currents = True
        self._meters, self._distortion = Meters(depot), Distortion(depot)
        self._periodic = PeriodicOutlets(depot) if scenario.imperfect else None
        self._due: dict[str, float] = {}
        self._commanded_kw: dict[str, float] = {}
        self._conditions: dict[str, list[Fault | None]] = {}
        self._edge_at, self._watch_until = -inf, -inf
        self._last_prices: Prices | None = None
        self._was_cut_off = self._was_without_prices = False
        self._latest: dict[tuple[type, str], Report] = {}
        self._held: list[Report] = []
        self._copies: list[Report] = []
        stale = [(each.start(origin), each.age_s) for each in scenario.faults if each.kind is FaultKind.STALE_MESSAGES]
        self._to_retain = sorted((at - age_s, at) for at, age_s in stale if at >= origin // 1)
        self._retained: list[tuple[float, list[Report]]] = []
        orders = [self._order(each) for each in scenario.faults if each.kind is FaultKind.GRID_ORDER]
        self._orders = sorted(orders, key=lambda entry: entry[0])
        self._orders_sent = 0

    def _order(self, fault: Fault) -> tuple[float, GridOrder]:
        """Returns when the order is sent, and the order."""
        start = fault.start(self._timeline.origin)
        until = start + fault.seconds if fault.seconds else self._depot.end
        return start - fault.notice_s, GridOrder(until, fault.import_limit_kw, fault.export_limit_kw, start, fault.id)

    def repeat(self) -> None:
        super().repeat()
        self._orders_sent = 0
        for name in self._depot.bays:
            self._repeat_outlet(name)

    def _repeat_outlet(self, name: str) -> None:
        self._told.pop(name, None)
        if self._periodic and not self._timeline.on(FaultKind.SLOW_REPORTS, name):
            self._periodic.repeat(name)

    def note_command(self, command: Command) -> None:
        """After a command that asks for a change, no report is skipped until the site's `reaction_s` has passed."""
        depot = self._depot
        name = command.outlet if isinstance(command, Setpoint) else ""
        if abs(command.power_kw - self._commanded_kw.get(name, inf)) > depot.notice_kw:
            until = depot.now + depot.site.control.reaction_s
            self._commanded_kw[name], self._watch_until = command.power_kw, max(self._watch_until, until)
            if self._periodic and name in depot.bays:
                self._periodic.watch(name, until)

    @property
    def next_due_at(self) -> float:
        """When the next message comes that must not be skipped."""
        now, period_s = self._depot.now, self._timeline.scenario.meter_period_s
        lead_at = self._edge_at - max(LEAD_S, period_s)
        due = [self._meters.next_due_at(inf if now >= lead_at else self._watch_until), lead_at]
        due += [at for name, at in self._due.items() if forced_period_s(self._timeline, name)]
        due += [sent_at for sent_at, _ in self._orders[self._orders_sent : self._orders_sent + 1]]
        if self._held:
            due.append((now // period_s + 1) * period_s)
        if self._periodic:
            due.append(self._periodic.next_due_at)
        return min((at for at in due if at > now), default=inf)

    def events(self) -> Iterator[Event]:
        if self._depot.now >= self._edge_at:
            self._follow_faults()
        measured = [*(self._periodic.states() if self._periodic else self._exact_states()), *self._due_readings()]
        self._unplugged.clear()
        reports = [report for each in measured if (report := self._distortion.heard(each))]
        delivered = [*self._published(), *self._shuffled(reports), *self._stale(reports)]
        return iter(() if self._timeline.is_cut_off else delivered)

    def _follow_faults(self) -> None:
        timeline = self._timeline
        self._edge_at, self._watch_until = timeline.next_edge_at, max(self._watch_until, self._depot.now + WATCH_S)
        without_prices = timeline.on(FaultKind.NO_PRICES) is not None
        if (self._was_cut_off and not timeline.is_cut_off) or (self._was_without_prices and not without_prices):
            self.repeat()
        self._was_cut_off, self._was_without_prices = timeline.is_cut_off, without_prices
        for name in self._depot.chargers:
            condition = [timeline.on(kind, name) for kind in ANNOUNCED]
            if self._conditions.setdefault(name, condition) != condition:
                self._conditions[name] = condition
                self._repeat_outlet(name)

    def _published(self) -> Iterator[Event]:
        """Yields schedules, prices and the grid operator's orders."""
        now = self._depot.now
        for event in self._news():
            if not isinstance(event, Prices):
                yield event
                continue
            # The broker still holds the last ones that were published.
            self._last_prices = self._last_prices if self._was_without_prices else event
            if self._last_prices:
                yield self._last_prices
        for sent_at, order in self._orders[self._orders_sent :]:
            if sent_at > now:
                break
            self._orders_sent += 1
            if order.until > now:
                yield order

    def _due_readings(self) -> Iterator[Report]:
        scenario = self._timeline.scenario
        is_between_readings = self._on_the_second and self._depot.now % scenario.meter_period_s != 0
        if scenario.imperfect or not is_between_readings or self._timeline.every(FaultKind.SLOW_REPORTS):
            yield from self._meters.readings()

    def _exact_states(self) -> Iterator[Report]:
        """Yields each change of an outlet at once, unless a fault forces a period on its reports."""
        timeline, now = self._timeline, self._depot.now
        for name in self._depot.bays:
            if forced_period_s(timeline, name):
                must_report = now >= self._due.get(name, -inf)
            else:
                must_report = self._due.pop(name, None) is not None
            if must_report:
                self._told.pop(name, None)
        for state in self._states():
            name = sender(state)
            if period_s := forced_period_s(timeline, name):
                if now < self._due.get(name, -inf):
                    continue
                self._due[name] = (now // period_s + 1) * period_s
            if isinstance(state, ChargerState):
                state = replace(state, status="occupied" if state.plugged else "available")
            yield state

    def _shuffled(self, reports: list[Report]) -> list[Report]:
        """Every other batch is overtaken by the next. A duplicate comes at once, and again after the next batch."""
        late, self._held = self._held, []
        if not late and self._timeline.on(FaultKind.REORDERED_MESSAGES):
            reports, self._held = [], reports
        copies, self._copies = self._copies, reports if self._timeline.on(FaultKind.DUPLICATE_MESSAGES) else []
        return [*reports, *self._copies, *late, *copies]

    def _stale(self, reports: list[Report]) -> list[Report]:
        """What each device said long ago. For a time before the run, its first report stands in."""
        now = self._depot.now
        if self._to_retain:
            self._latest |= {(type(report), sender(report)): report for report in reports}
        while self._to_retain and self._to_retain[0][0] <= now:
            said_at, arrives_at = self._to_retain.pop(0)
            old = [replace(report, time=min(report.time, said_at)) for report in self._latest.values()]
            self._retained.append((arrives_at, old))
        arriving = [report for at, old in self._retained if at <= now for report in old]
        self._retained = [entry for entry in self._retained if entry[0] > now]
        return arriving
