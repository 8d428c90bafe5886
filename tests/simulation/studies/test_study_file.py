"""Reading a study file, and the examples of one."""

import re
import tomllib

import pytest

from tests.simulation.studies.rig import MONDAY, SITE, TOP, TUESDAY, rows_of, vary, write_study
from tests.support.processes import ROOT
from voltyard.adapters.files.validation import validated
from voltyard.cli.setup_site import write_site
from voltyard.controller.errors import InputError
from voltyard.simulation.studies.definition import Study, read_study
from voltyard.simulation.studies.scenarios import lay_out

BASE = TOP + MONDAY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BASE.replace("version = 1", ""), "version: is required"),
        (BASE.replace("version = 1", "version = 2"), "of version 1, not 2"),
        (BASE.replace("strategies", "strategy"), "strategy: unknown key; did you mean strategies?"),
        (BASE + "form = 1", "periods[number 1].form: unknown key; did you mean from?"),
        (BASE + 'mode = "replay"', "mode: unknown key; it belongs at the top of the file"),
        (BASE + "year = 2025", "periods[number 1]: give either year, or both from and to"),
        (BASE.replace("to = 2025-03-04", "to = 2025-03-03"), "the day given as to is excluded"),
        (BASE.replace("2025-03-03", '"3.3.2025"'), "from: must be a day such as 2025-03-01"),
        (BASE + MONDAY, "periods: Monday stands 2 times"),
        (TOP, "names no days"),
        (SITE, "is a site file"),
        (BASE + TUESDAY + 'site = "absent.toml"', "absent.toml: cannot be read"),
        (BASE + TUESDAY + "set.history.prices = 'absent.csv'", "absent.csv: cannot be read"),
        (TOP + "years = [2025]", "has no value for 2025-01-01T00:00"),
        (BASE + vary("grid.import_limit", [1]), "grid.import_limit: unknown key; did you mean import_limit_kw?"),
        (BASE + vary("grid.import_limit_kw", [400, -1]), "Monday, grid.import_limit_kw = -1: "),
        (BASE + vary("fleet.truck", [1]), "fleet.truck: unknown key; did you mean trucks?"),
        (BASE + vary("tarif.import_price", [1]), "did you mean tariff?"),
        (BASE + vary("grid", [1]), "grid: write it as section.key"),
        (BASE + vary("vehicles.t9.priority", [1]), "no vehicles table with the id t9"),
        (BASE + vary("vehicles", [[]]), "vary fleet.trucks"),
        (BASE + vary("pv.peak_kw", [1]), "vary scale.pv_peak_kw"),
        (BASE + vary("fleet.trucks", [1, 1]), "values holds 1 twice"),
        (BASE + vary("fleet.trucks", []), "values: must not be empty"),
        (BASE + vary("planner.solver", ["pyomo:nosuch"]), "cannot find the solver nosuch"),
        (BASE + "[set]\npv.peak_kw = 0\n[scale]\npv_peak_kw = 9", "that plant's rating in pv.peak_kw"),
        (BASE + "[baseline]\nset.tariff.import_price = 'flat'", "the baseline of Monday: "),
        (BASE + vary("fleet.seed", [*range(50)]) + vary("scale.prices", [*range(41)]), "2,050 scenarios; the limit"),
    ],
)
def test_bad_input_is_refused_with_its_place_before_anything_runs(depot, text, message):
    with pytest.raises(InputError, match=f"(?s)study.toml: .*{re.escape(message)}"):
        lay_out(write_study(depot, text))


@pytest.mark.parametrize(
    "line", ['"vehicles.t2.priority" = 3', "vehicles.t2.priority = 3", "vehicles.t2 = {priority = 3}"]
)
def test_a_key_is_the_same_with_and_without_quotes(depot, line):
    (scenario,) = lay_out(write_study(depot, f"{BASE}[set]\n{line}")).scenarios
    assert [vehicle.priority for vehicle in scenario.job.site.vehicles] == [0, 3]


def test_the_example_has_the_sensitivities_of_biedenbach_and_strunz_and_needs_no_data():
    layout = lay_out(ROOT / "examples/paper-study.toml", most_days=1)
    assert len(layout.scenarios) == 4 * 2 + 14
    assert list(layout.base_values.values()) == [0.133, 1000, 30, 100, 5000]
    assert [vehicle.capacity_kwh for vehicle in layout.scenarios[0].job.site.vehicles].count(500) == 9
    assert read_study(ROOT / "benchmarks/validation.toml").vary == layout.study.vary


def test_the_manuals_first_study_runs_and_its_others_are_valid(tmp_path):
    first, *others = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/study.md").read_text(), re.DOTALL)
    write_site(tmp_path / "depot/site.toml", sample_history=True)
    assert [row["status"] for row in rows_of(tmp_path, first)] == ["done"] * 6
    assert all(validated(Study, tomllib.loads(text)) for text in others)
