"""Finished runs, each in a folder named by its fingerprint."""

import json
import zlib
from pathlib import Path

from voltyard.adapters.files.output import atomic_write
from voltyard.simulation.studies.job import JobOutcome

FORMAT_VERSION = 1
FOLDER = "runs"


def keep(out: Path, fingerprint: str, outcome: JobOutcome) -> None:
    """`run.json` comes last, so a run that has one is whole."""
    folder = out / FOLDER / fingerprint
    for name, packed in outcome.files.items():
        with atomic_write(folder / Path(name).name) as file:
            file.write(zlib.decompress(packed).decode())
    record = {"format_version": FORMAT_VERSION, "files": sorted(outcome.files), "figures": outcome.figures}
    with atomic_write(folder / "run.json") as file:
        file.write(json.dumps(record, indent=2) + "\n")


def kept(out: Path, fingerprint: str, details: bool) -> JobOutcome | None:
    """None where the run is missing or damaged, or lacks the result files that `details` asks for."""
    folder = out / FOLDER / fingerprint
    try:
        record = json.loads((folder / "run.json").read_bytes())
        has_files = record["files"] and all((folder / name).is_file() for name in record["files"])
        usable = record["format_version"] == FORMAT_VERSION and "total" in record["figures"]["cost"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return JobOutcome(record["figures"]) if usable and (has_files or not details) else None
