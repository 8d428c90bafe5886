"""What `check` prints about a valid site: a description of what was read, and notes on likely mistakes."""

from calendar import month_abbr
from collections.abc import Iterator
from datetime import timedelta

from voltyard.controller.history import History
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import GridWindow
from voltyard.controller.timebase import day_start, iso, local_day

LARGEST_CHARGER_KW = 4000
"""The Megawatt Charging System ends at 3,750 kW."""
LARGEST_TRUCK_KWH = 5000
HIGHEST_RATE_PER_KWH = {"EUR": 1.5, "GBP": 1.5, "CHF": 1.5, "USD": 1.5}
"""Above this, a rate was most likely written in cents."""
HIGHEST_PV_OUTPUT_SHARE = 1.2
"""A plant can briefly deliver more than its rating, but hardly more than this share of it."""
MAX_NAMES = 8


def describe(site: Site, history: History) -> Iterator[str]:
    """Yields the lines that describe the site and its history files, and then the notes on likely mistakes."""
    yield from _describe_equipment(site)
    yield from _describe_circuits(site)
    yield from _describe_phases(site)
    yield from _describe_limits(site)
    yield from _describe_series(site, history)
    yield from _describe_trips(site, history)
    yield from _describe_usable_days(site, history)
    notes = (
        *_notes_on_ratings(site),
        *_notes_on_rates(site),
        *_notes_on_files(site, history),
        *_notes_on_charger_fallback(site, history),
        *_notes_on_pv_fallback(site),
    )
    for note in notes:
        yield f"Note: {note}"


def _describe_equipment(site: Site) -> Iterator[str]:
    rating_kw = sum(charger.max_charge_kw for charger in site.chargers)
    yield (
        f"{site.site.id}: {_counted(len(site.chargers), 'charger')} ({rating_kw:g} kW),"
        f" {_counted(len(site.vehicles), 'vehicle')}, {_counted(len(site.batteries), 'battery', 'batteries')},"
        f" {_counted(len(site.circuits), 'circuit')}, {site.pv.peak_kw:g} kW of PV,"
        f" behind {site.grid.import_limit_kw:g} kW"
    )


def _describe_circuits(site: Site) -> Iterator[str]:
    fed_by_circuit: dict[str | None, list[str]] = {}
    for circuit in site.circuits:
        if circuit.parent:
            fed_by_circuit.setdefault(circuit.parent, []).append(f"circuit {circuit.id}")
    for outlet in (*site.chargers, *site.batteries):
        fed_by_circuit.setdefault(outlet.circuit, []).append(outlet.id)
    for circuit in site.circuits:
        feeds = _list_names(fed_by_circuit.get(circuit.id, [])) or "nothing, since no charger names it as its circuit"
        fuse = f", {circuit.phase_limit_a:g} A on each phase" if circuit.phase_limit_a else ""
        meter = ", with its own meter" if circuit.meter else ""
        yield f"  Circuit {circuit.id} ({circuit.limit_kw:g} kW{fuse}{meter}) feeds {feeds}."
    if site.circuits and None in fed_by_circuit:
        yield f"  On no circuit: {_list_names(fed_by_circuit[None])}."


def _describe_phases(site: Site) -> Iterator[str]:
    grid = site.grid
    if grid.phase_limit_a:
        yield (
            f"  The connection takes {grid.phase_limit_a:g} A on each phase."
            f" At {grid.voltage_v:g} V that is {grid.balanced_limit_kw:.1f} kW, if the load is the same on all three."
        )
    wired: dict[tuple[int, ...], list[str]] = {}
    for charger in site.chargers:
        if charger.grid_phases and not charger.is_dc:
            wired.setdefault(tuple(charger.grid_phases), []).append(charger.id)
    for phases, names in sorted(wired.items()):
        yield f"  Wired to {', '.join(f'L{phase}' for phase in phases)}: {_list_names(names)}."
    for count in (1, 2):
        if names := [vehicle.id for vehicle in site.vehicles if vehicle.phases == count]:
            yield f"  On {_counted(count, 'phase')} at an AC charger: {_list_names(names)}."


def _describe_limits(site: Site) -> Iterator[str]:
    for window in site.grid.limits:
        limits_kw = {"import": window.import_limit_kw, "export": window.export_limit_kw}
        limits = " and ".join(f"{direction} to {kw:g} kW" for direction, kw in limits_kw.items() if kw is not None)
        yield f"  A window limits {limits} {_window_times(window)}."
    if site.pv.curtailable and site.pv.peak_kw:
        yield f"  The PV is curtailable, and falls back to {site.pv_fallback_kw:g} kW."


def _window_times(window: GridWindow) -> str:
    days = f" on {', '.join(day.capitalize() for day in window.weekdays)}" if window.weekdays else " every day"
    months = f" in {', '.join(month_abbr[month] for month in window.months)}" if window.months else ""
    return f"from {window.start} to {window.end}{days}{months}"


def _describe_series(site: Site, history: History) -> Iterator[str]:
    for kind, series in history.series.items():
        if kind == "prices":
            values, unit = 1000 * series.values, f"{site.site.currency}/MWh"
        else:
            values, unit = series.values, "kW"
        yield (
            f"{kind}: {len(values)} values {_span(site, series.starts[0], series.ends[-1])},"
            f" {values.min():g} to {values.max():g} {unit}, mean {values.mean():.6g}"
        )
        yield from _describe_origin(history, kind)
        if gaps := series.gaps():
            first = _span(site, *gaps[0])
            yield f"  Note: {_counted(len(gaps), 'gap')}, the first {first}. A run that touches one is refused."


def _describe_trips(site: Site, history: History) -> Iterator[str]:
    trips = [(site.vehicle_by_id[name], trip) for name, own in history.trips.items() for trip in own]
    if trips:
        since = min(trip.departure for _, trip in trips)
        until = max(trip.arrival for _, trip in trips)
        energy_kwh = sum(trip.energy_kwh for _, trip in trips)
        yield f"trips: {len(trips)} {_span(site, since, until)}, {energy_kwh:,.1f} kWh"
        yield from _describe_origin(history, "trips")
        if idle := [vehicle.id for vehicle in site.vehicles if not history.trips.get(vehicle.id)]:
            yield f"  Note: no trip is listed for {_list_names(idle)}."
    too_long = [trip for vehicle, trip in trips if trip.energy_kwh > vehicle.ceiling_kwh - vehicle.floor_kwh]
    if too_long:
        yield f"  Note: {len(too_long)} trips need more than a battery holds. The rest is billed as public charging."


def _describe_origin(history: History, key: str) -> Iterator[str]:
    if how := history.origins.get(key):
        yield f"  Read as: {'; '.join(how)}."


def _describe_usable_days(site: Site, history: History) -> Iterator[str]:
    """Yields the span of whole local days that every series which a run needs covers."""
    needed = {kind: each for kind, each in history.series.items() if kind != "prices" or site.tariff.uses_spot}
    if not needed:
        return
    start = max(float(series.starts[0]) for series in needed.values())
    first = local_day(start, site.zone)
    if day_start(first, site.zone) < start:
        first += timedelta(days=1)
    end = local_day(min(float(series.ends[-1]) for series in needed.values()), site.zone)
    if first < end:
        yield f"Days for plan and replay: --from {first} --to {end}"
    else:
        yield f"Note: no whole day is covered by {' and '.join(needed)}, so plan and replay cannot run."


def _notes_on_ratings(site: Site) -> Iterator[str]:
    if large := [charger.id for charger in site.chargers if charger.max_charge_kw > LARGEST_CHARGER_KW]:
        yield f"max_charge_kw of {_list_names(large)} is above {LARGEST_CHARGER_KW}. Is it in W?"
    if large := [vehicle.id for vehicle in site.vehicles if vehicle.capacity_kwh > LARGEST_TRUCK_KWH]:
        yield f"capacity_kwh of {_list_names(large)} is above {LARGEST_TRUCK_KWH}. Is it in Wh?"


def _notes_on_rates(site: Site) -> Iterator[str]:
    currency = site.site.currency
    if currency not in HIGHEST_RATE_PER_KWH:
        return
    tables = [("tariff", site.tariff), *(("tariff.time_of_use", each) for each in site.tariff.time_of_use)]
    for table, rates in tables:
        for key, rate in rates:
            is_per_kwh = key.endswith(("_price", "_per_kwh")) and isinstance(rate, int | float)
            if is_per_kwh and abs(rate) > HIGHEST_RATE_PER_KWH[currency]:
                yield f"{table}.{key} is {rate:g} {currency} a kWh. If that is in cents, write {rate / 100:g}."


def _notes_on_files(site: Site, history: History) -> Iterator[str]:
    building, pv = history.series.get("building"), history.series.get("pv")
    if building and building.values.max() > _import_limit_kw(site):
        yield f"the building alone reaches {building.values.max():g} kW, past the import limit. Is it in kW?"
    if pv and pv.values.max() > HIGHEST_PV_OUTPUT_SHARE * site.pv.peak_kw:
        yield f"the PV file reaches {pv.values.max():g} kW, but pv.peak_kw is {site.pv.peak_kw:g}."
    if pv and pv.values.mean() < 0:
        yield "the PV file is mostly negative. Output counts as positive."
    if site.pv.peak_kw and not pv and (history.series or any(history.trips.values())):
        yield "the site has PV but no history.pv, so plan and replay count no solar power."
    if site.tariff.uses_spot and "prices" not in history.series:
        yield "the tariff uses spot prices. `run` takes them from [feeds] or MQTT; plan and replay need history.prices."


def _notes_on_charger_fallback(site: Site, history: History) -> Iterator[str]:
    fallback_kw = sum(charger.fallback_kw for charger in site.chargers)
    if site.chargers and not fallback_kw:
        yield "no charger has a fallback_kw, so all charging stops if the controller or the meters fail."
    if building := history.series.get("building"):
        headroom_kw = _import_limit_kw(site) - building.values.max()
        if 0 <= headroom_kw < fallback_kw:
            yield (
                f"fallback_kw adds up to {fallback_kw:g} kW, but the building's highest load leaves {headroom_kw:g} kW."
                " If the controller fails then, the connection is overloaded."
            )
    for window in site.grid.limits:
        if window.import_limit_kw is not None and fallback_kw > window.import_limit_kw:
            yield (
                f"fallback_kw adds up to {fallback_kw:g} kW, but grid.limits allows {window.import_limit_kw:g} kW"
                f" {_window_times(window)}. If the controller is down then, the chargers can pass that limit."
            )


def _notes_on_pv_fallback(site: Site) -> Iterator[str]:
    pv = site.pv
    fallback_kw = site.pv_fallback_kw
    if not pv.curtailable:
        if pv.fallback_kw is not None:
            yield "pv.fallback_kw has no effect, since pv.curtailable is false."
        return
    export_limit_kw = min(site.grid.feed_in_limit_kw, site.grid.balanced_limit_kw)
    if fallback_kw > export_limit_kw:
        yield (
            f"pv.fallback_kw is {pv.fallback_kw:g} kW, above the export limit of {export_limit_kw:g} kW."
            " While the controller is down, only the site's own load keeps the export within it."
        )
    if pv.fallback_kw is None and fallback_kw < pv.peak_kw:
        yield (
            f"the {pv.peak_kw:g} kW of PV will be held at the export limit of {fallback_kw:g} kW while the controller"
            " is down or has no meter. pv.fallback_kw can be higher by what the site always uses itself."
        )
    for window in site.grid.limits:
        if window.export_limit_kw is not None and window.export_limit_kw < min(fallback_kw, export_limit_kw):
            yield (
                f"the PV falls back to {fallback_kw:g} kW, but grid.limits allows {window.export_limit_kw:g} kW of"
                f" export {_window_times(window)}. If the controller is down then, the PV can pass that limit."
            )


def _import_limit_kw(site: Site) -> float:
    """Returns the lower of the import limit and what the fuses carry when all three phases have the same load."""
    return min(site.grid.import_limit_kw, site.grid.balanced_limit_kw)


def _span(site: Site, start: float, end: float) -> str:
    return f"from {iso(start, site.zone)} to {iso(end, site.zone)}"


def _counted(number: int, singular: str, plural: str = "") -> str:
    if number == 1:
        return f"1 {singular}"
    return f"{number} {plural or singular + 's'}"


def _list_names(names: list[str]) -> str:
    listed = ", ".join(names[:MAX_NAMES])
    return f"{listed} and {len(names) - MAX_NAMES} more" if len(names) > MAX_NAMES else listed
