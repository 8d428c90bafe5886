"""One round of control: from the depot's state and the plan, through the balancer, to commands."""

from math import inf

from controller.balancer import balance
from controller.balancer.claims import Claim, Room
from controller.commands import Command, PvLimit, Reason
from controller.curve import Curve
from controller.live.active_plan import ActivePlan, GridTarget
from controller.live.depot.devices import Link
from controller.live.depot.meters import Load
from controller.live.depot.state import DepotState
from controller.live.depot.stays import LiveStay
from controller.live.requests import Need, claim_for, reaches_bound_at
from controller.site.fields import within
from controller.timebase import HOUR_S, INTERVAL_H, INTERVAL_S, Calendar, interval_of

SHORTEST_REST_S = 5
"""The last moments of an interval cannot mend its energy, and must not swing the setpoints trying."""
NETTING_S = 120
"""An interval's net import is steered back to zero no faster than this."""


class Steering:
    def __init__(self, state: DepotState, two_way: bool, finish: float) -> None:
        self._state, self._two_way, self._finish = state, two_way, finish
        self.needs: dict[str, Need] = {}
        """By outlet, as of the last round."""
        self._blind_since = self.wake_at = inf
        """When a command will have to change, as when a battery reaches a bound."""

    def commands(self, active_plan: ActivePlan | None, hurry: bool, linger: bool, now: float) -> list[Command]:
        """`hurry` says that no new plan is coming soon, and `linger` that one is due at any moment."""
        state = self._state
        self.needs = {name: self._vehicle_need(stay, active_plan, now) for name, stay in state.fleet.stays.items()}
        self.needs |= {name: self._battery_need(name) for name in state.heard_batteries(now)}
        if state.load is None:
            # Those above their fallback get time to come down before the others go up to it.
            self._blind_since = min(self._blind_since, now)
            rise_at = self._blind_since + state.site.control.reaction_s
            self.wake_at = rise_at if now < rise_at else inf
            links = (link for link in state.devices.values() if now >= rise_at or link.setpoint_kw >= link.fallback_kw)
            return [each for link in links if (each := self._blind(link, now))]
        self._blind_since = inf

        claims = {name: self._claim(name, need, active_plan, hurry, linger, now) for name, need in self.needs.items()}
        grid_target = active_plan.grid_target if active_plan else GridTarget()
        room = self._room(state.load, grid_target, claims, now)
        balance([claim for name, claim in claims.items() if state.devices[name].stubborn_kw is None], room)

        commands: list[Command | None] = []
        self.wake_at = inf
        for name, link in state.devices.items():
            if (claim := claims.get(name)) is None:
                # One that has never spoken may have a vehicle all the same, so it is left on its fallback.
                commands.append(link.command(0.0, Reason.UNPLUGGED, now) if link.reported_at > -inf else None)
                continue
            if link.stubborn_kw is not None:
                # It is budgeted at what it draws, and offered no more than before; nothing, if that is too much.
                claim.power_kw, claim.reason = link.setpoint_kw, link.reason
                if room.base_kw > room.import_limit_kw or any(room.circuit_import_kw[at] < 0 for at in link.circuits):
                    claim.power_kw, claim.reason = 0.0, Reason.GRID_LIMIT
            commands.append(link.command(claim.power_kw, claim.reason, now))
            self.wake_at = min(self.wake_at, reaches_bound_at(self.needs[name], claim.power_kw, now))
        commands.append(self._curtail(state.load, grid_target, room, claims, now))
        return [command for command in commands if command]

    def _blind(self, link: Link, now: float) -> Command | None:
        need = self.needs.get(link.outlet.id)
        if need and need.level.pack.max_soc < 1 and need.level.at(now) >= need.level.pack.ceiling_kwh:
            return link.command(0.0, Reason.FULL, now)
        return link.command(link.fallback_kw, Reason.NO_METER, now)

    def _claim(
        self, name: str, need: Need, active_plan: ActivePlan | None, hurry: bool, linger: bool, now: float
    ) -> Claim:
        stay, link = self._state.fleet.stays.get(name), self._state.devices[name]
        planned_kw = None
        if active_plan:
            planned_kw = active_plan.setpoint_kw(stay.name, stay.since) if stay else active_plan.setpoint_kw(name, -inf)
        if linger and planned_kw is not None and not link.setpoint_kw * planned_kw > 0:
            # Switching by the old plan could be undone by the new one a moment later.
            planned_kw = link.setpoint_kw
        return claim_for(link, need, planned_kw, hurry, self._state.site.control, now)

    def _vehicle_need(self, stay: LiveStay, active_plan: ActivePlan | None, now: float) -> Need:
        vehicle, trips = stay.vehicle, self._state.fleet.trips_ahead(stay, now)
        goal_kwh, deadline, short = min(vehicle.initial_kwh, vehicle.ceiling_kwh), self._finish, False
        if trips and trips[0].departure < self._finish:
            goal_kwh, deadline = vehicle.goal_kwh(trips[0]), trips[0].departure
            planned = (
                active_plan.next_departure.get(stay.name)
                if active_plan and stay.since <= active_plan.plan.start
                else None
            )
            if planned and planned.time == deadline and planned.energy_kwh < goal_kwh - 0.01:
                # Not all can be served, and the plan has chosen who goes short.
                goal_kwh, short = planned.energy_kwh, True
        may_discharge = (
            self._two_way and stay.level.measured and self._state.devices[stay.charger.id].may_discharge(now)
        )
        # In doubt an export is taken for an import, and discharging against that would only add to it.
        may_discharge &= "grid" not in self._state.meters.implausible
        hurry_kwh = self._state.fleet.hurry_kwh(stay, trips)
        may_discharge &= not hurry_kwh
        if may_discharge and vehicle.v2g_hours:
            may_discharge = bool(within(vehicle.v2g_hours, Calendar.of(interval_of(now), 1, self._state.site.zone))[0])
        discharge_kw = vehicle.discharge_kw_at(stay.charger) if may_discharge else 0.0
        floor_kwh = vehicle.discharge_floor_kwh
        rated = stay.curve if vehicle is stay.listed else Curve.of(stay.listed, stay.listed.charge_kw_at(stay.charger))
        return Need(
            stay.level,
            rated,
            stay.curve,
            discharge_kw,
            floor_kwh,
            goal_kwh,
            deadline,
            vehicle.priority,
            deadline < self._finish,
            short,
            hurry_kwh,
        )

    def _battery_need(self, name: str) -> Need:
        level, outlet = self._state.batteries[name], self._state.devices[name].outlet
        pack = level.pack
        curve, goal_kwh = Curve(outlet.max_charge_kw, pack.charge_efficiency), min(pack.initial_kwh, pack.ceiling_kwh)
        return Need(level, curve, curve, outlet.max_discharge_kw, pack.floor_kwh, goal_kwh, self._finish, priority=-1)

    def _room(self, load: Load, grid_target: GridTarget, claims: dict[str, Claim], now: float) -> Room:
        state = self._state
        import_kw, export_kw = state.grid_limits.tightest_kw(now, now + state.site.control.reaction_s)
        import_kw = max(import_kw - state.site.control.margin_kw, 0.0)
        base_kw = load.base_kw
        circuit_import_kw = [circuit.limit_kw for circuit in state.site.circuits]
        circuit_export_kw = circuit_import_kw.copy()
        for name, link in state.devices.items():
            steered = name in claims and link.stubborn_kw is None
            if link.circuits and link.may_lapse(now) and link.reported_at > -inf:
                # No meter watches a circuit, so room is kept for the rise to its fallback.
                rise_kw = link.fallback_kw - max(link.setpoint_kw if steered else link.expected_kw, 0.0)
                for circuit in link.circuits:
                    circuit_import_kw[circuit] -= max(rise_kw, 0.0)
            if not steered:
                power_kw = link.expected_kw
                base_kw += power_kw
                if link.reported_at == -inf:
                    power_kw = link.fallback_kw  # The grid meter sees it, but nothing does on its circuits.
                for circuit in link.circuits:
                    circuit_import_kw[circuit] -= max(power_kw, 0)
                    circuit_export_kw[circuit] -= max(-power_kw, 0)

        so_far_kwh, rest_s = state.interval_meter.grid_so_far_kwh(load.grid_kw), INTERVAL_S - now % INTERVAL_S
        # The import limit bounds power, not energy: an overload that is over need not be made up for.
        peak_kw = grid_target.peak_kw if grid_target.peak_kw < state.site.grid.import_limit_kw else inf
        behind_kwh = peak_kw * (INTERVAL_H - rest_s / HOUR_S) - so_far_kwh
        zero_kw = -so_far_kwh * HOUR_S / max(rest_s, NETTING_S)
        holding_back = state.curtailment.is_holding_back(load.pv_kw) and load.pv_kw is not None
        return Room(
            base_kw=base_kw,
            import_limit_kw=import_kw,
            export_limit_kw=export_kw,
            circuit_import_kw=tuple(circuit_import_kw),
            circuit_export_kw=tuple(circuit_export_kw),
            peak_room_kw=peak_kw + behind_kwh * HOUR_S / max(rest_s, SHORTEST_REST_S),
            keep_above_kw=zero_kw if grid_target.buys else -inf,
            keep_below_kw=zero_kw if grid_target.sells else inf,
            held_back_kw=max(grid_target.pv_kw - (load.pv_kw or 0.0), 0.0) if holding_back else 0.0,
            curtailable_kw=self._output_kw(load) if state.curtailment.possible else 0.0,
        )

    def _output_kw(self, load: Load) -> float:
        """Without a meter on the PV, the export is the least that it can be giving."""
        if load.pv_kw is not None:
            return max(load.pv_kw, 0.0)
        curtailment = self._state.curtailment
        return curtailment.limit_kw if curtailment.is_holding_back(None) else max(-load.base_kw, 0.0)

    def _curtail(
        self, load: Load, grid_target: GridTarget, room: Room, claims: dict[str, Claim], now: float
    ) -> PvLimit | None:
        links, curtailment = self._state.devices, self._state.curtailment
        if not curtailment.possible:
            return None
        steered = [claim for name, claim in claims.items() if links[name].stubborn_kw is None]
        dark_kw = room.base_kw + room.curtailable_kw  # The grid's power with no PV and no claims.
        ceiling_kw = dark_kw + sum(min(claim.low_kw, claim.power_kw) for claim in steered) + room.export_limit_kw
        if grid_target.curtail_to_kw == -inf:
            near = ceiling_kw < room.curtailable_kw or load.pv_kw is not None or curtailment.is_holding_back(None)
            return curtailment.command(ceiling_kw if near else inf, Reason.GRID_LIMIT, now)
        # What is curtailed beyond zero export is bought instead, which must fit under the peak and the limit.
        wanted_kw = (
            sum(claim.power_kw for claim in steered) + dark_kw - min(grid_target.curtail_to_kw, room.peak_room_kw)
        )
        needed_kw = sum(max(claim.high_kw, claim.power_kw) for claim in steered) + dark_kw - room.import_limit_kw
        if room.held_back_kw and any(claim.reason in (Reason.HANDOVER, Reason.GRID_LIMIT) for claim in steered):
            needed_kw = max(needed_kw, room.curtailable_kw + room.held_back_kw)
        return curtailment.command(min(max(wanted_kw, needed_kw), ceiling_kw), Reason.PLAN, now)
