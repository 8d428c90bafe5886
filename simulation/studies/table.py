"""The result table: `study.json`, which describes itself, `study.csv` for a spreadsheet, and the report."""

import csv
import json
from collections.abc import Mapping
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

from voltyard.adapters.files.output import atomic_write, spreadsheet_text
from voltyard.controller.billing.bill import Cost
from voltyard.simulation.fleet.toml_text import toml_value
from voltyard.simulation.studies.job import JobOutcome
from voltyard.simulation.studies.scenarios import Layout, Scenario

FORMAT_VERSION = 1
COST_ITEMS = [*(item.name for item in fields(Cost)), "total"]
FIGURES = [
    *("peak_kw", "self_consumption", "departures", "missed_departures", "shortfall_kwh", "overloaded_intervals"),
    *("import_kwh", "export_kwh", "discharged_kwh", "driven_kwh"),
]
BASELINE_FIGURES = ["peak_kw", "self_consumption", "missed_departures", "overloaded_intervals"]

Record = dict[str, Any]


def tabulate(layout: Layout, outcomes: Mapping[str, JobOutcome]) -> Record:
    study, periods = layout.study, layout.study.all_periods
    changed = study.baseline.set or any(period.baseline_set for period in periods)
    baseline_name = f"{study.baseline.strategy}, {'with other settings' if changed else 'on the same site'}"
    return {
        "format_version": FORMAT_VERSION,
        "voltyard_version": version("voltyard"),
        "name": layout.name,
        "design": study.design,
        "currency": layout.scenarios[0].job.site.site.currency,
        "strategies": study.strategies,
        "made_up": study.made_up,
        "baseline": study.baseline.model_dump() | {"name": study.baseline.name or baseline_name},
        "base": {
            "period": periods[0].title,
            "values": layout.base_values,
            **study.model_dump(include={"mode", "fleet", "scale", "set"}),
        },
        "periods": [
            {"name": each.title, "from": each.days[0], "to": each.days[1], "site": each.site or study.site}
            | {"set": each.set, "baseline_set": each.baseline_set}
            for each in periods
        ],
        "axes": [
            {"name": axis.title, "keys": axis.key, "base": layout.base_values[axis.title], "values": axis.values}
            for axis in study.vary
        ],
        "rows": [_row(scenario, outcomes) for scenario in layout.scenarios],
    }


def _row(scenario: Scenario, outcomes: Mapping[str, JobOutcome]) -> Record:
    job, trucks = scenario.job, len(scenario.job.site.vehicles)
    own, baseline = (outcomes.get(each.fingerprint, JobOutcome()) for each in (job, scenario.baseline))
    cause = own.cause or (baseline.cause and f"its baseline failed: {baseline.cause}")
    saving = None
    if own.figures and baseline.figures:
        saving = round(baseline.figures["cost"]["total"] - own.figures["cost"]["total"], 4)
    return {
        "name": scenario.name,
        "period": scenario.period,
        "days": scenario.days,
        "strategy": job.strategy.value,
        "mode": scenario.mode,
        "trucks": trucks,
        "generated_trucks": scenario.generated_trucks,
        "varied": list(scenario.varied),
        "values": scenario.values,
        "settings": scenario.settings,
        "status": "failed" if cause else "not run" if saving is None else "done",
        "cause": cause,
        "saving": saving,
        "saving_per_truck": round(saving / trucks, 4) if saving is not None and trucks else None,
        "figures": own.figures,
        "baseline_figures": baseline.figures,
        "run": job.fingerprint,
        "baseline_run": scenario.baseline.fingerprint,
    }


def write_table(table: Record, out: Path) -> None:
    from voltyard.simulation.report.study import write_study_report

    lines = [_line(table, row) for row in table["rows"]]
    with atomic_write(out / "study.csv") as file:
        file.write("\ufeff")  # Without the mark, Excel takes UTF-8 for the local code page.
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(_cell(name) for name, _ in lines[0])
        writer.writerows([_cell(value) for _, value in line] for line in lines)
    with atomic_write(out / "study.json") as file:
        file.write(json.dumps(table, indent=2, ensure_ascii=False, default=str) + "\n")
    write_study_report(out, table)


def _line(table: Record, row: Record) -> list[tuple[str, Any]]:
    own, baseline = row["figures"] or {}, row["baseline_figures"] or {}
    return [
        ("scenario", row["name"]),
        *((name, row[name]) for name in ("period", "days", "strategy", "mode", "trucks")),
        *((f"set {name}", value) for name, value in row["values"].items()),
        ("status", row["status"]),
        ("foresight", own.get("foresight")),
        ("currency", table["currency"]),
        *((name, row[name]) for name in ("saving", "saving_per_truck")),
        *((f"cost_{item}", own.get("cost", {}).get(item)) for item in COST_ITEMS),
        *((name, own.get(name)) for name in FIGURES),
        ("baseline", table["baseline"]["name"]),
        ("baseline_cost_total", baseline.get("cost", {}).get("total")),
        *((f"baseline_{name}", baseline.get(name)) for name in BASELINE_FIGURES),
        *((name, row[name]) for name in ("cause", "run", "baseline_run")),
    ]


def _cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return toml_value(value)
    return spreadsheet_text(" ".join(value.split()))
