"""The balancer: plain arithmetic that follows the plan where it can, and owns safety."""

from collections.abc import Sequence

from controller.balancer.claims import TICKOVER_KW, Claim, Room
from controller.balancer.handover import hold_back_raises
from controller.balancer.sharing import EPSILON_KW, Sharing
from controller.commands import Reason

DEADBAND_KW = 0.5
"""Smaller changes are not worth a message, unless a limit needs them."""


def balance(claims: Sequence[Claim], room: Room) -> None:
    """Settles every claim's power. Later steps overrule earlier ones, so the limits come last."""
    sharing = Sharing(claims, room)
    _keep_circuits(sharing)
    _keep_side(sharing)
    for claim in claims:
        near = abs(claim.power_kw - claim.setpoint_kw) < DEADBAND_KW and claim.power_kw * claim.setpoint_kw > 0
        if near and _deepest_kw(claim) <= claim.setpoint_kw <= claim.max_charge_kw:
            sharing.move(claim, claim.setpoint_kw, claim.reason)
    _keep_export(sharing)
    _shave(sharing, room.peak_room_kw + room.held_back_kw, Reason.PEAK)
    _keep_import(sharing)
    hold_back_raises(claims, room)


def _keep_circuits(sharing: Sharing) -> None:
    """Inner circuits first, since what they shed also relieves those that feed them."""
    room, reason = sharing.room, Reason.CIRCUIT_LIMIT
    for circuit, members in sharing.by_circuit():

        def excess_kw(circuit: int = circuit) -> float:
            return sharing.drawn_kw[circuit] - room.circuit_import_kw[circuit]

        def surplus_kw(circuit: int = circuit) -> float:
            return sharing.fed_kw[circuit] - room.circuit_export_kw[circuit]

        batteries = [claim for claim in members if claim.stationary]
        sharing.lower(members, excess_kw, lambda claim: max(claim.least_kw, 0), reason)
        sharing.lower(batteries, excess_kw, lambda claim: -claim.max_discharge_kw, reason)
        sharing.lower(sharing.by_rank(members), excess_kw, lambda claim: claim.idle_kw, reason)
        sharing.lower(sharing.by_rank(members), excess_kw, lambda _: 0, reason)
        sharing.lift(members, surplus_kw, lambda _: 0, reason)


def _keep_side(sharing: Sharing) -> None:
    """A cloud should not turn solar charging into buying, nor a lull turn supplying the building into selling."""
    room, reason = sharing.room, Reason.SELF_CONSUMPTION
    claims = [claim for claim in sharing.claims if claim.reason is not Reason.CHARGE_NOW]

    def excess_kw() -> float:
        return sharing.grid_kw - room.held_back_kw - room.keep_below_kw

    def surplus_kw() -> float:
        return room.keep_above_kw - sharing.grid_kw + room.held_back_kw

    if excess_kw() > DEADBAND_KW:
        sharing.lower(claims, excess_kw, lambda claim: max(claim.least_kw, TICKOVER_KW * claim.stays_on), reason)
        sharing.lower([claim for claim in claims if claim.power_kw < 0], excess_kw, _deepest_kw, reason)
    elif surplus_kw() > DEADBAND_KW:
        charging = [claim for claim in claims if claim.power_kw > 0]
        sharing.lift(claims, surplus_kw, lambda _: 0, reason)
        sharing.lift(charging, surplus_kw, lambda claim: claim.max_charge_kw, reason)
        if room.keep_below_kw == room.keep_above_kw:
            idle = [claim for claim in claims if not (claim.was_discharging or claim.stays_off)]
            sharing.lift(idle, surplus_kw, lambda claim: claim.max_charge_kw, reason)


def _keep_export(sharing: Sharing) -> None:
    room, claims = sharing.room, sharing.claims

    def surplus_kw() -> float:
        return -room.export_limit_kw - sharing.grid_kw

    sharing.lift(claims, surplus_kw, lambda _: 0, Reason.GRID_LIMIT)
    sharing.lift(claims, lambda: surplus_kw() - room.curtailable_kw, lambda each: each.max_charge_kw, Reason.GRID_LIMIT)


def _shave(sharing: Sharing, limit_kw: float, reason: Reason) -> None:
    """Cuts what can wait, then discharges what can be spared. No departure is put at risk."""

    def excess_kw() -> float:
        return sharing.grid_kw - limit_kw

    if excess_kw() > EPSILON_KW:
        sharing.lower(sharing.claims, excess_kw, lambda claim: max(claim.least_kw, 0), reason)
        able = [claim for claim in sharing.claims if reason is Reason.GRID_LIMIT or not claim.turns_round]
        sharing.lower(able, excess_kw, _deepest_kw, reason)


def _keep_import(sharing: Sharing) -> None:
    limit_kw, reason = sharing.room.import_limit_kw, Reason.GRID_LIMIT

    def excess_kw() -> float:
        return sharing.grid_kw - limit_kw

    _shave(sharing, limit_kw, reason)
    if excess_kw() > EPSILON_KW:
        ranked = sharing.by_rank(sharing.claims)
        sharing.lower(ranked, excess_kw, lambda claim: claim.idle_kw, reason)
        sharing.lower(ranked, excess_kw, lambda _: 0, reason)
        sharing.lower(ranked, excess_kw, lambda claim: -claim.max_discharge_kw, reason)


def _deepest_kw(claim: Claim) -> float:
    return max(claim.least_kw, -claim.max_discharge_kw)
