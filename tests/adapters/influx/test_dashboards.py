"""Grafana's files: against their source, against Grafana's schema, and every query on the real InfluxDB."""

import json
import re
import shutil
import subprocess

import pytest
import yaml

import voltyard
from deploy.grafana import source
from tests.support.depots import at
from tests.support.processes import program
from voltyard.controller.commands import Reason
from voltyard.controller.live.alerts import AlertKind

BOARDS = {path.stem: json.loads(path.read_text()) for path in sorted((source.FOLDER / "dashboards").glob("*.json"))}


def provisioned(name):
    return yaml.safe_load((source.FOLDER / "provisioning" / name).read_text())


RULES = {rule["uid"]: rule for group in provisioned("alerting/voltyard.yaml")["groups"] for rule in group["rules"]}


def ask(influxd, query, since, until, variables=None):
    """Fills the query in as Grafana would, and gives the values of each column of each series."""
    query = query.replace("$timeFilter", f"time >= {since * 1000:.0f}ms and time <= {until * 1000:.0f}ms")
    forms = {"regex": re.escape, "sqlstring": "'{}'".format}
    query = re.sub(r"\$\{(\w+):(\w+)\}", lambda match: forms[match[2]](variables[match[1]]), query)
    found = {}
    for series in influxd.series("day", query.replace("$__interval", "15m")):
        for column, values in list(zip(series["columns"], zip(*series["values"], strict=True), strict=True))[1:]:
            found[*series.get("tags", {}).values(), column] = [value for value in values if value is not None]
    return found


def panel_data(influxd, day, board, run):
    variables = {}
    for variable in board["templating"]["list"]:
        (values,) = ask(influxd, variable["query"], day.start, day.end, variables).values()
        variables[variable["name"]] = run if variable["name"] == "run" else values[0]
        assert variables[variable["name"]] in values
    now = at(23.9)
    for panel in board["panels"]:
        assert set(re.findall(r"\$(\w+)", panel["title"])) <= variables.keys()
        # Grafana narrows a panel to its `timeFrom` only while the dashboard follows the clock.
        since = now - {"2m": 120, "1h": 3600}[panel["timeFrom"]] if "timeFrom" in panel and run == "live" else day.start
        for target in panel["targets"]:
            yield panel["title"], target["alias"], ask(influxd, target["query"], since, now, variables)


def test_the_files_are_current():
    made = source.files()
    assert {path.stem for path in made if path.suffix == ".json"} == BOARDS.keys()
    assert all(path.read_text() == text for path, text in made.items()), "run: python -m deploy.grafana.source"


def test_every_reason_and_kind_of_alert_has_its_place():
    assert source.depot.REASONS.keys() == set(Reason)
    assert source.health.KINDS.keys() == {kind.replace("-", "_") for kind in AlertKind}


def test_panels_and_rules_use_the_provisioned_source():
    (datasource,) = provisioned("datasources/influxdb.yaml")["datasources"]
    used = {panel["datasource"]["uid"] for board in BOARDS.values() for panel in board["panels"]}
    assert used | {rule["data"][0]["datasourceUid"] for rule in RULES.values()} == {datasource["uid"]}


@pytest.mark.parametrize("name", BOARDS)
def test_every_column_of_every_panel_has_data(influxd, day, name):
    for title, alias, found in panel_data(influxd, day, BOARDS[name], "live"):
        columns = {key[-1] for key in found}
        assert columns, (title, alias)
        # At midnight no vehicle has a departure ahead of it; the next test has those columns.
        if title != "Next to leave":
            assert columns == {key[-1] for key, values in found.items() if values}, (title, alias)


def test_the_readiness_table_shows_who_will_be_short(influxd, day):
    (panel,) = (each for each in BOARDS["voltyard-fleet"]["panels"] if each["title"] == "Next to leave")
    found = ask(influxd, panel["targets"][0]["query"], at(12.5) - 120, at(12.5), {"site": "depot", "run": "live"})
    assert {key[0] for key in found} == {"late"}
    assert all(len(values) == 1 for values in found.values())
    (real,) = (each for each in day.logged.loop.depot.flows().departures if each.missed)
    assert found["late", "Will be short"] == [pytest.approx(real.shortfall_kwh, abs=1)]


def test_a_written_run_fills_the_costs_dashboard_with_its_own_bill(influxd, day):
    result = voltyard.plan(day.site_file, "2025-03-03", "2025-03-04", to_influxdb="best v1.0")
    panels = list(panel_data(influxd, day, BOARDS["voltyard-costs"], "best v1.0"))
    assert all(found and all(found.values()) for _, _, found in panels)
    days = [values for title, _, found in panels if title.startswith("Cost by day") for values in found.values()]
    assert sum(amount for (amount,) in days) == pytest.approx(result.cost.total)


@pytest.mark.parametrize(
    ("hour", "firing"),
    [(2, set()), (8, {"storage", "not-ready"}), (23, set()), (26, {"silent"})],
)
def test_alert_rules_get_data_and_fire_only_for_their_cause(influxd, day, hour, firing):
    latest = {}
    for uid, rule in RULES.items():
        stage, now = rule["data"][0], at(hour) + 30
        found = ask(influxd, stage["model"]["query"], now - stage["relativeTimeRange"]["from"], now)
        latest |= {uid.removeprefix("voltyard-"): values[-1] for (site, _), values in found.items() if site == "depot"}
    assert len(latest) == (1 if "silent" in firing else len(RULES))
    assert {name for name, value in latest.items() if value > 0} == firing


def test_every_kind_of_alert_about_devices_or_services_has_a_rule():
    queries = " ".join(rule["data"][0]["model"]["query"] for rule in RULES.values())
    unwatched = {kind for kind in AlertKind if f'"alerts_{kind.replace("-", "_")}"' not in queries}
    assert unwatched == {
        AlertKind.OVERLOAD,
        AlertKind.METER_SILENT,
        AlertKind.METER_IMPLAUSIBLE,
        AlertKind.CLOCK,
        AlertKind.SCHEDULE,
    }


@pytest.fixture(scope="module")
def npm_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grafana")
    shutil.copytree(source.FOLDER / "check", folder, dirs_exist_ok=True)
    install = "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--no-fund", "--prefer-offline"
    subprocess.run([program("npm"), *install], cwd=folder, check=True, capture_output=True, timeout=300)
    return folder


def number_formats():
    """Returns each unit, with its decimals, that any panel or column shows a number in."""
    found = set()
    for config in (panel["fieldConfig"] for board in BOARDS.values() for panel in board["panels"]):
        overrides = [{each["id"]: each["value"] for each in override["properties"]} for override in config["overrides"]]
        found |= {(look["unit"], look.get("decimals")) for look in (config["defaults"], *overrides) if "unit" in look}
    return {(unit, decimals) for unit, decimals in found if not unit.startswith("time:")}


def test_grafanas_own_formatting_shows_every_figure_to_within_five_per_cent(npm_folder):
    sizes = {"MW": 1000, "MWh": 1000, "%": 0.01, "min": 60, "mins": 60, "hour": 3600, "hours": 3600, "kB": 1000}
    formats = [*number_formats(), ("kwatt", 0)]
    triples = [(unit, decimals, value) for unit, decimals in formats for value in (14, 89, 999, 1499, -1499, 5399)]
    command = [program("node"), "format.js"]
    done = subprocess.run(command, cwd=npm_folder, input=json.dumps(triples), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    misleading = set()
    for (unit, decimals, value), shown in zip(triples, json.loads(done.stdout), strict=True):
        number, suffix = re.fullmatch(r"(-?[\d,.]+) ?(.*)", shown).groups()
        if float(number.replace(",", "")) * sizes.get(suffix, 1) != pytest.approx(value, rel=0.05):
            misleading.add((unit, decimals))
    assert misleading == {("kwatt", 0)}
    assert not misleading & number_formats()


def test_the_dashboards_fit_grafanas_schema_and_mistakes_do_not(npm_folder):
    texts = {name: json.dumps(board, indent=1) for name, board in BOARDS.items()}
    mistakes = {'"gridPos"': '"gridPoss"', '"colorMode"': '"colourMode"', '"stepAfter"': '"stepLater"'}
    wrong = {f"wrong{n}": texts["voltyard-depot"].replace(*pair, 1) for n, pair in enumerate(mistakes.items())}
    for name, text in (texts | wrong).items():
        (npm_folder / f"{name}.ts").write_text(
            f"import type {{ Checked }} from './dashboard';\nconst _: Checked = {text}"
        )
    flags = "--noEmit", "--strict", "--skipLibCheck", "--module", "preserve", "--target", "es2022"
    command = [program("node"), "node_modules/typescript/bin/tsc", *flags, *(f"{name}.ts" for name in texts | wrong)]
    output = subprocess.run(command, cwd=npm_folder, capture_output=True, text=True, timeout=300).stdout
    assert set(re.findall(r"^(\S+)\.ts\(", output, re.MULTILINE)) == wrong.keys(), output
    assert all(mistake.strip('"') in output for mistake in mistakes.values())
