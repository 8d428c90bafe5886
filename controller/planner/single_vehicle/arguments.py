"""Checks what a caller passes to the public functions."""

from collections.abc import Sized
from numbers import Integral, Real

import numpy as np

from voltyard.controller.ageing.depth import PRESETS, CycleLife
from voltyard.controller.errors import InputError
from voltyard.controller.planner.single_vehicle.stay import PricedStay
from voltyard.controller.timebase import Floats

MAX_INTERVALS = 110_000
"""A year in steps of five minutes."""
MAX_STATES, MAX_NODES = 1_000_000, 25_000_000
"""The search keeps 8 bytes for each state in each interval."""
LARGEST, SMALLEST = 1e9, 1e-3


def number(name: str, value: object, least: float, most: float = LARGEST, note: str = "") -> float:
    """Returns the value as a float. Raises InputError, which names the argument, unless it is a number in range."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name}: must be a number, not {type(value).__name__}")
    if value < least or not value <= most:
        raise InputError(f"{name}: must be from {least:g} to {most:g}{note}, not {value}")
    return float(value)


def series(name: str, values: object, count: int | None, least: float) -> Floats:
    """Returns a checked array with a number for each interval. With a `count`, one number stands for them all."""
    if isinstance(values, Sized) and getattr(values, "ndim", None) != 0 and len(values) > MAX_INTERVALS:
        raise InputError(f"{name}: has {len(values):,} intervals; the limit is {MAX_INTERVALS:,}")
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    is_numeric = array.dtype.kind in "iuf"
    has_no_length = count is None and not (array.ndim and array.size)
    if not is_numeric or array.ndim > 1 or has_no_length:
        either = "" if count is None else "one number, or "
        raise InputError(f"{name}: must be {either}a list with a number for each interval")
    if count is not None and array.ndim and len(array) != count:
        raise InputError(f"{name}: has {len(array)} intervals, but import_price_per_kwh has {count}")
    valid = (array >= least) & (array <= LARGEST)
    if not valid.all():
        # This raises the error for the first bad entry.
        at = int(valid.argmin())
        number(f"{name}[{at}]" if array.ndim else name, array.flat[at].item(), least)
    return np.full(count or len(array), array, dtype=float)


def priced_stay(
    import_price_per_kwh: object,
    export_price_per_kwh: object,
    *,
    capacity_kwh: object,
    start_kwh: object,
    end_kwh: object,
    min_kwh: object,
    max_charge_kw: object,
    max_discharge_kw: object,
    charge_efficiency: object,
    discharge_efficiency: object,
    wear_per_kwh: object,
    interval_minutes: object,
) -> PricedStay:
    buy = series("import_price_per_kwh", import_price_per_kwh, None, -LARGEST)
    sell = buy if export_price_per_kwh is None else export_price_per_kwh
    full = number("capacity_kwh", capacity_kwh, SMALLEST)
    floor = number("min_kwh", min_kwh, 0, full, " (capacity_kwh)")
    if floor == full:
        raise InputError(f"min_kwh: must be below capacity_kwh ({full:g})")
    start = number("start_kwh", start_kwh, floor, full, " (min_kwh to capacity_kwh)")
    return PricedStay(
        import_price_per_kwh=buy,
        export_price_per_kwh=series("export_price_per_kwh", sell, len(buy), -LARGEST),
        max_charge_kw=series("max_charge_kw", max_charge_kw, len(buy), 0),
        max_discharge_kw=series("max_discharge_kw", max_discharge_kw, len(buy), 0),
        start_kwh=start,
        end_kwh=start if end_kwh is None else number("end_kwh", end_kwh, 0, full, " (capacity_kwh)"),
        min_kwh=floor,
        max_kwh=full,
        charge_efficiency=number("charge_efficiency", charge_efficiency, SMALLEST, 1),
        discharge_efficiency=number("discharge_efficiency", discharge_efficiency, SMALLEST, 1),
        wear_per_kwh=number("wear_per_kwh", wear_per_kwh, 0),
        interval_h=number("interval_minutes", interval_minutes, SMALLEST) / 60,
    )


def life_of(cycle_life: object) -> CycleLife:
    """Returns the cycle life that a preset's name or a pair (a, b) stands for."""
    if isinstance(cycle_life, str) and cycle_life in PRESETS:
        return PRESETS[cycle_life]
    if not isinstance(cycle_life, tuple | list) or len(cycle_life) != 2:
        names = ", ".join(f'"{name}"' for name in PRESETS)
        raise InputError(f"cycle_life: must be {names} or a pair (a, b), not {cycle_life!r:.60}")
    return CycleLife(number("cycle_life's a", cycle_life[0], 1), number("cycle_life's b", cycle_life[1], -10, -0.1))


def state_count(states: object, intervals: int) -> int:
    if not isinstance(states, Integral):
        raise InputError(f"states: must be a whole number, not {type(states).__name__}")
    count = int(number("states", states, 2, MAX_STATES))
    if count * intervals > MAX_NODES:
        raise InputError(
            f"states: {count:,} in each of {intervals:,} intervals pass the limit of {MAX_NODES:,} in all; "
            f"use {MAX_NODES // intervals:,} or fewer"
        )
    return count
