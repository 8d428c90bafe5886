"""`init` and `check`."""

import csv
import re
import tomllib
from collections.abc import Iterator
from datetime import date
from importlib.resources import files
from pathlib import Path

from adapters.files.output import replacing
from adapters.files.site_file import parse_site
from adapters.files.trips import HEADER
from controller.errors import InputError
from controller.history import History
from controller.site import Site
from controller.timebase import iso
from simulation.invented import invent_history

SAMPLE_DAY, SAMPLE_DAYS = date(2026, 4, 1), 30


def write_site(path: Path, sample_history: bool) -> list[Path]:
    """Never overwrites. Returns what it wrote."""
    text = files("voltyard").joinpath("template.toml").read_text(encoding="utf-8")
    tables: dict[Path, list[list[object]]] = {}
    if sample_history:
        text = re.sub(r"(?m)^# (\[history\]|\w+ = \"\w+\.csv\")", r"\1", text).replace("Recorded data", "Made-up data")
        text = re.sub(r"(?m)^(..port_price) = [\d.]+  ", r'\1 = "spot"', text)
        site = parse_site(tomllib.loads(text), str(path))
        tables = {path.parent / name: rows for name, rows in _sample_tables(site)}
    for each in (path, *tables):
        if each.exists():
            raise InputError(f"{each}: already exists, and is left as it is; name another file or folder")
    for each, rows in tables.items():
        with replacing(each) as file:
            csv.writer(file, lineterminator="\n").writerows(rows)
    with replacing(path) as file:
        file.write(text)
    return [path, *tables]


def _sample_tables(site: Site) -> Iterator[tuple[str, list[list[object]]]]:
    history = invent_history(site, SAMPLE_DAY, SAMPLE_DAYS)
    for kind, series in history.series.items():
        column, scale = ("price_eur_per_mwh", 1000) if kind == "prices" else ("power_kw", 1)
        pairs = zip(series.starts.tolist(), series.values.tolist(), strict=True)
        yield f"{kind}.csv", [["time", column], *([iso(at, site.zone), round(scale * value, 2)] for at, value in pairs)]
    trips: list[list[object]] = [
        [name, iso(trip.departure, site.zone), iso(trip.arrival, site.zone), trip.energy_kwh, trip.departure_soc]
        for name, own in history.trips.items()
        for trip in own
    ]
    yield "trips.csv", [[*HEADER.split(",")], *trips]


def describe(site: Site, history: History) -> Iterator[str]:
    """What was read, so that a wrong unit or a short file shows at a glance, and what deserves a second look."""

    def span(start: float, end: float) -> str:
        return f"from {iso(start, site.zone)} to {iso(end, site.zone)}"

    rating_kw = sum(charger.max_charge_kw for charger in site.chargers)
    yield (
        f"{site.site.id}: {len(site.chargers)} chargers ({rating_kw:g} kW), {len(site.vehicles)} vehicles,"
        f" {len(site.batteries)} batteries, {len(site.circuits)} circuits, {site.pv.peak_kw:g} kW of PV,"
        f" behind {site.grid.import_limit_kw:g} kW"
    )
    for kind, series in history.series.items():
        values, unit = (
            (1000 * series.values, f"{site.site.currency}/MWh") if kind == "prices" else (series.values, "kW")
        )
        yield (
            f"{kind}: {len(values)} values {span(series.starts[0], series.ends[-1])},"
            f" {values.min():g} to {values.max():g} {unit}, mean {values.mean():.6g}"
        )
        yield from _origin(history, kind)
        if gaps := series.gaps():
            yield f"  Note: {len(gaps)} gaps, the first {span(*gaps[0])}. A run that touches one is refused."
    trips = [(site.vehicle_by_id[name], trip) for name, own in history.trips.items() for trip in own]
    if trips:
        since, until = min(trip.departure for _, trip in trips), max(trip.arrival for _, trip in trips)
        energy_kwh = sum(trip.energy_kwh for _, trip in trips)
        yield f"trips: {len(trips)} {span(since, until)}, {energy_kwh:,.1f} kWh"
        yield from _origin(history, "trips")
    if long := sum(trip.energy_kwh > vehicle.ceiling_kwh - vehicle.floor_kwh for vehicle, trip in trips):
        yield f"  Note: {long} trips need more than a battery holds. The rest is billed as public charging."
    yield from _doubts(site, history)


def _origin(history: History, key: str) -> Iterator[str]:
    if how := history.origins.get(key):
        yield f"  Read as: {'; '.join(how)}."


def _doubts(site: Site, history: History) -> Iterator[str]:
    building, pv = history.series.get("building"), history.series.get("pv")
    if building and building.values.max() > site.grid.import_limit_kw:
        yield f"Note: the building alone reaches {building.values.max():g} kW, past the import limit. Is it in kW?"
    if pv and pv.values.max() > 1.2 * site.pv.peak_kw:
        yield f"Note: the PV file reaches {pv.values.max():g} kW, but pv.peak_kw is {site.pv.peak_kw:g}."
    if pv and pv.values.mean() < 0:
        yield "Note: the PV file is mostly negative. Output counts as positive."
    if site.tariff.uses_spot and "prices" not in history.series:
        yield "Note: the tariff uses spot prices. `run` hears them over MQTT; `plan` and `replay` need history.prices."
    if site.chargers and not any(charger.fallback_kw for charger in site.chargers):
        yield "Note: no charger has a fallback_kw, so all charging stops if the controller or the meters fail."
