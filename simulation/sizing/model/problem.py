"""A period of the history as the planner's problem, with each storage on offer at its largest."""

from dataclasses import replace

import numpy as np

from voltyard.controller.planner.long_horizon.span import span_problem
from voltyard.controller.planner.problem import Problem, Stay, Store
from voltyard.controller.timebase import INTERVAL_S
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.weeks import Period


def period_problem(case: Case, period: Period) -> Problem:
    start, end = (float((case.first + at) * INTERVAL_S) for at in (period.begin, period.stop))
    problem = span_problem(case.site, case.history, start, end, case.sizing.strategy == "bidirectional")
    stores = problem.stores if problem.count == case.count else tuple(each.open_ended() for each in problem.stores)
    for offer in case.sizing.storage:
        stay, one_way = Stay(start, end, offer.max_kw, offer.max_kw), offer.efficiency**0.5
        usable_kwh = offer.max_kwh * (offer.max_soc - offer.min_soc)
        new = Store(f"new {offer.name}", 0.0, 0.0, usable_kwh, (stay,), is_vehicle=False)
        stores += (replace(new, charge_efficiency=one_way, discharge_efficiency=one_way),)
    # Without binaries, selling above the price of buying would pass for a profit.
    rates = replace(problem.rates, export_price=np.minimum(problem.rates.export_price, problem.rates.full_import_price))
    return replace(problem, stores=stores, rates=rates, pv_kw=case.existing_pv_kw[period.begin : period.stop])
