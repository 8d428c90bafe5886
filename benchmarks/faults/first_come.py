"""The campaign's baseline: a load limiter that serves vehicles in order of arrival and trusts every reading."""

from math import inf

from voltyard.controller.commands import Command, PvLimit, Reason, Setpoint
from voltyard.controller.grid_limits import GridLimits, GridOrder
from voltyard.controller.live.events import ChargerState, Event, MeterReading
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import VehicleType
from voltyard.controller.timebase import INTERVAL_S, interval_of
from voltyard.simulation.depot.wiring import Wiring
from voltyard.simulation.faults.control_system import ControlOutput
from voltyard.simulation.faults.fuses import SimulatedFuse, SimulatedFuses

READING_S = 7
"""The limiter waits this long beyond the site's `reaction_s` for the meters to show a change of its own."""
DEADBAND = 0.005
"""The limiter keeps this share of each fuse free, and makes no raise smaller than this share of the connection."""
MOST_GAIN = 1.15
"""A charger's gain is its power over its setpoint. The limiter allows for gains up to this."""
IDLE_A = 0.5
"""A phase with no more current than this is not in use."""


class FirstCome:
    """Keeps every limit that the site file and the grid operator state, going by the last message from each device.

    It cuts as soon as a limit is passed, and raises only once its last change has shown. It curtails PV, leaves
    stationary batteries at rest, and falls back when the grid meter is silent.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._wiring = site, Wiring(site)
        self._fuses = SimulatedFuses(site, self._wiring).all
        self._peak_kw = site.tariff.peak_so_far_kw
        self.boot(0.0)

    def boot(self, now: float) -> None:
        self._limits = GridLimits(self._site)
        self._plugged: dict[str, ChargerState] = {}
        self._readings: dict[str, MeterReading] = {}
        self._received_at: dict[str, float] = {}
        self._sent: dict[str, Command] = {}
        self._setpoints_kw = dict.fromkeys(self._site.charger_by_id, 0.0)
        self._before_kw = dict(self._setpoints_kw)
        self._changed_at = dict.fromkeys(self._site.charger_by_id, -inf)
        self._gains = dict.fromkeys(self._site.charger_by_id, 1.0)
        self._phases = {each.id: each.phase_count for each in self._site.chargers}
        self._pv_limit_kw, self._settled_at, self._pv_settled_at = self._site.pv_fallback_kw, -inf, -inf
        self._integrated_until, self._interval_kw = now, 0.0

    def reconnect(self) -> None:
        self._sent.clear()

    def clock_jumped(self, seconds: float, now: float) -> None:
        for times in (self._received_at, self._changed_at):
            times.update({name: time + seconds for name, time in times.items()})
        self._settled_at = self._pv_settled_at = self._integrated_until = now
        self._interval_kw = 0.0
        self._sent.clear()

    def run_cycle(self, events: list[Event], now: float) -> ControlOutput:
        self._update_peak(now)
        for event in events:
            self._handle_event(event, now)
        control = self._site.control
        has_no_meter = now - self._received_at.get("grid", -inf) > control.meter_timeout_s
        if has_no_meter:
            self._change({each.id: each.fallback_kw for each in self._site.chargers}, now)
            self._pv_limit_kw = self._site.pv_fallback_kw
        else:
            import_kw, export_kw = self._limits.tightest_kw(now, now + control.reaction_s)
            self._allocate(import_kw, now)
            self._curtail(export_kw, now)
        times = [self._settled_at, self._pv_settled_at, self._limits.next_change_at(now, control.reaction_s)]
        wake_at = min((time for time in times if time > now), default=inf)
        return ControlOutput(self._commands(has_no_meter, now), wake_at, self._peak_kw)

    def _update_peak(self, now: float) -> None:
        """Integrates the last grid reading up to now, and raises the peak as each interval closes."""
        while self._integrated_until < now:
            boundary = (interval_of(self._integrated_until) + 1) * INTERVAL_S
            grid_kw = self._readings["grid"].power_kw if "grid" in self._readings else 0.0
            self._interval_kw += grid_kw * (min(now, boundary) - self._integrated_until) / INTERVAL_S
            self._integrated_until = min(now, boundary)
            if self._integrated_until == boundary:
                self._peak_kw, self._interval_kw = max(self._peak_kw, self._interval_kw), 0.0

    def _handle_event(self, event: Event, now: float) -> None:
        if isinstance(event, GridOrder):
            self._limits.add_order(event, now)
        elif isinstance(event, MeterReading):
            self._readings[event.meter], self._received_at[event.meter] = event, now
        elif isinstance(event, ChargerState) and not event.plugged:
            self._plugged.pop(event.charger, None)
            self._phases[event.charger] = self._site.charger_by_id[event.charger].phase_count
        elif isinstance(event, ChargerState):
            name = event.charger
            self._plugged[name], self._received_at[name] = event, now
            if event.current_a and event.current_a[0] > IDLE_A:
                self._phases[name] = sum(amps > IDLE_A for amps in event.current_a)
            if self._has_shown(name) and self._setpoints_kw[name] > 0:
                self._gains[name] = min(max(event.power_kw / self._setpoints_kw[name], 1.0), MOST_GAIN)

    def _has_shown(self, charger: str) -> bool:
        """Returns whether the charger's last report is late enough to show its last setpoint."""
        return self._received_at.get(charger, -inf) >= self._changed_at[charger] + self._site.control.reaction_s

    def _draws_kw(self, now: float) -> dict[str, float]:
        """Returns what each plugged charger draws: by its report, or by its setpoint until a report shows that."""
        draws_kw = {}
        for name, state in self._plugged.items():
            expected_kw = self._setpoints_kw[name] * self._gains[name]
            if self._has_shown(name):
                draws_kw[name] = state.power_kw
            elif now >= self._settled_at:
                draws_kw[name] = expected_kw
            else:
                draws_kw[name] = max(expected_kw, self._before_kw[name])
        return draws_kw

    def _fuse_share(self, fuse: SimulatedFuse, charger: str) -> float:
        """Returns the share of the charger's power that flows through the fuse."""
        if charger not in self._wiring.behind[fuse.circuit]:
            return 0.0
        return 1.0 if fuse.phase is None else self._wiring.shares[charger][self._phases[charger]][fuse.phase]

    def _measured_kw(self, fuse: SimulatedFuse) -> float | None:
        reading = self._readings.get(fuse.meter or "")
        if reading is None:
            return None
        if fuse.phase is None:
            return reading.power_kw
        if reading.current_a is None or reading.power_kw < 0:
            return reading.power_kw / 3
        return reading.current_a[fuse.phase] * self._site.grid.voltage_v / 1000

    def _allocate(self, import_kw: float, now: float) -> None:
        """Works out each fuse's headroom for the chargers, and cuts or raises their setpoints to fit it."""
        draws_kw = self._draws_kw(now)
        headrooms_kw = []
        is_overloaded = False
        for fuse in self._fuses:
            limit_kw = import_kw if fuse.is_connection else fuse.rating_kw
            chargers_kw = sum(self._fuse_share(fuse, name) * kw for name, kw in draws_kw.items() if kw)
            measured_kw = self._measured_kw(fuse)
            flow_kw = chargers_kw if measured_kw is None else measured_kw
            is_overloaded |= flow_kw > limit_kw
            headrooms_kw.append(limit_kw - DEADBAND * fuse.rating_kw - flow_kw + chargers_kw)
        if now < self._settled_at and not is_overloaded:
            return
        wanted_kw = self._in_order_of_arrival(headrooms_kw)
        changes_kw = [wanted_kw[name] - kw for name, kw in self._setpoints_kw.items()]
        least_kw = 2 * DEADBAND * self._site.grid.import_limit_kw
        has_cut = min(changes_kw, default=0.0) < (0.0 if is_overloaded else -least_kw)
        has_stop = any(kw and not wanted_kw[name] for name, kw in self._setpoints_kw.items())
        if has_cut or has_stop:
            self._change({name: min(kw, wanted_kw[name]) for name, kw in self._setpoints_kw.items()}, now)
        elif now >= self._settled_at and max(changes_kw, default=0.0) > least_kw:
            self._change(wanted_kw, now)

    def _vehicle(self, state: ChargerState) -> VehicleType:
        return self._site.vehicle_by_id.get(state.vehicle or "", self._site.unknown_vehicle)

    def _is_done(self, state: ChargerState) -> bool:
        return (state.soc or 0.0) >= self._vehicle(state).max_soc - 1e-4 or state.status in ("faulted", "unavailable")

    def _reason(self, charger: str, has_no_meter: bool) -> Reason:
        """Returns a setpoint's reason. Only a limit ever makes it hold back a vehicle that is not full."""
        if has_no_meter:
            return Reason.NO_METER
        if charger not in self._plugged:
            return Reason.UNPLUGGED
        return Reason.FULL if self._is_done(self._plugged[charger]) else Reason.GRID_LIMIT

    def _in_order_of_arrival(self, headrooms_kw: list[float]) -> dict[str, float]:
        """Returns setpoints that give each vehicle, in order of arrival, all that its fuses still allow."""
        wanted_kw = dict.fromkeys(self._setpoints_kw, 0.0)
        for name, state in self._plugged.items():
            # Without this, a full truck or a broken charger would keep its share from those behind it.
            if self._is_done(state):
                continue
            charger, vehicle = self._site.charger_by_id[name], self._vehicle(state)
            part = self._phases[name] / charger.phase_count
            shares = [self._fuse_share(fuse, name) * self._gains[name] for fuse in self._fuses]
            most_kw = min(charger.max_charge_kw * part, vehicle.max_charge_kw or inf)
            power_kw = min(
                most_kw,
                *(headroom_kw / share for headroom_kw, share in zip(headrooms_kw, shares, strict=True) if share),
            )
            if power_kw >= max(charger.min_power_kw * part, 1):
                wanted_kw[name] = round(power_kw, 2)
                headrooms_kw = [
                    headroom_kw - share * power_kw for headroom_kw, share in zip(headrooms_kw, shares, strict=True)
                ]
        return wanted_kw

    def _change(self, setpoints_kw: dict[str, float], now: float) -> None:
        draws_kw = self._draws_kw(now)
        for name, power_kw in setpoints_kw.items():
            if power_kw != self._setpoints_kw[name]:
                self._before_kw[name], self._setpoints_kw[name] = draws_kw.get(name, 0.0), power_kw
                self._changed_at[name] = now
                self._settled_at = now + self._site.control.reaction_s + READING_S

    def _curtail(self, export_kw: float, now: float) -> None:
        """Lowers the PV limit at once when the export limit is passed, and raises it once the site has settled."""
        site = self._site
        least_kw = DEADBAND * site.grid.import_limit_kw
        spare_kw = export_kw + self._readings["grid"].power_kw - least_kw
        is_exceeded = spare_kw < -least_kw
        is_settled = now >= max(self._pv_settled_at, self._settled_at)
        if not site.pv.curtailable or not (is_exceeded or (is_settled and spare_kw > least_kw)):
            return
        if "pv" in self._readings:
            limit_kw = self._readings["pv"].power_kw + spare_kw
        elif is_exceeded:
            # With no meter of its own the output is unknown, so it goes to what is safe with no building at all.
            limit_kw = export_kw + sum(self._draws_kw(now).values())
        else:
            limit_kw = self._pv_limit_kw + spare_kw
        limit_kw = round(min(max(limit_kw, 0.0), self._pv_limit_kw if is_exceeded else site.pv.peak_kw), 2)
        if abs(limit_kw - self._pv_limit_kw) > least_kw:
            self._pv_limit_kw, self._pv_settled_at = limit_kw, now + site.control.reaction_s + READING_S

    def _commands(self, has_no_meter: bool, now: float) -> list[Command]:
        """Returns the commands that have changed, or that have used up a third of their lease."""
        site = self._site
        commands: dict[str, Command] = {}
        until = now + site.control.setpoint_valid_s

        def is_due(name: str, power_kw: float) -> bool:
            last = self._sent.get(name)
            return last is None or last.power_kw != power_kw or now >= last.time + site.control.setpoint_valid_s / 3

        for charger in site.chargers:
            name, power_kw = charger.id, self._setpoints_kw[charger.id]
            phases = self._phases[name] if self._phases[name] < charger.phase_count and not has_no_meter else None
            last = self._sent.get(name)
            if is_due(name, power_kw) or (isinstance(last, Setpoint) and last.phases != phases):
                reason = self._reason(name, has_no_meter)
                commands[name] = Setpoint("charger", name, now, power_kw, until, charger.fallback_kw, reason, phases)
        if site.pv.curtailable and is_due("the inverter", self._pv_limit_kw):
            commands["the inverter"] = PvLimit(now, self._pv_limit_kw, until, site.pv_fallback_kw, Reason.GRID_LIMIT)
        self._sent |= commands
        return list(commands.values())
