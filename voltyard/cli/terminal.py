"""Where the commands write: the console on stdout, and the progress bar on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from voltyard.controller.planner.long_horizon.rolling import Progress

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
"""It prints text as it is given, because names from a user's files may look like rich's markup."""


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yields a function that shows the present step and the share of it that is done, if stderr is a terminal."""
    stderr = Console(stderr=True)
    text = progress.TextColumn("{task.description}")
    columns = text, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=stderr, transient=True, disable=not stderr.is_terminal) as bar:
        task = bar.add_task("Reading", total=1)
        yield lambda step, share: bar.update(task, description=step, completed=share)
