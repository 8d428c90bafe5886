"""Turns one vehicle's untidy rows into trips that can follow each other."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from datetime import timedelta, tzinfo
from itertools import pairwise

from voltyard.adapters.files.read_log import ReadLog, counted
from voltyard.adapters.files.trips.rows import TripRow
from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.site.equipment import VehicleType
from voltyard.controller.timebase import DAY_S, HOUR_S, INTERVAL_S, day_start, iso, local_day

MAX_YARD_MOVE_KM = 2.0
MAX_YARD_MOVE_KWH = 3.0
MAX_YARD_MOVE_S = HOUR_S
USABLE_POWER_SHARE = 0.9
"""A target is reachable at this share of the charger's power. One that needs all of it leaves control no room."""

# The warning for each kind of repair.
ARRIVAL_LOST = (
    "the arrival lies days before the departure, among earlier trips. Each such trip keeps its departure, target and"
    " energy, and counts as no time away"
)
BACKWARDS = "left out, since it ends before it begins"
REPEATED = "left out as the repeat of another row"
OVERLAPS = "begins before the vehicle's last row has ended; the two are joined, and their energy is added up"
YARD_MOVE = (
    f"a yard move (under {MAX_YARD_MOVE_KM:g} km, or {MAX_YARD_MOVE_KWH:g} kWh, within an hour). The vehicle stays"
    " plugged in, and the energy goes to its next trip"
)
TOO_LONG = "needs more than the battery holds; the rest is billed as public charging"
OUT_OF_REACH = "the stay before it is too short to reach the target, which is lowered to what the charger can supply"


@dataclass
class Repairs:
    """Repairs each vehicle's rows, and collects their lines so that each kind of repair is reported once."""

    report: ReadLog
    zone: tzinfo
    strict: bool
    """Whether a reversed, repeated or overlapping row is an error."""
    lines_by_repair: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def log_warnings(self) -> None:
        for repair, lines in self.lines_by_repair.items():
            self.report.warn(f"{repair} ({counted(len(lines), 'row')})", lines)

    def sort_and_merge(self, rows: list[TripRow], are_sessions: bool) -> list[TripRow]:
        """Returns the rows in order of time, without reversed and repeated ones, and with overlapping ones joined."""
        kept: list[TripRow] = []
        seen: set[tuple[float, float, float, float | None]] = set()
        for row in sorted(rows, key=lambda row: (row.start, row.end)):
            if row.end < row.start:
                if are_sessions or not (kept and _has_lost_arrival(row, previous=kept[-1])):
                    self._record_or_raise(BACKWARDS, row, self._describe_reversal(row, are_sessions))
                    continue
                self.lines_by_repair[ARRIVAL_LOST].append(row.line)
                row = replace(row, end=row.start)
            content = (row.start, row.end, row.energy_kwh, row.target_soc)
            if content in seen:
                self._record_or_raise(REPEATED, row, self._describe_overlap(row, previous=kept[-1]))
            elif kept and row.start < kept[-1].end:
                self._record_or_raise(OVERLAPS, row, self._describe_overlap(row, previous=kept[-1]))
                kept[-1] = _join(kept[-1], row)
            else:
                kept.append(row)
            seen.add(content)
        return kept

    def drop_yard_moves(self, rows: list[TripRow]) -> list[TripRow]:
        """Returns the trips without moves within the yard, whose energy is added to the next trip."""
        kept: list[TripRow] = []
        carried_kwh = 0.0
        for row in rows:
            if _is_yard_move(row) and row is not rows[-1]:  # The last row has no trip to hand its energy to.
                self.lines_by_repair[YARD_MOVE].append(row.line)
                carried_kwh += row.energy_kwh
            else:
                kept.append(replace(row, energy_kwh=row.energy_kwh + carried_kwh) if carried_kwh else row)
                carried_kwh = 0.0
        return kept

    def lower_unreachable_targets(self, rows: list[TripRow], vehicle: VehicleType, charge_kw: float) -> list[TripRow]:
        """Returns the trips with each target lowered to what the stay before it allows, unless it is required.

        A log of what happened, perhaps with diesel trucks, should not ask for more than the depot could have supplied.
        """
        kept: list[TripRow] = []
        curve = ChargeCurve.of(vehicle, USABLE_POWER_SHARE * charge_kw)
        energy_kwh = vehicle.initial_kwh
        arrived_at = -math.inf
        for row in rows:
            hours = (row.start - arrived_at - INTERVAL_S - 60 * vehicle.departure_margin_minutes) / HOUR_S
            reachable_kwh = curve.reaches_kwh(energy_kwh, max(hours, 0)) if kept and charge_kw else energy_kwh
            target_soc = vehicle.departure_soc if row.target_soc is None else row.target_soc
            target_kwh = min(target_soc * vehicle.capacity_kwh, vehicle.ceiling_kwh)
            if reachable_kwh < target_kwh and not row.target_is_required:
                self.lines_by_repair[OUT_OF_REACH].append(row.line)
                row = replace(row, target_soc=reachable_kwh / vehicle.capacity_kwh)
            if row.energy_kwh > vehicle.ceiling_kwh - vehicle.floor_kwh:
                self.lines_by_repair[TOO_LONG].append(row.line)
            energy_kwh = max(min(target_kwh, reachable_kwh) - row.energy_kwh, vehicle.floor_kwh)
            arrived_at = row.end
            kept.append(row)
        return kept

    def _record_or_raise(self, repair: str, row: TripRow, cause: str) -> None:
        if self.strict:
            raise self.report.error(f"{row.vehicle} {cause}", row.line)
        self.lines_by_repair[repair].append(row.line)

    def _describe_reversal(self, row: TripRow, is_session: bool) -> str:
        start, end = iso(row.start, self.zone), iso(row.end, self.zone)
        if is_session:
            return f"departs ({end}) before it arrives ({start})"
        return f"arrives ({end}) before it departs ({start})"

    def _describe_overlap(self, row: TripRow, previous: TripRow) -> str:
        return (
            f"departs ({iso(row.start, self.zone)}) before it is back ({iso(previous.end, self.zone)})"
            f" from the trip on {self.report.row_noun} {previous.line}"
        )


def _has_lost_arrival(row: TripRow, previous: TripRow) -> bool:
    """Returns whether the arrival lies among the trips of earlier days.

    Swapped cells, or a night trip with one date, can be corrected by the user. Such an arrival is neither: the log has
    lost it, and the rest of the row still holds.
    """
    return row.end < min(previous.end, row.start - DAY_S)


def _join(earlier: TripRow, later: TripRow) -> TripRow:
    return replace(
        earlier,
        end=max(earlier.end, later.end),
        energy_kwh=earlier.energy_kwh + later.energy_kwh,
        distance_km=earlier.distance_km + later.distance_km,
    )


def _is_yard_move(row: TripRow) -> bool:
    is_small = row.energy_kwh < MAX_YARD_MOVE_KWH if math.isnan(row.distance_km) else row.distance_km < MAX_YARD_MOVE_KM
    return is_small and row.end - row.start <= MAX_YARD_MOVE_S


def whole_days(rows: list[TripRow], zone: tzinfo) -> tuple[float, float]:
    """Returns the midnight before the first row and the midnight after the last."""
    first = local_day(min(row.start for row in rows), zone)
    last = local_day(max(row.end for row in rows), zone)
    return day_start(first, zone), day_start(last + timedelta(days=1), zone)


def trips_between_sessions(sessions: list[TripRow], span: tuple[float, float], efficiency: float) -> list[TripRow]:
    """Returns a trip for each part of the span in which the vehicle is not plugged in.

    A trip uses the energy that the next session puts into the battery.
    """
    if not sessions:
        return []
    span_start, span_end = span
    before = replace(sessions[0], end=span_start, target_soc=None, target_is_required=False)
    after = replace(sessions[-1], start=span_end, energy_kwh=0.0)
    return [
        replace(session, start=session.end, end=following.start, energy_kwh=following.energy_kwh * efficiency)
        for session, following in pairwise([before, *sessions, after])
    ]
