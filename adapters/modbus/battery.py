"""A battery with a register map."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf

from voltyard.adapters.modbus.devices import Device
from voltyard.adapters.modbus.faults import DeviceError, Health, NoAnswerError, RefusedError
from voltyard.adapters.modbus.line import Unit
from voltyard.adapters.modbus.orders import Clocks, Order
from voltyard.adapters.modbus.registers import Mapped, encode
from voltyard.controller.site.equipment import Battery
from voltyard.controller.site.integrations.modbus import FixedWrite, ModbusDevice

MAX_PERCENT = 102
"""A full battery may report a little over 100."""
MAX_COUNT = 0x7FFF


class MappedBattery(Device):
    def __init__(self, settings: ModbusDevice, unit: Unit, clocks: Clocks, battery: Battery) -> None:
        super().__init__(settings, unit, clocks, max(battery.max_charge_kw, battery.max_discharge_kw))
        assert settings.soc is not None
        self._soc, self.soc = Mapped(unit, settings.soc, is_power=False), 0.0

    async def read(self) -> None:
        percent = await self._soc.read()
        if not 0 <= percent <= MAX_PERCENT:
            raise DeviceError(f"a state of charge of {percent:.6g} % cannot be right; check soc")
        await super().read()
        self.soc = min(round(percent / 100, 6), 1.0)


class Dispatch:
    """Keeps a battery at its setpoint, and at zero without one."""

    def __init__(self, device: Device, battery: Battery, shadow: bool, clocks: Clocks) -> None:
        self._device, self._battery, self._shadow, self._clocks = device, battery, shadow, clocks
        self._settings = device.settings
        assert self._settings.setpoint is not None
        self._setpoint, self.order = Mapped(device.unit, self._settings.setpoint), Order(clocks)
        self.health = Health(f"{device.name}: its setpoint", clocks.steady)
        self.pause_s = min(self._settings.renew_s / 4, 1.0)
        self._written_kw: float | None = None
        self._written_at, self._count = -inf, 0
        self._started_on: tuple[int, int] | None = None

    @property
    def _is_in_charge(self) -> bool:
        """It starts with zero, since a gateway that crashed may have left a setpoint. In shadow mode it does not."""
        return not self._shadow or self.order.command is not None

    @property
    def _epoch(self) -> tuple[int, int]:
        """Changes whenever the battery may have restarted and left remote control."""
        return self._device.unit.line.connections, self._device.health.recoveries

    async def steer(self) -> None:
        if not self._is_in_charge:
            return
        is_due = self._clocks.steady() >= self._written_at + self._settings.renew_s - self.pause_s
        if self._wanted_kw() == self._written_kw and self._started_on == self._epoch and not is_due:
            return
        is_new, self._started_on = self._started_on != self._epoch, None
        try:
            if is_new and self._settings.on_start:
                if not self._wanted_kw():
                    with suppress(RefusedError):  # Remote control must not wake an old setpoint.
                        await self._setpoint.write(0)
                await self._write(self._settings.on_start)
            epoch, power_kw, began = self._epoch, self._wanted_kw(), self._clocks.steady()
            await self._setpoint.write(self._device.sign * power_kw)
        except DeviceError as error:
            if self._wanted_kw() and not isinstance(error, NoAnswerError):
                with suppress(DeviceError):  # The last setpoint may be stronger than the one that failed.
                    await self._setpoint.write(0)
            raise
        self._count = self._count % MAX_COUNT + 1
        # Only now: a battery that refuses its setpoint must be left to its watchdog.
        await self._write(self._settings.keepalive)
        self._written_kw, self._written_at = power_kw, began
        self._started_on = epoch

    async def stop(self) -> None:
        if self._is_in_charge:
            try:
                await self._setpoint.write(0)
            finally:
                await self._write(self._settings.on_stop)

    def _wanted_kw(self) -> float:
        if self.order.command is None or not self.order.left_s:
            return 0.0
        return min(max(self.order.command.power_kw, -self._battery.max_discharge_kw), self._battery.max_charge_kw)

    async def _write(self, writes: Sequence[FixedWrite]) -> None:
        for write in writes:
            value = self._count if write.value is None else write.value
            await self._device.unit.write(write.address, encode(value, write.type, write.word_order))
