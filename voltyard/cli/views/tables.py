"""Tables for the terminal: bills, and the plain style that the other commands' tables share."""

from collections.abc import Mapping
from dataclasses import asdict

from rich import box
from rich.table import Column, Table

from voltyard.controller.billing.bill import Cost
from voltyard.simulation.result import Result

COST_LABELS = {
    "energy": "Energy",
    "levies": "Levies",
    "levy_refund": "Levy refund",
    "grid_fee": "Grid fee",
    "demand": "Demand charge",
    "wear": "Battery wear",
    "public_charging": "Public charging",
}


def plain_table(*columns: Column) -> Table:
    """Returns an empty table with a rule under its headings and no frame."""
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def label_column(heading: str) -> Column:
    """Returns a column whose text goes on in the next line if the terminal is too narrow."""
    return Column(heading, overflow="fold")


def figure_column(heading: str) -> Column:
    """Returns a right-aligned column that keeps its width while a column of labels can give way."""
    return Column(heading, justify="right", no_wrap=True)


def cost_table(currency: str, costs: Mapping[str, Cost]) -> Table:
    """Returns a table with a column for each bill. Items that are zero in every bill are left out."""
    table = Table(currency, box=box.SIMPLE_HEAD)
    for name in costs:
        table.add_column(name, justify="right")
    for item, label in COST_LABELS.items():
        # Adding zero turns -0.0 into 0.0.
        amounts = [round(asdict(cost)[item], 2) + 0.0 for cost in costs.values()]
        if any(amounts):
            table.add_row(label, *(f"{amount:,.2f}" for amount in amounts))
    table.add_row("Total", *(f"{cost.total:,.2f}" for cost in costs.values()), style="bold")
    return table


def result_table(results: Mapping[str, Result]) -> Table:
    """Returns the bills of several runs, with their peaks, overloads and missed departures below."""
    summaries = [result.summary for result in results.values()]
    table = cost_table(summaries[0]["currency"], {name: result.cost for name, result in results.items()})
    table.add_row()
    table.add_row("Peak, kW", *(f"{each['peak_kw']:,.0f}" for each in summaries))
    table.add_row("Quarter hours past the grid limit", *(str(each["overloaded_intervals"]) for each in summaries))
    table.add_row("Missed departures", *(f"{each['missed_departures']} of {each['departures']}" for each in summaries))
    if any(each["shortfall_kwh"] for each in summaries):
        table.add_row("Shortfall, kWh", *(f"{each['shortfall_kwh']:,.1f}" for each in summaries))
    return table
