"""A study's results: `study.json`, `study.csv` for a spreadsheet, and the report.

Both tables are public formats. Every key is therefore spelled out here, and none is taken from a field's name.
"""

import csv
import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from voltyard.adapters.files.output import atomic_write, spreadsheet_text
from voltyard.simulation.fleet.toml_text import toml_value
from voltyard.simulation.studies.definition import Study, StudyPeriod
from voltyard.simulation.studies.job import JobOutcome
from voltyard.simulation.studies.scenarios import Scenario, StudyLayout

FORMAT_VERSION = 1
CSV_COST_ITEMS = ["energy", "levies", "levy_refund", "grid_fee", "demand", "wear", "public_charging", "total"]
CSV_FIGURES = [
    "peak_kw",
    "self_consumption",
    "departures",
    "missed_departures",
    "shortfall_kwh",
    "overloaded_intervals",
    "import_kwh",
    "export_kwh",
    "discharged_kwh",
    "driven_kwh",
]
CSV_BASELINE_FIGURES = ["peak_kw", "self_consumption", "missed_departures", "overloaded_intervals"]

Record = dict[str, Any]


def tabulate(layout: StudyLayout, outcomes: Mapping[str, JobOutcome]) -> Record:
    """Returns the content of `study.json`. `outcomes` are keyed by fingerprint, and may be incomplete."""
    study = layout.study
    return {
        "format_version": FORMAT_VERSION,
        "voltyard_version": version("voltyard"),
        "name": layout.name,
        "design": study.design,
        "currency": layout.scenarios[0].job.site.site.currency,
        "strategies": study.strategies,
        "made_up": study.made_up,
        "baseline": _baseline_record(study),
        "base": _base_record(layout),
        "periods": [_period_record(study, period) for period in study.all_periods],
        "axes": [
            {"name": axis.title, "keys": axis.key, "base": layout.base_values[axis.title], "values": axis.values}
            for axis in study.vary
        ],
        "rows": [_scenario_record(scenario, outcomes) for scenario in layout.scenarios],
    }


def _baseline_record(study: Study) -> Record:
    baseline = study.baseline
    has_own_settings = baseline.set or any(period.baseline_set for period in study.all_periods)
    default_name = f"{baseline.strategy}, {'with other settings' if has_own_settings else 'on the same site'}"
    return {"name": baseline.name or default_name, "strategy": baseline.strategy, "set": baseline.set}


def _base_record(layout: StudyLayout) -> Record:
    study = layout.study
    return {
        "period": study.all_periods[0].title,
        "values": layout.base_values,
        "mode": study.mode,
        "fleet": {
            "trips": study.fleet.trips,
            "trucks": study.fleet.trucks,
            "regional_share": study.fleet.regional_share,
            "seed": study.fleet.seed,
        },
        "scale": {
            "pv_peak_kw": study.scale.pv_peak_kw,
            "building": study.scale.building,
            "prices": study.scale.prices,
            "trip_energy": study.scale.trip_energy,
        },
        "set": study.set,
    }


def _period_record(study: Study, period: StudyPeriod) -> Record:
    first, end = period.days
    return {
        "name": period.title,
        "from": first,
        "to": end,
        "site": period.site or study.site,
        "set": period.set,
        "baseline_set": period.baseline_set,
    }


def _scenario_record(scenario: Scenario, outcomes: Mapping[str, JobOutcome]) -> Record:
    outcome = outcomes.get(scenario.job.fingerprint, JobOutcome())
    baseline = outcomes.get(scenario.baseline.fingerprint, JobOutcome())
    trucks = len(scenario.job.site.vehicles)
    cause = outcome.cause or (baseline.cause and f"its baseline failed: {baseline.cause}")
    status = "failed" if cause else "not run"
    saving = saving_per_truck = None
    if outcome.figures and baseline.figures:
        status = "done"
        saving = round(baseline.figures["cost"]["total"] - outcome.figures["cost"]["total"], 4)
        saving_per_truck = round(saving / trucks, 4) if trucks else None
    return {
        "name": scenario.name,
        "period": scenario.period,
        "days": scenario.days,
        "strategy": scenario.job.strategy.value,
        "mode": scenario.mode,
        "trucks": trucks,
        "generated_trucks": scenario.generated_trucks,
        "varied": list(scenario.varied),
        "values": scenario.values,
        "settings": scenario.settings,
        "status": status,
        "cause": cause,
        "saving": saving,
        "saving_per_truck": saving_per_truck,
        "figures": outcome.figures,
        "baseline_figures": baseline.figures,
        "run": scenario.job.fingerprint,
        "baseline_run": scenario.baseline.fingerprint,
    }


def write_table(table: Record, out: Path) -> None:
    """Writes `study.csv`, `study.json` and `report.html` from the result of `tabulate`."""
    # The daemon shares a command line with this module, and should not have to load a template engine.
    from voltyard.simulation.studies.report import write_study_report

    lines = [_csv_line(table, row) for row in table["rows"]]
    with atomic_write(out / "study.csv") as file:
        file.write("\ufeff")  # Without the byte order mark, Excel takes UTF-8 for the local code page.
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_csv_cell, lines[0]))
        writer.writerows(map(_csv_cell, line.values()) for line in lines)
    with atomic_write(out / "study.json") as file:
        file.write(json.dumps(table, indent=2, ensure_ascii=False, default=str) + "\n")
    write_study_report(out, table)


def _csv_line(table: Record, row: Record) -> Record:
    """Returns a scenario's values by column heading."""
    figures = row["figures"] or {}
    baseline = row["baseline_figures"] or {}
    return {
        "scenario": row["name"],
        **{key: row[key] for key in ("period", "days", "strategy", "mode", "trucks")},
        **{f"set {axis}": value for axis, value in row["values"].items()},
        "status": row["status"],
        "foresight": figures.get("foresight"),
        "currency": table["currency"],
        "saving": row["saving"],
        "saving_per_truck": row["saving_per_truck"],
        **{f"cost_{item}": figures.get("cost", {}).get(item) for item in CSV_COST_ITEMS},
        **{key: figures.get(key) for key in CSV_FIGURES},
        "baseline": table["baseline"]["name"],
        "baseline_cost_total": baseline.get("cost", {}).get("total"),
        **{f"baseline_{key}": baseline.get(key) for key in CSV_BASELINE_FIGURES},
        **{key: row[key] for key in ("cause", "run", "baseline_run")},
    }


def _csv_cell(value: object) -> str:
    if value is None:
        return ""
    if not isinstance(value, str):
        return toml_value(value)
    on_one_line = " ".join(value.split())
    return spreadsheet_text(on_one_line)
