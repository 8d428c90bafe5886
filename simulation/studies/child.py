"""The program that runs one job: a parcel comes on the given file descriptor, and the outcome leaves on stdout."""

import os
import pickle
import sys
import tempfile
import threading
import zlib
from pathlib import Path

from voltyard.controller.errors import VoltyardError
from voltyard.simulation import runs
from voltyard.simulation.studies.figures import figures_of
from voltyard.simulation.studies.job import JobOutcome, StudyJob


def run_job(job: StudyJob, details: bool) -> JobOutcome:
    run = runs.plan if job.mode == "plan" else runs.replay
    try:
        result = run(job.site, job.history, job.start, job.end, job.strategy)
    except VoltyardError as error:
        return JobOutcome(cause=str(error))
    files = {}
    if details:
        with tempfile.TemporaryDirectory() as folder:
            result.write(folder)
            files = {path.name: zlib.compress(path.read_bytes(), 1) for path in Path(folder).iterdir()}
    return JobOutcome(figures_of(result), files=files)


def _end_with_the_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def main() -> None:
    # A solver may print, and that must not land in the answer.
    with os.fdopen(int(sys.argv[1]), "rb") as question, os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        job, details = pickle.loads(zlib.decompress(question.read()))
        threading.Thread(target=_end_with_the_parent, daemon=True).start()
        pickle.dump(run_job(job, details), answer)


if __name__ == "__main__":
    main()
