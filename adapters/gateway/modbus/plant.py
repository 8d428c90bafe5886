"""Shares `pv/limit` among the inverters."""

from collections.abc import Sequence

from adapters.gateway.modbus.devices import Device
from adapters.gateway.modbus.faults import DeviceError, Health
from adapters.gateway.modbus.limiter import Limiter
from adapters.gateway.modbus.orders import Clocks, Order
from adapters.gateway.modbus.sunspec import SunSpec

MAX_TIMER_S = 8 * 3600


class Plant:
    def __init__(self, inverters: Sequence[Device], peak_kw: float, clocks: Clocks) -> None:
        self._inverters, self._peak_kw, self.order = inverters, peak_kw, Order(clocks)
        self.throttles = {
            each: Throttle(self, each, each.source, clocks) for each in inverters if isinstance(each.source, SunSpec)
        }

    @property
    def limit_kw(self) -> float | None:
        if (command := self.order.command) is None:
            return None
        limit_kw = command.power_kw if self.order.left_s else command.fallback_kw
        return max(limit_kw, 0.0) if limit_kw < round(self._peak_kw, 3) else None

    @property
    def timer_s(self) -> int | None:
        """A command's whole life. That stays the same from one to the next, so it has to be written only once."""
        command = self.order.command
        return None if command is None else min(max(round(command.valid_until - command.time), 1), MAX_TIMER_S)

    def percent_for(self, asking: Device) -> float:
        """The same for all that follow, of what is left by those that do not. An idle one keeps its share."""
        if (left_kw := self.limit_kw) is None:
            return 100.0
        unrated = sum(each.rating_kw is None for each in self._inverters)
        guess_kw = max(self._peak_kw - sum(each.rating_kw or 0.0 for each in self._inverters), 0.0) / max(unrated, 1)
        shared_kw = 0.0
        for each in self._inverters:
            throttle = self.throttles.get(each)
            if each is asking or (each.is_fresh and each.rating_kw and throttle and not throttle.health.failures):
                shared_kw += each.rating_kw or 0.0
            elif each.is_fresh:
                left_kw -= max(each.power_kw or 0.0, 0.0)
            else:
                left_kw -= each.rating_kw or guess_kw  # Out of reach, its timer runs out and it may give all it can.
        return min(max(100 * left_kw / shared_kw, 0.0), 100.0)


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
        timer_s = self._plant.timer_s
        if self._plant.limit_kw is None or timer_s is None:
            await self._limiter.release(timer_s)
            return
        if self._device.rating_kw is None:
            await self._sunspec.find_rating()
        if self._device.rating_kw is None:
            raise DeviceError("its SunSpec map gives no rating; set rating_kw")
        percent = self._plant.percent_for(self._device)
        await (self._limiter.hold(percent, timer_s) if percent < 100 else self._limiter.release(timer_s))

    async def stop(self) -> None:
        """A limit outlasts a restart of the gateway, unless nothing else would ever end it."""
        if not self._limiter.reverts:
            await self._limiter.release()
