"""Shares `pv/limit` among the inverters."""

from collections.abc import Sequence
from dataclasses import replace

from voltyard.adapters.modbus.devices import Device
from voltyard.adapters.modbus.faults import DeviceError, Health
from voltyard.adapters.modbus.limiter import FULL_PERCENT, LONGEST_TIMER_S, Limit, Limiter
from voltyard.adapters.modbus.orders import Clocks, Order
from voltyard.adapters.modbus.sunspec import SunSpec
from voltyard.controller.site import Site


class Plant:
    def __init__(self, inverters: Sequence[Device], site: Site, clocks: Clocks) -> None:
        self._inverters, self._peak_kw, self.order = inverters, site.pv.peak_kw, Order(clocks)
        is_in_charge = site.pv.curtailable and not site.control.shadow
        self._first_fallback_kw = site.pv_fallback_kw if is_in_charge else self._peak_kw
        self._usual_life_s = 2 * site.control.setpoint_valid_s
        """The controller gives each of its PV limits this life."""
        self._clocks, self._started_at = clocks, clocks.steady()
        self.throttles = {
            each: Throttle(self, each, each.source, clocks) for each in inverters if isinstance(each.source, SunSpec)
        }

    @property
    def limit_kw(self) -> float | None:
        """The limit in force, which is the fallback while no command is valid. None stands for no limit."""
        command = self.order.command
        return self._below_peak(command.power_kw) if command and self.order.left_s else self.fallback_kw

    @property
    def fallback_kw(self) -> float | None:
        command = self.order.command
        return self._below_peak(command.fallback_kw if command else self._first_fallback_kw)

    @property
    def timer_s(self) -> int:
        """A command's whole life. That stays the same from one to the next, so it has to be written only once."""
        command = self.order.command
        life_s = command.valid_until - command.time if command else self._usual_life_s
        return min(max(round(life_s), 1), LONGEST_TIMER_S)

    @property
    def may_have_missed_a_command(self) -> bool:
        """Whether a limit that the gateway's last run was given may still be valid."""
        return self.order.command is None and self._clocks.steady() < self._started_at + self._usual_life_s

    def _below_peak(self, limit_kw: float) -> float | None:
        return max(limit_kw, 0.0) if limit_kw < round(self._peak_kw, 3) else None

    def _rating_kw(self, inverter: Device) -> float:
        """Returns its rating. Those whose rating is unknown share what the others leave of the plant's."""
        if inverter.rating_kw is not None:
            return inverter.rating_kw
        unrated = sum(each.rating_kw is None for each in self._inverters)
        return max(self._peak_kw - sum(each.rating_kw or 0.0 for each in self._inverters), 0.0) / unrated

    def _follows(self, inverter: Device) -> bool:
        throttle = self.throttles.get(inverter)
        return inverter.rating_kw is not None and throttle is not None and not throttle.health.failures

    def fallback_percent_for(self, asking: Device) -> float:
        """Returns its share of the fallback. Nobody will be reading then, so one that does not follow counts whole."""
        if (left_kw := self.fallback_kw) is None:
            return FULL_PERCENT
        following = [each for each in self._inverters if each is asking or self._follows(each)]
        left_kw -= sum(self._rating_kw(each) for each in self._inverters if each not in following)
        return _percent(left_kw, sum(map(self._rating_kw, following)))

    def percent_for(self, asking: Device) -> float:
        """The same for all that follow, of what is left by those that do not. An idle one keeps its share."""
        if (left_kw := self.limit_kw) is None:
            return FULL_PERCENT
        shared_kw = 0.0
        for each in self._inverters:
            if each is asking or (each.is_fresh and self._follows(each)):
                shared_kw += self._rating_kw(each)
            elif each.is_fresh:
                left_kw -= max(each.power_kw or 0.0, 0.0)
            else:
                left_kw -= self._rating_kw(each)  # Out of reach, its timer runs out and it may give all it can.
        return _percent(left_kw, shared_kw)


def _percent(limit_kw: float, rating_kw: float) -> float:
    return min(max(FULL_PERCENT * limit_kw / rating_kw, 0.0), FULL_PERCENT)


class Throttle:
    """Keeps one inverter at its share."""

    def __init__(self, plant: Plant, device: Device, sunspec: SunSpec, clocks: Clocks) -> None:
        self._plant, self._device, self._sunspec, self.order = plant, device, sunspec, plant.order
        self._limiter = Limiter(sunspec, device.name, clocks)
        self.health = Health(f"{device.name}: curtailment", clocks.steady)
        self.pause_s = min(device.settings.poll_s, 1.0)

    async def steer(self) -> None:
        if not self._sunspec.models:
            return  # The others make up for it, and its reading says why.
        limit = await self._limit()
        if limit.percent == limit.fallback_percent == FULL_PERCENT:
            await self._limiter.release(limit.timer_s if self.order.command else None)
        elif self._plant.may_have_missed_a_command:
            await self._limiter.lower_to(limit)
        else:
            await self._limiter.hold(limit)

    async def stop(self) -> None:
        """Leaves a limit that will revert to the fallback by itself, so that a quick restart disturbs nothing."""
        if not self._sunspec.models or self._limiter.reverts_to_fallback:
            return
        limit = await self._limit()
        if limit.fallback_percent == FULL_PERCENT:
            await self._limiter.release()
        else:
            await self._limiter.lower_to(replace(limit, percent=min(limit.percent, limit.fallback_percent)))

    async def _limit(self) -> Limit:
        plant, device = self._plant, self._device
        if plant.limit_kw is not None or plant.fallback_kw is not None:
            if device.rating_kw is None:
                await self._sunspec.find_rating()
            if device.rating_kw is None:
                raise DeviceError("its SunSpec map gives no rating; set rating_kw")
        return Limit(plant.percent_for(device), plant.fallback_percent_for(device), plant.timer_s)
