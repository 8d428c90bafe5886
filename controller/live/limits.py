"""The room that the site has for its chargers and batteries, as the balancer takes it."""

from collections.abc import Collection
from math import inf

from voltyard.controller.balancer.inputs import Limit, Plant, SiteLimits
from voltyard.controller.live.active_plan import GridTarget
from voltyard.controller.live.depot.devices import Availability
from voltyard.controller.live.depot.estimate import Bounds, Load
from voltyard.controller.live.depot.fuses import GRID
from voltyard.controller.live.depot.response import Following
from voltyard.controller.live.depot.state import DepotState
from voltyard.controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S

SHORTEST_REST_S = 30.0
"""The last moments of an interval cannot mend its energy, and must not swing the setpoints trying."""
NETTING_S = 120.0
"""An interval's net import is steered back to zero no faster than this."""


def site_limits(state: DepotState, target: GridTarget, requesting: Collection[str], now: float) -> SiteLimits:
    """Returns the room for the devices that are `requesting`. What the others may draw is taken off it."""
    site, load = state.site, state.load
    # An order is obeyed from the moment at which it begins, so devices are given their reaction time before it.
    import_kw, export_kw = state.grid_limits.tightest_kw(now, now + site.control.reaction_s)
    limits = []
    for position, bounds in enumerate(state.estimate.bounds(now)):
        fuse_kw = state.fuses.all[position].limit_kw
        own_kw = (max(import_kw - site.control.margin_kw, 0.0), export_kw) if position == GRID else (fuse_kw, fuse_kw)
        limits.append(_limit(state, position, bounds, *own_kw))
    under_kw, error_kw = _take_off_devices(state, limits, requesting)
    if load is None or not state.estimate.sees_export(now):
        return SiteLimits(limits=limits, base_kw=load.base_kw if load else 0.0)

    so_far_kwh, rest_s = state.interval_meter.grid_so_far_kwh(load.grid_kw), INTERVAL_S - now % INTERVAL_S
    # The import limit bounds power, not energy: an overload that is over need not be made up for.
    peak_kw = target.peak_kw if target.peak_kw < site.grid.import_limit_kw else inf
    behind_kwh = peak_kw * (INTERVAL_H - rest_s / HOUR_S) - so_far_kwh
    zero_kw = -so_far_kwh * HOUR_S / max(rest_s, NETTING_S)
    return SiteLimits(
        limits=limits,
        base_kw=load.base_kw + error_kw,
        peak_room_kw=peak_kw + behind_kwh * HOUR_S / max(rest_s, SHORTEST_REST_S) if peak_kw < inf else inf,
        keep_above_kw=zero_kw if target.buys else -inf,
        keep_below_kw=zero_kw if target.sells else inf,
        plant=_plant(state, load, target, export_kw + under_kw, now) if state.inverter.is_curtailable else None,
    )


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


def _limit(state: DepotState, position: int, bounds: Bounds, import_kw: float, export_kw: float) -> Limit:
    fuse = state.fuses.all[position]
    return Limit(
        name=fuse.name,
        depth=fuse.depth,
        import_room_kw=import_kw - bounds.import_for_cuts_kw,
        import_headroom_kw=import_kw - bounds.import_for_raises_kw,
        export_room_kw=export_kw - bounds.export_for_cuts_kw,
        export_headroom_kw=export_kw - bounds.export_for_raises_kw,
        is_metered=bounds.is_metered,
    )


def _take_off_devices(state: DepotState, limits: list[Limit], requesting: Collection[str]) -> tuple[float, float]:
    """Takes off what devices draw beside their setpoints. Returns the least and the likeliest sum of that."""
    all_under_kw = all_error_kw = 0.0
    for name, device in state.devices.items():
        if name in requesting:
            under_kw, over_kw = device.error_range_kw
            is_as_told = device.response.following is Following.AS_TOLD
            all_error_kw += under_kw + over_kw if is_as_told else over_kw
            unseen_kw = 0.0
        else:
            under_kw = over_kw = device.expected_kw if device.plugged and not state.site.control.shadow else 0.0
            all_error_kw += over_kw
            # A vehicle may be drawing its fallback there. Only a meter would show that.
            is_unknown = device.availability in (Availability.UNHEARD, Availability.OFFLINE)
            unseen_kw = device.lapsed_kw if is_unknown else 0.0
        all_under_kw += under_kw
        if under_kw or over_kw or unseen_kw:
            for position, share in state.shares[name]:
                limit = limits[position]
                drawn_kw = share * (over_kw + (0.0 if limit.is_metered else unseen_kw))
                fed_kw = -share * under_kw if limit.depth == 0 or device.setpoint_kw < 0 else 0.0
                limit.import_room_kw -= drawn_kw
                limit.import_headroom_kw -= drawn_kw
                limit.export_room_kw -= fed_kw
                limit.export_headroom_kw -= fed_kw
    return all_under_kw, all_error_kw


def _plant(state: DepotState, load: Load, target: GridTarget, export_kw: float, now: float) -> Plant:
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
    return Plant(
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
