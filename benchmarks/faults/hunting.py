"""Finds setpoints that hunt: they oscillate although nothing at the site changes to explain it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

from voltyard.controller.commands import PvLimit, Reason
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.faults.record import RunRecord

WINDOW_S = 120
LEAST_SWINGS = 4
"""This many swings within `WINDOW_S` are hunting: up, down, up and down again."""
SWING_SHARE = 0.1
"""A swing is a move against the last one, by at least this share of the device's rating."""
SWINGS_PER_CAUSE = 2
"""A change at the site explains a response to it, and one correction of that response."""
CAUSE_LEAD_S = 45
"""A step this long before a swing may still explain it, since the slowest report takes about that long."""


@dataclass(frozen=True, slots=True)
class Hunt:
    """A stretch of time in which one device's setpoint hunted."""

    device: str
    since: float
    until: float
    setpoints_kw: list[float]


def hunts(record: RunRecord, steps_at: list[float]) -> list[Hunt]:
    """Returns the stretches in which a setpoint swings more often than the changes at the site explain.

    `steps_at` is when the true load, PV, limits or fleet stepped. Faults and new intervals count as changes too.
    """
    depot = record.depot
    found: list[Hunt] = []
    intervals_at = range(depot.first * INTERVAL_S, int(depot.end), INTERVAL_S)
    pairs = zip(record.true_states, record.true_states[1:], strict=False)
    moves_at = [new.time for old, new in pairs if old.trucks != new.trucks]
    causes_at = sorted({*steps_at, *depot.timeline.edges, *intervals_at, *moves_at})
    for device, (rating_kw, setpoints) in _setpoints(record).items():
        swings = list(_swings(setpoints, SWING_SHARE * rating_kw))
        times = [time for time, _ in swings]
        for first, since in enumerate(times):
            last = bisect_right(times, since + WINDOW_S) - 1
            causes = bisect_right(causes_at, times[last]) - bisect_left(causes_at, since - CAUSE_LEAD_S)
            if last - first + 1 < LEAST_SWINGS + SWINGS_PER_CAUSE * causes:
                continue
            hunt = Hunt(device, since, times[last], [round(kw, 1) for _, kw in swings[first : last + 1]])
            if found and found[-1].device == device and since <= found[-1].until:
                earlier = found.pop()
                hunt = Hunt(device, earlier.since, hunt.until, earlier.setpoints_kw)
            found.append(hunt)
    return found


def _setpoints(record: RunRecord) -> dict[str, tuple[float, list[tuple[float, float]]]]:
    """Returns each device's rating, and the commands that could move its power. A meter's test is left out."""
    depot = record.depot
    by_device = {name: (bay.outlet.max_charge_kw, list[tuple[float, float]]()) for name, bay in depot.bays.items()}
    by_device["the inverter"] = depot.site.pv.peak_kw, []
    for time, command in record.commands:
        if command.reason is Reason.METER_TEST:
            continue
        if isinstance(command, PvLimit):
            by_device["the inverter"][1].append((time, min(command.power_kw, record.at(time).sun_kw)))
        elif command.outlet in record.at(time).plugged:
            by_device[command.outlet][1].append((time, command.power_kw))
    return by_device


def _swings(setpoints: list[tuple[float, float]], least_kw: float) -> Iterator[tuple[float, float]]:
    """Yields the time and the setpoint at which each swing has grown to `least_kw`."""
    direction, lowest_kw, highest_kw = 0, 0.0, 0.0
    for time, power_kw in setpoints:
        lowest_kw, highest_kw = min(lowest_kw, power_kw), max(highest_kw, power_kw)
        turns_up = direction <= 0 and power_kw - lowest_kw >= least_kw > 0
        turns_down = direction >= 0 and highest_kw - power_kw >= least_kw > 0
        if turns_up or turns_down:
            direction = 1 if turns_up else -1
            lowest_kw = highest_kw = power_kw
            yield time, power_kw
