"""The PV's limit, once the requests are settled."""

from dataclasses import replace
from math import inf

from voltyard.controller.balancer.allocation import Allocation
from voltyard.controller.balancer.inputs import DEADBAND_KW, IMPORT, SMALLEST_CUT_KW, FuseRoom, PvPlant, SiteLimits
from voltyard.controller.commands import Reason

NOISE_SHARE = 0.005
"""Of the plant's rating. A change for money is at least this large, and keeps as much clear of the import limit."""


def pv_limit_kw(allocation: Allocation, plant: PvPlant) -> tuple[float, Reason]:
    """Returns the most that the plant may put out, and why."""
    allowed_kw = _allowed_kw(allocation, plant)
    if plant.curtail_to_kw == -inf:
        return allowed_kw, Reason.GRID_LIMIT
    return min(_cheapest_kw(allocation, plant), allowed_kw), Reason.PLAN


def without_curtailed_output(site: SiteLimits, new_limit_kw: float) -> list[FuseRoom]:
    """Returns the limits, with no raise resting on output that the plant has been told to drop."""
    plant = site.plant
    if plant is None or not plant.is_metered:
        return site.limits
    dropping_kw = max(plant.output_kw - min(plant.limit_kw, max(new_limit_kw, 0.0)), 0.0)
    return [
        limit
        if limit.depth
        else replace(limit, import_headroom_kw=limit.headroom_kw(IMPORT) - dropping_kw / (3 if position else 1))
        for position, limit in enumerate(site.limits)
    ]


def _allowed_kw(allocation: Allocation, plant: PvPlant) -> float:
    """Returns the output that keeps the export limit, whichever requests follow first."""
    drawn_kw = sum(min(each.overdue_range_kw[0], each.power_kw) for each in allocation.requests)
    fitting_kw, confirmed_kw = plant.room_kw + drawn_kw, plant.headroom_kw + drawn_kw
    if fitting_kw < plant.limit_kw:
        return min(fitting_kw, plant.limit_kw - SMALLEST_CUT_KW)
    raised_kw = min(fitting_kw, confirmed_kw)
    return raised_kw if raised_kw >= min(plant.limit_kw + DEADBAND_KW, plant.peak_kw) else plant.limit_kw


def _cheapest_kw(allocation: Allocation, plant: PvPlant) -> float:
    """Returns the output that pays best. What is curtailed may have to be bought, under the peak and every limit."""
    noise_kw = max(DEADBAND_KW, NOISE_SHARE * plant.peak_kw)
    target_kw = min(plant.curtail_to_kw, allocation.site.peak_room_kw)
    wanted_kw = plant.output_kw + allocation.grid_kw - target_kw
    cut = [each for each in allocation.requests if each.reason is Reason.GRID_LIMIT]
    shed_kw = sum(max(each.wanted_kw - each.power_kw, 0.0) for each in cut)
    most_output_kw = plant.output_kw if plant.is_metered else plant.limit_kw
    needed_kw = most_output_kw + shed_kw - _spare_import_kw(allocation) + noise_kw
    best_kw = max(wanted_kw, needed_kw)
    # A move that the meters have yet to show must not be made a second time.
    limit_kw = max(min(max(plant.limit_kw, best_kw - plant.unsettled_kw), best_kw + plant.unsettled_kw), 0.0)
    is_small_change = abs(limit_kw - plant.limit_kw) < noise_kw and limit_kw > 0
    return plant.limit_kw if is_small_change else limit_kw


def _spare_import_kw(allocation: Allocation) -> float:
    """Returns how much more the site could import, whichever requests follow first. The plant feeds all phases."""
    spares_kw = []
    for position, limit in enumerate(allocation.limits):
        if limit.depth == 0:
            load_kw = sum(
                share * limit.load_kw(each, max(each.overdue_range_kw[1], each.power_kw), IMPORT)
                for each, share in allocation.members[position]
            )
            spare_kw = min(limit.import_room_kw - load_kw, max(limit.headroom_kw(IMPORT) - load_kw, 0.0))
            spares_kw.append(spare_kw * (3 if position else 1))
    return min(spares_kw)
