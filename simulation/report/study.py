"""The report on a study."""

from pathlib import Path
from typing import Any

from voltyard.simulation.report.render import render

STRATEGIES = {
    "uncontrolled": "Uncontrolled",
    "unidirectional": "One-way",
    "bidirectional": "Two-way",
    "decentralised": "Decentralised",
}


def write_study_report(directory: Path, table: dict[str, Any]) -> None:
    """`table` is what `study.json` holds."""
    done = [row for row in table["rows"] if row["status"] == "done"]
    plotted = [
        {key: row[key] for key in ("period", "varied", "saving", "saving_per_truck")}
        | {key: row["figures"][key] for key in ("peak_kw", "missed_departures")}
        | {"cost": row["figures"]["cost"]["total"], "strategy": STRATEGIES[row["strategy"]]}
        | {"values": {name: _plain(value) for name, value in row["values"].items()}}
        for row in done
    ]
    render(
        directory,
        "study.html",
        study=table,
        strategies=STRATEGIES,
        base=[row for row in done if not row["varied"]],
        foresight={row["figures"]["foresight"] for row in done if row["strategy"] != "uncontrolled"},
        data={key: table[key] for key in ("currency", "design")}
        | {"axes": [axis["name"] for axis in table["axes"]], "rows": plotted},
    )


def _plain(value: object) -> float | str:
    return value if isinstance(value, int | float) and not isinstance(value, bool) else str(value)
