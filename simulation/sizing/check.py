"""Checks a design by planning the depot, as it would be built, over the whole history."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.billing.rates import billing_periods
from voltyard.controller.history import History
from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Battery, Grid
from voltyard.controller.site.fields import MAX_KW
from voltyard.controller.site.settings import Strategy
from voltyard.controller.site.tariff import Tariff
from voltyard.controller.timebase import Calendar, interval_of
from voltyard.controller.trips import Departure
from voltyard.simulation import runs
from voltyard.simulation.result import Result
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.inputs.lifecycle import NEGLIGIBLE_SIZE
from voltyard.simulation.sizing.search import DesignChoice

SHORTFALL_TOLERANCE = 1.01
"""A design is not at fault if its shortfall is within this factor of that on an unlimited connection."""
MAX_ID_LENGTH = 64


@dataclass(frozen=True)
class DesignCheck:
    result: Result
    bill: float
    """The plan's bill, as a present value over the lifecycle."""
    failed_intervals: list[int]
    """The intervals, counted from the history's first, in which a limit is exceeded or a truck leaves short although an
    unlimited connection would have served it. The design passes if there are none."""


def check_design(case: SizingCase, choice: DesignChoice, progress: Progress) -> DesignCheck:
    site, history = _as_built(case, choice)
    result = runs.plan(site, history, *case.span, Strategy(case.sizing.strategy), progress)
    overloaded = np.flatnonzero(result.overloaded).tolist()
    missed = [interval_of(departure.time) - case.first for departure in _avoidable_misses(case, result, progress)]
    bill = result.cost.total * case.spans_a_year * case.lifecycle.annuity_factor
    return DesignCheck(result, bill, sorted(overloaded + missed))


def _avoidable_misses(case: SizingCase, result: Result, progress: Progress) -> list[Departure]:
    """Returns the missed departures that are the design's fault.

    Chargers, bays and circuits can leave a truck short on any connection. A second plan with no grid limit finds those.
    """
    missed = [departure for departure in result.flows.departures if departure.missed]
    if not missed:
        return []
    # Limit windows and phase fuses go too, since storage could make up for them. Circuits still need the voltage.
    unlimited_grid = Grid(import_limit_kw=MAX_KW, voltage_v=result.site.grid.voltage_v)
    unlimited_site = result.site.model_copy(update={"grid": unlimited_grid, "tariff": Tariff(import_price=0.0)})
    unlimited = runs.plan(unlimited_site, result.history, *case.span, result.strategy, progress)
    if result.summary["shortfall_kwh"] <= SHORTFALL_TOLERANCE * unlimited.summary["shortfall_kwh"]:
        return []
    unavoidable = {(each.vehicle, each.time) for each in unlimited.flows.departures if each.missed}
    # If the same departures are missed in both plans, the design makes them shorter than they need be.
    return [each for each in missed if (each.vehicle, each.time) not in unavoidable] or missed


def _as_built(case: SizingCase, choice: DesignChoice) -> tuple[Site, History]:
    """Returns the site and its history with the design added. Wind counts as PV."""
    site, design = case.site, choice.design
    total_kw = case.total_kw(design)
    changes = {
        "grid": site.grid.model_copy(update={"import_limit_kw": max(total_kw["grid"], NEGLIGIBLE_SIZE)}),
        "pv": site.pv.model_copy(update={"peak_kw": total_kw["pv"] + total_kw["wind"]}),
        "batteries": [*site.batteries, *_new_batteries(case, choice)],
        "tariff": _prorated_tariff(case),
    }
    generated_kw = case.existing_pv_kw + sum(design[name].kw * per_kw for name, per_kw in case.yields.items())
    return site.model_copy(update=changes), case.history_with_generation(generated_kw)


def _new_batteries(case: SizingCase, choice: DesignChoice) -> list[Battery]:
    batteries = []
    for offer, opening_kwh in zip(case.sizing.storage, choice.opening_kwh, strict=True):
        size = choice.design[offer.name]
        if min(size.kw, size.kwh) <= NEGLIGIBLE_SIZE:
            continue
        battery = Battery(
            id=f"new {offer.name}"[:MAX_ID_LENGTH].strip(),
            capacity_kwh=size.kwh,
            max_charge_kw=size.kw,
            max_discharge_kw=size.kw,
            charge_efficiency=offer.one_way_efficiency,
            discharge_efficiency=offer.one_way_efficiency,
            min_soc=offer.min_soc,
            max_soc=offer.max_soc,
            initial_soc=min(offer.min_soc + opening_kwh / size.kwh, offer.max_soc),
            wear_per_kwh=0,
        )
        batteries.append(battery)
    return batteries


def _prorated_tariff(case: SizingCase) -> Tariff:
    """Returns a tariff that charges the history its share of a year's demand charges, so its bill can be scaled."""
    site = case.site
    periods = len(np.unique(billing_periods(site, Calendar.of(case.first, case.count, site.zone))))
    share = case.demand_charges_a_year / case.spans_a_year / periods
    return site.tariff.model_copy(
        update={"peak_so_far_kw": 0.0, "demand_charge_per_kw": share * site.tariff.demand_charge_per_kw}
    )
