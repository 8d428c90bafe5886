"""What each plugged-in battery asks of the balancer."""

from dataclasses import dataclass
from math import copysign, inf

from controller.balancer.claims import TICKOVER_KW, Claim
from controller.commands import Reason
from controller.curve import Curve
from controller.live.depot.devices import Link
from controller.live.depot.stays import Level
from controller.site.settings import Control
from controller.timebase import HOUR_S, INTERVAL_S

EDGE_KWH = 0.02
"""This close to a bound or a goal counts as being there."""
SHORTEST_PUSH_S = 10


@dataclass(frozen=True, slots=True)
class Need:
    """A battery's limits now, and what it must hold by when."""

    level: Level
    rated: Curve
    curve: Curve
    """How fast it really charges, which may be less."""
    max_discharge_kw: float
    discharge_floor_kwh: float
    goal_kwh: float = 0.0
    deadline: float = inf
    priority: int = 0
    departs: bool = False
    short: bool = False
    """Whether the plan cannot give it all that it should have."""
    hurry_kwh: float = 0.0
    """An operator wants it to hold this much as soon as it can."""


def claim_for(link: Link, need: Need, planned_kw: float | None, hurry: bool, control: Control, now: float) -> Claim:
    """Without a planned power it charges at once if there is a `hurry`, and otherwise only as it must."""
    energy_kwh, curve, pack = need.level.at(now), need.curve, need.level.pack
    direction, min_kw = link.direction(now), link.outlet.min_power_kw
    # A reckoned 100 % can be off. While the battery still takes power, it is left to say when it is full.
    topping_up = pack.max_soc == 1 and link.setpoint_kw > 0 and link.expected_kw > link.tolerance_kw
    topping_up &= energy_kwh >= pack.ceiling_kwh - EDGE_KWH and link.kind == "charger" and link.is_heard(now)
    full = energy_kwh >= pack.ceiling_kwh - EDGE_KWH and not topping_up
    max_charge_kw = 0.0 if full else max(need.rated.full_kw * need.rated.share(energy_kwh), min_kw)
    if link.unconfirmed:
        max_charge_kw = min(max_charge_kw, link.fallback_kw)
    can_discharge = energy_kwh > need.discharge_floor_kwh + EDGE_KWH and need.max_discharge_kw >= min_kw
    max_discharge_kw = need.max_discharge_kw if can_discharge else 0.0
    least_kw = min(_least_kw(need, energy_kwh, now), max_charge_kw)

    if planned_kw is not None:
        power_kw, reason = (0.0 if planned_kw * direction < 0 else planned_kw), Reason.PLAN
    elif hurry and link.kind == "charger":
        wants_more = energy_kwh < need.goal_kwh or need.deadline == inf
        power_kw, reason = max_charge_kw * wants_more, Reason.NO_PLAN
    else:
        power_kw, reason = 0.0, Reason.WAITING
    if curve.full_kw < need.rated.full_kw and power_kw >= curve.full_kw - 0.01:
        power_kw = 1.2 * curve.full_kw  # A limit that was learned may have gone, and only a higher offer shows it.
    if topping_up and power_kw >= 0:
        power_kw = link.setpoint_kw
    rested_s = now - link.switched_at
    if (
        link.setpoint_kw == 0
        and power_kw * link.stopped_from_kw > 0
        and rested_s < control.min_off_s
        and not need.short
    ):
        power_kw = 0.0
    elif link.setpoint_kw and not power_kw and rested_s < control.min_on_s and link.setpoint_kw * direction > 0:
        power_kw = copysign(max(min_kw, TICKOVER_KW), link.setpoint_kw)
    if energy_kwh < need.hurry_kwh - EDGE_KWH:
        # The plan has weighed this against the others' departures, so its share is what no cut for money may take.
        power_kw, reason = max_charge_kw, Reason.CHARGE_NOW
        least_kw = max(least_kw, min(planned_kw or 0.0, max_charge_kw))
    if link.idle_kw:
        least_kw = max(least_kw, min(link.idle_kw, max_charge_kw))
    power_kw = min(max(power_kw, -max_discharge_kw), max_charge_kw)
    if least_kw > power_kw + 0.01:
        power_kw, reason = least_kw, Reason.WAITING if least_kw == link.idle_kw else Reason.DEPARTURE
    if abs(power_kw) < 0.01 or -min_kw < power_kw < 0:
        power_kw, reason = 0.0, Reason.FULL if full else Reason.WAITING
    elif 0 < power_kw < min_kw:
        power_kw = min_kw

    low_kw, high_kw = link.range_kw(now)
    return Claim(
        power_kw=power_kw,
        reason=reason,
        max_charge_kw=max_charge_kw,
        max_discharge_kw=max_discharge_kw,
        min_power_kw=min_kw,
        least_kw=least_kw,
        slack_h=(need.deadline - now) / HOUR_S - curve.hours(energy_kwh, need.goal_kwh),
        priority=need.priority,
        circuits=link.circuits,
        stationary=link.kind == "battery",
        turns_round=direction > 0,
        was_discharging=direction < 0,
        setpoint_kw=link.setpoint_kw,
        idle_kw=min(link.idle_kw, max_charge_kw),
        stays_on=link.setpoint_kw > 0 and rested_s < control.min_on_s,
        stays_off=link.setpoint_kw == 0 and rested_s < control.min_off_s,
        low_kw=low_kw,
        high_kw=high_kw,
    )


def _least_kw(need: Need, energy_kwh: float, now: float) -> float:
    """The steady power to the interval's end after which full power just reaches the goal."""
    if need.deadline == inf:
        return -inf
    curve, left_s = need.curve, need.deadline - now
    if left_s <= 0:
        return inf if energy_kwh < need.goal_kwh - EDGE_KWH else 0.0
    push_s = min(max(INTERVAL_S - now % INTERVAL_S, SHORTEST_PUSH_S), left_s)
    due_kwh = curve.latest_kwh(need.goal_kwh, (left_s - push_s) / HOUR_S)
    rate_kw = (due_kwh - energy_kwh) * HOUR_S / push_s
    if due_kwh <= energy_kwh + EDGE_KWH:
        return min(rate_kw, 0.0) * need.level.pack.discharge_efficiency
    power_kw = rate_kw / curve.efficiency
    return power_kw if power_kw <= curve.full_kw * curve.share(due_kwh) + 0.01 else inf


def reaches_bound_at(need: Need, power_kw: float, now: float) -> float:
    """When the battery would be full, or at its floor, so that the setpoint has to change."""
    pack, energy_kwh = need.level.pack, need.level.at(now)
    top_kwh = need.hurry_kwh if energy_kwh < need.hurry_kwh - EDGE_KWH else pack.ceiling_kwh
    if power_kw > 0 and energy_kwh < top_kwh - EDGE_KWH:
        return now + (top_kwh - energy_kwh) / (power_kw * pack.charge_efficiency) * HOUR_S
    if power_kw < 0:
        return now + (need.discharge_floor_kwh - energy_kwh) * pack.discharge_efficiency / power_kw * HOUR_S
    return inf
