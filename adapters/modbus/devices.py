"""A configured device and its latest power, and the meters that devices add up to."""

from collections.abc import Callable, Sequence
from math import inf

from voltyard.adapters.driver import Publish
from voltyard.adapters.modbus.faults import DeviceError, Health
from voltyard.adapters.modbus.line import Unit
from voltyard.adapters.modbus.orders import Clocks
from voltyard.adapters.modbus.registers import Mapped
from voltyard.adapters.modbus.sunspec import SunSpec
from voltyard.controller.live.events import Currents, MeterReading
from voltyard.controller.site.fields import MAX_KW
from voltyard.controller.site.integrations.modbus import ModbusDevice

IDLE_SHARE, IDLE_KW = 0.03, 0.5
OVER_RATING = 2.0
MAX_A = 1e5


class Device:
    def __init__(self, settings: ModbusDevice, unit: Unit, clocks: Clocks, rating_kw: float | None = None) -> None:
        self.settings, self.unit, self._clocks = settings, unit, clocks
        self.name = f"Modbus device {settings.id} ({settings.host}:{settings.port}, unit {settings.unit_id})"
        self.sign = -1 if settings.invert else 1
        meter = None if settings.role == "inverter" else settings.meter
        self.source = Mapped(unit, settings.power) if settings.power else SunSpec(unit, self.name, meter)
        self._rating_kw = rating_kw or settings.rating_kw
        self.health = Health(f"{self.name}: reading", clocks.steady)
        self._currents = [Mapped(unit, each, is_power=False) for each in settings.currents or ()]
        self._currents_health = Health(f"{self.name}: reading its currents", clocks.steady)
        self.current_a: Currents | None = None
        self.power_kw: float | None = None
        """The last that it gave, however long ago."""
        self.time = self.read_at = -inf

    @property
    def rating_kw(self) -> float | None:
        return self._rating_kw or (self.source.rating_kw if isinstance(self.source, SunSpec) else None)

    @property
    def is_fresh(self) -> bool:
        longest_s = self.settings.poll_s + self.settings.timeout_s
        return not self.health.failures and self._clocks.steady() <= self.read_at + longest_s

    @property
    def is_idle(self) -> bool:
        """As last heard."""
        return self.power_kw is not None and self.power_kw <= max(IDLE_SHARE * (self.rating_kw or 0.0), IDLE_KW)

    async def read(self) -> None:
        if isinstance(self.source, SunSpec) and not self.source.models:
            await self.source.discover()
        asked = self._clocks.wall()  # A slow answer may be as old as its question.
        if isinstance(self.source, SunSpec):
            power_kw, current_a = await self.source.read(self.sign)
        else:
            power_kw, current_a = self.sign * await self.source.read(), None
        if not abs(power_kw) <= min(OVER_RATING * (self.rating_kw or inf), MAX_KW):
            raise DeviceError(f"a power of {power_kw:.6g} kW cannot be right; check type, word_order, scale and unit")
        self.current_a = await self._read_currents() if self._currents else current_a
        self.power_kw, self.time, self.read_at = power_kw + 0.0, asked, self._clocks.steady()

    async def _read_currents(self) -> Currents | None:
        """Returns the mapped currents, or None if they fail, since the power is worth having without them."""
        try:
            amps = [await each.read() for each in self._currents]
            if max(map(abs, amps)) > MAX_A:
                raise DeviceError(f"a current above {MAX_A:g} A cannot be right; check type, word_order and scale")
        except DeviceError as error:
            self._currents_health.failed(error)
            return None
        self._currents_health.worked()
        # Nothing tells whether an inverted meter gives its currents a sign. Their size is right either way.
        first, second, third = map(abs, amps) if self.settings.invert else amps
        return first, second, third


class Total:
    """Publishes once all parts have been read anew, with the time of the oldest. A part is never guessed."""

    def __init__(self, meter: str, parts: Sequence[Device], publish: Publish, limited: Callable[[], bool]) -> None:
        self._meter, self.parts, self._publish, self._limited = meter, parts, publish, limited
        self._unused: set[Device] = set()

    def hear(self, device: Device) -> None:
        self._unused.add(device)
        heard = [part for part in self.parts if part.is_fresh]
        if not heard or not self._unused.issuperset(heard):
            return
        if all(self._is_asleep(part, heard) for part in self.parts if part not in heard):
            self._unused.clear()
            power_kw = sum(part.power_kw or 0.0 for part in heard)
            self._publish(MeterReading(self._meter, min(part.time for part in heard), power_kw, _total_a(heard)))

    def _is_asleep(self, silent: Device, heard: Sequence[Device]) -> bool:
        """Inverters switch off one by one at dusk. Under a limit, idle neighbours say nothing about the sun."""
        is_dark = all(part.is_idle for part in heard) and not self._limited()
        may_sleep = silent.settings.role == "inverter" and (silent.is_idle or silent.power_kw is None)
        return is_dark and may_sleep and silent.health.failures > 0


def _total_a(parts: Sequence[Device]) -> Currents | None:
    """Returns the sum on each phase, if every part has currents."""
    known = [part.current_a for part in parts if part.current_a is not None]
    if len(known) < len(parts):
        return None
    first, second, third = (sum(phase) for phase in zip(*known, strict=True))
    return first, second, third
