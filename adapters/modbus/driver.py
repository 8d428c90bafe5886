"""A task to read each device, and one to command each that takes commands."""

import asyncio
import logging
from contextlib import suppress

from voltyard.adapters.driver import Publish
from voltyard.adapters.modbus.battery import Dispatch, MappedBattery
from voltyard.adapters.modbus.devices import Device, Total
from voltyard.adapters.modbus.faults import DeviceError
from voltyard.adapters.modbus.line import Line, Unit
from voltyard.adapters.modbus.orders import Clocks
from voltyard.adapters.modbus.plant import Plant, Throttle
from voltyard.controller.commands import Command, PvLimit
from voltyard.controller.live.events import BatteryState, circuit_meter
from voltyard.controller.site import Site

log = logging.getLogger(__name__)

LONGEST_RETRY_S, STOP_S = 10.0, 10.0


def retry_s(pause_s: float, failures: int) -> float:
    return max(pause_s, min(pause_s * 2.0 ** min(failures - 1, 10), LONGEST_RETRY_S))


class ModbusDriver:
    def __init__(self, site: Site, publish: Publish, clocks: Clocks) -> None:
        self._publish, self._clocks = publish, clocks
        self._lines = {(each.host, each.port): Line(each.host, each.port) for each in site.modbus}
        self.devices: list[Device] = []
        self._dispatches: dict[str, Dispatch] = {}
        batteries = {battery.id: battery for battery in site.batteries}
        for each in site.modbus:
            unit = Unit(self._lines[each.host, each.port], each.unit_id, each.timeout_s)
            if each.role == "battery":
                self.devices.append(MappedBattery(each, unit, clocks, batteries[each.id]))
                self._dispatches[each.id] = Dispatch(self.devices[-1], batteries[each.id], site.control.shadow, clocks)
            else:
                self.devices.append(Device(each, unit, clocks))
        self._plant = Plant(self._with_role("inverter"), site, clocks)
        throttles = self._plant.throttles.values() if site.pv.curtailable else ()
        self.actors: dict[Dispatch | Throttle, asyncio.Event] = {
            actor: asyncio.Event() for group in (self._dispatches.values(), throttles) for actor in group
        }
        self._totals: dict[Device, Total] = {}
        meters = {role: self._with_role(role) for role in ("grid", "building", "pv")}
        # Where the PV has a meter, the inverters' own readings would count it twice.
        meters["pv"] = meters["pv"] or self._with_role("inverter")
        for device in self.devices:
            if device.settings.circuit is not None:
                meters.setdefault(circuit_meter(device.settings.circuit), []).append(device)
        for meter, parts in meters.items():
            total = Total(meter, parts, publish, lambda: self._plant.limit_kw is not None)
            self._totals |= dict.fromkeys(parts, total)

    def _with_role(self, role: str) -> list[Device]:
        return [device for device in self.devices if device.settings.role == role]

    async def run(self) -> None:
        # pymodbus would log each bad answer, with a dump. Health says the same, and not as often.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        try:
            async with asyncio.TaskGroup() as group:
                for device in self.devices:
                    group.create_task(self._keep_reading(device))
                for actor, news in self.actors.items():
                    group.create_task(self._keep_steering(actor, news))
        finally:
            try:
                await asyncio.gather(*map(self._stop, self.actors))
            finally:
                self.close()

    def close(self) -> None:
        for line in self._lines.values():
            line.close()

    def obey(self, command: Command) -> None:
        if isinstance(command, PvLimit):
            order = self._plant.order
        elif command.kind == "battery" and command.outlet in self._dispatches:
            order = self._dispatches[command.outlet].order
        else:
            return
        order.take(command)
        for actor, news in self.actors.items():
            if actor.order is order:
                news.set()

    def repeat(self) -> None:
        """Every reading is published as it is made, so there is nothing to say again."""

    async def read(self, device: Device) -> None:
        try:
            await device.read()
        except DeviceError as error:
            device.health.failed(error)
            return
        device.health.worked()
        if isinstance(device, MappedBattery):
            self._publish(BatteryState(device.settings.id, device.time, device.power_kw or 0.0, device.soc))
        elif total := self._totals.get(device):
            total.hear(device)

    async def steer(self, actor: Dispatch | Throttle) -> None:
        try:
            await actor.steer()
        except DeviceError as error:
            actor.health.failed(error)
        else:
            actor.health.worked()

    async def _keep_reading(self, device: Device) -> None:
        while True:
            began, poll_s = self._clocks.steady(), device.settings.poll_s
            await self.read(device)
            rest_s = began + poll_s - self._clocks.steady()
            await asyncio.sleep(retry_s(poll_s, device.health.failures) if device.health.failures else rest_s)

    async def _keep_steering(self, actor: Dispatch | Throttle, news: asyncio.Event) -> None:
        while True:
            news.clear()
            await self.steer(actor)
            with suppress(TimeoutError):
                pause_s = retry_s(actor.pause_s, actor.health.failures)
                async with asyncio.timeout(min(pause_s, actor.order.left_s or pause_s)):
                    await news.wait()

    async def _stop(self, actor: Dispatch | Throttle) -> None:
        try:
            async with asyncio.timeout(STOP_S):
                await actor.stop()
        except (DeviceError, TimeoutError) as error:
            cause = str(error) or "no answer"
            log.error(f"{actor.health.subject} could not be set to its fallback, and may still hold: {cause}")
