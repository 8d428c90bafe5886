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
from voltyard.daemon.services import ControlRound, DaemonService

PLAN_EVERY_S = 60
"""A plan is some 600 points, so of several within this time only the last is logged."""
WRITER_CHECK_S = 1.0
"""The service checks this often that the writer's threads are still alive."""


def check_influxdb(site: Site) -> None:
    """Raises InputError if a secret or a file cannot be used. It does not touch the network."""
    if site.influxdb.url is not None:
        read_credentials(site.influxdb)


def open_telemetry(controller: Controller, directory: Path, *, run: str = LIVE) -> list[DaemonService]:
    """Returns the service in a list, which is empty if the site has no database. `directory` is for the spool."""
    site = controller.site
    if site.influxdb.url is None:
        return []
    spool = Spool(directory, site.influxdb.spool_megabytes * 1e6)
    database = open_database(site, "logging")
    writer = InfluxWriter(database.write, LineProtocol(site.site.id, run), spool)
    return [Telemetry(controller, writer)]


class Telemetry:
    """Chooses what to log and when, by the daemon's clock.

    It hands the writer generators of points, so that most of the work is done later and off the control path.
    """

    name = "telemetry"

    def __init__(self, controller: Controller, writer: InfluxWriter) -> None:
        self._controller = controller
        self.writer = writer
        self._sampled_period: float | None = None
        self._rounds_since_sample = 0
        self._reason_and_direction: dict[str | None, tuple[Reason, bool, bool]] = {}
        """It describes the last command for each outlet, and under None that for the PV."""
        self._logged_alerts: dict[tuple[AlertKind, str], Alert] = {}
        self._vehicles_with_measured_energy: frozenset[str] = frozenset()
        self._latest_plan: ActivePlan | None = None
        """The last plan whose solver statistics were logged. Every plan's are."""
        self._logged_plan: ActivePlan | None = None
        """The last plan whose powers were logged. At most one plan's are in each period."""
        self._logged_plan_period: float | None = None

    async def run(self) -> None:
        self.writer.start()
        try:
            while True:
                await asyncio.sleep(WRITER_CHECK_S)
                self.writer.check()
        finally:
            await asyncio.to_thread(self.writer.close)

    def tick(self, latest: ControlRound) -> None:
        controller = self._controller
        now = latest.now
        self._rounds_since_sample += 1
        is_first_round = self._sampled_period is None
        if is_first_round:
            self.writer.submit([Point("run", now, {"schema": VERSION})])
        if latest.entries:
            measured = self._vehicles_with_measured_energy
            self.writer.submit(points.entry_points(controller.site, latest.entries, measured, now))
        self._log_commands(latest.commands)
        self._log_plan(now)
        self._log_alerts(now)
        period = now // controller.site.influxdb.sample_s
        if period != self._sampled_period:
            self._sampled_period = period
            self._log_sample(latest)
        controller.set_external_alerts(AlertKind.DATABASE, self.writer.alert_messages)

    def _log_commands(self, commands: Sequence[Command]) -> None:
        """Logs the commands that start, stop, reverse or have a new reason. The samples show the drift in between."""
        changes = []
        for command in commands:
            outlet = command.outlet if isinstance(command, Setpoint) else None
            reason_and_direction = command.reason, command.power_kw > 0, command.power_kw < 0
            if self._reason_and_direction.get(outlet) != reason_and_direction:
                self._reason_and_direction[outlet] = reason_and_direction
                changes.append(command)
        if changes:
            self.writer.submit(points.command_points(changes))

    def _log_plan(self, now: float) -> None:
        active_plan = self._controller.active_plan
        if active_plan is None:
            return
        plan = active_plan.plan
        if active_plan is not self._latest_plan:
            self._latest_plan = active_plan
            self.writer.submit([points.solver_point(active_plan.problem, plan)])
        plan_ahead = self._controller.site.influxdb.plan_ahead
        period = now // PLAN_EVERY_S if plan_ahead else plan.first
        if active_plan is not self._logged_plan and period != self._logged_plan_period:
            self._logged_plan = active_plan
            self._logged_plan_period = period
            whole_plan = points.plan_points(active_plan.problem, plan)
            self.writer.submit(whole_plan if plan_ahead else _points_never_rewritten(whole_plan, plan.first))

    def _log_alerts(self, now: float) -> None:
        before = self._logged_alerts
        active = self._controller.alerts.active
        if active.keys() != before.keys():
            self._logged_alerts = dict(active)
            raised = [active[key] for key in active.keys() - before]
            cleared = [before[key] for key in before.keys() - active]
            self.writer.submit(points.alert_points(raised, True, now))
            self.writer.submit(points.alert_points(cleared, False, now))

    def _log_sample(self, latest: ControlRound) -> None:
        controller = self._controller
        writer = self.writer
        health = {
            "rounds": self._rounds_since_sample,
            "connected": latest.connected,
            "dropped_messages": latest.dropped_messages,
            "switches": controller.switches,
            "shadow": controller.site.control.shadow,
            "spool_bytes": writer.spool.waiting_bytes,
            "lost_points": writer.spool.lost_points + writer.refused_points,
        }
        writer.submit(sample(controller, latest.now, health))
        stays = controller.state.fleet.stays.values()
        self._vehicles_with_measured_energy = frozenset(stay.name for stay in stays if stay.level.measured)
        self._rounds_since_sample = 0


def _points_never_rewritten(plan_points: Iterable[Point], first_interval: int) -> Iterator[Point]:
    """Returns the plan's points for its first interval, and the forecast's for the next one.

    No later plan writes these again. Prices are left out, since they are logged with the bill.
    """
    times = {"plan": first_interval * INTERVAL_S, "forecast": (first_interval + 1) * INTERVAL_S}
    return (point for point in plan_points if point.time == times.get(point.measurement))
