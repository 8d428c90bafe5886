"""Each benchmark runs from end to end on made-up data, and the benchmarks and their page name the same blocks."""

import re
from importlib import import_module

import pytest

from benchmarks import report
from benchmarks.report import ROOT, BenchmarkParser, Table, block_names, duration, publish

RUNS = {
    "ageing": [[], ["--replay"], ["--speed"]],
    "arbitrage": [[]],
    "chargers": [[]],
    "dispatch": [[]],
    "end_value": [[]],
    "faults.__main__": [[]],
    "files": [[]],
    "forecast_error": [[]],
    "influxdb": [[]],
    "kills": [[]],
    "latency": [[]],
    "memory": [[]],
    "month": [[]],
    "planner": [[], ["--year"]],
    "replay": [["--paper"], ["--year"], ["--tight"]],
    "sizing": [[]],
}
"""Each benchmark's module, and the runs that between them make all its blocks."""
PAGE = "Before.\n\n<!-- begin one -->\nold\n<!-- end one -->\n\n<!-- begin two -->\nold\n<!-- end two -->\n"


def benchmark(name):
    return import_module(f"benchmarks.{name}")


@pytest.fixture
def page(tmp_path, monkeypatch):
    """Stands in for the manual's page, so that no test can write to that."""
    path = tmp_path / "performance.md"
    path.write_text(PAGE)
    monkeypatch.setattr(report, "PAGE", path)
    return path


def test_every_benchmark_is_listed_here():
    folder = ROOT / "benchmarks"
    programs = [path for path in folder.rglob("*.py") if 'if __name__ == "__main__":' in path.read_text()]
    assert {".".join(path.relative_to(folder).with_suffix("").parts) for path in programs} == set(RUNS)


def test_the_page_has_one_block_for_each_that_a_benchmark_writes():
    text = report.PAGE.read_text(encoding="utf-8")
    written = [block for name in RUNS for block in benchmark(name).BLOCKS]
    assert len(set(written)) == len(written)
    assert sorted(block_names(text)) == sorted(written)
    assert re.findall(r"(?m)^<!-- end (\S+) -->$", text) == block_names(text)


@pytest.mark.parametrize("name", RUNS)
def test_a_small_run_on_made_up_data_prints_every_block_and_writes_nothing(name, page, capsys):
    for arguments in RUNS[name]:
        benchmark(name).main([*arguments, "--small", "--made-up"])
    output = capsys.readouterr().out
    blocks = benchmark(name).BLOCKS
    assert sorted(re.findall(r"(?m)^## (\S+)$", output)) == sorted(blocks)
    assert output.count("` on made-up data (") == len(blocks)
    assert page.read_text() == PAGE


@pytest.mark.parametrize("name", RUNS)
def test_help_names_the_common_options(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        benchmark(name).main(["--help"])
    text = capsys.readouterr().out
    assert all(option in text for option in ("--made-up", "--small", "--write"))


def test_write_replaces_only_its_own_block_and_says_how_it_was_measured(page):
    options = BenchmarkParser("example", "").options(["--made-up", "--write"])
    for _ in range(2):
        publish("one", [Table(("Work", "Time"), [("a plan", "1.50 s")])], options)
    before, table, provenance, after = re.split(r"\n\n(?=\||Measured|<!-- end one)", page.read_text())
    assert before == "Before.\n\n<!-- begin one -->"
    assert re.search(r"\| a plan +\| 1\.50 s +\|", table)
    assert re.fullmatch(
        r"Measured by `python -m benchmarks.example --made-up` on made-up data \(.+, Python 3.+, HiGHS 1.+\)\.",
        provenance,
    )
    assert after == "<!-- end one -->\n\n<!-- begin two -->\nold\n<!-- end two -->\n"


def test_a_block_that_the_page_lacks_is_an_error(page):
    with pytest.raises(ValueError, match="has no block three"):
        publish("three", [], BenchmarkParser("example", "").options(["--write"]))
    assert page.read_text() == PAGE


def test_a_small_run_may_not_write(capsys):
    with pytest.raises(SystemExit, match="2"):
        BenchmarkParser("example", "").options(["--small", "--write"])
    assert "cannot be combined" in capsys.readouterr().err


@pytest.mark.parametrize(("folder", "made_up"), [(".", False), ("absent", True)])
def test_data_is_made_up_where_the_shared_records_are_absent(folder, made_up, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "SHARED", tmp_path / folder)
    assert BenchmarkParser("example", "").options([]).made_up is made_up


def test_times_keep_two_or_three_digits():
    assert [duration(each) for each in (0.00041, 0.0482, 0.56, 4.02, 9.97, 93.4)] == [
        "0.41 ms",
        "48 ms",
        "560 ms",
        "4.0 s",
        "10 s",
        "93 s",
    ]
