"""The manual against the product. A new page in docs/ is picked up by itself."""

import re
import shutil
import tomllib

import httpx
import openpyxl
import pytest
from typer.main import get_command
from typer.testing import CliRunner

from tests.support import site_reference
from tests.support.influx import until
from tests.support.manual import PAGES, anchors, blocks, commands, prose
from tests.support.processes import ROOT, wait_for_port
from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.mqtt.broker import free_port
from voltyard.cli.app import app
from voltyard.cli.setup_site import write_site
from voltyard.controller.commands import Reason
from voltyard.controller.live.alerts import AlertKind
from voltyard.controller.site import Site
from voltyard.simulation.faults.scenario_file import parse_scenario

CLI = get_command(app)
TESTED_ELSEWHERE = {
    "sh": {"docs/arbitrage.md": "tests/voltyard/cli"},
    "python": {"docs/dispatch.md": "tests/controller/planner"},
    "toml": {
        "docs/ageing.md": "tests/controller/ageing",
        "docs/mapping.md": "tests/adapters/mqtt/mapping",
        "docs/modbus.md": "tests/adapters/modbus",
        "docs/sizing.md": "tests/simulation/sizing",
        "docs/study.md": "tests/simulation/studies",
    },
}
ONLY_PARSED = {
    "fleet": "tests/voltyard/cli runs these lines",
    "--live": "needs an installed site; tests/voltyard/cli runs the live check",
    "--recorded": "needs an installed site with two weeks of recording",
    "--from-influxdb": "needs a logged week; tests/adapters/influx replays a logged day",
    "--scheduler": "needs a Dask cluster; tests/simulation/studies runs one",
    "benchmarks/validation.toml": "takes 22 minutes, on data that may not be redistributed",
    "benchmarks/validation-causes.toml": "needs the same data",
}
"""A command with one of these words is parsed but not run."""
SERVICES = {"run", "simulate"}
FILE_ENDINGS = {"csv", "json", "sqlite", "toml"}


def pages_with(language):
    return [page for page in PAGES if blocks(page, language) and page not in TESTED_ELSEWHERE[language]]


def runnable(page):
    return [words for words in commands(page) if words[0] not in SERVICES and not ONLY_PARSED.keys() & words]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with the files that the manual takes for granted."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples")
    (tmp_path / "study.toml").write_text(blocks("docs/study.md", "toml")[0])
    (tmp_path / "smard.csv").write_text(
        "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh]\n"
        + "".join(f"14.04.2026 0{hour}:00;14.04.2026 0{hour + 1}:00;8{hour},25\n" for hour in range(6))
    )
    (tmp_path / "tours.csv").write_text(
        "vehicle_id,start_time,stop_time,end_time,distance_km\n"
        "t1,2026-04-14 06:00,2026-04-14 15:00,2026-04-15 06:00,210\n"
    )
    book = openpyxl.Workbook()
    for row in [("Zeit", "Bezug kW", "Lieferung kW"), *((f"14.04.2026 0{hour}:00", 50, 0) for hour in range(6))]:
        book.active.append(row)
    book.save("meter.xlsx")
    return tmp_path


@pytest.fixture
def depot(folder):
    return write_site(folder / "depot/site.toml", sample_history=True)[0]


def test_the_key_tables_are_current():
    assert site_reference.PAGE.read_text() == site_reference.page(), "run: python -m tests.support.site_reference"


@pytest.mark.parametrize("word", [*Reason, *AlertKind])
def test_every_reason_and_alert_is_explained(word):
    assert f"`{word}`" in (ROOT / "docs/topics.md").read_text()


@pytest.mark.parametrize("name", CLI.commands)
def test_every_command_and_flag_is_in_the_manual(name):
    assert f"| `voltyard {name} " in (ROOT / "docs/commands.md").read_text()
    named = set(re.findall(r"--[a-z-]+", "".join((ROOT / page).read_text() for page in PAGES)))
    options = [*CLI.params, *CLI.commands[name].params]
    assert {flag for each in options for flag in each.opts + each.secondary_opts if flag.startswith("--")} <= named


def test_the_table_of_commands_names_only_real_flags():
    for name, usage in re.findall(r"(?m)^\| `voltyard (\w+) (.*?)`", (ROOT / "docs/commands.md").read_text()):
        assert set(re.findall(r"--[a-z-]+", usage)) <= {
            flag for each in CLI.commands[name].params for flag in each.opts
        }


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_every_command_parses(page):
    for name, *arguments in commands(page):
        assert not CLI.commands[name].make_context(name, arguments).args


def test_no_exemption_is_out_of_date():
    assert ONLY_PARSED.keys() <= {word for page in PAGES for words in commands(page) for word in words}
    for language, pages in TESTED_ELSEWHERE.items():
        for page, tests in pages.items():
            assert blocks(page, language)
            assert any(page.removeprefix("docs/") in path.read_text() for path in (ROOT / tests).glob("*.py")), page


@pytest.mark.parametrize("page", [page for page in pages_with("sh") if runnable(page)])
def test_the_commands_run(page, folder):
    lines = runnable(page)
    if lines[0][0] != "init":
        write_site(folder / "depot/site.toml", sample_history=True)
    for words in lines:
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert (done.exit_code, bool(done.stdout)) == (0, True), f"{words}\n{done.output}"
        if words[0] in ("plan", "replay") and "--out" in words:
            assert (folder / words[words.index("--out") + 1] / "report.html").exists()


def test_the_services_start_hear_each_other_and_stop(depot, launch):
    """One daemon at a time serves each simulator of the manual, on free ports."""
    lines = [words for page in PAGES for words in commands(page) if words[0] in SERVICES]
    daemons, simulators = ([words for words in lines if words[0] == name] for name in ("run", "simulate"))
    assert daemons
    assert simulators
    for line in daemons:
        broker, web = free_port(), free_port()
        ports = "--set", f"mqtt.embedded_port={broker}", "--set", f"web.listen=127.0.0.1:{web}"
        started = [launch(*line, *ports)]
        wait_for_port(web)
        started += [launch(*words, *ports) for words in simulators]
        with httpx.Client(base_url=f"http://127.0.0.1:{web}", trust_env=False) as client:
            until(lambda: client.get("/api/v1/state").json()["power"]["grid_kw"] is not None)
        for process in started[1:]:
            until(lambda log=process.log: " grid " in log.read_text())
        for process in reversed(started):
            process.terminate()
            assert process.wait() == 0, process.log.read_text()


@pytest.mark.parametrize("page", pages_with("python"))
def test_the_python_examples_run(page, depot, capsys):
    for example in blocks(page, "python"):
        exec(example, {})
        assert capsys.readouterr().out


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_toml_examples_are_valid(page):
    """An example that is only a part of a site file is laid over the template."""
    for example in map(tomllib.loads, blocks(page, "toml")):
        data = tomllib.loads((ROOT / "voltyard/template.toml").read_text())
        if "faults" in example:
            assert parse_scenario(example, page, parse_site(data, page)).faults
            continue
        if "grid" in example:
            data = {}
        for name, section in example.items():
            data[name] = data.get(name, {}) | section if isinstance(section, dict) else section
        assert example.keys() <= parse_site(data, page).model_fields_set


@pytest.mark.parametrize("page", PAGES)
def test_every_link_resolves(page):
    path, broken = ROOT / page, []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(path)):
        name, _, anchor = link.partition("#")
        target = path.parent / name if name else path
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_the_readme_leads_to_every_page():
    assert set(re.findall(r"\((docs/[\w-]+\.md)\)", prose(ROOT / "README.md"))) == set(PAGES) - {
        "README.md",
        "docs/index.md",
    }


def test_every_site_key_that_the_manual_names_exists():
    sections = {name: site_reference.models_in(field.annotation) for name, field in Site.model_fields.items()}
    named = {pair for page in PAGES for pair in re.findall(r"`([a-z_]+)\.([a-z_0-9]+)[` ]", prose(ROOT / page))}
    keys = {(section, key) for section, key in named if section in sections and key not in FILE_ENDINGS}
    assert len(keys) > 30
    assert not {(section, key) for section, key in keys if key not in sections[section][0].model_fields}
