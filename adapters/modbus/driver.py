"""The Modbus driver, which runs one task to poll each device, and one to control each battery and inverter."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from contextlib import suppress

from tenacity import AsyncRetrying, retry_if_result, wait_exponential

from voltyard.adapters.driver import Publish
from voltyard.adapters.modbus.battery import BatteryControl, PolledBattery
from voltyard.adapters.modbus.client import ModbusClient, ModbusUnit
from voltyard.adapters.modbus.commands import Clocks
from voltyard.adapters.modbus.curtailment import InverterControl, InverterGroup
from voltyard.adapters.modbus.devices import MeterSum, PolledDevice
from voltyard.adapters.modbus.faults import DeviceError
from voltyard.controller.commands import Command, PvLimit
from voltyard.controller.live.events import BatteryState, circuit_meter
from voltyard.controller.site import Site

log = logging.getLogger(__name__)

LONGEST_RETRY_S = 10.0
STOP_TIMEOUT_S = 10.0

DeviceControl = BatteryControl | InverterControl


def retrying(interval_s: float, sleep: Callable[[float], Awaitable[None]]) -> AsyncRetrying:
    """Returns a policy that repeats a step for as long as it returns False.

    The wait starts at the step's usual interval, and doubles up to `LONGEST_RETRY_S` if that is longer.
    """
    return AsyncRetrying(
        retry=retry_if_result(lambda succeeded: not succeeded),
        wait=wait_exponential(multiplier=interval_s, min=interval_s, max=max(interval_s, LONGEST_RETRY_S)),
        sleep=sleep,
    )


class ModbusDriver:
    """Publishes the readings of the site's Modbus devices, and applies the controller's commands to them."""

    def __init__(self, site: Site, publish: Publish, clocks: Clocks) -> None:
        self._publish = publish
        self._clocks = clocks
        self._clients = {(each.host, each.port): ModbusClient(each.host, each.port) for each in site.modbus}
        self.devices: list[PolledDevice] = []
        self._battery_controls: dict[str, BatteryControl] = {}
        self._add_devices(site)
        self._plant = InverterGroup(self._with_role("inverter"), site, clocks)
        self.controls: list[DeviceControl] = list(self._battery_controls.values())
        if site.pv.curtailable:
            self.controls += self._plant.controls.values()
        self._new_command = {control: asyncio.Event() for control in self.controls}
        self._sum_by_device = self._build_meter_sums()

    def _add_devices(self, site: Site) -> None:
        batteries = {battery.id: battery for battery in site.batteries}
        for settings in site.modbus:
            unit = ModbusUnit(self._clients[settings.host, settings.port], settings.unit_id, settings.timeout_s)
            if settings.role == "battery":
                battery = batteries[settings.id]
                device = PolledBattery(settings, unit, self._clocks, battery)
                self.devices.append(device)
                control = BatteryControl(device, battery, self._clocks, shadow=site.control.shadow)
                self._battery_controls[settings.id] = control
            else:
                self.devices.append(PolledDevice(settings, unit, self._clocks))

    def _build_meter_sums(self) -> dict[PolledDevice, MeterSum]:
        devices_by_meter = {
            "grid": self._with_role("grid"),
            "building": self._with_role("building"),
            # Where the PV has a meter, the inverters' own readings would count it twice.
            "pv": self._with_role("pv") or self._with_role("inverter"),
        }
        for device in self.devices:
            if device.settings.circuit is not None:
                devices_by_meter.setdefault(circuit_meter(device.settings.circuit), []).append(device)
        sum_by_device: dict[PolledDevice, MeterSum] = {}
        for meter, devices in devices_by_meter.items():
            meter_sum = MeterSum(meter, devices, self._publish, is_pv_limited=lambda: self._plant.limit_kw is not None)
            sum_by_device |= dict.fromkeys(devices, meter_sum)
        return sum_by_device

    def _with_role(self, role: str) -> list[PolledDevice]:
        return [device for device in self.devices if device.settings.role == role]

    async def run(self) -> None:
        # pymodbus would log each bad response, with a dump. FailureTracker says the same, and not as often.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        try:
            async with asyncio.TaskGroup() as group:
                for device in self.devices:
                    group.create_task(self._poll_forever(device))
                for control in self.controls:
                    group.create_task(self._update_forever(control))
        finally:
            try:
                await asyncio.gather(*map(self._stop, self.controls))
            finally:
                self.close()

    def close(self) -> None:
        for client in self._clients.values():
            client.close()

    def handle_command(self, command: Command) -> None:
        if isinstance(command, PvLimit):
            latest = self._plant.latest
        elif command.kind == "battery" and command.outlet in self._battery_controls:
            latest = self._battery_controls[command.outlet].latest
        else:
            return
        latest.replace(command)
        for control in self.controls:
            if control.latest is latest:
                self._new_command[control].set()

    def republish(self) -> None:
        """Does nothing, since the next poll publishes the present state anyway."""

    async def poll(self, device: PolledDevice) -> bool:
        """Reads the device once and publishes the reading. Returns whether that succeeded."""
        device.polled_at = self._clocks.monotonic()
        try:
            await device.read()
        except DeviceError as error:
            device.failures.record_failure(error)
            return False
        device.failures.record_success()
        if isinstance(device, PolledBattery):
            self._publish(BatteryState(device.settings.id, device.time, device.power_kw or 0.0, device.soc))
        elif meter_sum := self._sum_by_device.get(device):
            meter_sum.on_reading(device)
        return True

    async def update(self, control: DeviceControl) -> bool:
        """Makes the writes that are due to one battery or inverter. Returns whether that succeeded."""
        self._new_command[control].clear()
        try:
            await control.update()
        except DeviceError as error:
            control.failures.record_failure(error)
            return False
        control.failures.record_success()
        return True

    async def _poll_forever(self, device: PolledDevice) -> None:
        poll_s = device.settings.poll_s
        until_success = retrying(poll_s, asyncio.sleep)
        while True:
            await until_success(self.poll, device)
            await asyncio.sleep(device.polled_at + poll_s - self._clocks.monotonic())

    async def _update_forever(self, control: DeviceControl) -> None:
        async def sleep(seconds: float) -> None:
            """Returns early when a new command arrives or the present one lapses."""
            with suppress(TimeoutError):
                async with asyncio.timeout(min(seconds, control.latest.remaining_s or seconds)):
                    await self._new_command[control].wait()

        until_success = retrying(control.interval_s, sleep)
        while True:
            await until_success(self.update, control)
            await sleep(control.interval_s)

    async def _stop(self, control: DeviceControl) -> None:
        try:
            async with asyncio.timeout(STOP_TIMEOUT_S):
                await control.stop()
        except (DeviceError, TimeoutError) as error:
            cause = str(error) or "no answer"
            log.error(f"{control.failures.subject} could not be set to its fallback, and may still hold: {cause}")
