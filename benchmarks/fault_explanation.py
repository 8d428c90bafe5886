"""All that is needed to look into one day of the campaign. Times are seconds into the day, as in its faults."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from typing import Any

from benchmarks.fault_days import Day
from benchmarks.fault_verdict import Verdict
from voltyard.controller.commands import Setpoint
from voltyard.simulation.faults.record import RunRecord

MOST_LISTED = 12


def explanation(seed: int, day: Day, verdict: Verdict) -> str:
    start = datetime.fromtimestamp(day.start, day.site.zone)
    heading = f"Seed {seed}, from {start:%a %Y-%m-%d %H:%M}: {', '.join(verdict.failures) or 'passes'}"
    return "\n  ".join([heading, *_set_up(day), *_violations(day, verdict)])


def _pairs(values: dict[str, Any]) -> str:
    return " ".join(f"{key}={round(value, 3) if isinstance(value, float) else value}" for key, value in values.items())


def _set_up(day: Day) -> Iterator[str]:
    for section, tables in day.site.model_dump(exclude_unset=True, exclude={"site", "planner"}).items():
        for table in tables if isinstance(tables, list) else [tables]:
            yield f"{section}: {_pairs(table)}"
    for name, (home, away) in day.history.trips.items():
        yield f"stay of {name}: from {home.arrival - day.start:.0f} to {away.departure - day.start:.0f}"
    traits = day.depot().traits
    for name, reporting in traits.meters.items():
        yield f"meter {name}: {_pairs({key: value for key, value in asdict(reporting).items() if 'step' not in key})}"
    for name, response in traits.responses.items():
        reports = {
            key: value
            for key, value in asdict(traits.outlets[name]).items()
            if key not in ("noise_kw", "signs_currents")
        }
        yield f"outlet {name}: {_pairs(asdict(response) | reports)}"
    if day.site.pv.curtailable:
        yield f"inverter: {_pairs(asdict(traits.inverter))}"
    for fault in sorted(day.scenario.faults, key=lambda fault: fault.start(day.start)):
        yield f"fault: {_pairs(fault.model_dump(exclude_unset=True))}"


def _violations(day: Day, verdict: Verdict) -> Iterator[str]:
    start, room = day.start, verdict.room
    yield from _some(
        [
            f"OVERLOAD of {each.fuse} ({each.direction}) at {each.since - start:.0f} for {each.seconds:.0f} s,"
            f" allowed {each.allowance_s:.0f} s: up to {each.excess_kw:.1f} kW over {each.limit_kw:.1f} kW"
            for each in verdict.overloads
        ]
    )
    for left in verdict.departures.unwarned:
        yield f"SILENT MISS of {left.vehicle} at {left.time - start:.0f}: {left.shortfall_kwh:.1f} kWh short"
    for overrun in verdict.overruns:
        yield (
            f"PAST THE {overrun.bound.upper()} of {overrun.battery} from {overrun.since - start:.0f}:"
            f" {overrun.energy_kwh:.1f} kWh, allowed {overrun.tolerance_kwh:.1f} kWh"
        )
    yield from _some(
        [
            f"PEAK after the quarter hour from {each.since - start:.0f}:"
            f" booked {each.booked_kw:.1f} kW, true {each.true_kw:.1f} kW"
            for each in verdict.wrong_peaks
        ]
    )
    yield from _some(
        [
            f"HUNTING of {each.device} from {each.since - start:.0f} to {each.until - start:.0f}:"
            f" {each.setpoints_kw[:8]} kW"
            for each in verdict.hunts
        ]
    )
    yield f"room: {room.share:.1%} used in {room.waiting_s:.0f} s of waiting"
    if room.is_timid:
        yield from _some(
            [
                f"UNUSED ROOM from {since - start:.0f} to {until - start:.0f}: {kwh:.1f} kWh, with {who}"
                for since, until, kwh, who in sorted(room.unused, key=lambda stretch: -stretch[2])
            ]
        )
    yield "left out: " + ("; ".join(f"{excuse} {s} s" for excuse, s in verdict.excused_s.items() if s) or "nothing")


def _some(lines: list[str]) -> Iterator[str]:
    yield from lines[:MOST_LISTED]
    if len(lines) > MOST_LISTED:
        yield f"and {len(lines) - MOST_LISTED} more of these"


def trace(day: Day, record: RunRecord, since_s: float, until_s: float) -> str:
    """Returns the truth, the commands and the alerts between two times. An outlet shows its power, then its offer."""
    since, until, lines = day.start + since_s, day.start + until_s, list[tuple[float, str]]()
    for moment, _ in record.spans(since, until):
        outlets = "  ".join(
            f"{name} {moment.power_kw[name]:.1f}/{moment.offered_kw[name]:.1f}"
            f" {each.energy_kwh / each.pack.capacity_kwh:.1%}"
            for name, each in moment.plugged.items()
        )
        site = (
            f"grid {moment.grid_kw:.1f}  building {moment.building_kw:.1f}  pv {moment.pv_kw:.1f}/{moment.sun_kw:.1f}"
        )
        lines.append((moment.time, f"{site}  {outlets}"))
    for time, command in record.commands:
        if since <= time <= until:
            device = command.outlet if isinstance(command, Setpoint) else "pv"
            lines.append((time, f"  -> {device} {command.power_kw:.1f} kW, {command.reason}"))
    for alert in record.alerts:
        if alert.since <= until and since <= alert.until:
            lines.append((alert.since, f"  alert {alert.kind} {alert.subject}, until {alert.until - day.start:.0f}"))
    return "\n".join(f"{time - day.start:7.1f} {line}" for time, line in sorted(lines, key=lambda entry: entry[0]))
