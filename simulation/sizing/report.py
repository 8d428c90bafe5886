"""Writes the result files of a sizing."""

import json
from pathlib import Path
from typing import Any

from voltyard.adapters.files.output import atomic_write
from voltyard.controller.site import MAX_DEVICES
from voltyard.simulation.report.render import render
from voltyard.simulation.sizing.run import SizingResult

CHECK_FOLDER = "check"


def write_sizing(directory: Path, sized: SizingResult, summary: dict[str, Any]) -> None:
    """Writes the results of the check's plan, then `report.html`, and last `summary.json`."""
    case = sized.case
    sized.check.result.write(directory / CHECK_FOLDER)
    render(
        directory,
        "sizing.html",
        sized=summary,
        site=case.site,
        days=(case.sizing.end - case.sizing.first).days,
        offers=case.offers,
        existing_kw=case.existing_kw,
        many_trucks=MAX_DEVICES,
        data={"currency": summary["currency"], "sensitivity": summary["sensitivity"]},
    )
    with atomic_write(directory / "summary.json") as file:
        file.write(json.dumps(summary, indent=2) + "\n")
