"""A result's bill interval by interval, in the form that the daemon keeps."""

from collections.abc import Iterator

import numpy as np

from voltyard.controller.billing.bill import Cost, Metered, bill, opening_account
from voltyard.controller.live.depot.accounting import CostTotal, Statement
from voltyard.controller.timebase import Calendar, interval_of
from voltyard.simulation.result import Result
from voltyard.simulation.wear import wear_by_pack


def statements(result: Result, uncontrolled: Result) -> Iterator[Statement]:
    """Yields a statement for each interval.

    The costs add up to the result's bill, and the savings to the difference between the two bills.
    """
    flows, fleet = result.flows, len(result.site.vehicles)
    calendar = Calendar.of(flows.first, flows.count, result.site.zone)
    days, months = calendar.day, calendar.months
    grid_kw = flows.grid_kw
    uncontrolled_grid_kw = uncontrolled.flows.grid_kw
    day = month = CostTotal()
    for at, ((cost, peak_kw), (baseline, _)) in enumerate(zip(_costs(result), _costs(uncontrolled), strict=True)):
        own = CostTotal(cost.total, baseline.total - cost.total, baseline.demand - cost.demand)
        is_same_day = at > 0 and days[at] == days[at - 1]
        is_same_month = at > 0 and months[at] == months[at - 1]
        day = day + own if is_same_day else own
        month = month + own if is_same_month else own
        yield Statement(
            interval=flows.first + at,
            grid_kw=float(grid_kw[at]),
            building_kw=float(flows.building_kw[at]),
            pv_kw=float(flows.pv_kw[at] - flows.curtailed_kw[at]),
            charge_kw=float(np.maximum(flows.power_kw[:fleet, at], 0).sum()),
            discharge_kw=float(np.maximum(-flows.power_kw[:fleet, at], 0).sum()),
            batteries_kw=float(flows.power_kw[fleet:, at].sum()),
            uncontrolled_grid_kw=float(uncontrolled_grid_kw[at]),
            import_price_per_kwh=float(result.rates.import_price[at]),
            export_price_per_kwh=float(result.rates.export_price[at]),
            peak_kw=peak_kw,
            cost=cost,
            own=own,
            day=day,
            month=month,
        )


def _costs(result: Result) -> Iterator[tuple[Cost, float]]:
    """Yields each interval's cost, and the peak of its billing period so far."""
    site, flows = result.site, result.flows
    account = opening_account(site, flows.start)
    grid_kw = flows.grid_kw
    wear = wear_by_pack(site, flows).sum(axis=0).tolist()
    public_kwh = np.zeros(flows.count)
    for departure in flows.departures:
        index = np.clip(interval_of(departure.time) - flows.first, 0, flows.count - 1)
        public_kwh[index] += departure.public_kwh
    for at in range(flows.count):
        span = slice(at, at + 1)
        power_kw, rates = flows.power_kw[:, span], result.rates.part(span)
        metered = Metered(grid_kw[span], power_kw[: len(site.vehicles)], wear[at], float(public_kwh[at]))
        cost, account = bill(metered, rates, account)
        yield cost, account.peaks_kw[int(rates.period[0])]
