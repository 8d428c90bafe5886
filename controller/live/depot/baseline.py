"""The same depot with uncontrolled charging, reckoned alongside the real one, so that savings have a baseline."""

from voltyard.controller.live.depot.stays import LiveStay
from voltyard.controller.timebase import HOUR_S


class UncontrolledBaseline:
    """Each vehicle has a twin that makes the same trips, and charges at full power from plug-in until it is full."""

    def __init__(self) -> None:
        self.ahead_kwh: dict[str, float] = {}
        """By vehicle: how much more its twin has bought and still holds, on the AC side."""
        self._marks: dict[str, tuple[float, float, float]] = {}
        self._drawn_kwh = 0.0

    def start_from(self, stay: LiveStay, now: float) -> None:
        self._marks[stay.charger.id] = stay.since, now, stay.level.gained_by(now)

    def advance(self, stay: LiveStay, now: float) -> None:
        """Brings the twin up to `now`."""
        since, advanced_at, gained_kwh = self._marks.get(stay.charger.id, (None, 0.0, 0.0))
        if since != stay.since:
            advanced_at, gained_kwh = stay.since, 0.0
        self.start_from(stay, now)
        level, efficiency = stay.level, stay.curve.efficiency
        real_kwh, gained_kwh = level.at(now), level.gained_by(now) - gained_kwh
        if not level.measured:
            # Nobody knows how much it could have taken, so no saving is claimed on it.
            self._drawn_kwh += max(gained_kwh, 0.0) / efficiency
            return
        top_kwh = max(stay.vehicle.ceiling_kwh, real_kwh)
        before_kwh = min(real_kwh - gained_kwh + efficiency * self.ahead_kwh.get(stay.name, 0.0), top_kwh)
        after_kwh = min(stay.curve.reaches_kwh(before_kwh, max(now - advanced_at, 0.0) / HOUR_S), top_kwh)
        self._drawn_kwh += (after_kwh - before_kwh) / efficiency
        self.ahead_kwh[stay.name] = (after_kwh - real_kwh) / efficiency

    def pop_drawn_kwh(self) -> float:
        """What the twins have drawn since the last call."""
        drawn_kwh, self._drawn_kwh = self._drawn_kwh, 0.0
        return drawn_kwh
