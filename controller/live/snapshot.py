"""What the controller must still know after a restart."""

from dataclasses import dataclass, field

from voltyard.controller.billing.bill import Account
from voltyard.controller.grid_limits import GridOrder
from voltyard.controller.live.active_plan import ActivePlan
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.accounting import Statement
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.problem import Problem
from voltyard.controller.timebase import Floats
from voltyard.controller.trips import Trip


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
    stuck_soc: float | None = None
    reported_as: str | None = None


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
    orders: tuple[GridOrder, ...]
    overrides: dict[str, Override] = field(default_factory=dict)
    building_kw: float | None = None
    """The last known load, which control goes by while it has no meter."""
    peak_so_far_kw: float | None = None
    """What the site file said. `peaks_kw` has taken it in, or an operator has overruled it."""


@dataclass(frozen=True)
class Learned:
    """Larger, and changes slowly."""

    profiles: dict[str, Floats]
    prices_per_kwh: dict[int, float]
    schedules: dict[str, tuple[Trip, ...]]
    trips_seen: dict[str, tuple[Trip, ...]]
    tapers: dict[str, bool]
    expected_peak_kw: float
    own_limits_kw: dict[str, float | None] = field(default_factory=dict)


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
    demand_charges: dict[int, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Snapshot:
    present: Present | None = None
    learned: Learned | None = None
    last_plan: LastPlan | None = None
    books: SavedBooks | None = None


def present(controller: Controller, now: float) -> Present:
    state, interval_meter = controller.state, controller.state.interval_meter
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
            stay.level.stuck_soc,
            stay.reported_as,
        )
        for name, stay in state.fleet.stays.items()
    )
    return Present(
        time=interval_meter.time,
        peaks_kw=dict(state.account.peaks_kw),
        peak_so_far_kw=controller.site.tariff.peak_so_far_kw,
        ledger_kwh=state.account.ledger_kwh,
        interval=interval_meter.interval,
        energies_kwh=dict(zip(state.metered_names, interval_meter.energy_kwh.tolist(), strict=True)),
        seen_s=dict(zip(state.metered_names, interval_meter.seen_s.tolist(), strict=True)),
        stays=stays,
        setpoints_kw={name: device.setpoint_kw for name, device in state.devices.items() if device.plugged},
        last_left=dict(state.fleet.last_left),
        orders=state.grid_limits.orders,
        overrides=dict(state.fleet.overrides.by_vehicle),
        building_kw=state.estimate.last_building_kw,
    )


def learned(controller: Controller) -> Learned:
    forecasts, fleet = controller.state.forecasts, controller.state.fleet
    return Learned(
        profiles={name: profile.table.ravel().copy() for name, profile in forecasts.profiles.items()},
        prices_per_kwh=dict(forecasts.prices.published),
        schedules=dict(fleet.schedules),
        trips_seen={name: tuple(trips) for name, trips in fleet.trip_forecast.seen.items()},
        tapers=dict(fleet.tapers),
        own_limits_kw=dict(fleet.own_limits_kw),
        expected_peak_kw=forecasts.expected_peak_kw,
    )


def last_plan(controller: Controller) -> LastPlan | None:
    return LastPlan(controller.active_plan.problem, controller.active_plan.plan) if controller.active_plan else None


def books(controller: Controller) -> SavedBooks:
    kept, ahead_kwh = controller.state.accounting, dict(controller.state.fleet.baseline.ahead_kwh)
    return SavedBooks(
        statements=tuple(kept.statements),
        uncontrolled_peaks_kw=dict(kept.uncontrolled.peaks_kw),
        ahead_kwh=ahead_kwh,
        debt_kwh=kept.debt_kwh,
        debt_per_kwh=kept.debt_per_kwh,
        demand_charges=dict(kept.demand_charges),
    )


def take_snapshot(controller: Controller, now: float) -> Snapshot:
    return Snapshot(present(controller, now), learned(controller), last_plan(controller), books(controller))


def restore(controller: Controller, snapshot: Snapshot, now: float) -> None:
    """Loads a snapshot into a controller that has had no event yet. It skips what the site file no longer lists."""
    if snapshot.learned:
        _restore_learned(controller, snapshot.learned)
    if snapshot.present:
        _restore_present(controller, snapshot.present, now)
    # What was never compared is taken as no saving: the baseline starts from the real peak.
    controller.state.accounting.uncontrolled = controller.state.account
    if snapshot.books:
        _restore_books(controller, snapshot.books)
    if snapshot.last_plan:
        controller.active_plan = ActivePlan(snapshot.last_plan.problem, snapshot.last_plan.plan)


def _restore_books(controller: Controller, saved: SavedBooks) -> None:
    kept = controller.state.accounting
    kept.statements.extend(saved.statements)
    kept.uncontrolled = Account(dict(kept.uncontrolled.peaks_kw) | saved.uncontrolled_peaks_kw)
    kept.debt_kwh, kept.debt_per_kwh = saved.debt_kwh, saved.debt_per_kwh
    kept.demand_charges = dict(saved.demand_charges)
    controller.state.fleet.baseline.ahead_kwh = dict(saved.ahead_kwh)


def _restore_learned(controller: Controller, saved: Learned) -> None:
    forecasts, fleet = controller.state.forecasts, controller.state.fleet
    for name, profile in forecasts.profiles.items():
        if name in saved.profiles and saved.profiles[name].size == profile.table.size and saved.profiles[name].any():
            profile.table = saved.profiles[name].reshape(profile.table.shape).copy()
    forecasts.prices.published |= saved.prices_per_kwh
    if controller.site.tariff.expected_peak_kw == "history":
        forecasts.expected_peak_kw = saved.expected_peak_kw
    fleet.schedules, fleet.tapers = dict(saved.schedules), dict(saved.tapers)
    fleet.own_limits_kw = dict(saved.own_limits_kw)
    for name, trips in saved.trips_seen.items():
        fleet.trip_forecast.seen[name].extend(trips)


def _restored_peaks_kw(controller: Controller, saved: Present) -> dict[int, float]:
    """Returns the saved peaks, with the site file's where that is news.

    The site file's peak belongs to the period of the first start, and counts once. It counts again, for the present
    period, when it has been raised.
    """
    peaks_kw = dict(saved.peaks_kw)
    for period, opening_kw in controller.state.account.peaks_kw.items():
        is_first_period = period <= min(saved.peaks_kw, default=period)
        was_counted = saved.peak_so_far_kw is not None and period in saved.peaks_kw
        was_raised = saved.peak_so_far_kw is not None and opening_kw > saved.peak_so_far_kw
        if was_raised or (is_first_period and not was_counted):
            peaks_kw[period] = max(opening_kw, peaks_kw.get(period, 0.0))
    return peaks_kw


def _restore_present(controller: Controller, saved: Present, now: float) -> None:
    state, site = controller.state, controller.site
    peaks_kw = _restored_peaks_kw(controller, saved)
    state.account, state.grid_limits.orders = Account(peaks_kw, saved.ledger_kwh), saved.orders
    state.fleet.last_left, state.fleet.overrides.by_vehicle = dict(saved.last_left), dict(saved.overrides)
    state.estimate.last_building_kw = saved.building_kw
    if saved.time <= now:
        state.interval_meter.interval, state.interval_meter.time = saved.interval, saved.time
        state.interval_meter.energy_kwh[:] = [saved.energies_kwh.get(name, 0.0) for name in state.metered_names]
        state.interval_meter.seen_s[:] = [saved.seen_s.get(name, 0.0) for name in state.metered_names]
        state.interval_meter.hold_nothing()
    for each in saved.stays:
        if each.charger in site.charger_by_id:
            stay = state.fleet.begin(each.charger, each.vehicle, min(each.since, now), each.reported_as)
            stay.level.time, stay.level.energy_kwh, stay.level.measured = now, each.energy_kwh, each.measured
            stay.level.gained_kwh, stay.level.stuck_soc = each.gained_kwh, each.stuck_soc
            stay.confirmed_kwh = each.energy_kwh
            stay.departure, stay.departure_soc = each.departure, each.departure_soc
            state.fleet.baseline.start_from(stay, now)
            state.devices[each.charger].resume(saved.setpoints_kw.get(each.charger, 0.0), now - saved.time, now)
            state.devices[each.charger].phases = stay.fewer_phases
            state.update_shares(stay)
