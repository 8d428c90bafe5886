"""One inverter's power limit, by SunSpec model 704 or 123. Some keep it in flash, so writes are few."""

import logging
from dataclasses import dataclass
from math import floor, inf

from adapters.gateway.modbus.faults import DeviceError, RefusedError
from adapters.gateway.modbus.orders import Clocks
from adapters.gateway.modbus.registers import decode, encode, factor
from adapters.gateway.modbus.sunspec import Model, SunSpec
from controller.site.outside.modbus import RegisterType

log = logging.getLogger(__name__)

STEP_PERCENT, RAISE_PERCENT = 0.1, 1.0
RAISE_AFTER_S, CHECK_AFTER_S, SCAN_AFTER_S = 5.0, 30.0, 60.0
UNSET = 0xFFFF


@dataclass(frozen=True, slots=True)
class Controls:
    percent: int
    enabled: int
    scale: int
    timer: int
    timer_type: RegisterType
    zeroed: int
    """In 123 the random delay before a limit holds; in 704 whether a limit stays on when the timer ends."""
    after_timer: int | None = None


CONTROLS = {704: Controls(13, 12, 52, 16, "uint32", 15, after_timer=14), 123: Controls(3, 7, 21, 5, "uint16", 4)}


@dataclass(frozen=True, slots=True)
class Panel:
    """A control model as just read."""

    model: Model
    at: Controls
    words: list[int]
    per_count: float

    def counts(self, percent: float) -> int:
        return floor(round(percent / self.per_count, 6))

    @property
    def timer_s(self) -> float | None:
        return decode(self.words[self.at.timer :], self.at.timer_type)

    def differs_from(self, percent: float) -> bool:
        """Points that can only be written tell nothing."""
        return self.words[self.at.enabled] == 0 or self.words[self.at.percent] not in (self.counts(percent), UNSET)


class Limiter:
    def __init__(self, device: SunSpec, name: str, clocks: Clocks) -> None:
        self._device, self._name, self._clocks = device, name, clocks
        self._percent: float | None = None
        """What the inverter has confirmed."""
        self._may_hold, self._knows_its_past = False, False
        self._written_at = self._checked_at = -inf
        self._scanned_at, self._timer_s, self._connection = clocks.steady(), 0, 0
        self.reverts = True
        """Whether the inverter has a timer that ends the limit."""

    async def hold(self, percent: float, timer_s: int) -> None:
        percent, now = floor(round(percent / STEP_PERCENT, 6)) * STEP_PERCENT, self._clocks.steady()
        held, age_s = self._percent, now - self._written_at
        is_due = self.reverts and age_s >= self._timer_s / 2
        if held is None or percent < held or is_due or (percent >= held + RAISE_PERCENT and age_s >= RAISE_AFTER_S):
            await self._write(await self._panel(), percent, timer_s)
        elif now >= self._checked_at + CHECK_AFTER_S or self._connection != self._device.unit.line.connections:
            panel = await self._panel()
            if panel.differs_from(held):  # A restart of the inverter, or another client, has lifted it.
                await self._write(panel, percent, timer_s)

    async def release(self, timer_s: int | None = None) -> None:
        """Lifts only a limit of the gateway's own. With `timer_s`, that includes one which an earlier run has left."""
        if not self._may_hold and (self._knows_its_past or timer_s is None):
            return
        panel = await self._panel()
        left_over = panel.words[panel.at.enabled] == 1 and panel.timer_s in (timer_s, None)
        if self._may_hold or left_over:
            self._percent, self._may_hold = None, True
            await self._put(panel, panel.at.percent, panel.counts(100))
            await self._put(panel, panel.at.enabled, 0)
        self._may_hold, self._knows_its_past = False, True

    async def _panel(self) -> Panel:
        for number, at in CONTROLS.items():
            for model in self._device.all_of([number])[:1]:
                words = await self._device.block(model, at.scale + 1)
                per_count = factor(words[at.scale])
                if per_count and 1 <= 100 / per_count < UNSET:
                    self._checked_at, self._connection = self._clocks.steady(), self._device.unit.line.connections
                    return Panel(model, at, words, per_count)
        if self._clocks.steady() >= self._scanned_at + SCAN_AFTER_S:
            self._scanned_at = self._clocks.steady()
            await self._device.discover()  # It may have been starting up, or control may have been allowed since.
        raise DeviceError("it has no usable SunSpec model 704 or 123; its settings may have to allow control")

    async def _write(self, panel: Panel, percent: float, timer_s: int) -> None:
        at, began = panel.at, self._clocks.steady()
        self._percent = None
        await self._prefer(panel, at.zeroed, 0)
        if at.after_timer is not None:
            await self._prefer(panel, at.after_timer, panel.counts(100))
        reverts = await self._prefer(panel, at.timer, timer_s, at.timer_type)
        if self.reverts and not reverts:
            log.warning(f"{self._name} takes no revert timer, so a limit stays on if the gateway dies")
        self.reverts, self._may_hold = reverts, True
        await self._put(panel, at.percent, panel.counts(percent))
        # Enabling is what applies the value and starts the timer, so it is repeated even where it is on.
        await self._put(panel, at.enabled, 1)
        self._percent, self._timer_s, self._written_at = percent, timer_s, began

    async def _prefer(self, panel: Panel, offset: int, value: int, kind: RegisterType = "uint16") -> bool:
        """Sets an optional point, and tells whether the inverter has it."""
        found = decode(panel.words[offset:], kind)
        try:
            if found not in (None, value):
                await self._put(panel, offset, value, kind)
        except RefusedError as error:
            if not error.is_lasting:
                raise
            return False
        return found is not None

    async def _put(self, panel: Panel, offset: int, value: int, kind: RegisterType = "uint16") -> None:
        await self._device.unit.write(panel.model.address + offset, encode(value, kind))
