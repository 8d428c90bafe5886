"""Plans a long span window by window, with the peak chosen for each whole billing period."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from voltyard.controller.billing.bill import Account, Metered, bill
from voltyard.controller.planner.long_horizon.peak_search import SAME_PEAK_KW, PeakTrial, search_peak
from voltyard.controller.planner.long_horizon.span import window
from voltyard.controller.planner.plan import Plan
from voltyard.controller.planner.planner import Planner
from voltyard.controller.planner.problem import Problem
from voltyard.controller.site.settings import PlannerSettings
from voltyard.controller.timebase import INTERVAL_S, INTERVALS_PER_DAY, Floats
from voltyard.controller.trips import Departure

WHOLE_DAYS = 8
"""A span up to this long is one problem."""
CLOCK_CHANGE_INTERVALS = 4
"""A span of whole days can be this much longer."""
KEPT_DAYS, LOOKAHEAD_DAYS = 4, 2
"""A window is planned for both together, and only its first days are kept."""
SEARCH_GAP_DIVISOR = 50
"""The search for the peak stops when it could save less than the gap divided by this."""
PROBE_KW = 5.0
"""Where the solver gives no dual values, the peak is raised by this much to find what a kW saves."""

Progress = Callable[[str, float], None]
"""Called with what is being done, and the share of it that is done."""
Solve = Callable[[Planner, Problem], Plan]
"""Has a planner solve a problem. A caller can pass its own, to watch the solves or to make them fail."""


@dataclass(frozen=True)
class KeptPlan:
    """The part of a window's plan that is kept."""

    power_kw: Floats
    energy_kwh: Floats
    grid_kw: Floats
    curtailed_kw: Floats
    departures: tuple[Departure, ...]


@dataclass(frozen=True)
class _PeriodPass:
    """One pass through all the windows of a billing period, under one free peak."""

    pieces: list[KeptPlan]
    account: Account
    cost: float
    trial: PeakTrial
    gap: float


class RollingPlanner:
    """Plans a span with perfect foresight, and counts the plans and the seconds that this takes."""

    def __init__(
        self, whole: Problem, settings: PlannerSettings, progress: Progress, solve: Solve = Planner.plan
    ) -> None:
        self._whole, self._settings, self._progress, self._solve = whole, settings, progress, solve
        self._planners: dict[int, Planner] = {}
        """By the first interval of each window."""
        self._short_windows: set[int] = set()
        """Windows in which several vehicles leave short. No search proves their plans in the time there is."""
        self.plans = 0
        self.seconds = 0.0

    def pieces(self) -> list[KeptPlan]:
        """Plans the whole span, and returns the kept part of each window in order."""
        whole = self._whole
        if whole.count <= WHOLE_DAYS * INTERVALS_PER_DAY + CLOCK_CHANGE_INTERVALS:
            self._progress("Planning", 0.0)
            return [_kept(self._plan(whole, 0, thorough=True), whole.count)]
        pieces: list[KeptPlan] = []
        energies_kwh = [store.energy_kwh for store in whole.stores]
        account = whole.account
        edges = [0, *(np.flatnonzero(np.diff(whole.rates.period)) + 1).tolist(), whole.count]
        for begin, stop in pairwise(edges):
            best = self._plan_period(begin, stop, energies_kwh, account)
            pieces += best.pieces
            energies_kwh = pieces[-1].energy_kwh[:, -1].tolist()
            account = best.account
            self._planners.clear()
        return pieces

    def _plan_period(self, begin: int, stop: int, energies_kwh: list[float], account: Account) -> _PeriodPass:
        """Chooses the free peak of one billing period, and returns the pass under it."""
        demand_charge = self._whole.rates.demand_charge_per_kw
        period = int(self._whole.rates.period[begin])
        passes: dict[float, _PeriodPass] = {}

        def pass_under(free_kw: float) -> _PeriodPass:
            if free_kw not in passes:
                passes[free_kw] = self._plan_windows(begin, stop, energies_kwh, account, free_kw, thorough=False)
            return passes[free_kw]

        def probed_saving_per_kw(peak_kw: float) -> float:
            at_peak, above = pass_under(peak_kw), pass_under(peak_kw + PROBE_KW)
            used_kw = max(above.account.peaks_kw[period] - peak_kw, 0)
            # The passes' costs include the demand charge, which a saving is stated without.
            return max(0.0, at_peak.cost - above.cost + demand_charge * used_kw) / PROBE_KW

        def try_peak(free_kw: float) -> PeakTrial:
            trial = pass_under(free_kw).trial
            if trial.peak_kw > free_kw + SAME_PEAK_KW:
                trial = pass_under(trial.peak_kw).trial
            if np.isnan(trial.saving_per_kw):
                return PeakTrial(trial.peak_kw, probed_saving_per_kw(trial.peak_kw))
            return trial

        peak_kw = account.peaks_kw.get(period, 0.0)
        if demand_charge:
            first = pass_under(peak_kw)
            peak_kw = first.trial.peak_kw
            if self._settings.peak_search == "best":
                search_peak(try_peak, peak_kw, demand_charge, self._settings.gap / SEARCH_GAP_DIVISOR * abs(first.cost))
                peak_kw = min(passes, key=lambda free_kw: passes[free_kw].cost)
        best = pass_under(peak_kw)
        if best.gap <= self._settings.gap * abs(best.cost):
            return best
        return self._plan_windows(begin, stop, energies_kwh, account, peak_kw, thorough=True)

    def _plan_windows(
        self, begin: int, stop: int, energies_kwh: list[float], account: Account, free_kw: float, thorough: bool
    ) -> _PeriodPass:
        """Plans a period's windows in turn, with power below `free_kw` free. A window may pay to raise that peak."""
        whole = self._whole
        period = int(whole.rates.period[begin])
        activity = f"Planning under a peak of {free_kw:.0f} kW" if free_kw else "Planning"
        pieces = []
        cost = saving_per_kw = gap = 0.0
        for at in range(begin, stop, KEPT_DAYS * INTERVALS_PER_DAY):
            self._progress(activity, at / whole.count)
            kept = min(KEPT_DAYS * INTERVALS_PER_DAY, stop - at)
            until = min(at + kept + LOOKAHEAD_DAYS * INTERVALS_PER_DAY, whole.count)
            # The lookahead may reach into the next period, which is expected to peak like this one.
            free = Account({period: free_kw, period + 1: free_kw}, account.ledger_kwh)
            problem = window(whole, at, until, energies_kwh, free)
            plan = self._plan(problem, at, thorough)
            piece = _kept(plan, kept)
            billed, account = bill(_metered(problem, piece), whole.rates.part(slice(at, at + kept)), account)

            pieces.append(piece)
            energies_kwh = piece.energy_kwh[:, -1].tolist()
            free_kw = max(free_kw, account.peaks_kw[period])
            cost += billed.total
            gap += plan.gap
            saving_per_kw += np.nan if plan.peak_value is None else float(plan.peak_value[:kept].sum())
        return _PeriodPass(pieces, account, cost, PeakTrial(free_kw, saving_per_kw), gap)

    def _plan(self, problem: Problem, at: int, thorough: bool) -> Plan:
        # Each window keeps its own planner, so that a later pass starts from the basis of the one before.
        planner = self._planners.setdefault(at, Planner(self._settings))
        planner.thorough = thorough and at not in self._short_windows
        plan = self._solve(planner, problem)
        if sum(each.missed for each in plan.departures) > 1:
            self._short_windows.add(at)
        self.plans += 1
        self.seconds += plan.seconds
        return plan


def _kept(plan: Plan, count: int) -> KeptPlan:
    """Returns a copy of a plan's first `count` intervals."""
    return KeptPlan(
        power_kw=plan.power_kw[:, :count].copy(),
        energy_kwh=plan.energy_kwh[:, :count].copy(),
        grid_kw=plan.grid_kw[:count].copy(),
        curtailed_kw=plan.curtailed_kw[:count].copy(),
        departures=tuple(each for each in plan.departures if each.time < (plan.first + count) * INTERVAL_S),
    )


def _metered(problem: Problem, piece: KeptPlan) -> Metered:
    return Metered(
        grid_kw=piece.grid_kw,
        vehicles_kw=piece.power_kw[[store.is_vehicle for store in problem.stores]],
        wear=problem.wear(piece.power_kw, piece.energy_kwh),
        public_kwh=sum(departure.public_kwh for departure in piece.departures),
    )
