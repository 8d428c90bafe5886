"""From one vehicle's untidy rows to trips that can follow each other."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import timedelta, tzinfo
from itertools import pairwise

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.trips.rows import Row
from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.site.equipment import VehicleType
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVAL_S, day_start, iso, local_day

YARD_KM, YARD_KWH, YARD_S = 2.0, 3.0, HOUR_S
USABLE_SHARE = 0.9
"""Of a charger's power: a target that needs all of it leaves control no room."""

LOST = (
    "the arrival lies days before the departure, among earlier trips. Each such trip keeps its departure, target and"
    " energy, and counts as no time away"
)
BACKWARDS = "left out, since it ends before it begins"
REPEATED = "left out as the repeat of another row"
OVERLAPS = "begins before the vehicle's last row has ended; the two are joined, and their energy is added up"
YARD = (
    f"a yard move (under {YARD_KM:g} km, or {YARD_KWH:g} kWh, within an hour). The vehicle stays plugged in, and the"
    " energy goes to its next trip"
)
TOO_LONG = "needs more than the battery holds; the rest is billed as public charging"
OUT_OF_REACH = "the stay before it is too short to reach the target, which is lowered to what the charger can supply"


@dataclass
class Repairs:
    report: ReadLog
    zone: tzinfo
    strict: bool
    lines: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def tell(self) -> None:
        for sentence, lines in self.lines.items():
            self.report.warn(f"{sentence} ({counted(len(lines), 'row')})", lines)

    def in_order(self, rows: list[Row], sessions: bool) -> list[Row]:
        kept: list[Row] = []
        seen: set[tuple[float, float, float, float | None]] = set()
        for row in sorted(rows, key=lambda row: (row.start, row.end)):
            if row.end < row.start:
                # Swapped cells, or a night trip with one date, can be put right by their owner. An arrival that falls
                # among trips of earlier days is neither: the log has lost it, and the rest of the row still holds.
                if sessions or not (kept and row.end < min(kept[-1].end, row.start - DAY_S)):
                    one, other = ("departs", "arrives") if sessions else ("arrives", "departs")
                    self._note(
                        BACKWARDS, row, f"{one} ({self._time(row.end)}) before it {other} ({self._time(row.start)})"
                    )
                    continue
                self.lines[LOST].append(row.line)
                row = replace(row, end=row.start)
            key = (row.start, row.end, row.energy_kwh, row.target_soc)
            if key in seen or (kept and row.start < kept[-1].end):
                last = kept[-1]
                self._note(
                    REPEATED if key in seen else OVERLAPS,
                    row,
                    f"departs ({self._time(row.start)}) before it is back ({self._time(last.end)})"
                    f" from the trip on {self.report.place} {last.line}",
                )
                if key not in seen:
                    sums = last.energy_kwh + row.energy_kwh, last.distance_km + row.distance_km
                    kept[-1] = replace(last, end=max(last.end, row.end), energy_kwh=sums[0], distance_km=sums[1])
            else:
                kept.append(row)
            seen.add(key)
        return kept

    def _time(self, moment: float) -> str:
        return iso(moment, self.zone)

    def _note(self, repair: str, row: Row, fault: str) -> None:
        if self.strict:
            raise self.report.error(f"{row.vehicle} {fault}", row.line)
        self.lines[repair].append(row.line)

    def without_yard_moves(self, rows: list[Row]) -> list[Row]:
        kept: list[Row] = []
        carried_kwh = 0.0
        for row in rows:
            short = row.energy_kwh < YARD_KWH if math.isnan(row.distance_km) else row.distance_km < YARD_KM
            # The last row has no trip to hand its energy to.
            if short and row.end - row.start <= YARD_S and row is not rows[-1]:
                self.lines[YARD].append(row.line)
                carried_kwh += row.energy_kwh
            else:
                kept.append(replace(row, energy_kwh=row.energy_kwh + carried_kwh) if carried_kwh else row)
                carried_kwh = 0.0
        return kept

    def within_reach(self, rows: list[Row], vehicle: VehicleType, charge_kw: float) -> list[Row]:
        """A log of what happened sets no demand that the depot could not have met, unless it states a target."""
        kept: list[Row] = []
        curve, energy_kwh, home = ChargeCurve.of(vehicle, USABLE_SHARE * charge_kw), vehicle.initial_kwh, -math.inf
        for row in rows:
            hours = (row.start - home - INTERVAL_S - 60 * vehicle.departure_margin_minutes) / HOUR_S
            reach_kwh = curve.reaches_kwh(energy_kwh, max(hours, 0)) if kept and charge_kw else energy_kwh
            wanted_soc = vehicle.departure_soc if row.target_soc is None else row.target_soc
            target_kwh = min(wanted_soc * vehicle.capacity_kwh, vehicle.ceiling_kwh)
            if reach_kwh < target_kwh and not row.demanded:
                self.lines[OUT_OF_REACH].append(row.line)
                row = replace(row, target_soc=reach_kwh / vehicle.capacity_kwh)
            if row.energy_kwh > vehicle.ceiling_kwh - vehicle.floor_kwh:
                self.lines[TOO_LONG].append(row.line)
            energy_kwh, home = max(min(target_kwh, reach_kwh) - row.energy_kwh, vehicle.floor_kwh), row.end
            kept.append(row)
        return kept


def whole_days(rows: list[Row], zone: tzinfo) -> tuple[float, float]:
    first, last = local_day(min(row.start for row in rows), zone), local_day(max(row.end for row in rows), zone)
    return day_start(first, zone), day_start(last + timedelta(days=1), zone)


def trips_between(sessions: list[Row], days: tuple[float, float], efficiency: float) -> list[Row]:
    """A vehicle is away whenever it is not plugged in, and has used what its next session puts into the battery."""
    if not sessions:
        return []
    before = replace(sessions[0], end=days[0], target_soc=None, demanded=False)
    after = replace(sessions[-1], start=days[1], energy_kwh=0.0)
    return [
        replace(left, start=left.end, end=back.start, energy_kwh=back.energy_kwh * efficiency)
        for left, back in pairwise([before, *sessions, after])
    ]
