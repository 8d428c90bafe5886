"""A whole sizing: it chooses a design, checks it, tries other prices, and finds what the grid connection can carry."""

import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import ceil

from voltyard.controller.errors import InputError
from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.planner.solvers.basis import Basis
from voltyard.controller.site.settings import Strategy
from voltyard.controller.timebase import INTERVALS_PER_DAY, Floats
from voltyard.simulation import runs
from voltyard.simulation.sizing.check import DesignCheck, check_design
from voltyard.simulation.sizing.connection import ConnectionCapacity, connection_capacity
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.search import DesignChoice, DesignSearch, OfferNames
from voltyard.simulation.sizing.sensitivity import Sensitivity, analyse_sensitivity
from voltyard.simulation.sizing.trial import try_every_week
from voltyard.simulation.sizing.weeks import ModelPeriod, representative_periods

log = logging.getLogger(__name__)

MAX_CHECKS = 3
MAX_NEW_WEEKS = 2
"""After a trial or a check, at most so many of the weeks that failed are added to the model."""
CONNECTION_RAISE = 1.03
MIN_TRUCK_DAYS_FOR_PROCESSES = 500
"""Less work than this is not worth starting processes for."""
POLL_S = 0.1


@dataclass(frozen=True)
class SizingResult:
    case: SizingCase
    periods: list[ModelPeriod]
    best: DesignChoice
    check: DesignCheck
    sensitivity: Sensitivity
    connection: dict[Strategy, ConnectionCapacity]
    """It is empty for a site without vehicles."""


def size(case: SizingCase, progress: Progress = runs.no_progress) -> SizingResult:
    """Runs a sizing. Raises InputError if no design on offer can serve the site."""
    with _connection_capacities_in_background(case) as wait_for_capacities:
        designer = _Designer(case, progress)
        check = designer.check_and_repair()
        sensitivity = analyse_sensitivity(case, designer.search, designer.best, progress)
        progress("Finding the smallest connection and the largest fleet", 0.0)
        connection = wait_for_capacities()
    breaking = [strategy.value for strategy, capacity in connection.items() if capacity.breaks_site_limits]
    if breaking:
        log.warning(
            f"With nothing built, {', '.join(breaking)} charging cannot serve the fleet within the site's grid.limits"
            " and grid.phase_limit_a. The smallest connection given for it leaves those out"
        )
    return SizingResult(case, designer.periods, designer.best, check, sensitivity, connection)


class _Designer:
    """Chooses a design on a few weeks, and chooses again when the other weeks show that those left something out."""

    def __init__(self, case: SizingCase, progress: Progress) -> None:
        self._case = case
        self._progress = progress
        self._failed_intervals: list[int] = []
        self._weekly_costs: Floats | None = None
        self._min_grid_kw = 0.0
        self._bases: dict[OfferNames, Basis] = {}
        self._choose()
        if len(self.periods) > 1:
            trial = try_every_week(case, self.best, progress)
            self._failed_intervals = trial.failed_intervals[:MAX_NEW_WEEKS]
            self._weekly_costs = trial.costs
            self._choose()

    def check_and_repair(self) -> DesignCheck:
        """Checks the design, and while it fails tightens the model and chooses again. Returns the last check."""
        check = self._check()
        for _ in range(MAX_CHECKS - 1):
            if not check.failed_intervals or not self._tighten(check):
                break
            self._choose()
            check = self._check()
        return check

    def _choose(self) -> None:
        self._progress("Choosing the design", 0.0)
        self.periods = representative_periods(self._case, self._failed_intervals, self._weekly_costs)
        self.search = DesignSearch(self._case, self.periods, self._bases, self._min_grid_kw)
        self.best = self.search.best(self._case.offers)
        if self.best.deficit_kw:
            grid = self._case.site.grid
            fixed_limits = [f"grid.{key}" for key in ("limits", "phase_limit_a") if getattr(grid, key)]
            reminder = f". No size of connection lifts the site's {' or '.join(fixed_limits)}" if fixed_limits else ""
            raise InputError(
                f"no design on offer serves this site: the connection would need {self.best.deficit_kw:,.1f} kW more."
                f" Raise grid.max_kw, or offer more storage{reminder}"
            )

    def _check(self) -> DesignCheck:
        return check_design(self._case, self.best, lambda task, share: self._progress(f"Checking. {task}", share))

    def _tighten(self, check: DesignCheck) -> bool:
        """Adds weeks that failed to the model, or else raises the connection. Returns whether it could do either."""
        unmodelled = [
            interval
            for interval in check.failed_intervals
            if not any(period.begin <= interval < period.stop for period in self.periods)
        ]
        if unmodelled:
            self._failed_intervals += unmodelled[:: ceil(len(unmodelled) / MAX_NEW_WEEKS)]
            return True
        # The model had these days, so `plan` fails only because it looks less far ahead.
        offer = self._case.sizing.grid
        grid_kw = check.result.site.grid.import_limit_kw
        if offer and grid_kw < offer.max_kw:
            self._min_grid_kw = min(CONNECTION_RAISE * grid_kw, offer.max_kw)
            return True
        return False


@contextmanager
def _connection_capacities_in_background(
    case: SizingCase,
) -> Iterator[Callable[[], dict[Strategy, ConnectionCapacity]]]:
    """Yields a function that returns the connection's capacity under each strategy.

    The capacities do not depend on the design, so for a large case other processes work on them in the meantime.
    """
    strategies = list(Strategy) if case.site.vehicles else []
    if len(case.site.vehicles) * case.count < MIN_TRUCK_DAYS_FOR_PROCESSES * INTERVALS_PER_DAY:
        yield lambda: {strategy: connection_capacity(case, strategy) for strategy in strategies}
        return
    workers = min(os.cpu_count() or 1, len(strategies))
    # The workers ignore Ctrl-C. This process handles it, and ends them as it leaves the pool.
    context = multiprocessing.get_context("spawn")
    with context.Pool(workers, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)) as pool:
        pending = pool.map_async(partial(connection_capacity, case), strategies, chunksize=1)

        def wait_for_capacities() -> dict[Strategy, ConnectionCapacity]:
            while not pending.ready():
                pending.wait(POLL_S)  # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
            return dict(zip(strategies, pending.get(), strict=True))

        yield wait_for_capacities
