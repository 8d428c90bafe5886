"""What all benchmarks share: their common options, and the tables that they print and write into the manual.

A *block* is a part of docs/performance.md between two HTML comments that carry its name. It holds one or more tables,
and a line that says how they were measured.
"""

import argparse
import logging
import platform
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from tabulate import tabulate

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "performance.md"
SHARED = ROOT.parent / "shared" / "data"
"""The shared records: real data that may not be redistributed, and so lie beside the repository if at all."""

Row = Sequence[object]


@dataclass(frozen=True)
class Table:
    headers: Sequence[str]
    rows: Sequence[Row]
    caption: str = ""

    def markdown(self) -> str:
        table = tabulate(self.rows, self.headers, tablefmt="github", disable_numparse=True)
        return f"{self.caption}\n\n{table}" if self.caption else table


class BenchmarkParser(argparse.ArgumentParser):
    """A benchmark's command line, with the options `--made-up`, `--small` and `--write`."""

    def __init__(self, name: str, description: str | None, *, uses_shared_records: bool = True) -> None:
        super().__init__(prog=f"python -m benchmarks.{name}", description=description)
        self._has_records = uses_shared_records and SHARED.is_dir()
        made_up = "use made-up data, as happens anyway where ../shared/data is absent"
        always = "changes nothing, since this benchmark always makes up its data"
        self.add_argument("--made-up", action="store_true", help=made_up if uses_shared_records else always)
        self.add_argument("--small", action="store_true", help="do very little work, only to see that it runs")
        self.add_argument("--write", action="store_true", help="also put the tables into docs/performance.md")

    def options(self, arguments: Sequence[str] | None) -> argparse.Namespace:
        """Parses the arguments, or else the command line. The result's `command` repeats the measurement."""
        arguments = sys.argv[1:] if arguments is None else arguments
        options = self.parse_args(arguments)
        if options.small and options.write:
            self.error("the figures of a --small run mean nothing, so it cannot be combined with --write")
        options.made_up = options.made_up or not self._has_records
        options.command = " ".join([self.prog, *(shlex.quote(word) for word in arguments if word != "--write")])
        return options

    def require_known(self, names: Sequence[str], known: Collection[str]) -> None:
        """Does what `choices` does, which argparse cannot combine with a list as the default."""
        for name in names:
            if name not in known:
                self.error(f"{name!r} is unknown; choose from {', '.join(known)}")


def silence_warnings() -> None:
    """Hides Voltyard's warnings, such as the repairs to the shared records, which are the same in every run."""
    logging.getLogger("voltyard").setLevel(logging.ERROR)


def publish(block: str, tables: Sequence[Table], options: argparse.Namespace, *, always_made_up: bool = False) -> None:
    """Prints a block, and with `--write` also replaces it in the page.

    `always_made_up` is for a block that uses no shared records, in a benchmark whose other blocks do.
    """
    parts = [table.markdown() for table in tables]
    text = "\n\n".join([*parts, _provenance(options.command, options.made_up or always_made_up)])
    print(f"## {block}\n\n{text}\n", flush=True)
    if options.write:
        page = PAGE.read_text(encoding="utf-8")
        PAGE.write_text(with_block(page, block, text), encoding="utf-8")


def block_names(page: str) -> list[str]:
    return re.findall(r"(?m)^<!-- begin (\S+) -->$", page)


def with_block(page: str, block: str, text: str) -> str:
    """Returns the page with `text` in place of what the block holds."""
    begin, end = f"<!-- begin {block} -->", f"<!-- end {block} -->"
    before, _, rest = page.partition(begin)
    _, found_end, after = rest.partition(end)
    if not found_end:
        raise ValueError(f"{PAGE.name} has no block {block}; add the lines {begin} and {end} where it belongs")
    return f"{before}{begin}\n\n{text}\n\n{end}{after}"


def _provenance(command: str, made_up: bool) -> str:
    data = "made-up data" if made_up else "the shared records"
    software = f"Python {platform.python_version()}, HiGHS {version('highspy')}"
    return f"Measured by `{command}` on {data} ({_processor()}, {software})."


def _processor() -> str:
    cpu_info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.+)", cpu_info.read_text()) if cpu_info.exists() else None
    return model[1] if model else platform.processor() or platform.machine()


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:z.{digits}f} %"


def duration(seconds: float) -> str:
    """Returns a time in seconds or milliseconds, with two or three significant digits."""
    value, unit = (seconds, "s") if seconds >= 1 else (1000 * seconds, "ms")
    return f"{value:,.0f} {unit}" if round(value, 1) >= 10 else f"{value:#.2g} {unit}"
