"""Logging to InfluxDB, as a service of the daemon."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from voltyard.adapters.influx import open_database, points
from voltyard.adapters.influx.credentials import read_credentials
from voltyard.adapters.influx.samples import sample
from voltyard.adapters.influx.schema import LIVE, VERSION, LineProtocol, Point
from voltyard.adapters.influx.spool import Spool
from voltyard.adapters.influx.writer import InfluxWriter
from voltyard.controller.commands import Command, Reason, Setpoint
from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.alerts import Alert, AlertKind
from voltyard.controller.live.controller import Controller
from voltyard.controller.site import Site
from voltyard.controller.timebase import INTERVAL_S
from voltyard.daemon.services import Round, Service

PLAN_S = 60
"""A plan is some 600 points, so of several within this time only the last is logged."""
CHECK_S = 1.0
"""The writer's threads are looked at this often."""


def check_influxdb(site: Site) -> None:
    """Raises InputError if a secret or a file cannot be used. It does not touch the network."""
    if site.influxdb.url is not None:
        read_credentials(site.influxdb)


def open_telemetry(controller: Controller, directory: Path, *, run: str = LIVE) -> list[Service]:
    site = controller.site
    if site.influxdb.url is None:
        return []
    spool = Spool(directory, site.influxdb.spool_megabytes * 1e6)
    return [
        Telemetry(
            controller, InfluxWriter(open_database(site, "logging").write, LineProtocol(site.site.id, run), spool)
        )
    ]


def _never_rewritten(plan_points: Iterable[Point], first: int) -> Iterator[Point]:
    """Returns the plan for its first quarter hour, and the forecast for the next. Prices come with the bill."""
    times = {"plan": first * INTERVAL_S, "forecast": (first + 1) * INTERVAL_S}
    return (point for point in plan_points if point.time == times.get(point.measurement))


class Telemetry:
    """Chooses what to log and when, by the daemon's clock. It hands over generators, which do their work later."""

    name = "telemetry"

    def __init__(self, controller: Controller, writer: InfluxWriter) -> None:
        self._controller, self.writer = controller, writer
        self._sampled: float | None = None
        self._rounds = 0
        self._commanded: dict[str | None, tuple[Reason, bool, bool]] = {}
        self._alerts: dict[tuple[AlertKind, str], Alert] = {}
        self._measured: frozenset[str] = frozenset()
        self._solved: ActivePlan | None = None
        self._planned: ActivePlan | None = None
        self._planned_slot: float | None = None

    async def run(self) -> None:
        self.writer.start()
        try:
            while True:
                await asyncio.sleep(CHECK_S)
                self.writer.check()
        finally:
            await asyncio.to_thread(self.writer.close)

    def tick(self, latest: Round) -> None:
        controller, now, take = self._controller, latest.now, self.writer.take
        self._rounds += 1
        if self._sampled is None:
            take([Point("run", now, {"schema": VERSION})])
        if latest.entries:
            take(points.entry_points(controller.site, latest.entries, self._measured, now))
        if turns := self._turns(latest.commands):
            take(points.command_points(turns))
        self._log_plan(now)
        self._log_alerts(now)
        if (slot := now // controller.site.influxdb.sample_s) != self._sampled:
            self._sampled = slot
            self._sample(latest)
        controller.set_external_alerts(AlertKind.DATABASE, self.writer.alert_messages)

    def _sample(self, latest: Round) -> None:
        controller, writer = self._controller, self.writer
        health = {
            "rounds": self._rounds,
            "connected": latest.connected,
            "dropped_messages": latest.dropped_messages,
            "switches": controller.switches,
            "shadow": controller.site.control.shadow,
            "spool_bytes": writer.spool.waiting_bytes,
            "lost_points": writer.spool.lost_points + writer.refused_points,
        }
        writer.take(sample(controller, latest.now, health))
        self._measured = frozenset(stay.name for stay in controller.state.fleet.stays.values() if stay.level.measured)
        self._rounds = 0

    def _turns(self, commands: Sequence[Command]) -> list[Command]:
        """Those that start, stop, reverse or have a new reason. The samples show how the power drifts between."""
        turns = []
        for each in commands:
            outlet = each.outlet if isinstance(each, Setpoint) else None
            if self._commanded.get(outlet) != (gist := (each.reason, each.power_kw > 0, each.power_kw < 0)):
                self._commanded[outlet] = gist
                turns.append(each)
        return turns

    def _log_plan(self, now: float) -> None:
        if (active_plan := self._controller.active_plan) is None:
            return
        if active_plan is not self._solved:
            self._solved = active_plan
            self.writer.take([points.solver_point(active_plan.problem, active_plan.plan)])
        plan, plan_ahead = active_plan.plan, self._controller.site.influxdb.plan_ahead
        slot = now // PLAN_S if plan_ahead else plan.first
        if active_plan is not self._planned and slot != self._planned_slot:
            self._planned, self._planned_slot = active_plan, slot
            whole_plan = points.plan_points(active_plan.problem, plan)
            self.writer.take(whole_plan if plan_ahead else _never_rewritten(whole_plan, plan.first))

    def _log_alerts(self, now: float) -> None:
        before, active = self._alerts, self._controller.alerts.active
        if active.keys() != before.keys():
            self._alerts = dict(active)
            self.writer.take(points.alert_points([active[key] for key in active.keys() - before], True, now))
            self.writer.take(points.alert_points([before[key] for key in before.keys() - active], False, now))
