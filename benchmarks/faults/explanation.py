"""Describes one day of the campaign for someone who looks into a failure. Times are in seconds from its start."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import datetime
from typing import Any

from benchmarks.faults.assessment import Assessment
from benchmarks.faults.days import Day
from voltyard.controller.commands import Setpoint
from voltyard.simulation.faults.record import RunRecord

MOST_LISTED = 12


def explanation(seed: int, day: Day, assessment: Assessment) -> str:
    """Returns the day's site, devices and faults, and each violation of a criterion."""
    start = datetime.fromtimestamp(day.start, day.site.zone)
    heading = f"Seed {seed}, from {start:%a %Y-%m-%d %H:%M}: {', '.join(assessment.failures) or 'passes'}"
    return "\n  ".join([heading, *_set_up(day), *_violations(day, assessment)])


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


def _violations(day: Day, assessment: Assessment) -> Iterator[str]:
    start, headroom = day.start, assessment.headroom
    yield from _first_few(
        [
            f"OVERLOAD of {each.fuse} ({each.direction}) at {each.since - start:.0f} for {each.seconds:.0f} s,"
            f" allowed {each.allowance_s:.0f} s: up to {each.excess_kw:.1f} kW over {each.limit_kw:.1f} kW"
            for each in assessment.overloads
        ]
    )
    for left in assessment.departures.without_alert:
        yield f"SILENT MISS of {left.vehicle} at {left.time - start:.0f}: {left.shortfall_kwh:.1f} kWh short"
    for overrun in assessment.overruns:
        yield (
            f"PAST THE {overrun.bound.upper()} of {overrun.battery} from {overrun.since - start:.0f}:"
            f" {overrun.energy_kwh:.1f} kWh, allowed {overrun.tolerance_kwh:.1f} kWh"
        )
    yield from _first_few(
        [
            f"PEAK after the quarter hour from {each.since - start:.0f}:"
            f" recorded {each.recorded_kw:.1f} kW, true {each.true_kw:.1f} kW"
            for each in assessment.wrong_peaks
        ]
    )
    yield from _first_few(
        [
            f"HUNTING of {each.device} from {each.since - start:.0f} to {each.until - start:.0f}:"
            f" {each.setpoints_kw[:8]} kW"
            for each in assessment.hunts
        ]
    )
    yield f"headroom: {headroom.share:.1%} used in {headroom.waiting_s:.0f} s of waiting"
    if headroom.is_underused:
        yield from _first_few(
            [
                f"UNUSED HEADROOM from {each.since - start:.0f} to {each.until - start:.0f}:"
                f" {each.energy_kwh:.1f} kWh, with {each.waiting}"
                for each in sorted(headroom.unused, key=lambda stretch: -stretch.energy_kwh)
            ]
        )
    excluded = [f"{reason} {seconds} s" for reason, seconds in assessment.excluded_s.items() if seconds]
    yield f"excluded: {'; '.join(excluded) or 'nothing'}"


def _first_few(lines: list[str]) -> Iterator[str]:
    yield from lines[:MOST_LISTED]
    if len(lines) > MOST_LISTED:
        yield f"and {len(lines) - MOST_LISTED} more of these"


def trace(day: Day, record: RunRecord, since_s: float, until_s: float) -> str:
    """Returns the true powers, the commands and the alerts between two times. Outlets show power / offer."""
    since, until = day.start + since_s, day.start + until_s
    lines: list[tuple[float, str]] = []
    for true_state, _ in record.spans(since, until):
        outlets = "  ".join(
            f"{name} {true_state.power_kw[name]:.1f}/{true_state.offered_kw[name]:.1f}"
            f" {each.energy_kwh / each.pack.capacity_kwh:.1%}"
            for name, each in true_state.plugged.items()
        )
        site = f"grid {true_state.grid_kw:.1f}  building {true_state.building_kw:.1f}"
        pv = f"pv {true_state.pv_kw:.1f}/{true_state.sun_kw:.1f}"
        lines.append((true_state.time, f"{site}  {pv}  {outlets}"))
    for time, command in record.commands:
        if since <= time <= until:
            device = command.outlet if isinstance(command, Setpoint) else "pv"
            lines.append((time, f"  -> {device} {command.power_kw:.1f} kW, {command.reason}"))
    for alert in record.alerts:
        if alert.since <= until and since <= alert.until:
            lines.append((alert.since, f"  alert {alert.kind} {alert.subject}, until {alert.until - day.start:.0f}"))
    return "\n".join(f"{time - day.start:7.1f} {line}" for time, line in sorted(lines, key=lambda entry: entry[0]))
