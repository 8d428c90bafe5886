"""Builds a scenario's site and data: the site file with the study's changes, its fleet, and its scaled series."""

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
from voltyard.simulation.studies.definition import (
    DEVICE_LISTS,
    FleetSettings,
    ScaleSettings,
    ScenarioSetup,
    Study,
    StudyPeriod,
)
from voltyard.simulation.synthetic import synthetic_history

DAYS_BEFORE = 63
"""Trips are generated for this many days before a period, because live control learns from them."""
DAYS_AFTER = 14
"""Trips are generated for this many days after a period, because live control looks ahead into them."""
DATA_SECTIONS = "history", "site"
"""The sections of a site file that decide which data are read, and how."""

Changes = Mapping[str, Any]
"""New values by dotted key, such as `{"grid.import_limit_kw": 400}`."""


@dataclass(frozen=True)
class ScenarioInputs:
    site: Site
    history: History
    setup: ScenarioSetup
    generated_trucks: frozenset[str]
    """The ids of the trucks whose trips are generated and not recorded."""

    def value_of(self, key: str) -> Any:
        """Returns the value of a dotted key, or None if it is unset or differs between the devices that it covers."""
        section, _, rest = key.partition(".")
        device_id, _, name = rest.rpartition(".")
        model = self.setup if section in ScenarioSetup.model_fields else self.site
        content = model.model_dump(mode="json", include={section}).get(section)
        if not name:
            return content
        if isinstance(content, list):
            tables = [device for device in content if device_id in ("", "*", device.get("id"))]
        else:
            tables = [content]
        values = [table.get(name) for table in tables if isinstance(table, dict)]
        if values and all(value == values[0] for value in values):
            return values[0]
        return None


class InputBuilder:
    """Builds the inputs of a study's scenarios. It reads each file and generates each fleet only once."""

    def __init__(self, study: Study, study_file: Path) -> None:
        self._study = study
        self._study_file = study_file
        self._site_files: dict[Path, dict[str, Any]] = {}
        self._recorded_histories: dict[str, History] = {}
        self._depots: dict[str, tuple[Roster, History]] = {}
        self._scaled_histories: dict[str, History] = {}

    def build(self, period: StudyPeriod, varied: Changes) -> ScenarioInputs:
        """Returns the inputs for a period, with `varied` applied after the study's and the period's own changes.

        Trips and made-up series are drawn for the site as it is before `varied`, so all scenarios meet the same days.
        """
        path = path_beside(self._study_file, period.site or self._study.site or "")
        base = self._study.set | period.set
        # Order matters, because keys can overlap, as `vehicles.v2g` and `vehicles.t1.v2g` do. Varied keys come last.
        changes = {key: value for key, value in base.items() if key not in varied} | dict(varied)
        setup = self._setup(changes)

        data_changes = {key: value for key, value in changes.items() if _section(key) in DATA_SECTIONS}
        depot_key = repr((period.title, data_changes, setup.fleet))
        if depot_key not in self._depots:
            self._depots[depot_key] = self._depot(path, period, base, data_changes, setup.fleet)
        roster, history = self._depots[depot_key]

        site = self._site(path, changes, roster)
        site_of_pv_series = self._site(path, base, roster) if "pv" in self._study.made_up else site
        series_peak_kw = site_of_pv_series.pv.peak_kw
        scaled_key = repr((depot_key, setup.scale, series_peak_kw))
        if scaled_key not in self._scaled_histories:
            self._scaled_histories[scaled_key] = _scale_history(history, setup.scale, series_peak_kw)

        # The size of the fleet and of the PV plant may be unset. They are filled in, so that `value_of` finds them.
        peak_kw = site.pv.peak_kw if setup.scale.pv_peak_kw is None else setup.scale.pv_peak_kw
        return ScenarioInputs(
            site=site.model_copy(update={"pv": site.pv.model_copy(update={"peak_kw": peak_kw})}),
            history=self._scaled_histories[scaled_key],
            setup=ScenarioSetup(
                mode=setup.mode,
                fleet=setup.fleet.model_copy(update={"trucks": len(site.vehicles)}),
                scale=setup.scale.model_copy(update={"pv_peak_kw": peak_kw}),
            ),
            generated_trucks=frozenset(roster.patterns),
        )

    def _setup(self, changes: Changes) -> ScenarioSetup:
        """Returns the study's mode, fleet and scale with the changes. It also checks the form of every other key."""
        data = self._study.model_dump(include=set(ScenarioSetup.model_fields))
        sections = [*ScenarioSetup.model_fields, *Site.model_fields]
        for key, value in changes.items():
            section, _, name = key.partition(".")
            if section not in sections:
                raise InputError(f"{key}: there is no section {section}; {nearest_name(section, sections)}")
            if key == "mode":
                data[key] = value
            elif key == "vehicles":
                raise InputError("vehicles: trips belong to these; vary fleet.trucks, or a key such as vehicles.v2g")
            elif section == "mode" or not (name or section in DEVICE_LISTS):
                raise InputError(f"{key}: write it as section.key, such as grid.import_limit_kw")
            elif section in data:
                data[section][name] = value
        return validated(ScenarioSetup, data)

    def _site(self, path: Path, changes: Changes, roster: Roster | None = None) -> Site:
        """Returns the site of a file, with the roster's chargers and vehicles in place of its own, and the changes."""
        if path not in self._site_files:
            self._site_files[path] = read_toml(path, MAX_MEGABYTES, "a site file")
        data = dict(self._site_files[path])
        if roster:
            data |= {"chargers": roster.chargers, "vehicles": roster.vehicles}
        data |= {key: value for key, value in changes.items() if key in DEVICE_LISTS}
        settings = [
            f"{key}={toml_value(value)}"
            for key, value in changes.items()
            if "." in key and _section(key) not in ScenarioSetup.model_fields
        ]
        try:
            return parse_site(deepcopy(data), str(path), settings)
        except InputError as error:
            # The changes come from the study file, so the message must not speak of the command line's --set.
            raise InputError(str(error).replace(" with --set", "").removeprefix("--set ")) from None

    def _depot(
        self, path: Path, period: StudyPeriod, base: Changes, data_changes: Changes, fleet: FleetSettings
    ) -> tuple[Roster, History]:
        """Returns the fleet and the unscaled history, with generated trips and made-up series where they are wanted."""
        original_site = self._site(path, data_changes)
        files_key = repr((path, data_changes))
        if files_key not in self._recorded_histories:
            self._recorded_histories[files_key] = read_history(original_site, path)
        recorded = self._recorded_histories[files_key]
        roster = _roster(original_site, recorded, fleet)
        site = self._site(path, {**base, **data_changes}, roster)

        first, end = period.days
        series = dict(recorded.series)
        if self._study.made_up:
            synthetic = synthetic_history(site.model_copy(update={"vehicles": []}), first, (end - first).days)
            series |= {kind: each for kind, each in synthetic.series.items() if kind in self._study.made_up}

        # In a recorded fleet, the generated copies end the period as the recorded trucks do.
        run_end = None if fleet.trips == "recorded" else end
        trips = {vehicle.id: recorded.trips.get(vehicle.id, ()) for vehicle in site.vehicles}
        for vehicle in site.vehicles:
            if vehicle.id in roster.patterns:
                trips[vehicle.id] = generate_trips(
                    site,
                    vehicle,
                    roster.patterns[vehicle.id],
                    first,
                    end + timedelta(DAYS_AFTER),
                    fleet.seed,
                    lead_days=DAYS_BEFORE,
                    run_end=run_end,
                )
        return roster, History(series, trips)


def _section(key: str) -> str:
    return key.partition(".")[0]


def _roster(site: Site, recorded: History, fleet: FleetSettings) -> Roster:
    trucks = fleet.trucks or len(site.vehicles)
    if fleet.trips != "presets":
        return logged_roster(site, recorded.trips, trucks, keep_recorded=fleet.trips == "recorded")
    if not trucks:
        raise InputError("fleet.trucks: is required, since the site file lists no vehicles")
    return preset_roster(site, trucks, fleet.regional_share)


def _scale_history(history: History, scale: ScaleSettings, series_peak_kw: float) -> History:
    """Applies the factors of `scale`. `series_peak_kw` is the rating of the plant that produced the PV series."""
    factors: dict[SeriesKind, float] = {
        "building": scale.building,
        "prices": scale.prices,
        "pv": _pv_factor(history, scale.pv_peak_kw, series_peak_kw),
    }
    series = {
        kind: each if factors[kind] == 1 else replace(each, values=each.values * factors[kind])
        for kind, each in history.series.items()
    }
    if scale.trip_energy == 1:
        return History(series, history.trips)
    trips = {
        vehicle: [replace(trip, energy_kwh=trip.energy_kwh * scale.trip_energy) for trip in log]
        for vehicle, log in history.trips.items()
    }
    return History(series, trips)


def _pv_factor(history: History, wanted_peak_kw: float | None, series_peak_kw: float) -> float:
    if wanted_peak_kw is None:
        return 1.0
    if wanted_peak_kw == 0:
        return 0.0
    if not series_peak_kw or "pv" not in history.series:
        raise InputError("scale.pv_peak_kw: needs a series in history.pv, and that plant's rating in pv.peak_kw")
    return wanted_peak_kw / series_peak_kw
