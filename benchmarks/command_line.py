"""The `voltyard` command and a site file for it, for the benchmarks that run it as a user would."""

import subprocess
import sys
from pathlib import Path

from benchmarks.report import ROOT

VOLTYARD = sys.executable, "-m", "voltyard"


def run_voltyard(*arguments: str | Path) -> None:
    """Runs the command silently. If it fails, the benchmark ends with the command's own message."""
    done = subprocess.run([*VOLTYARD, *arguments], cwd=ROOT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"voltyard {arguments[0]} failed:\n{done.stderr}")


def site_text(trucks: int, *, charger_kw: float, limit_kw: float) -> str:
    """Returns a site file with a flat price, and a one-way charger `c0`, `c1` and so on for each truck."""
    lines = [
        'site = { id = "depot", timezone = "Europe/Berlin" }',
        f"grid = {{ import_limit_kw = {limit_kw} }}",
        "tariff = { import_price = 0.2 }",
    ]
    for number in range(trucks):
        lines += ["[[chargers]]", f'id = "c{number}"', f"max_charge_kw = {charger_kw}"]
        lines += ["[[vehicles]]", f'id = "t{number}"', f'charger = "c{number}"', "capacity_kwh = 600"]
    return "\n".join(lines) + "\n"
