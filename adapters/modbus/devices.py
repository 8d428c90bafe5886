"""A polled device with its latest reading, and the sum of the devices that make up one of the controller's meters."""

from collections.abc import Callable, Sequence
from math import inf

from voltyard.adapters.driver import Publish
from voltyard.adapters.modbus.client import ModbusUnit
from voltyard.adapters.modbus.commands import Clocks
from voltyard.adapters.modbus.faults import DeviceError, FailureTracker
from voltyard.adapters.modbus.registers import MappedQuantity
from voltyard.adapters.modbus.sunspec import SunSpecMap
from voltyard.controller.live.events import Currents, MeterReading
from voltyard.controller.site.fields import MAX_KW
from voltyard.controller.site.integrations.modbus import ModbusDevice

IDLE_SHARE, IDLE_KW = 0.03, 0.5
"""An inverter is idle while it gives no more than this share of its rating, or this power."""
IMPLAUSIBLE_FACTOR = 2.0
"""A power beyond this many times the rating comes from a wrong register map."""
MAX_A = 1e5


class PolledDevice:
    """A meter or an inverter, read by SunSpec or by the register map in the site file."""

    def __init__(
        self, settings: ModbusDevice, unit: ModbusUnit, clocks: Clocks, rating_kw: float | None = None
    ) -> None:
        self.settings = settings
        self.unit = unit
        self._clocks = clocks
        self.name = f"Modbus device {settings.id} ({settings.host}:{settings.port}, unit {settings.unit_id})"
        self.sign = -1 if settings.invert else 1
        meter = None if settings.role == "inverter" else settings.meter
        self.source = MappedQuantity(unit, settings.power) if settings.power else SunSpecMap(unit, self.name, meter)
        self._rating_kw = rating_kw or settings.rating_kw
        self.failures = FailureTracker(f"{self.name}: reading", clocks.monotonic)
        self._currents = [MappedQuantity(unit, each, is_power=False) for each in settings.currents or ()]
        self._currents_failures = FailureTracker(f"{self.name}: reading its currents", clocks.monotonic)
        self.current_a: Currents | None = None
        self.power_kw: float | None = None
        """The last power that it gave, however long ago."""
        self.time = -inf
        """The time of that reading, by the wall clock."""
        self.polled_at = -inf
        """When the last poll began, by the monotonic clock."""
        self._read_at = -inf

    @property
    def rating_kw(self) -> float | None:
        return self._rating_kw or (self.source.rating_kw if isinstance(self.source, SunSpecMap) else None)

    @property
    def is_fresh(self) -> bool:
        """Whether the last poll succeeded, and the next is not overdue."""
        longest_s = self.settings.poll_s + self.settings.timeout_s
        return not self.failures.in_a_row and self._clocks.monotonic() <= self._read_at + longest_s

    @property
    def is_idle(self) -> bool:
        """Whether its last reading showed next to no output."""
        return self.power_kw is not None and self.power_kw <= max(IDLE_SHARE * (self.rating_kw or 0.0), IDLE_KW)

    async def read(self) -> None:
        """Takes a new reading, or raises DeviceError and keeps the last one."""
        if isinstance(self.source, SunSpecMap) and not self.source.models:
            await self.source.discover()
        requested_at = self._clocks.wall()  # A slow response may be as old as its request.
        if isinstance(self.source, SunSpecMap):
            power_kw, current_a = await self.source.read(self.sign)
        else:
            power_kw = self.sign * await self.source.read()
            current_a = None
        is_plausible = abs(power_kw) <= min(IMPLAUSIBLE_FACTOR * (self.rating_kw or inf), MAX_KW)
        if not is_plausible:
            raise DeviceError(f"a power of {power_kw:.6g} kW cannot be right; check type, word_order, scale and unit")
        self.current_a = await self._read_currents() if self._currents else current_a
        self.power_kw = power_kw + 0.0  # This turns an inverted zero, -0.0, into 0.0.
        self.time = requested_at
        self._read_at = self._clocks.monotonic()

    async def _read_currents(self) -> Currents | None:
        """Returns the mapped currents, or None if they fail, since the power is worth having without them."""
        try:
            amps = [await each.read() for each in self._currents]
            if max(map(abs, amps)) > MAX_A:
                raise DeviceError(f"a current above {MAX_A:g} A cannot be right; check type, word_order and scale")
        except DeviceError as error:
            self._currents_failures.record_failure(error)
            return None
        self._currents_failures.record_success()
        # Nothing tells whether an inverted meter gives its currents a sign. Their size is right either way.
        first, second, third = map(abs, amps) if self.settings.invert else amps
        return first, second, third


class MeterSum:
    """Publishes the sum of several devices as one meter.

    It publishes each time that all of them have been read anew, with the time of the oldest reading. A device that
    cannot be read stops the sum, unless it is an inverter that has switched off for the night.
    """

    def __init__(
        self, meter: str, devices: Sequence[PolledDevice], publish: Publish, is_pv_limited: Callable[[], bool]
    ) -> None:
        self._meter = meter
        self._devices = devices
        self._publish = publish
        self._is_pv_limited = is_pv_limited
        self._read_since_publishing: set[PolledDevice] = set()

    def on_reading(self, device: PolledDevice) -> None:
        self._read_since_publishing.add(device)
        fresh = [each for each in self._devices if each.is_fresh]
        if not fresh or not self._read_since_publishing.issuperset(fresh):
            return
        if all(self._is_asleep(each, fresh) for each in self._devices if each not in fresh):
            self._read_since_publishing.clear()
            power_kw = sum(each.power_kw or 0.0 for each in fresh)
            self._publish(MeterReading(self._meter, min(each.time for each in fresh), power_kw, _sum_currents(fresh)))

    def _is_asleep(self, silent: PolledDevice, fresh: Sequence[PolledDevice]) -> bool:
        """Returns whether a silent device is an inverter that has switched off, as they do one by one at dusk."""
        # Under a limit, idle neighbours say nothing about the sun.
        is_dark = all(each.is_idle for each in fresh) and not self._is_pv_limited()
        may_sleep = silent.settings.role == "inverter" and (silent.is_idle or silent.power_kw is None)
        return is_dark and may_sleep and silent.failures.in_a_row > 0


def _sum_currents(devices: Sequence[PolledDevice]) -> Currents | None:
    """Returns the sum on each phase, if every device has currents."""
    known = [each.current_a for each in devices if each.current_a is not None]
    if len(known) < len(devices):
        return None
    first, second, third = (sum(phase) for phase in zip(*known, strict=True))
    return first, second, third
