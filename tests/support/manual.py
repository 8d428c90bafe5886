"""The manual's pages, and the examples and links in them."""

import re
import shlex

from tests.support.processes import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def prose(path):
    return re.sub(r"(?s)```.*?```", "", path.read_text())


def anchors(path):
    """As GitHub makes them from the headings."""
    return {
        re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in re.findall(r"(?m)^#+ (.*)", prose(path))
    }


def commands(page):
    """The arguments of each call of `voltyard` in the page's shell blocks, as far as any redirection."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    calls = (re.search(r"(?:^|/bin/)voltyard ([^>|&]*)", line.strip()) for line in lines)
    return [shlex.split(call[1], comments=True) for call in calls if call]
