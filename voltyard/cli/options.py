"""The choices, limits and shared options that the commands declare.

The help is built from these, so this module imports nothing that loads NumPy. That is why it repeats three things that
are defined elsewhere. tests/voltyard/cli/test_help.py checks that each copy equals its original.
"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

MAX_TRUCKS = 5000
"""This repeats the site file's limit on the number of devices."""
DEFAULT_REGIONAL_SHARE = 0.3
"""This repeats the share of regional trucks in the fleet generator's presets."""
DEFAULT_LISTEN_S = 60.0
"""`check --live` listens for twice the meters' usual timeout, so that a meter which reports too rarely shows."""
MAX_JOBS = 256


class StrategyChoice(StrEnum):
    """The values of `--strategy`. They repeat those of the controller's `Strategy`."""

    UNCONTROLLED = "uncontrolled"
    UNIDIRECTIONAL = "unidirectional"
    BIDIRECTIONAL = "bidirectional"
    DECENTRALISED = "decentralised"


class FileKind(StrEnum):
    """What a file that is given to `convert` holds."""

    PRICES = "prices"
    POWER = "power"
    TRIPS = "trips"


def option(metavar: str, text: str, **settings: Any) -> Any:
    """Returns an option whose value the help shows as `metavar` and explains with `text`."""
    return typer.Option(metavar=metavar, help=text, **settings)


SiteFile = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Replace a value of the site file.")
]
From = Annotated[str, typer.Option("--from", metavar="DAY", help="The first local day, such as 2025-03-01.")]
To = Annotated[str, typer.Option("--to", metavar="DAY", help="The day after the last.")]
Day = Annotated[str | None, typer.Option("--day", "--from", metavar="DAY", help="The day of history to start on.")]
ChosenStrategy = Annotated[StrategyChoice, typer.Option(help="How the vehicles charge.")]
Out = Annotated[Path | None, option("DIR", "Write report.html and the CSV and JSON results here.")]
Faults = Annotated[Path | None, option("FILE", "A scenario of faults to play.")]
Recorded = Annotated[bool, typer.Option("--recorded", help="Use the daemon's recording, not [history].")]
FromInfluxdb = Annotated[
    bool, typer.Option("--from-influxdb", help="Use what the daemon logged to InfluxDB, not [history].")
]
ToInfluxdb = Annotated[str | None, option("NAME", "Write the result to InfluxDB as the run NAME.")]
