"""A design put to the test: the depot as it would be, planned over the whole history."""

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
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.inputs.lifecycle import NOTHING
from voltyard.simulation.sizing.search import Choice


@dataclass(frozen=True)
class Check:
    result: Result
    running: float
    """The bill over the lifecycle."""
    alert_messages: list[int]
    """Intervals in which a limit is passed, or a truck leaves short that ample power would have served."""


def check(case: Case, choice: Choice, progress: Progress) -> Check:
    site, history = _built(case, choice)
    result = runs.plan(site, history, *case.span, Strategy(case.sizing.strategy), progress)
    missed = (interval_of(each.time) - case.first for each in _avoidable(case, result, progress))
    alert_messages = sorted([*np.flatnonzero(result.overloaded).tolist(), *missed])
    return Check(result, result.cost.total * case.spans_a_year * case.lifecycle.yearly, alert_messages)


def _avoidable(case: Case, result: Result, progress: Progress) -> list[Departure]:
    """Chargers, bays and circuits may leave trucks short on any connection, and no design is to blame for those."""
    missed = [each for each in result.flows.departures if each.missed]
    if not missed:
        return []
    # The connection's windows and fuses are left out, since storage can make up for them. Circuits need the voltage.
    ample_grid = Grid(import_limit_kw=MAX_KW, voltage_v=result.site.grid.voltage_v)
    changes = {"grid": ample_grid, "tariff": Tariff(import_price=0.0)}
    ample = runs.plan(result.site.model_copy(update=changes), result.history, *case.span, result.strategy, progress)
    if result.summary["shortfall_kwh"] <= 1.01 * ample.summary["shortfall_kwh"]:
        return []
    hopeless = {(each.vehicle, each.time) for each in ample.flows.departures if each.missed}
    return [each for each in missed if (each.vehicle, each.time) not in hopeless] or missed


def _built(case: Case, choice: Choice) -> tuple[Site, History]:
    site, design = case.site, choice.design
    total_kw = {name: kw + (design[name].kw if name in design else 0.0) for name, kw in case.existing_kw.items()}
    batteries = [
        Battery(
            id=f"new {offer.name}"[:64].strip(),
            capacity_kwh=size.kwh,
            max_charge_kw=size.kw,
            max_discharge_kw=size.kw,
            charge_efficiency=offer.efficiency**0.5,
            discharge_efficiency=offer.efficiency**0.5,
            min_soc=offer.min_soc,
            max_soc=offer.max_soc,
            initial_soc=min(offer.min_soc + opening_kwh / size.kwh, offer.max_soc),
            wear_per_kwh=0,
        )
        for offer, opening_kwh in zip(case.sizing.storage, choice.opening_kwh, strict=True)
        if min((size := design[offer.name]).kw, size.kwh) > NOTHING
    ]
    # The history pays its share of a year's demand charges, so that its whole bill can be scaled to a year.
    periods = len(np.unique(billing_periods(site, Calendar.of(case.first, case.count, site.zone))))
    due = (12 if site.tariff.demand_period == "month" else 1) / case.spans_a_year / periods
    tariff = {"peak_so_far_kw": 0.0, "demand_charge_per_kw": due * site.tariff.demand_charge_per_kw}
    changes = {
        "grid": site.grid.model_copy(update={"import_limit_kw": max(total_kw["grid"], NOTHING)}),
        "pv": site.pv.model_copy(update={"peak_kw": total_kw["pv"] + total_kw["wind"]}),
        "batteries": [*site.batteries, *batteries],
        "tariff": site.tariff.model_copy(update=tariff),
    }
    generated_kw = case.existing_pv_kw + sum(design[name].kw * per_kw for name, per_kw in case.yields.items())
    return site.model_copy(update=changes), case.generating(generated_kw)
