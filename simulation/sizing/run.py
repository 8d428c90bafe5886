"""A whole sizing: the design, its check, its sensitivity, and the two questions about the connection."""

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
from voltyard.simulation.sizing.check import Check, check
from voltyard.simulation.sizing.connection import Answer, connection_answer
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.search import Choice, Search
from voltyard.simulation.sizing.sensitivity import Sensitivity, sensitivity
from voltyard.simulation.sizing.trial import trial
from voltyard.simulation.sizing.weeks import Period, representative_periods

log = logging.getLogger(__name__)

MOST_CHECKS, MOST_NEW_WEEKS = 3, 2
RAISE = 1.03
SMALL_TRUCK_DAYS = 500
"""Less work than this is not worth starting processes for."""


@dataclass(frozen=True)
class SizingResult:
    case: Case
    periods: list[Period]
    best: Choice
    check: Check
    sensitivity: Sensitivity
    connection: dict[Strategy, Answer]


def size(case: Case, progress: Progress = runs.quiet) -> SizingResult:
    with _asking(case) as answers:
        designer = _Designer(case, progress)
        checked = designer.checked()
        varied = sensitivity(case, designer.search, designer.best, progress)
        progress("Finding the smallest connection and the largest fleet", 0.0)
        connection = answers()
    if breaking := [strategy.value for strategy, answer in connection.items() if answer.breaks_site_limits]:
        log.warning(
            f"With nothing built, {', '.join(breaking)} charging cannot serve the fleet within the site's grid.limits"
            " and grid.phase_limit_a. The smallest connection given for it leaves those out"
        )
    return SizingResult(case, designer.periods, designer.best, checked, varied, connection)


class _Designer:
    """Chooses a design, and chooses again for as long as that shows something which the periods left out."""

    def __init__(self, case: Case, progress: Progress) -> None:
        self._case, self._progress = case, progress
        self._alert_messages: list[int] = []
        self._costs: Floats | None = None
        self._least_grid_kw = 0.0
        self._bases: dict[frozenset[str], Basis] = {}
        self._choose()
        if len(self.periods) > 1:
            tried = trial(case, self.best, progress)
            self._alert_messages, self._costs = tried.alert_messages[:MOST_NEW_WEEKS], tried.costs
            self._choose()

    def _choose(self) -> None:
        self._progress("Choosing the design", 0.0)
        self.periods = representative_periods(self._case, self._alert_messages, self._costs)
        self.search = Search(self._case, self.periods, self._bases, self._least_grid_kw)
        self.best = self.search.best(self._case.offers)
        if lacking_kw := self.best.lacking_kw:
            grid = self._case.site.grid
            fixed = [f"grid.{key}" for key in ("limits", "phase_limit_a") if getattr(grid, key)]
            reminder = f". No size of connection lifts the site's {' or '.join(fixed)}" if fixed else ""
            raise InputError(
                f"no design on offer serves this site: the connection would need {lacking_kw:,.1f} kW more."
                f" Raise grid.max_kw, or offer more storage{reminder}"
            )

    def checked(self) -> Check:
        case, offer = self._case, self._case.sizing.grid
        for tries_left in reversed(range(MOST_CHECKS)):
            found = check(case, self.best, lambda task, share: self._progress(f"Checking. {task}", share))
            if not found.alert_messages or not tries_left:
                break
            unseen = [
                at for at in found.alert_messages if not any(each.begin <= at < each.stop for each in self.periods)
            ]
            if unseen:
                self._alert_messages += unseen[:: ceil(len(unseen) / MOST_NEW_WEEKS)]
            elif offer and (grid_kw := found.result.site.grid.import_limit_kw) < offer.max_kw:
                # The model had these days, so `plan` fails only because it sees less far ahead.
                self._least_grid_kw = min(RAISE * grid_kw, offer.max_kw)
            else:
                break
            self._choose()
        return found


@contextmanager
def _asking(case: Case) -> Iterator[Callable[[], dict[Strategy, Answer]]]:
    """The connection's questions do not hang on the design, so other cores work on them meanwhile."""
    strategies, ask = list(Strategy) if case.site.vehicles else [], partial(connection_answer, case)
    if len(case.site.vehicles) * case.count < SMALL_TRUCK_DAYS * INTERVALS_PER_DAY:
        yield lambda: {strategy: ask(strategy) for strategy in strategies}
        return
    workers = min(os.cpu_count() or 1, len(strategies))
    # Ctrl-C is for this process, which then ends the others.
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        pending = pool.map_async(ask, strategies, chunksize=1)
        yield lambda: dict(zip(strategies, pending.get(), strict=True))
