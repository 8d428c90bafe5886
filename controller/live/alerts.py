"""Alerts that come early, go when their cause has gone, and do not flap."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import StrEnum


class AlertKind(StrEnum):
    NOT_READY = "not-ready"
    OVERLOAD = "overload"
    METER_SILENT = "meter-silent"
    NOT_FOLLOWING = "not-following"
    SOLVER_FALLBACK = "solver-fallback"
    STALE_PRICES = "stale-prices"
    METER_IMPLAUSIBLE = "meter-implausible"
    CHARGER_SILENT = "charger-silent"
    CLOCK = "clock"
    SCHEDULE = "schedule"
    STORAGE = "storage"
    DATABASE = "database"
    CHARGER_FAULT = "charger-fault"
    CHARGER_UNMETERED = "charger-unmetered"
    DUPLICATE_VEHICLE = "duplicate-vehicle"
    GATEWAY = "gateway"
    BROKER = "broker"
    SERVICE = "service"


RAISE_AFTER_S = {
    AlertKind.NOT_FOLLOWING: 20.0,
    AlertKind.STALE_PRICES: 60.0,
    AlertKind.METER_IMPLAUSIBLE: 15.0,
    AlertKind.DATABASE: 10.0,
}
CLEAR_AFTER_S = 120.0

Causes = Mapping[tuple[AlertKind, str], str]
"""A sentence for each thing that is wrong now, by kind and subject."""


@dataclass(frozen=True, slots=True)
class Alert:
    kind: AlertKind
    subject: str
    since: float
    message: str


class Alerts:
    def __init__(self) -> None:
        self.active: dict[tuple[AlertKind, str], Alert] = {}
        self._first_seen: dict[tuple[AlertKind, str], float] = {}
        self._last_seen: dict[tuple[AlertKind, str], float] = {}

    def shift(self, seconds: float) -> None:
        for moments in (self._first_seen, self._last_seen):
            moments.update({key: moment + seconds for key, moment in moments.items()})

    def update(self, causes: Causes, now: float) -> None:
        self._first_seen = {key: self._first_seen.get(key, now) for key in causes}
        for key, message in causes.items():
            if key in self.active:
                self.active[key] = replace(self.active[key], message=message)
            elif now - self._first_seen[key] >= RAISE_AFTER_S.get(key[0], 0.0):
                self.active[key] = Alert(*key, now, message)
        self._last_seen = {key: now if key in causes else self._last_seen[key] for key in self.active}
        self.active = {key: alert for key, alert in self.active.items() if now - self._last_seen[key] < CLEAR_AFTER_S}
