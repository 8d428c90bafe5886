"""Curtailment: the controller's `pv/limit` is shared among the inverters, as the same percentage of each rating."""

from collections.abc import Sequence
from dataclasses import replace

from voltyard.adapters.modbus.commands import Clocks, LatestCommand
from voltyard.adapters.modbus.devices import PolledDevice
from voltyard.adapters.modbus.faults import DeviceError, FailureTracker
from voltyard.adapters.modbus.limiter import FULL_PERCENT, LONGEST_TIMER_S, InverterLimit, InverterLimiter
from voltyard.adapters.modbus.sunspec import SunSpecMap
from voltyard.controller.site import Site


class InverterGroup:
    """Works out each inverter's share of the plant's limit, and of its fallback."""

    def __init__(self, inverters: Sequence[PolledDevice], site: Site, clocks: Clocks) -> None:
        self._inverters = inverters
        self._peak_kw = site.pv.peak_kw
        self._clocks = clocks
        self._started_at = clocks.monotonic()
        self.latest = LatestCommand(clocks)
        may_curtail = site.pv.curtailable and not site.control.shadow
        self._initial_fallback_kw = site.pv_fallback_kw if may_curtail else self._peak_kw
        self._usual_lease_s = 2 * site.control.setpoint_valid_s
        """The controller makes each of its PV limits valid for this long."""
        self.controls = {
            each: InverterControl(self, each, each.source, clocks)
            for each in inverters
            if isinstance(each.source, SunSpecMap)
        }

    @property
    def limit_kw(self) -> float | None:
        """The limit in force, which is the fallback while no command is valid. None stands for no limit."""
        command = self.latest.command
        return self._as_limit(command.power_kw) if command and self.latest.remaining_s else self.fallback_kw

    @property
    def fallback_kw(self) -> float | None:
        command = self.latest.command
        return self._as_limit(command.fallback_kw if command else self._initial_fallback_kw)

    @property
    def timer_s(self) -> int:
        """The time for the inverters' revert timers.

        It is a command's whole lease and not what is left of it, so that it stays the same and is written only once.
        """
        command = self.latest.command
        lease_s = command.valid_until - command.time if command else self._usual_lease_s
        return min(max(round(lease_s), 1), LONGEST_TIMER_S)

    @property
    def may_have_missed_a_command(self) -> bool:
        """Whether a limit that was sent before the gateway started may still be valid."""
        return self.latest.command is None and self._clocks.monotonic() < self._started_at + self._usual_lease_s

    def percent_for(self, inverter: PolledDevice) -> float:
        """Returns the inverter's limit. All that follow a limit share what the others leave, idle ones included."""
        left_kw = self.limit_kw
        if left_kw is None:
            return FULL_PERCENT
        following_rating_kw = 0.0
        for each in self._inverters:
            if each is inverter or (each.is_fresh and self._follows_limits(each)):
                following_rating_kw += self._rating_kw(each)
            elif each.is_fresh:
                left_kw -= max(each.power_kw or 0.0, 0.0)
            else:
                left_kw -= self._rating_kw(each)  # It is out of reach, so its timer may run out and release it.
        return _percent(left_kw, following_rating_kw)

    def fallback_percent_for(self, inverter: PolledDevice) -> float:
        """Returns the inverter's fallback. Nothing is read by then, so one that follows no limit counts in full."""
        left_kw = self.fallback_kw
        if left_kw is None:
            return FULL_PERCENT
        following = [each for each in self._inverters if each is inverter or self._follows_limits(each)]
        left_kw -= sum(self._rating_kw(each) for each in self._inverters if each not in following)
        return _percent(left_kw, sum(map(self._rating_kw, following)))

    def _as_limit(self, power_kw: float) -> float | None:
        """Returns None for the plant's peak power or more, which limits nothing. Commands are rounded to watts."""
        return max(power_kw, 0.0) if power_kw < round(self._peak_kw, 3) else None

    def _rating_kw(self, inverter: PolledDevice) -> float:
        """Returns its rating. Those whose rating is unknown share what the others leave of the plant's."""
        if inverter.rating_kw is not None:
            return inverter.rating_kw
        unrated = sum(each.rating_kw is None for each in self._inverters)
        return max(self._peak_kw - sum(each.rating_kw or 0.0 for each in self._inverters), 0.0) / unrated

    def _follows_limits(self, inverter: PolledDevice) -> bool:
        control = self.controls.get(inverter)
        return inverter.rating_kw is not None and control is not None and not control.failures.in_a_row


def _percent(limit_kw: float, rating_kw: float) -> float:
    return min(max(FULL_PERCENT * limit_kw / rating_kw, 0.0), FULL_PERCENT)


class InverterControl:
    """Keeps one inverter at its share of the plant's limit."""

    def __init__(self, plant: InverterGroup, device: PolledDevice, sunspec: SunSpecMap, clocks: Clocks) -> None:
        self._plant = plant
        self._device = device
        self._sunspec = sunspec
        self._limiter = InverterLimiter(sunspec, device.name, clocks)
        self.latest = plant.latest
        self.failures = FailureTracker(f"{device.name}: curtailment", clocks.monotonic)
        self.interval_s = min(device.settings.poll_s, 1.0)
        """The time between two calls of `update`."""

    async def update(self) -> None:
        """Writes, renews or lifts the inverter's limit, as far as that is due."""
        if not self._sunspec.models:
            return  # The other inverters make up for it, and its poll logs the cause.
        limit = await self._wanted_limit()
        if limit.percent == limit.fallback_percent == FULL_PERCENT:
            await self._limiter.release(limit.timer_s if self.latest.command else None)
        elif self._plant.may_have_missed_a_command:
            await self._limiter.lower_to(limit)
        else:
            await self._limiter.hold(limit)

    async def stop(self) -> None:
        """Puts the inverter at its fallback as the gateway stops.

        A limit that will revert to the fallback by itself is left alone, so that a quick restart disturbs nothing.
        """
        if not self._sunspec.models or self._limiter.reverts_to_fallback:
            return
        limit = await self._wanted_limit()
        if limit.fallback_percent == FULL_PERCENT:
            await self._limiter.release()
        else:
            await self._limiter.lower_to(replace(limit, percent=min(limit.percent, limit.fallback_percent)))

    async def _wanted_limit(self) -> InverterLimit:
        plant = self._plant
        device = self._device
        needs_rating = plant.limit_kw is not None or plant.fallback_kw is not None
        if needs_rating and device.rating_kw is None:
            await self._sunspec.find_rating()
            if device.rating_kw is None:
                raise DeviceError("its SunSpec map gives no rating; set rating_kw")
        return InverterLimit(plant.percent_for(device), plant.fallback_percent_for(device), plant.timer_s)
