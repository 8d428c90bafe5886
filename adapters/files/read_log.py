"""The record of how a file was read, and helpers for wording its messages.

Keep to the phrases "the hint NAME" and "(hint: NAME)", which `voltyard convert` rewrites as the option `--NAME`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from voltyard.controller.errors import InputError

MAX_LISTED = 12
MAX_QUOTED = 70


def quoted(text: str) -> str:
    """Returns a user's text in quotes, shortened, and with no control character that a terminal would obey."""
    return repr(text if len(text) <= MAX_QUOTED else f"{text[:34]}...{text[-33:]}")


def listed(items: Iterable[object]) -> str:
    """Returns the items separated by commas, with only a count for those beyond the first few."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - MAX_LISTED} more" if len(texts) > MAX_LISTED else ""
    return ", ".join(texts[:MAX_LISTED]) + rest


def counted(count: int, noun: str) -> str:
    """Returns a phrase such as `1 row` or `2 rows`."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


@dataclass
class ReadLog:
    """Collects what the user should know about one file, and makes errors that say where in it the cause is."""

    path: Path
    row_noun: str = "line"
    """What a position in the file is called, such as "line", "row", "record" or "segment"."""
    how: list[str] = field(default_factory=list)
    """Phrases that say how the file was read."""
    warnings: list[str] = field(default_factory=list)
    """What was repaired, left out or assumed."""

    def error(self, cause: str, *lines: int) -> InputError:
        return InputError(f"{self._location(lines)}: {cause}")

    def note(self, phrase: str) -> None:
        """Adds a phrase to `how`, unless it is there already."""
        if phrase not in self.how:
            self.how.append(phrase)

    def warn(self, sentence: str, lines: Iterable[int] = ()) -> None:
        warning = f"{self._location(lines)}: {sentence}"
        if warning not in self.warnings:
            self.warnings.append(warning)

    def _location(self, lines: Iterable[int]) -> str:
        """Returns the path and the lines. Line 0 stands for the file as a whole."""
        ordered = sorted(set(lines) - {0})
        if not ordered:
            return str(self.path)
        noun = self.row_noun if len(ordered) == 1 else f"{self.row_noun}s"
        return f"{self.path} {noun} {listed(ordered)}"
