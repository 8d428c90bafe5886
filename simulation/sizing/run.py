"""A whole sizing: the design, its check, its sensitivity, and the two questions about the connection."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from controller.errors import InputError
from controller.foresight.rolling import Progress
from controller.site.settings import Strategy
from controller.timebase import INTERVALS_PER_DAY
from simulation import runs
from simulation.sizing.case import Case
from simulation.sizing.check import Check, check
from simulation.sizing.connection import Answer, connection_answer
from simulation.sizing.search import Choice, Search
from simulation.sizing.sensitivity import Sensitivity, sensitivity
from simulation.sizing.weeks import Period, representative_periods

MOST_ROUNDS, MOST_NEW_WEEKS = 3, 2
RAISE = 1.03
SMALL_TRUCK_DAYS = 500
"""Less work than this is not worth starting processes for."""


@dataclass(frozen=True)
class Sized:
    case: Case
    periods: list[Period]
    best: Choice
    check: Check
    sensitivity: Sensitivity
    connection: dict[Strategy, Answer]


def size(case: Case, progress: Progress = runs.quiet) -> Sized:
    with _asking(case) as answers:
        unlimited = runs.uncontrolled(case.site, case.history, *case.span, progress)
        periods, troubles, least_kw = representative_periods(case), list[int](), 0.0
        for rounds_left in reversed(range(MOST_ROUNDS)):
            progress("Choosing the design", 0.0)
            search = Search(case, periods, least_kw)
            if (best := search.best(case.offers)).lacking_kw:
                raise InputError(
                    f"no design on offer serves this site: the connection would need {best.lacking_kw:,.1f} kW more."
                    " Raise grid.max_kw, or offer more storage"
                )
            checked = check(case, best, unlimited, lambda task, share: progress(f"Checking it. {task}", share))
            if not checked.troubles or not rounds_left:
                break
            # Weeks that were left out are taken in. Failing that, `plan` sees less far ahead than the model did.
            unseen = [at for at in checked.troubles if not any(each.begin <= at < each.stop for each in periods)]
            if unseen:
                troubles += unseen[:: -(-len(unseen) // MOST_NEW_WEEKS)]
                periods = representative_periods(case, troubles)
            elif (offer := case.sizing.grid) and (kw := checked.result.site.grid.import_limit_kw) < offer.max_kw:
                least_kw = min(RAISE * kw, offer.max_kw)
            else:
                break
        sized = Sized(case, periods, best, checked, sensitivity(case, search, best, progress), {})
        progress("Finding the smallest connection and the largest fleet", 0.0)
        return replace(sized, connection=answers())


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
