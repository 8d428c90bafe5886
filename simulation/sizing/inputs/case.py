"""Reads a sizing file together with the site and the data that it names, and checks that they fit together."""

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
from voltyard.simulation.sizing.inputs.definition import Offer, PvOffer, Sizing
from voltyard.simulation.sizing.inputs.lifecycle import DAYS_A_YEAR, Design, Lifecycle, Offers, Size

log = logging.getLogger(__name__)

MAX_MEGABYTES = 1
MAX_VEHICLES = 500

AnyPack = TypeVar("AnyPack", bound=Pack)


@dataclass(frozen=True)
class SizingCase:
    """Everything that a sizing works on. Each array has an entry for each interval of the history."""

    sizing: Sizing
    site: Site
    history: History
    first: int
    """The number of the history's first interval."""
    offers: Offers
    """The offers, with the storages last."""
    existing_kw: dict[str, float]
    """What is already there of "pv", "wind" and "grid"."""
    existing_pv_kw: Floats
    """The output of the PV that is already there."""
    yields: dict[str, Floats]
    """The output of each added kW of "pv" and of "wind", if they are on offer."""

    @property
    def count(self) -> int:
        """The number of intervals in the history."""
        return len(self.existing_pv_kw)

    @property
    def span(self) -> tuple[float, float]:
        """The start and the end of the history, as timestamps."""
        return float(self.first * INTERVAL_S), float((self.first + self.count) * INTERVAL_S)

    @property
    def lifecycle(self) -> Lifecycle:
        return Lifecycle(self.sizing.years, self.sizing.discount_rate)

    @property
    def spans_a_year(self) -> float:
        """How many times the history fits into a year."""
        return DAYS_A_YEAR * INTERVALS_PER_DAY / self.count

    @property
    def demand_charges_a_year(self) -> int:
        return 12 if self.site.tariff.demand_period == "month" else 1

    @property
    def standing_charge(self) -> float:
        """The present value of the connection's monthly fee."""
        return 12 * self.sizing.grid.fee_per_month * self.lifecycle.annuity_factor if self.sizing.grid else 0.0

    @cached_property
    def fixed_limits_kw(self) -> tuple[Floats, Floats]:
        """The import and export limits that a larger connection does not lift: limit windows and phase fuses.

        They are infinite where neither applies.
        """
        unbounded = self.site.grid.model_copy(update={"import_limit_kw": inf, "export_limit_kw": None})
        site = self.site.model_copy(update={"grid": unbounded})
        return interval_limits_kw(site, self.history.held_orders, self.first, self.count)

    def offer_index(self, name: str) -> int:
        return list(self.offers).index(name)

    def total_kw(self, design: Design) -> dict[str, float]:
        """Returns the sizes of "pv", "wind" and "grid" with a design added to what exists."""
        return {name: kw + design.get(name, Size()).kw for name, kw in self.existing_kw.items()}

    def history_with_generation(self, power_kw: Floats) -> History:
        """Returns the history with `power_kw` in place of its PV series."""
        return replace(self.history, series={**self.history.series, "pv": Series.of_intervals(self.first, power_kw)})


def read_case(path: Path) -> SizingCase:
    """Reads a sizing file and all that it names. Raises InputError if any of it is not valid."""
    data = read_toml(path, MAX_MEGABYTES, "a sizing file")
    if isinstance(data.get("site"), dict):
        raise InputError(f'{path}: is a site file; a sizing file names one, as in site = "{path.name}"')
    if isinstance(data.get("storage"), dict):
        data["storage"] = [data["storage"]]
    sizing = validated(Sizing, data, str(path))
    site_file = path_beside(path, sizing.site)
    site = read_site(site_file, [f"{key}={toml_value(value)}" for key, value in sizing.set.items()])
    return make_case(sizing, site, read_history(site, site_file), path)


def make_case(sizing: Sizing, site: Site, history: History, path: Path) -> SizingCase:
    """Combines the three into a case. `path` is the sizing file's, from which the files of the offers are found."""
    first = interval_of(day_start(sizing.first, site.zone))
    count = interval_of(day_start(sizing.end, site.zone)) - first
    # Reading a series raises InputError if it does not cover the days.
    means = {kind: history.means(site, kind, first, count) for kind in ("prices", "building", "pv")}
    _check_site(site, history, path)
    existing_kw = _existing_kw(sizing, site, path)

    files = _OfferFiles(path, site, first, count)
    yields = {}
    existing_pv_kw = means["pv"]
    if sizing.wind:
        yields["wind"] = files.wind_output_share(sizing.wind.speeds)
    if sizing.pv:
        yields["pv"] = _pv_yield(sizing.pv, site, means["pv"] if "pv" in history.series else None, files)
        if sizing.pv.existing_kw is not None:
            has_own_output = site.pv.peak_kw and means["pv"].any()
            output_per_kw = means["pv"] / site.pv.peak_kw if has_own_output else yields["pv"]
            existing_pv_kw = sizing.pv.existing_kw * output_per_kw

    sections: dict[str, Offer | None] = {"pv": sizing.pv, "wind": sizing.wind, "grid": sizing.grid}
    offers = {name: offer for name, offer in sections.items() if offer}
    offers |= {storage.name: storage for storage in sizing.storage}
    return SizingCase(
        sizing=sizing,
        site=_with_flat_wear(site),
        history=history,
        first=first,
        offers=offers,
        existing_kw=existing_kw,
        existing_pv_kw=existing_pv_kw,
        yields=yields,
    )


def _check_site(site: Site, history: History, path: Path) -> None:
    if len(site.vehicles) > MAX_VEHICLES:
        raise InputError(f"{path}: site: has {len(site.vehicles)} vehicles; the limit for sizing is {MAX_VEHICLES}")
    if site.planner.solver == "none":
        raise InputError(f'{path}: sizing needs a solver; add set = {{ "planner.solver" = "highs" }}')
    if site.pv.peak_kw and "pv" not in history.series:
        log.warning("The site has a pv.peak_kw but no history.pv, so its plant is taken to give nothing")


def _existing_kw(sizing: Sizing, site: Site, path: Path) -> dict[str, float]:
    """Returns the sizes that are already there, and checks the offers against them and against the fuses."""
    existing_kw = {"pv": site.pv.peak_kw, "wind": 0.0, "grid": site.grid.import_limit_kw}
    for name, offer in (("pv", sizing.pv), ("grid", sizing.grid)):
        if offer is None:
            continue
        if offer.existing_kw is not None:
            existing_kw[name] = offer.existing_kw
        if offer.max_kw < existing_kw[name]:
            advice = "set existing_kw = 0 to size it from nothing"
            raise InputError(f"{path}: {name}.max_kw: is below the {existing_kw[name]:g} kW that exist; {advice}")
    if sizing.grid and sizing.grid.max_kw > site.grid.balanced_limit_kw:
        log.warning(
            f"The site's grid.phase_limit_a holds every design to {site.grid.balanced_limit_kw:g} kW."
            ' If a larger connection comes with larger fuses, raise it with set = { "grid.phase_limit_a" = ... }'
        )
    return existing_kw


@dataclass(frozen=True)
class _OfferFiles:
    """Reads the series that offers name, as a mean for each interval of the history."""

    sizing_file: Path
    site: Site
    first: int
    count: int

    def wind_output_share(self, source: str | SeriesFile) -> Floats:
        file, hints = self._locate(source)
        read = read_wind_speeds(file, hints, self.site.zone)
        for warning in read.report.warnings:
            log.warning(warning)
        return self._interval_means(replace(read.series, values=wind.output_share(read.series.values)), file)

    def pv_output_kw(self, source: str | SeriesFile) -> Floats:
        file, hints = self._locate(source)
        read = read_series(file, "power", hints, self.site.zone, "pv")
        for warning in read.report.warnings:
            log.warning(warning)
        return self._interval_means(read.series, file)

    def _locate(self, source: str | SeriesFile) -> tuple[Path, SeriesFile]:
        hints = SeriesFile(file=source) if isinstance(source, str) else source
        return path_beside(self.sizing_file, hints.file), hints

    def _interval_means(self, series: Series, file: Path) -> Floats:
        values = series.means(self.first, self.count)
        gaps = np.flatnonzero(np.isnan(values))
        if len(gaps):
            first_gap = float((self.first + gaps[0]) * INTERVAL_S)
            raise InputError(f"{file}: has no value for {iso(first_gap, self.site.zone)}")
        return values.clip(0)


def _pv_yield(offer: PvOffer, site: Site, site_pv_kw: Floats | None, files: _OfferFiles) -> Floats:
    """Returns the output of each added kW of PV, from the offer's own file or else from the site's plant."""
    if offer.history is not None and offer.history_peak_kw:
        return files.pv_output_kw(offer.history) / offer.history_peak_kw
    if site.pv.peak_kw and site_pv_kw is not None:
        return np.asarray(site_pv_kw.clip(0) / site.pv.peak_kw)
    raise InputError(
        f"{files.sizing_file}: pv: needs history and history_peak_kw, or the site's history.pv and pv.peak_kw"
    )


def _with_flat_wear(site: Site) -> Site:
    """Returns the site with a flat wear on each battery in place of its ageing model.

    Sizing pays for the wear of new storage through its replacements, and an ageing model would charge for it again.
    """
    charge_kw = float(np.median([charger.max_charge_kw for charger in site.chargers] or [0.0]))

    def with_flat_wear(pack: AnyPack, power_kw: float) -> AnyPack:
        return pack.model_copy(update={"wear_per_kwh": site.ageing.flat_wear_per_kwh(pack, power_kw)})

    vehicles = [with_flat_wear(each, min(charge_kw, each.max_charge_kw or charge_kw)) for each in site.vehicles]
    batteries = [with_flat_wear(each, each.max_charge_kw) for each in site.batteries]
    return site.model_copy(update={"vehicles": vehicles, "batteries": batteries, "ageing": Ageing()})
