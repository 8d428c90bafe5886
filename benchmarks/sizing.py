"""Runs `voltyard size` with the offers of benchmarks/sizing.toml, and compares its estimate with its check."""

import json
import re
import tempfile
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from time import perf_counter
from typing import Any

from benchmarks.command_line import run_voltyard
from benchmarks.report import SHARED, BenchmarkParser, Table, percent, publish

BLOCKS = ("sizing",)

SIZING_FILE = Path(__file__).with_name("sizing.toml")

Summary = dict[str, Any]
"""The contents of a sizing's `summary.json`."""


def _sizing_file(folder: Path, made_up: bool, small: bool) -> Path:
    """Returns the sizing file, or a copy of it for other data or fewer days."""
    if made_up:
        site_file = folder / "depot" / "site.toml"
        run_voltyard("init", site_file, "--sample-history")
        keys = {"from": "2026-04-06", "to": "2026-04-07" if small else "2026-04-27"}
    elif small:
        site_file = SHARED / "depot" / "2021" / "site.toml"
        keys = {"from": "2021-06-14", "to": "2021-06-15"}
    else:
        return SIZING_FILE
    keys["site"] = json.dumps(site_file.as_posix())
    text = re.sub(r"(?m)^(site|from|to) = .*", lambda line: f"{line[1]} = {keys[line[1]]}", SIZING_FILE.read_text())
    copy = folder / "sizing.toml"
    copy.write_text(text)
    return copy


def design_table(summary: Summary, seconds: float) -> Table:
    design = summary["design"]
    estimate, checked = summary["lifecycle_cost"], summary["check"]["lifecycle_cost"]
    break_even = summary["break_even_cost_per_kwh"].get("storage")
    rows = [
        ("Grid connection, kW", f"{design['grid_kw']:,.0f}"),
        ("PV, kW", f"{design['pv_kw']:,.0f}"),
        ("Storage, kWh", f"{design['storage_kwh']:,.0f}"),
        ("Price below which storage would be built, EUR/kWh", "" if break_even is None else f"{break_even:,.0f}"),
        (f"Estimated cost over {summary['years']} years, EUR", f"{estimate:,.0f}"),
        ("The same by the check, EUR", f"{checked:,.0f}"),
        ("Difference", percent(abs(estimate - checked) / abs(checked))),
        ("Time, minutes", f"{seconds / 60:.0f}"),
    ]
    return Table(("Figure", "Value"), rows)


def connection_table(summary: Summary) -> Table:
    rows = [
        (f"`{strategy}`", f"{ceil(answer['smallest_kw']):,}", f"{answer['most_trucks']:,}")
        for strategy, answer in summary["connection"].items()
    ]
    headers = "Strategy", "Smallest connection, kW", "Most trucks on the existing connection"
    return Table(headers, rows, "With nothing built:")


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("sizing", __doc__).options(arguments)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sizing_file = _sizing_file(folder, options.made_up, options.small)
        began = perf_counter()
        run_voltyard("size", sizing_file, "--out", folder / "out")
        seconds = perf_counter() - began
        summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
    publish("sizing", [design_table(summary, seconds), connection_table(summary)], options)


if __name__ == "__main__":
    main()
