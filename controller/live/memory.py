"""What the controller must still know after a restart."""

from dataclasses import dataclass, field

from controller.bill import Account
from controller.live.depot.books import Statement
from controller.live.depot.overrides import Override
from controller.live.events import GridLimit
from controller.live.guide import Guide
from controller.live.machine import Controller
from controller.planner.plan import Plan
from controller.planner.problem import Problem
from controller.timebase import Floats
from controller.trips import Trip


@dataclass(frozen=True)
class SavedStay:
    charger: str
    vehicle: str
    since: float
    energy_kwh: float
    gained_kwh: float
    measured: bool
    departure: float | None
    departure_soc: float | None


@dataclass(frozen=True)
class Present:
    """Small, and changes all the time."""

    time: float
    peaks_kw: dict[int, float]
    ledger_kwh: float
    interval: int
    energies_kwh: dict[str, float]
    """Of the open interval, by what was metered."""
    seen_s: dict[str, float]
    stays: tuple[SavedStay, ...]
    setpoints_kw: dict[str, float]
    last_left: dict[str, tuple[float, float]]
    order: GridLimit
    overrides: dict[str, Override] = field(default_factory=dict)


@dataclass(frozen=True)
class Learned:
    """Larger, and changes slowly."""

    profiles: dict[str, Floats]
    prices_per_kwh: dict[int, float]
    schedules: dict[str, tuple[Trip, ...]]
    trips_seen: dict[str, tuple[Trip, ...]]
    tapers: dict[str, bool]
    expected_peak_kw: float


@dataclass(frozen=True)
class LastPlan:
    problem: Problem
    plan: Plan


@dataclass(frozen=True)
class SavedBooks:
    statements: tuple[Statement, ...]
    uncontrolled_peaks_kw: dict[int, float]
    ahead_kwh: dict[str, float]
    debt_kwh: float
    debt_per_kwh: float


@dataclass(frozen=True)
class Memory:
    present: Present | None = None
    learned: Learned | None = None
    last_plan: LastPlan | None = None
    books: SavedBooks | None = None


def present(controller: Controller, now: float) -> Present:
    state, tally = controller.state, controller.state.tally
    stays = tuple(
        SavedStay(
            name,
            stay.name,
            stay.since,
            stay.level.at(now),
            stay.level.gained_by(now),
            stay.level.measured,
            stay.departure,
            stay.departure_soc,
        )
        for name, stay in state.fleet.stays.items()
    )
    return Present(
        time=tally.time,
        peaks_kw=dict(state.account.peaks_kw),
        ledger_kwh=state.account.ledger_kwh,
        interval=tally.interval,
        energies_kwh=dict(zip(state.tallied, tally.energy_kwh.tolist(), strict=True)),
        seen_s=dict(zip(state.tallied, tally.seen_s.tolist(), strict=True)),
        stays=stays,
        setpoints_kw={name: link.setpoint_kw for name, link in state.links.items() if link.plugged},
        last_left=dict(state.fleet.last_left),
        order=state.outlook.order,
        overrides=dict(state.fleet.overrides.by_vehicle),
    )


def learned(controller: Controller) -> Learned:
    outlook, fleet = controller.state.outlook, controller.state.fleet
    return Learned(
        profiles={name: profile.table.ravel().copy() for name, profile in outlook.profiles.items()},
        prices_per_kwh=dict(outlook.prices.published),
        schedules=dict(fleet.schedules),
        trips_seen={name: tuple(trips) for name, trips in fleet.habits.seen.items()},
        tapers=dict(fleet.tapers),
        expected_peak_kw=outlook.expected_peak_kw,
    )


def last_plan(controller: Controller) -> LastPlan | None:
    return LastPlan(controller.guide.problem, controller.guide.plan) if controller.guide else None


def books(controller: Controller) -> SavedBooks:
    kept, ahead_kwh = controller.state.books, dict(controller.state.fleet.unmanaged.ahead_kwh)
    return SavedBooks(
        tuple(kept.statements), dict(kept.uncontrolled.peaks_kw), ahead_kwh, kept.debt_kwh, kept.debt_per_kwh
    )


def remember(controller: Controller, now: float) -> Memory:
    return Memory(present(controller, now), learned(controller), last_plan(controller), books(controller))


def recall(controller: Controller, memory: Memory, now: float) -> None:
    """Into a controller that has heard nothing yet. What the site file no longer lists is passed over."""
    if memory.learned:
        _recall_learned(controller, memory.learned)
    if memory.present:
        _recall_present(controller, memory.present, now)
    # What was never compared is taken as no saving: the baseline starts from the real peak.
    controller.state.books.uncontrolled = controller.state.account
    if memory.books:
        _recall_books(controller, memory.books)
    if memory.last_plan:
        controller.guide = Guide(memory.last_plan.problem, memory.last_plan.plan)


def _recall_books(controller: Controller, saved: SavedBooks) -> None:
    kept = controller.state.books
    kept.statements.extend(saved.statements)
    kept.uncontrolled = Account(dict(kept.uncontrolled.peaks_kw) | saved.uncontrolled_peaks_kw)
    kept.debt_kwh, kept.debt_per_kwh = saved.debt_kwh, saved.debt_per_kwh
    controller.state.fleet.unmanaged.ahead_kwh = dict(saved.ahead_kwh)


def _recall_learned(controller: Controller, saved: Learned) -> None:
    outlook, fleet = controller.state.outlook, controller.state.fleet
    for name, profile in outlook.profiles.items():
        if name in saved.profiles and saved.profiles[name].size == profile.table.size and saved.profiles[name].any():
            profile.table = saved.profiles[name].reshape(profile.table.shape).copy()
    outlook.prices.published |= saved.prices_per_kwh
    if controller.site.tariff.expected_peak_kw == "history":
        outlook.expected_peak_kw = saved.expected_peak_kw
    fleet.schedules, fleet.tapers = dict(saved.schedules), dict(saved.tapers)
    for name, trips in saved.trips_seen.items():
        fleet.habits.seen[name].extend(trips)


def _recall_present(controller: Controller, saved: Present, now: float) -> None:
    state, site = controller.state, controller.site
    # The site file's peak so far belongs to the period of the first start. It is not carried into later ones.
    opening_kw = {
        period: kw for period, kw in state.account.peaks_kw.items() if period <= min(saved.peaks_kw, default=period)
    }
    periods = opening_kw.keys() | saved.peaks_kw.keys()
    peaks_kw = {period: max(opening_kw.get(period, 0.0), saved.peaks_kw.get(period, 0.0)) for period in periods}
    state.account, state.outlook.order = Account(peaks_kw, saved.ledger_kwh), saved.order
    state.fleet.last_left, state.fleet.overrides.by_vehicle = dict(saved.last_left), dict(saved.overrides)
    if saved.time <= now:
        state.tally.interval, state.tally.time = saved.interval, saved.time
        state.tally.energy_kwh[:] = [saved.energies_kwh.get(name, 0.0) for name in state.tallied]
        state.tally.seen_s[:] = [saved.seen_s.get(name, 0.0) for name in state.tallied]
        state.tally.hold_nothing()
    for each in saved.stays:
        if each.charger in site.charger_by_id:
            stay = state.fleet.begin(each.charger, each.vehicle, min(each.since, now))
            stay.level.time, stay.level.energy_kwh, stay.level.measured = now, each.energy_kwh, each.measured
            stay.level.gained_kwh = each.gained_kwh
            stay.departure, stay.departure_soc = each.departure, each.departure_soc
            state.fleet.unmanaged.start_from(stay, now)
            state.links[each.charger].resume(saved.setpoints_kw.get(each.charger, 0.0), now - saved.time, now)
