"""A progress bar on stderr, for the commands that take a while."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from voltyard.controller.planner.long_horizon.rolling import Progress


@contextmanager
def progress_bar() -> Iterator[Progress]:
    errors = Console(stderr=True)
    text = progress.TextColumn("{task.description}")
    columns = text, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda doing, share: bar.update(task, description=doing, completed=share)
