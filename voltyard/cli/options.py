"""What the commands share: their usual arguments, and the terminal."""

from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console

from voltyard.controller.site.settings import Strategy

console = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)

SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Replace a value of the site file.")
]
From = Annotated[str, typer.Option("--from", metavar="DAY", help="The first local day, such as 2025-03-01.")]
To = Annotated[str, typer.Option("--to", metavar="DAY", help="The day after the last.")]
ChosenStrategy = Annotated[Strategy, typer.Option(help="How the vehicles charge.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write report.html and the CSV and JSON results here.")]
Day = Annotated[str | None, typer.Option("--day", "--from", metavar="DAY", help="The day of history to start on.")]
Faults = Annotated[Path | None, typer.Option(metavar="FILE", help="A scenario of faults to play.")]
