"""What `check --live` heard, and what it makes of it."""

from collections.abc import Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from voltyard.controller.commissioning.survey import Finding, Survey, SurveyedDevice, duration
from voltyard.controller.timebase import iso

MAX_LENGTH = 300


def show(survey: Survey, findings: Sequence[Finding], console: Console) -> None:
    console.print(_table(survey, {each.subject for each in findings if each.serious}))
    site, prices = survey.site, survey.prices
    if prices is not None and len(prices.values):
        console.print(f"Prices: {len(prices.values)}, until {iso(prices.ends[-1], site.zone)}")
    else:
        console.print(f"Prices: none on the broker{', and the tariff needs none' * (not site.tariff.uses_spot)}")
    scheduled = len(survey.schedules.keys() & site.vehicle_by_id.keys())
    console.print(f"Schedules: for {scheduled} of {len(site.vehicles)} vehicles\n")
    alike: dict[tuple[bool, str, str], list[str]] = {}
    for each in findings:
        alike.setdefault((each.serious, each.problem, each.advice), []).append(_plain(each.subject))
    for (serious, problem, advice), subjects in alike.items():
        label = ("Fix  ", "bold red") if serious else ("Note ", "yellow")
        console.print(Text.assemble(label, f"{', '.join(subjects)}: {_plain(problem)}"))
        console.print(Text(f"     {_plain(advice)}"))
    count = sum(each.serious for each in findings)
    verdict = f"{count} {'finding needs' if count == 1 else 'findings need'} attention" if count else "All is well"
    console.print("\n" * bool(findings) + f"{verdict}, after {duration(survey.end - survey.start)} of listening.")


def _plain(text: str) -> str:
    """Whoever may publish chooses a topic's text, which must not steer the terminal."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text[:MAX_LENGTH])
    return shown + "..." * (len(text) > MAX_LENGTH)


def _table(survey: Survey, troubled: set[str]) -> Table:
    numbers = (Column(title, justify="right") for title in ("Heard", "Longest gap", "Timeout", "Clock", "Last kW"))
    table = Table(Column("Device", overflow="fold"), *numbers, "State", box=box.SIMPLE_HEAD, pad_edge=False)
    for device in survey.devices:
        last = device.live[-1] if device.live else device.retained
        table.add_row(
            Text(device.topic.removesuffix("/state")),
            str(len(device.live)),
            duration(device.longest_gap_s(survey.start, survey.end)) if device.live else "",
            duration(device.timeout_s),
            "+" * (device.offset_s >= 0.05) + duration(device.offset_s) if device.live else "",
            f"{last.reading.power_kw:,.1f}" if last else "",
            Text(_state(device, survey, troubled), "bold red" if device.topic in troubled else ""),
        )
    return table


def _state(device: SurveyedDevice, survey: Survey, troubled: set[str]) -> str:
    if device.live:
        return "fix" if device.topic in troubled else "heard"
    if device.topic in survey.faults:
        return "malformed"
    return "retained" if device.retained else "silent"
