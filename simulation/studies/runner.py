"""Runs what a study still lacks, and keeps each run as it ends."""

from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path

from voltyard.simulation.studies import store
from voltyard.simulation.studies.job import JobOutcome, StudyJob
from voltyard.simulation.studies.processes import Outcomes
from voltyard.simulation.studies.scenarios import Layout
from voltyard.simulation.studies.table import Record, tabulate, write_table

Executor = Callable[[Sequence[StudyJob], bool], Outcomes]


class StudyRunner:
    """`details` asks for each run's result files too."""

    def __init__(self, layout: Layout, out: Path, details: bool = False) -> None:
        self._layout, self._out, self._details = layout, out, details
        self.outcomes = {name: found for name in layout.jobs if (found := store.kept(out, name, details))}

    @property
    def due(self) -> list[StudyJob]:
        return [job for name, job in self._layout.jobs.items() if name not in self.outcomes]

    @property
    def table(self) -> Record:
        return tabulate(self._layout, self.outcomes)

    def run(self, execute: Executor, heard: Callable[[StudyJob, JobOutcome], None] = lambda job, outcome: None) -> None:
        """Writes the table before the first run, so that an older one cannot pass for it, and however the last ends."""
        write_table(self.table, self._out)
        if not (due := self.due):
            return
        try:
            with closing(execute(due, self._details)) as outcomes:
                for job, outcome in outcomes:
                    if outcome.figures is not None:
                        store.keep(self._out, job.fingerprint, outcome)
                    self.outcomes[job.fingerprint] = JobOutcome(outcome.figures, outcome.cause)
                    heard(job, outcome)
        finally:
            write_table(self.table, self._out)
