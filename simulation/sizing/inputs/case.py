"""A sizing file with all that it names, read and checked."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import TypeVar

import numpy as np

from voltyard.adapters.files.history import path_beside, read_history
from voltyard.adapters.files.series import read_series
from voltyard.adapters.files.series.wind import read_wind_speeds
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.files.text import read_toml
from voltyard.adapters.files.validation import validated
from voltyard.controller.errors import InputError
from voltyard.controller.grid_limits import interval_limits_kw
from voltyard.controller.history import History
from voltyard.controller.series import Series
from voltyard.controller.site import Site
from voltyard.controller.site.ageing import Ageing
from voltyard.controller.site.equipment import Pack
from voltyard.controller.site.integrations.sources import SeriesFile
from voltyard.controller.timebase import INTERVAL_S, INTERVALS_PER_DAY, Floats, day_start, interval_of, iso
from voltyard.simulation.fleet.toml_text import toml_value
from voltyard.simulation.sizing.inputs import wind
from voltyard.simulation.sizing.inputs.definition import Offer, Sizing
from voltyard.simulation.sizing.inputs.lifecycle import DAYS_A_YEAR, Lifecycle, Offers

log = logging.getLogger(__name__)

MAX_MEGABYTES, MAX_VEHICLES = 1, 500

AnyPack = TypeVar("AnyPack", bound=Pack)


@dataclass(frozen=True)
class Case:
    """Arrays have an entry for each interval from `first`."""

    sizing: Sizing
    site: Site
    history: History
    first: int
    offers: Offers
    existing_kw: dict[str, float]
    """Of "pv", "wind" and "grid"."""
    existing_pv_kw: Floats
    yields: dict[str, Floats]
    """What one more kW of "pv" or "wind" would give."""

    @property
    def count(self) -> int:
        return len(self.existing_pv_kw)

    @property
    def span(self) -> tuple[float, float]:
        return float(self.first * INTERVAL_S), float((self.first + self.count) * INTERVAL_S)

    @property
    def lifecycle(self) -> Lifecycle:
        return Lifecycle(self.sizing.years, self.sizing.discount_rate)

    @property
    def spans_a_year(self) -> float:
        return DAYS_A_YEAR * INTERVALS_PER_DAY / self.count

    @property
    def standing_cost(self) -> float:
        """Over the lifecycle."""
        return 12 * self.sizing.grid.fee_per_month * self.lifecycle.yearly if self.sizing.grid else 0.0

    @cached_property
    def fixed_limits_kw(self) -> tuple[Floats, Floats]:
        """The import and export limits that no larger connection lifts: windows and fuses. Elsewhere, infinity."""
        unbounded = self.site.grid.model_copy(update={"import_limit_kw": inf, "export_limit_kw": None})
        site = self.site.model_copy(update={"grid": unbounded})
        return interval_limits_kw(site, self.history.held_orders, self.first, self.count)

    def generating(self, power_kw: Floats) -> History:
        """The history with other generation."""
        return replace(self.history, series={**self.history.series, "pv": Series.of_intervals(self.first, power_kw)})


def read_case(path: Path) -> Case:
    data = read_toml(path, MAX_MEGABYTES, "a sizing file")
    if isinstance(data.get("site"), dict):
        raise InputError(f'{path}: is a site file; a sizing file names one, as in site = "{path.name}"')
    if isinstance(data.get("storage"), dict):
        data["storage"] = [data["storage"]]
    sizing = validated(Sizing, data, str(path))
    site_file = path_beside(path, sizing.site)
    site = read_site(site_file, [f"{key}={toml_value(value)}" for key, value in sizing.set.items()])
    return make_case(sizing, site, read_history(site, site_file), path)


def make_case(sizing: Sizing, site: Site, history: History, path: Path) -> Case:
    first, end = (interval_of(day_start(day, site.zone)) for day in (sizing.first, sizing.end))
    _, _, pv_kw = (history.means(site, kind, first, end - first) for kind in ("prices", "building", "pv"))
    if len(site.vehicles) > MAX_VEHICLES:
        raise InputError(f"{path}: site: has {len(site.vehicles)} vehicles; the limit for sizing is {MAX_VEHICLES}")
    if site.planner.solver == "none":
        raise InputError(f'{path}: sizing needs a solver; add set = {{ "planner.solver" = "highs" }}')
    if site.pv.peak_kw and "pv" not in history.series:
        log.warning("The site has a pv.peak_kw but no history.pv, so its plant is taken to give nothing")

    def in_span(source: str | SeriesFile, is_wind: bool) -> Floats:
        hints = SeriesFile(file=source) if isinstance(source, str) else source
        file = path_beside(path, hints.file)
        read = (
            read_wind_speeds(file, hints, site.zone) if is_wind else read_series(file, "power", hints, site.zone, "pv")
        )
        for warning in read.report.warnings:
            log.warning(warning)
        series = replace(read.series, values=wind.output_share(read.series.values)) if is_wind else read.series
        values = series.means(first, end - first)
        for lacking in np.flatnonzero(np.isnan(values))[:1].tolist():
            raise InputError(f"{file}: has no value for {iso(float((first + lacking) * INTERVAL_S), site.zone)}")
        return values.clip(0)

    existing_kw = {"pv": site.pv.peak_kw, "wind": 0.0, "grid": site.grid.import_limit_kw}
    for name, part in (("pv", sizing.pv), ("grid", sizing.grid)):
        if part and part.existing_kw is not None:
            existing_kw[name] = part.existing_kw
        if part and part.max_kw < existing_kw[name]:
            advice = "set existing_kw = 0 to size it from nothing"
            raise InputError(f"{path}: {name}.max_kw: is below the {existing_kw[name]:g} kW that exist; {advice}")
    if sizing.grid and sizing.grid.max_kw > site.grid.balanced_limit_kw:
        log.warning(
            f"The site's grid.phase_limit_a holds every design to {site.grid.balanced_limit_kw:g} kW."
            ' If a larger connection comes with larger fuses, raise it with set = { "grid.phase_limit_a" = ... }'
        )
    yields = {"wind": in_span(sizing.wind.speeds, is_wind=True)} if sizing.wind else {}
    if pv := sizing.pv:
        if pv.history is not None and pv.history_peak_kw:
            yields["pv"] = in_span(pv.history, is_wind=False) / pv.history_peak_kw
        elif site.pv.peak_kw and "pv" in history.series:
            yields["pv"] = pv_kw.clip(0) / site.pv.peak_kw
        else:
            raise InputError(f"{path}: pv: needs history and history_peak_kw, or the site's history.pv and pv.peak_kw")
        if pv.existing_kw is not None:
            pv_kw = pv.existing_kw * (pv_kw / site.pv.peak_kw if site.pv.peak_kw and pv_kw.any() else yields["pv"])
    named: dict[str, Offer | None] = {"pv": sizing.pv, "wind": sizing.wind, "grid": sizing.grid}
    offers = {name: offer for name, offer in named.items() if offer} | {each.name: each for each in sizing.storage}
    return Case(sizing, _with_flat_wear(site), history, first, offers, existing_kw, pv_kw, yields)


def _with_flat_wear(site: Site) -> Site:
    """Sizing pays for new storage by its replacements, and a model of ageing would charge for it a second time."""
    charge_kw = float(np.median([each.max_charge_kw for each in site.chargers] or [0.0]))

    def flat(pack: AnyPack, power_kw: float) -> AnyPack:
        return pack.model_copy(update={"wear_per_kwh": site.ageing.flat_wear_per_kwh(pack, power_kw)})

    vehicles = [flat(each, min(charge_kw, each.max_charge_kw or charge_kw)) for each in site.vehicles]
    batteries = [flat(each, each.max_charge_kw) for each in site.batteries]
    return site.model_copy(update={"vehicles": vehicles, "batteries": batteries, "ageing": Ageing()})
