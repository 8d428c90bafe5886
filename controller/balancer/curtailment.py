"""The PV's limit, once the requests are settled."""

from math import inf

from controller.balancer.allocation import Allocation
from controller.balancer.inputs import IMPORT, Plant
from controller.commands import Reason


def pv_limit_kw(allocation: Allocation, plant: Plant) -> tuple[float, Reason]:
    """Returns the most that the plant may put out, and why."""
    drawn_kw = sum(min(each.overdue_range_kw[0], each.power_kw) for each in allocation.requests)
    allowed_kw = min(plant.room_kw + drawn_kw, max(plant.headroom_kw + drawn_kw, plant.limit_kw))
    if plant.curtail_to_kw == -inf:
        return allowed_kw, Reason.GRID_LIMIT

    # What is curtailed beyond zero export is bought instead, which must fit under the peak and every limit.
    target_kw = min(plant.curtail_to_kw, allocation.site.peak_room_kw)
    cheapest_kw = plant.output_kw + allocation.grid_kw - target_kw
    needed_kw = plant.output_kw - _spare_import_kw(allocation)
    if plant.held_back_kw and any(each.reason is Reason.GRID_LIMIT for each in allocation.requests):
        needed_kw = max(needed_kw, plant.output_kw + plant.held_back_kw)
    return min(max(cheapest_kw, needed_kw), allowed_kw), Reason.PLAN


def _spare_import_kw(allocation: Allocation) -> float:
    """Returns how much more the site could import, whichever requests follow first. The plant feeds all phases."""
    spares_kw = []
    for position, limit in enumerate(allocation.limits):
        if limit.depth == 0:
            loads_kw = (
                share * limit.load_kw(each, max(each.overdue_range_kw[1], each.power_kw), IMPORT)
                for each, share in allocation.members[position]
            )
            spares_kw.append((limit.import_room_kw - sum(loads_kw)) * (3 if position else 1))
    return min(spares_kw)
