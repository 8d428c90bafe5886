"""The room that the site has for its chargers and batteries, as the balancer takes it."""

from collections.abc import Collection
from math import inf

from voltyard.controller.balancer.inputs import FuseRoom, PvPlant, SiteLimits
from voltyard.controller.live.active_plan import GridTarget
from voltyard.controller.live.depot.devices import Availability
from voltyard.controller.live.depot.estimate import LoadBounds, SiteLoad
from voltyard.controller.live.depot.fuses import GRID, Fuse
from voltyard.controller.live.depot.response import HIDDEN_GAIN, Following
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S

SHORTEST_REST_S = 30.0
"""The last moments of an interval cannot correct its energy, and must not swing the setpoints trying."""
NETTING_S = 120.0
"""An interval's net import is steered back to zero no faster than this."""


def site_limits(state: DepotState, target: GridTarget, requesting: Collection[str], now: float) -> SiteLimits:
    """Returns the room for the devices that are `requesting`. What the others may draw is taken off it."""
    site, load = state.site, state.load
    # An order is obeyed from the moment at which it begins, so devices are given their reaction time before it.
    import_kw, export_kw = state.grid_limits.tightest_kw(now, now + site.control.reaction_s)
    limits = []
    for position, bounds in enumerate(state.estimate.bounds(now)):
        fuse = state.fuses.all[position]
        if position == GRID:
            limits.append(_limit(fuse, bounds, max(import_kw - site.control.margin_kw, 0.0), export_kw))
        else:
            limits.append(_limit(fuse, bounds, fuse.limit_kw, fuse.limit_kw))
    least_error_kw, likely_error_kw = _budget_device_errors(state, limits, requesting)
    if load is None or not state.estimate.sees_export(now):
        return SiteLimits(limits=limits, base_kw=load.base_kw if load else 0.0)  # Only the limits count now, not money.

    so_far_kwh = state.interval_meter.grid_so_far_kwh(load.grid_kw)
    rest_s = INTERVAL_S - now % INTERVAL_S
    net_zero_kw = -so_far_kwh * HOUR_S / max(rest_s, NETTING_S)
    # The import limit bounds power, not energy: an overload that is over need not be made up for.
    has_peak_target = target.peak_kw < site.grid.import_limit_kw
    is_curtailable = state.inverter.is_curtailable
    return SiteLimits(
        limits=limits,
        base_kw=load.base_kw + likely_error_kw,
        peak_room_kw=_peak_room_kw(target.peak_kw, so_far_kwh, rest_s) if has_peak_target else inf,
        keep_above_kw=net_zero_kw if target.buys else -inf,
        keep_below_kw=net_zero_kw if target.sells else inf,
        plant=_plant(state, load, target, export_kw + least_error_kw, now) if is_curtailable else None,
    )


def _peak_room_kw(peak_kw: float, so_far_kwh: float, rest_s: float) -> float:
    """Returns the grid power that, held for the rest of the interval, makes the interval's mean `peak_kw`."""
    unused_kwh = peak_kw * (INTERVAL_H - rest_s / HOUR_S) - so_far_kwh
    return peak_kw + unused_kwh * HOUR_S / max(rest_s, SHORTEST_REST_S)


def fallback_share(state: DepotState, now: float) -> float:
    """Returns the share of their `fallback_kw` that chargers may lapse to, under the orders within a lease."""
    site = state.site
    import_kw = state.grid_limits.tightest_kw(now, now + 2 * site.control.setpoint_valid_s)[0]
    all_kw = sum(charger.fallback_kw for charger in site.chargers)
    if not all_kw or import_kw >= min(site.grid.import_limit_kw, site.grid.balanced_limit_kw):
        return 1.0
    room_kw = import_kw - max(state.estimate.last_building_kw or 0.0, 0.0)
    return min(max(room_kw / all_kw, 0.0), 1.0)


def pv_fallback_kw(state: DepotState, now: float) -> float:
    """Returns what the PV may put out with no controller, or no meter, under the orders that a limit may meet."""
    site = state.site
    export_kw = state.grid_limits.tightest_kw(now, now + 2 * site.control.setpoint_valid_s)[1]
    is_ordered_down = export_kw < min(site.grid.feed_in_limit_kw, site.grid.balanced_limit_kw)
    return min(site.pv_fallback_kw, export_kw) if is_ordered_down else site.pv_fallback_kw


def _limit(fuse: Fuse, bounds: LoadBounds, import_kw: float, export_kw: float) -> FuseRoom:
    """Returns what the other load leaves of a fuse's limits."""
    return FuseRoom(
        name=fuse.name,
        depth=fuse.depth,
        import_room_kw=import_kw - bounds.import_for_cuts_kw,
        import_headroom_kw=import_kw - bounds.import_for_raises_kw,
        export_room_kw=export_kw - bounds.export_for_cuts_kw,
        export_headroom_kw=export_kw - bounds.export_for_raises_kw,
        is_metered=bounds.is_metered,
    )


def _budget_device_errors(
    state: DepotState, limits: list[FuseRoom], requesting: Collection[str]
) -> tuple[float, float]:
    """Takes what devices draw beside their requests off the limits. Returns the least and the likeliest sum of it."""
    least_kw = likely_kw = 0.0
    for name, device in state.devices.items():
        unseen_kw = 0.0
        if name in requesting:
            under_kw, over_kw = device.error_range_kw
            is_on_setpoint = device.response.following is Following.ON_SETPOINT
            likely_kw += under_kw + over_kw if is_on_setpoint else over_kw
            if device.power_source != "meter":  # Its reports are too coarse to show a gain error.
                unseen_kw = (HIDDEN_GAIN - 1) * max(device.setpoint_kw, 0.0)
        else:
            under_kw = over_kw = device.expected_kw if device.plugged and not state.site.control.shadow else 0.0
            likely_kw += over_kw
            if device.availability in (Availability.NEVER_SEEN, Availability.OFFLINE):
                unseen_kw = device.lapsed_kw  # A vehicle may be drawing its fallback there. Only a meter would show it.
        least_kw += under_kw
        if not (under_kw or over_kw or unseen_kw):
            continue
        for position, share in state.shares[name]:
            limit = limits[position]
            drawn_kw = share * (over_kw + (0.0 if limit.is_metered else unseen_kw))
            fed_kw = -share * under_kw if limit.depth == 0 or device.setpoint_kw < 0 else 0.0
            limit.reduce_room(drawn_kw, fed_kw)
    return least_kw, likely_kw


def _plant(state: DepotState, load: SiteLoad, target: GridTarget, export_kw: float, now: float) -> PvPlant:
    """Returns the PV plant as the balancer needs it to set its limit."""
    inverter, estimate = state.inverter, state.estimate
    # The plant feeds all phases alike, so the phase with the least load decides.
    for position in state.fuses.of(None)[1:]:
        imbalance_kw = estimate.likely_kw(position) - estimate.likely_kw(GRID) / 3
        export_kw = min(export_kw, 3 * (state.fuses.all[position].limit_kw + imbalance_kw))
    building_for_cuts_kw, building_for_raises_kw = estimate.least_building_kw(now)

    is_holding_back = inverter.is_holding_back(load.pv_kw)
    if load.pv_kw is not None:
        output_kw = estimate.pv_output_kw(now)
    else:
        output_kw = inverter.limit_kw if is_holding_back else max(-load.base_kw, 0.0)
    return PvPlant(
        peak_kw=state.site.pv.peak_kw,
        output_kw=output_kw,
        is_metered=load.pv_kw is not None,
        limit_kw=inverter.limit_kw,
        unsettled_kw=inverter.moved_kw(since=load.time - 2 * state.site.control.reaction_s),
        room_kw=export_kw + building_for_cuts_kw,
        headroom_kw=export_kw + building_for_raises_kw,
        held_back_kw=max(target.pv_kw - output_kw, 0.0) if is_holding_back and load.pv_kw is not None else 0.0,
        curtail_to_kw=target.curtail_to_kw,
    )
