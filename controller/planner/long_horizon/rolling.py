"""Plans a long span window by window, with the peak chosen for each whole billing period."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from voltyard.controller.billing.bill import Account, Metered, bill
from voltyard.controller.planner.long_horizon.peak_search import PeakTrial, search_peak
from voltyard.controller.planner.long_horizon.span import window
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site.settings import PlannerSettings
from voltyard.controller.timebase import INTERVAL_S, INTERVALS_PER_DAY, Floats
from voltyard.controller.trips import Departure

WHOLE_DAYS = 8
"""A span up to this long is one problem."""
KEPT_DAYS, LOOKAHEAD_DAYS = 4, 2
PROBE_KW = 5.0
"""How far the peak is moved to find its worth where the solver gives no duals."""

Progress = Callable[[str, float], None]
"""Called with what is being done, and the share of it that is done."""
Solve = Callable[[Planner, Problem], Plan]


@dataclass(frozen=True)
class Piece:
    """The part of a window's plan that is kept."""

    power_kw: Floats
    energy_kwh: Floats
    grid_kw: Floats
    curtailed_kw: Floats
    departures: tuple[Departure, ...]


@dataclass(frozen=True)
class _Sweep:
    """One pass over a billing period."""

    pieces: list[Piece]
    account: Account
    cost: float
    trial: PeakTrial
    gap: float


class RollingPlanner:
    def __init__(
        self, whole: Problem, settings: PlannerSettings, progress: Progress, solve: Solve = Planner.plan
    ) -> None:
        self._whole, self._settings, self._progress, self._solve = whole, settings, progress, solve
        self._planners: dict[int, Planner] = {}
        self._overasked: set[int] = set()
        """Windows in which several vehicles leave short. No search proves their plans in the time there is."""
        self.plans, self.seconds = 0, 0.0

    def pieces(self) -> list[Piece]:
        whole = self._whole
        energies_kwh, account = [store.energy_kwh for store in whole.stores], whole.account
        if whole.count <= WHOLE_DAYS * INTERVALS_PER_DAY + 4:
            self._progress("Planning", 0.0)
            return [_kept(self._plan(whole, 0, thorough=True), whole.count)]
        pieces: list[Piece] = []
        edges = [0, *(np.flatnonzero(np.diff(whole.rates.period)) + 1).tolist(), whole.count]
        for begin, stop in pairwise(edges):
            sweep = self._period(begin, stop, energies_kwh, account)
            pieces += sweep.pieces
            energies_kwh, account = pieces[-1].energy_kwh[:, -1].tolist(), sweep.account
            self._planners.clear()
        return pieces

    def _period(self, begin: int, stop: int, energies_kwh: list[float], account: Account) -> _Sweep:
        rate = self._whole.rates.demand_charge_per_kw
        so_far_kw = account.peaks_kw.get(int(self._whole.rates.period[begin]), 0.0)
        sweeps: dict[float, _Sweep] = {}

        def sweep(free_kw: float, thorough: bool = False) -> _Sweep:
            if thorough or free_kw not in sweeps:
                sweeps[free_kw] = self._sweep(begin, stop, energies_kwh, account, free_kw, thorough)
            return sweeps[free_kw]

        def attempt(free_kw: float) -> PeakTrial:
            trial = sweep(free_kw).trial
            if trial.peak_kw > free_kw + 0.01:
                trial = sweep(trial.peak_kw).trial
            if np.isnan(trial.worth):
                saved = sweep(trial.peak_kw).cost - sweep(trial.peak_kw + PROBE_KW).cost
                used_kw = _peak_kw(sweeps[trial.peak_kw + PROBE_KW], self._whole, begin) - trial.peak_kw
                trial = replace(trial, worth=max(0.0, saved + rate * max(used_kw, 0)) / PROBE_KW)
            return trial

        peak_kw = so_far_kw
        if rate:
            first = sweep(so_far_kw)
            peak_kw = first.trial.peak_kw
            if self._settings.peak_search == "best":
                search_peak(attempt, peak_kw, rate, self._settings.gap / 50 * abs(first.cost))
                peak_kw = min(sweeps, key=lambda free_kw: sweeps[free_kw].cost)
        best = sweep(peak_kw)
        return best if best.gap <= self._settings.gap * abs(best.cost) else sweep(peak_kw, thorough=True)

    def _sweep(
        self, begin: int, stop: int, energies_kwh: list[float], account: Account, free_kw: float, thorough: bool
    ) -> _Sweep:
        whole, period = self._whole, int(self._whole.rates.period[begin])
        pieces, cost, worth, gap, asked_kw = [], 0.0, 0.0, 0.0, free_kw
        for at in range(begin, stop, KEPT_DAYS * INTERVALS_PER_DAY):
            self._progress(f"Planning under a peak of {asked_kw:.0f} kW" if asked_kw else "Planning", at / whole.count)
            kept = min(KEPT_DAYS * INTERVALS_PER_DAY, stop - at)
            until = min(at + kept + LOOKAHEAD_DAYS * INTERVALS_PER_DAY, whole.count)
            # The lookahead may reach into the next period, which is expected to peak like this one.
            free = Account({period: free_kw, period + 1: free_kw}, account.ledger_kwh)
            problem = window(whole, at, until, energies_kwh, free)
            plan = self._plan(problem, at, thorough)
            pieces.append(piece := _kept(plan, kept))
            fleet_kw = piece.power_kw[[store.is_vehicle for store in whole.stores]]
            public_kwh = sum(departure.public_kwh for departure in piece.departures)
            metered = Metered(piece.grid_kw, fleet_kw, problem.wear(piece.power_kw, piece.energy_kwh), public_kwh)
            billed, account = bill(metered, whole.rates.part(slice(at, at + kept)), account)
            energies_kwh, free_kw = piece.energy_kwh[:, -1].tolist(), max(free_kw, account.peaks_kw[period])
            cost, gap = cost + billed.total, gap + plan.gap
            worth += np.nan if plan.peak_value is None else float(plan.peak_value[:kept].sum())
        return _Sweep(pieces, account, cost, PeakTrial(free_kw, worth), gap)

    def _plan(self, problem: Problem, at: int, thorough: bool) -> Plan:
        # Each window keeps its own planner, so that a later pass starts from the basis of the one before.
        planner = self._planners.setdefault(at, Planner(self._settings))
        planner.thorough = thorough and at not in self._overasked
        plan = self._solve(planner, problem)
        if sum(each.missed for each in plan.departures) > 1:
            self._overasked.add(at)
        self.plans, self.seconds = self.plans + 1, self.seconds + plan.seconds
        return plan


def _kept(plan: Plan, count: int) -> Piece:
    departures = tuple(each for each in plan.departures if each.time < (plan.first + count) * INTERVAL_S)
    arrays = plan.power_kw, plan.energy_kwh, plan.grid_kw, plan.curtailed_kw
    power_kw, energy_kwh, grid_kw, curtailed_kw = (each[..., :count].copy() for each in arrays)
    return Piece(power_kw, energy_kwh, grid_kw, curtailed_kw, departures)


def _peak_kw(sweep: _Sweep, whole: Problem, begin: int) -> float:
    return sweep.account.peaks_kw[int(whole.rates.period[begin])]
