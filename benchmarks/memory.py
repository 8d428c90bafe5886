"""Resident memory of `voltyard run` and its workers, controlling 30 simulated trucks for a minute.

python -m benchmarks.memory
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress

import psutil

from benchmarks.cases import SHARED
from voltyard.adapters.mqtt.broker import free_port

if __name__ == "__main__":
    site = SHARED / "cases" / "summer.toml"
    if not site.exists():
        sys.exit(f"This benchmark needs {site}")
    with tempfile.TemporaryDirectory() as directory:
        voltyard = sys.executable, "-m", "voltyard"
        settings = site, "--set", f"mqtt.embedded_port={free_port()}", "--set", f"storage.directory={directory}"
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        daemon = psutil.Popen([*voltyard, "run", *settings], **quiet)
        simulator = subprocess.Popen([*voltyard, "simulate", *settings, "--day", "2021-08-10"], **quiet)
        samples = []
        for _ in range(600):
            time.sleep(0.1)
            with suppress(psutil.NoSuchProcess):
                samples.append([each.memory_info().rss / 2**20 for each in (daemon, *daemon.children())])
        for process in (simulator, daemon):
            process.terminate()
            process.wait()
    for label, sample in (("highest", max(samples, key=sum)), ("at the end", samples[-1])):
        print(f"{label}: {sum(sample):.0f} MB ({' + '.join(f'{each:.0f}' for each in sample)})")
