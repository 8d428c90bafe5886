"""What a reader tells its user."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from voltyard.controller.errors import InputError

MAX_LISTED = 12


def quoted(text: str) -> str:
    """A user's text, short and with no control character that a terminal would obey."""
    return repr(text if len(text) <= 70 else f"{text[:34]}...{text[-33:]}")


def listed(items: Iterable[object]) -> str:
    texts = [str(item) for item in items]
    return ", ".join(texts[:MAX_LISTED]) + (f" and {len(texts) - MAX_LISTED} more" * (len(texts) > MAX_LISTED))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


@dataclass
class ReadLog:
    path: Path
    place: str = "line"
    """What the file's rows are counted in."""
    how: list[str] = field(default_factory=list)
    """How the file was read."""
    warnings: list[str] = field(default_factory=list)
    """What was repaired, left out or assumed."""

    def where(self, lines: Iterable[int]) -> str:
        ordered = sorted(set(lines) - {0})
        return f"{self.path} {self.place}{'s' * (len(ordered) > 1)} {listed(ordered)}" if ordered else str(self.path)

    def error(self, cause: str, *lines: int) -> InputError:
        return InputError(f"{self.where(lines)}: {cause}")

    def say(self, phrase: str) -> None:
        if phrase not in self.how:
            self.how.append(phrase)

    def warn(self, sentence: str, lines: Iterable[int] = ()) -> None:
        if (warning := f"{self.where(lines)}: {sentence}") not in self.warnings:
            self.warnings.append(warning)
