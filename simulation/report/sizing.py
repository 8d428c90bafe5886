"""The files of a sizing."""

import json
from pathlib import Path
from typing import Any

from adapters.files.output import replacing
from controller.site import MAX_DEVICES
from simulation.report.render import render
from simulation.sizing.run import Sized

CHECK_FOLDER = "check"


def write_sizing(directory: Path, sized: Sized, summary: dict[str, Any]) -> None:
    """Writes the check's own results, `report.html` and, last, `summary.json`."""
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
    with replacing(directory / "summary.json") as file:
        file.write(json.dumps(summary, indent=2) + "\n")
