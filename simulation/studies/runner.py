"""Runs the jobs that a study still lacks, and saves each run as it finishes."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from voltyard.simulation.studies import store
from voltyard.simulation.studies.job import JobOutcome, StudyJob
from voltyard.simulation.studies.processes import Outcomes
from voltyard.simulation.studies.scenarios import StudyLayout
from voltyard.simulation.studies.table import Record, tabulate, write_table

Executor = Callable[[Sequence[StudyJob], bool], Outcomes]
"""A function that runs jobs. Its second argument says whether their result files are wanted."""


class StudyRunner:
    """A study and its output folder, from which earlier runs are loaded. `details` asks for each run's result files."""

    def __init__(self, layout: StudyLayout, out: Path, details: bool = False) -> None:
        self._layout = layout
        self._out = out
        self._details = details
        self.outcomes: dict[str, JobOutcome] = {}
        """The outcomes so far, by their job's fingerprint."""
        for fingerprint in layout.jobs:
            if saved := store.load_run(out, fingerprint, details):
                self.outcomes[fingerprint] = saved

    @property
    def due(self) -> list[StudyJob]:
        """The jobs that have no outcome yet."""
        return [job for fingerprint, job in self._layout.jobs.items() if fingerprint not in self.outcomes]

    @property
    def table(self) -> Record:
        """The results so far, as `study.json` holds them."""
        return tabulate(self._layout, self.outcomes)

    def run(
        self, execute: Executor, on_outcome: Callable[[StudyJob, JobOutcome], None] = lambda job, outcome: None
    ) -> None:
        """Runs the jobs that are due, and calls `on_outcome` after each.

        The results are written before the first job, so that those of an older study cannot be mistaken for them.
        They are written again at the end, also after an error or an interrupt.
        """
        write_table(self.table, self._out)
        due = self.due
        if not due:
            return
        try:
            with closing(execute(due, self._details)) as outcomes:
                for job, outcome in outcomes:
                    if outcome.figures is not None:
                        store.save_run(self._out, job.fingerprint, outcome)
                    # The result files are on disk now, and need not stay in memory.
                    self.outcomes[job.fingerprint] = JobOutcome(outcome.figures, outcome.cause)
                    on_outcome(job, outcome)
        finally:
            write_table(self.table, self._out)
