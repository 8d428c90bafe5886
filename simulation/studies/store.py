"""Finished runs on disk, each in `runs/<fingerprint>/`.

The folder holds the run's result files, if they were asked for, and `run.json` with the keys `format_version`, `files`
(the names of those result files) and `figures`.
"""

import json
import zlib
from pathlib import Path

from voltyard.adapters.files.output import atomic_write
from voltyard.simulation.studies.job import JobOutcome

FORMAT_VERSION = 1
FOLDER = "runs"


def save_run(out: Path, fingerprint: str, outcome: JobOutcome) -> None:
    """Saves a run. `run.json` is written last, so a folder that has one is complete."""
    folder = out / FOLDER / fingerprint
    for name, compressed in outcome.files.items():
        with atomic_write(folder / Path(name).name) as file:
            file.write(zlib.decompress(compressed).decode("utf-8"))
    record = {"format_version": FORMAT_VERSION, "files": sorted(outcome.files), "figures": outcome.figures}
    with atomic_write(folder / "run.json") as file:
        file.write(json.dumps(record, indent=2) + "\n")


def load_run(out: Path, fingerprint: str, details: bool) -> JobOutcome | None:
    """Returns a saved run, or None if it is missing or damaged, or lacks the result files that `details` asks for."""
    folder = out / FOLDER / fingerprint
    try:
        record = json.loads((folder / "run.json").read_text(encoding="utf-8-sig"))
        has_files = record["files"] and all((folder / name).is_file() for name in record["files"])
        is_usable = record["format_version"] == FORMAT_VERSION and "total" in record["figures"]["cost"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if not is_usable or (details and not has_files):
        return None
    return JobOutcome(record["figures"])
