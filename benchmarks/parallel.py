"""Spreads a benchmark's independent runs over processes."""

import multiprocessing
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from benchmarks.report import silence_warnings

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def process_pool(jobs: int) -> ProcessPoolExecutor:
    """Returns a pool of new processes. Forked ones would wait for ever on the threads of their parent's solver."""
    return ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), initializer=silence_warnings)


def map_in_processes(work: Callable[[Item], Outcome], items: Iterable[Item], jobs: int) -> list[Outcome]:
    """Returns the outcome for each item, in order. A single job runs in this process."""
    if jobs <= 1:
        return [work(item) for item in items]
    with process_pool(jobs) as pool:
        return list(pool.map(work, items))
