"""The HTML report of a study."""

from pathlib import Path
from typing import Any

from voltyard.simulation.report.render import render

STRATEGY_LABELS = {
    "uncontrolled": "Uncontrolled",
    "unidirectional": "One-way",
    "bidirectional": "Two-way",
    "decentralised": "Decentralised",
}


def write_study_report(directory: Path, table: dict[str, Any]) -> None:
    """Writes `report.html` from `table`, which is the content of `study.json`."""
    done = [row for row in table["rows"] if row["status"] == "done"]
    render(
        directory,
        "study.html",
        study=table,
        strategies=STRATEGY_LABELS,
        base=[row for row in done if not row["varied"]],
        foresight={row["figures"]["foresight"] for row in done if row["strategy"] != "uncontrolled"},
        data={
            "currency": table["currency"],
            "design": table["design"],
            "axes": [axis["name"] for axis in table["axes"]],
            "rows": [_chart_row(row) for row in done],
        },
    )


def _chart_row(row: dict[str, Any]) -> dict[str, Any]:
    """Returns what the sensitivity charts need of a scenario."""
    figures = row["figures"]
    return {
        "period": row["period"],
        "varied": row["varied"],
        "saving": row["saving"],
        "saving_per_truck": row["saving_per_truck"],
        "peak_kw": figures["peak_kw"],
        "missed_departures": figures["missed_departures"],
        "cost": figures["cost"]["total"],
        "strategy": STRATEGY_LABELS[row["strategy"]],
        "values": {axis: _number_or_text(value) for axis, value in row["values"].items()},
    }


def _number_or_text(value: object) -> float | str:
    return value if isinstance(value, int | float) and not isinstance(value, bool) else str(value)
