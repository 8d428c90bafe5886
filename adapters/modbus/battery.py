"""A stationary battery with a register map: its readings, and the writing of its setpoint."""

from collections.abc import Sequence
from contextlib import suppress
from math import inf

from voltyard.adapters.modbus.client import ModbusUnit
from voltyard.adapters.modbus.commands import Clocks, LatestCommand
from voltyard.adapters.modbus.devices import PolledDevice
from voltyard.adapters.modbus.faults import DeviceError, FailureTracker, NoResponseError, RefusedError
from voltyard.adapters.modbus.registers import MappedQuantity, encode
from voltyard.controller.site.equipment import Battery
from voltyard.controller.site.integrations.modbus import FixedWrite, ModbusDevice

MAX_SOC_PERCENT = 102
"""A full battery may report a little over 100."""
MAX_KEEPALIVE_COUNT = 0x7FFF
"""The count wraps here, so that it fits a signed register too."""


class PolledBattery(PolledDevice):
    """A device that has a state of charge as well as a power."""

    def __init__(self, settings: ModbusDevice, unit: ModbusUnit, clocks: Clocks, battery: Battery) -> None:
        super().__init__(settings, unit, clocks, rating_kw=max(battery.max_charge_kw, battery.max_discharge_kw))
        assert settings.soc is not None
        self._soc_register = MappedQuantity(unit, settings.soc, is_power=False)
        self.soc = 0.0

    async def read(self) -> None:
        percent = await self._soc_register.read()
        if not 0 <= percent <= MAX_SOC_PERCENT:
            raise DeviceError(f"a state of charge of {percent:.6g} % cannot be right; check soc")
        await super().read()
        self.soc = min(round(percent / 100, 6), 1.0)


class BatteryControl:
    """Keeps a battery at its setpoint, and at zero without a valid one."""

    def __init__(self, device: PolledDevice, battery: Battery, clocks: Clocks, *, shadow: bool) -> None:
        self._device = device
        self._settings = device.settings
        self._battery = battery
        self._clocks = clocks
        self._shadow = shadow
        assert self._settings.setpoint is not None
        self._setpoint_register = MappedQuantity(device.unit, self._settings.setpoint)
        self.latest = LatestCommand(clocks)
        self.failures = FailureTracker(f"{device.name}: its setpoint", clocks.monotonic)
        self.interval_s = min(self._settings.renew_s / 4, 1.0)
        """The time between two calls of `update`."""
        self._written_kw: float | None = None
        self._written_at = -inf
        self._keepalive_count = 0
        self._enabled_in_epoch: tuple[int, int] | None = None
        """The epoch in which remote control was last known to work, and None after a failed write."""

    @property
    def _may_write(self) -> bool:
        """Outside shadow mode it writes from the start, since a gateway that crashed may have left a setpoint."""
        return not self._shadow or self.latest.command is not None

    @property
    def _epoch(self) -> tuple[int, int]:
        """A value that changes whenever the battery may have restarted, and so left remote control."""
        return self._device.unit.client.connection_count, self._device.failures.recoveries

    async def update(self) -> None:
        """Writes the setpoint and `keepalive`, if the setpoint has changed or is due for renewal."""
        if not self._may_write:
            return
        is_due = self._clocks.monotonic() >= self._written_at + self._settings.renew_s - self.interval_s
        needs_enabling = self._enabled_in_epoch != self._epoch
        if self._wanted_kw() == self._written_kw and not needs_enabling and not is_due:
            return
        self._enabled_in_epoch = None
        try:
            if needs_enabling and self._settings.on_start:
                await self._enable_remote_control()
            epoch = self._epoch
            power_kw = self._wanted_kw()
            began = self._clocks.monotonic()
            await self._setpoint_register.write(self._device.sign * power_kw)
        except DeviceError as error:
            if self._wanted_kw() and not isinstance(error, NoResponseError):
                with suppress(DeviceError):  # The last setpoint may be stronger than the one that failed.
                    await self._setpoint_register.write(0)
            raise
        # The keepalive comes last, because a battery that refuses its setpoint must be left to its watchdog.
        self._keepalive_count = self._keepalive_count % MAX_KEEPALIVE_COUNT + 1
        await self._write_each(self._settings.keepalive)
        self._written_kw = power_kw
        self._written_at = began
        self._enabled_in_epoch = epoch

    async def stop(self) -> None:
        """Sets the battery to zero, and writes `on_stop` even if that fails."""
        if self._may_write:
            try:
                await self._setpoint_register.write(0)
            finally:
                await self._write_each(self._settings.on_stop)

    async def _enable_remote_control(self) -> None:
        if not self._wanted_kw():
            with suppress(RefusedError):  # Enabling must not bring an old setpoint back into force.
                await self._setpoint_register.write(0)
        await self._write_each(self._settings.on_start)

    def _wanted_kw(self) -> float:
        if self.latest.command is None or not self.latest.remaining_s:
            return 0.0
        return min(max(self.latest.command.power_kw, -self._battery.max_discharge_kw), self._battery.max_charge_kw)

    async def _write_each(self, writes: Sequence[FixedWrite]) -> None:
        for write in writes:
            value = self._keepalive_count if write.value is None else write.value
            await self._device.unit.write(write.address, encode(value, write.type, write.word_order))
