"""The output of `check --live`: a table of what each device reported, and the findings."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from voltyard.controller.commissioning.survey import Finding, Survey, SurveyedDevice, format_duration
from voltyard.controller.timebase import iso

MAX_TEXT_LENGTH = 300
SMALLEST_SIGNED_OFFSET_S = 0.05
"""A smaller clock offset is shown as zero, and so gets no plus sign."""


def print_survey(survey: Survey, findings: Sequence[Finding], console: Console) -> None:
    """Prints the devices, the prices and schedules on the broker, the findings, and a closing summary."""
    serious = [finding for finding in findings if finding.serious]
    console.print(_device_table(survey, topics_to_fix={finding.subject for finding in serious}))
    console.print(_prices_line(survey))
    scheduled = survey.schedules.keys() & survey.site.vehicle_by_id.keys()
    console.print(f"Schedules: for {len(scheduled)} of {len(survey.site.vehicles)} vehicles\n")
    if findings:
        _print_findings(findings, console)
        console.print()
    console.print(f"{_summary(len(serious))}, after {format_duration(survey.end - survey.start)} of listening.")


def _device_table(survey: Survey, topics_to_fix: set[str]) -> Table:
    numbers = (Column(title, justify="right") for title in ("Messages", "Longest gap", "Timeout", "Clock", "Last kW"))
    table = Table(Column("Device", overflow="fold"), *numbers, "State", box=box.SIMPLE_HEAD, pad_edge=False)
    for device in survey.devices:
        last = device.live[-1] if device.live else device.retained
        needs_fix = device.topic in topics_to_fix
        table.add_row(
            Text(device.topic.removesuffix("/state")),
            str(len(device.live)),
            format_duration(device.longest_gap_s(survey.start, survey.end)) if device.live else "",
            format_duration(device.timeout_s),
            _clock_offset(device) if device.live else "",
            f"{last.reading.power_kw:,.1f}" if last else "",
            Text(_device_state(device, survey, needs_fix), "bold red" if needs_fix else ""),
        )
    return table


def _clock_offset(device: SurveyedDevice) -> str:
    sign = "+" if device.offset_s >= SMALLEST_SIGNED_OFFSET_S else ""
    return sign + format_duration(device.offset_s)


def _device_state(device: SurveyedDevice, survey: Survey, needs_fix: bool) -> str:
    if device.live:
        return "fix" if needs_fix else "live"
    if device.topic in survey.malformed:
        return "malformed"
    return "retained" if device.retained else "silent"


def _prices_line(survey: Survey) -> str:
    prices = survey.prices
    if prices is not None and len(prices.values):
        return f"Prices: {len(prices.values)}, until {iso(prices.ends[-1], survey.site.zone)}"
    if survey.site.tariff.uses_spot:
        return "Prices: none on the broker"
    return "Prices: none on the broker, and the tariff needs none"


def _print_findings(findings: Sequence[Finding], console: Console) -> None:
    """Prints each problem and its advice once, with all the devices that have it."""
    subjects_by_finding: dict[tuple[bool, str, str], list[str]] = {}
    for each in findings:
        subjects_by_finding.setdefault((each.serious, each.problem, each.advice), []).append(_escape(each.subject))
    for (serious, problem, advice), subjects in subjects_by_finding.items():
        label = ("Fix  ", "bold red") if serious else ("Note ", "yellow")
        console.print(Text.assemble(label, f"{', '.join(subjects)}: {_escape(problem)}"))
        console.print(Text(f"     {_escape(advice)}"))


def _summary(serious_count: int) -> str:
    if serious_count == 0:
        return "All is well"
    if serious_count == 1:
        return "1 finding needs attention"
    return f"{serious_count} findings need attention"


def _escape(text: str) -> str:
    """Shortens the text and escapes its control characters.

    Anyone who may publish on the broker chooses the text of a topic, and must not be able to control the terminal.
    """
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text[:MAX_TEXT_LENGTH])
    return f"{shown}..." if len(text) > MAX_TEXT_LENGTH else shown
