"""Finished runs, each in a folder named by its fingerprint."""

import json
import zlib
from pathlib import Path

from adapters.files.output import replacing
from simulation.study.job import Outcome

FORMAT_VERSION = 1
FOLDER = "runs"


def keep(out: Path, fingerprint: str, outcome: Outcome) -> None:
    """`run.json` comes last, so a run that has one is whole."""
    folder = out / FOLDER / fingerprint
    for name, packed in outcome.files.items():
        with replacing(folder / Path(name).name) as file:
            file.write(zlib.decompress(packed).decode())
    record = {"format_version": FORMAT_VERSION, "files": sorted(outcome.files), "figures": outcome.figures}
    with replacing(folder / "run.json") as file:
        file.write(json.dumps(record, indent=2) + "\n")


def kept(out: Path, fingerprint: str, details: bool) -> Outcome | None:
    """None where the run is missing or damaged, or lacks the result files that `details` asks for."""
    folder = out / FOLDER / fingerprint
    try:
        record = json.loads((folder / "run.json").read_bytes())
        has_files = record["files"] and all((folder / name).is_file() for name in record["files"])
        usable = record["format_version"] == FORMAT_VERSION and "total" in record["figures"]["cost"]
    except (OSError, ValueError, KeyError, TypeError):
        return None
    return Outcome(record["figures"]) if usable and (has_files or not details) else None
