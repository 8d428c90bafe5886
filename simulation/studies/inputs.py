"""A scenario's site and data: the site file with the study's changes, its fleet, and its series at their size."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.site_file import MAX_MEGABYTES, parse_site
from voltyard.adapters.files.text import read_toml
from voltyard.adapters.files.validation import nearest_name, validated
from voltyard.controller.errors import InputError
from voltyard.controller.history import History, SeriesKind
from voltyard.controller.site import Site
from voltyard.simulation.fleet.driving import generate_trips
from voltyard.simulation.fleet.roster import Roster, logged_roster, preset_roster
from voltyard.simulation.fleet.toml_text import toml_value
from voltyard.simulation.studies.definition import DEVICE_LISTS, Fleet, Period, Scale, Setup, Study
from voltyard.simulation.synthetic import synthetic_history

LEAD_DAYS, DAYS_AFTER = 63, 14
"""Live control learns from the weeks before a run, and looks into the days after it."""

Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Inputs:
    site: Site
    history: History
    setup: Setup
    generated: frozenset[str]
    """The trucks whose trips are not recorded ones."""

    def value_of(self, key: str) -> Any:
        """What a key holds here, or None where it is unset or differs between devices."""
        section, _, rest = key.partition(".")
        member, _, name = rest.rpartition(".")
        model = self.setup if section in Setup.model_fields else self.site
        found = model.model_dump(mode="json", include={section}).get(section)
        if not name:
            return found
        tables = [each for each in found if member in ("", "*", each.get("id"))] if isinstance(found, list) else [found]
        values = [table.get(name) for table in tables if isinstance(table, dict)]
        return values[0] if values and values.count(values[0]) == len(values) else None


class Sources:
    """Reads each file and generates each fleet once, however many scenarios share it."""

    def __init__(self, study: Study, study_file: Path) -> None:
        self._study, self._study_file = study, study_file
        self._files: dict[Path, dict[str, Any]] = {}
        self._recorded: dict[str, History] = {}
        self._depots: dict[str, tuple[Roster, History]] = {}
        self._scaled: dict[str, History] = {}

    def inputs(self, period: Period, varied: Changes) -> Inputs:
        """Trips and made-up series are drawn for the site before `varied`, so that all rows meet the same days."""
        path = path_beside(self._study_file, period.site or self._study.site or "")
        base = self._study.set | period.set
        changes = {key: value for key, value in base.items() if key not in varied} | dict(varied)
        setup = self._setup(changes)
        reading = {key: value for key, value in changes.items() if key.partition(".")[0] in ("history", "site")}
        depot = repr((period.title, reading, setup.fleet))
        if depot not in self._depots:
            self._depots[depot] = self._depot(path, period, base | reading, reading, setup.fleet)
        roster, history = self._depots[depot]
        site = self._site(path, changes, roster)
        rated_kw = (self._site(path, base, roster) if "pv" in self._study.made_up else site).pv.peak_kw
        if (sized := repr((depot, setup.scale, rated_kw))) not in self._scaled:
            self._scaled[sized] = _scaled(history, setup.scale, rated_kw)
        peak_kw = site.pv.peak_kw if setup.scale.pv_peak_kw is None else setup.scale.pv_peak_kw
        site = site.model_copy(update={"pv": site.pv.model_copy(update={"peak_kw": peak_kw})})
        fleet = setup.fleet.model_copy(update={"trucks": len(site.vehicles)})
        scale = setup.scale.model_copy(update={"pv_peak_kw": peak_kw})
        return Inputs(
            site, self._scaled[sized], Setup(mode=setup.mode, fleet=fleet, scale=scale), frozenset(roster.habits)
        )

    def _setup(self, changes: Changes) -> Setup:
        data = self._study.model_dump(include=set(Setup.model_fields))
        for key, value in changes.items():
            section, _, name = key.partition(".")
            if section not in (known := [*Setup.model_fields, *Site.model_fields]):
                raise InputError(f"{key}: there is no section {section}; {nearest_name(section, known)}")
            if key == "mode":
                data[key] = value
            elif key == "vehicles":
                raise InputError("vehicles: trips belong to these; vary fleet.trucks, or a key such as vehicles.v2g")
            elif section == "mode" or not (name or section in DEVICE_LISTS):
                raise InputError(f"{key}: write it as section.key, such as grid.import_limit_kw")
            elif section in data:
                data[section][name] = value
        return validated(Setup, data)

    def _site(self, path: Path, changes: Changes, roster: Roster | None = None) -> Site:
        if path not in self._files:
            self._files[path] = read_toml(path, MAX_MEGABYTES, "a site file")
        data = self._files[path] | ({"chargers": roster.chargers, "vehicles": roster.vehicles} if roster else {})
        data |= {key: value for key, value in changes.items() if key in DEVICE_LISTS}
        settings = [
            f"{key}={toml_value(value)}"
            for key, value in changes.items()
            if "." in key and key.partition(".")[0] not in Setup.model_fields
        ]
        try:
            return parse_site(deepcopy(data), str(path), settings)
        except InputError as error:
            raise InputError(str(error).replace(" with --set", "").removeprefix("--set ")) from None

    def _depot(
        self, path: Path, period: Period, base: Changes, reading: Changes, fleet: Fleet
    ) -> tuple[Roster, History]:
        as_filed, (first, end) = self._site(path, reading), period.days
        if (files := repr((path, reading))) not in self._recorded:
            self._recorded[files] = read_history(as_filed, path)
        recorded, trucks = self._recorded[files], fleet.trucks or len(as_filed.vehicles)
        if fleet.trips != "presets":
            roster = logged_roster(as_filed, recorded.trips, trucks, keep_recorded=fleet.trips == "recorded")
        elif trucks:
            roster = preset_roster(as_filed, trucks, fleet.regional_share)
        else:
            raise InputError("fleet.trucks: is required, since the site file lists no vehicles")
        site, series, until = self._site(path, base, roster), dict(recorded.series), end + timedelta(DAYS_AFTER)
        if self._study.made_up:
            invented = synthetic_history(site.model_copy(update={"vehicles": []}), first, (end - first).days).series
            series |= {kind: each for kind, each in invented.items() if kind in self._study.made_up}
        # Copies among recorded trucks end the period as those do.
        drawing = first, until, fleet.seed, LEAD_DAYS, None if fleet.trips == "recorded" else end
        trips = {
            vehicle.id: generate_trips(site, vehicle, roster.habits[vehicle.id], *drawing)
            if vehicle.id in roster.habits
            else recorded.trips.get(vehicle.id, ())
            for vehicle in site.vehicles
        }
        return roster, History(series, trips)


def _scaled(history: History, scale: Scale, rated_kw: float) -> History:
    factors: dict[SeriesKind, float] = {"building": scale.building, "prices": scale.prices, "pv": 1.0}
    if scale.pv_peak_kw is not None and (scale.pv_peak_kw or "pv" in history.series):
        if scale.pv_peak_kw and not (rated_kw and "pv" in history.series):
            raise InputError("scale.pv_peak_kw: needs a series in history.pv, and that plant's rating in pv.peak_kw")
        factors["pv"] = scale.pv_peak_kw / rated_kw if scale.pv_peak_kw else 0.0
    series = {
        kind: each if factors[kind] == 1 else replace(each, values=each.values * factors[kind])
        for kind, each in history.series.items()
    }
    if scale.trip_energy == 1:
        return History(series, history.trips)
    trips = {
        name: [replace(trip, energy_kwh=trip.energy_kwh * scale.trip_energy) for trip in own]
        for name, own in history.trips.items()
    }
    return History(series, trips)
