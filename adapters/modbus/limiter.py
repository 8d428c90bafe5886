"""One inverter's power limit, by SunSpec model 704 or 123. Some keep it in flash, so writes are few."""

import logging
from dataclasses import dataclass, replace
from math import floor, inf

from voltyard.adapters.modbus.faults import DeviceError, RefusedError
from voltyard.adapters.modbus.orders import Clocks
from voltyard.adapters.modbus.registers import decode, encode, factor
from voltyard.adapters.modbus.sunspec import Model, SunSpec
from voltyard.controller.site.integrations.modbus import RegisterType

log = logging.getLogger(__name__)

STEP_PERCENT, RAISE_PERCENT = 0.1, 1.0
RAISE_AFTER_S, CHECK_AFTER_S, SCAN_AFTER_S = 5.0, 30.0, 60.0
UNSET = 0xFFFF
FULL_PERCENT = 100.0
NO_TIMER, LONGEST_TIMER_S = 0, 8 * 3600
"""A revert time of 0 turns the timer off. Eight hours are the most that Fronius inverters take."""


@dataclass(frozen=True, slots=True)
class Limit:
    """What one inverter should keep to, in per cent of its rating."""

    percent: float
    fallback_percent: float
    timer_s: int
    """The fallback should take over this long after the last write."""


@dataclass(frozen=True, slots=True)
class Controls:
    percent: int
    enabled: int
    scale: int
    timer: int
    timer_type: RegisterType
    delay: int | None = None
    """Model 123 waits for a random part of this time before a limit holds."""
    reversion: tuple[int, int] | None = None
    """Model 704 has the values that `percent` and `enabled` take when the timer ends."""


CONTROLS = {
    704: Controls(percent=13, enabled=12, scale=52, timer=16, timer_type="uint32", reversion=(14, 15)),
    123: Controls(percent=3, enabled=7, scale=21, timer=5, timer_type="uint16", delay=4),
}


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

    @property
    def percent(self) -> float:
        """The limit in force, as far as the inverter tells it."""
        counts = self.words[self.at.percent]
        return counts * self.per_count if self.words[self.at.enabled] == 1 and counts != UNSET else FULL_PERCENT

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
        self._scanned_at, self._connection = clocks.steady(), 0
        self._fallback_percent = FULL_PERCENT
        self._timer_s: float = NO_TIMER
        self._warning = ""
        self.reverts_to_fallback = False
        """Whether the inverter will go to the fallback by itself, if the last limit is not renewed."""

    async def hold(self, limit: Limit) -> None:
        limit = replace(limit, percent=_in_steps(limit.percent), fallback_percent=_in_steps(limit.fallback_percent))
        held, now = self._percent, self._clocks.steady()
        if held is None or self._is_worth_a_write(limit, held, age_s=now - self._written_at):
            await self._write(await self._panel(), limit)
        elif now >= self._checked_at + CHECK_AFTER_S or self._connection != self._device.unit.line.connections:
            panel = await self._panel()
            if panel.differs_from(held):  # A restart of the inverter, or another client, has lifted it.
                await self._write(panel, limit)

    async def lower_to(self, limit: Limit) -> None:
        """Holds the limit, or the one that the inverter has already if that is lower."""
        held = (await self._panel()).percent if self._percent is None else self._percent
        await self.hold(replace(limit, percent=min(limit.percent, held)))

    def _is_worth_a_write(self, limit: Limit, held: float, age_s: float) -> bool:
        is_due = self._timer_s != NO_TIMER and age_s >= self._timer_s / 2
        is_cut = limit.percent < held or limit.fallback_percent < self._fallback_percent
        rise_percent = max(limit.percent - held, limit.fallback_percent - self._fallback_percent)
        return is_due or is_cut or (rise_percent >= RAISE_PERCENT and age_s >= RAISE_AFTER_S)

    async def release(self, timer_s: int | None = None) -> None:
        """Lifts only a limit of the gateway's own. With `timer_s`, that includes one which an earlier run has left."""
        if not self._may_hold and (self._knows_its_past or timer_s is None):
            return
        panel = await self._panel()
        left_over = panel.words[panel.at.enabled] == 1 and panel.timer_s in (timer_s, None)
        if self._may_hold or left_over:
            self._percent, self._may_hold, self.reverts_to_fallback = None, True, False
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

    async def _write(self, panel: Panel, limit: Limit) -> None:
        at, began = panel.at, self._clocks.steady()
        self._percent, self.reverts_to_fallback = None, False
        if at.delay is not None:
            await self._prefer(panel, at.delay, 0)
        timer_gives_fallback = await self._set_reversion(panel, limit.fallback_percent)
        # A timer that would end at full power is worse than none, under which the last limit stays.
        timer_s = await self._set_timer(panel, [limit.timer_s] if timer_gives_fallback else [NO_TIMER, LONGEST_TIMER_S])
        self._warn_of_reversion(timer_s, timer_gives_fallback)
        self._may_hold = True
        await self._put(panel, at.percent, panel.counts(limit.percent))
        # Enabling is what applies the value and starts the timer, so it is repeated even where it is on.
        await self._put(panel, at.enabled, 1)
        self._percent, self._fallback_percent = limit.percent, limit.fallback_percent
        self._timer_s, self._written_at = timer_s, began
        self.reverts_to_fallback = timer_gives_fallback and timer_s != NO_TIMER

    async def _set_reversion(self, panel: Panel, fallback_percent: float) -> bool:
        """Returns whether the end of the timer leaves the inverter at the fallback."""
        is_limited = fallback_percent < FULL_PERCENT
        if panel.at.reversion is None:
            return not is_limited
        percent_after, enabled_after = panel.at.reversion
        takes_enabled = await self._prefer(panel, enabled_after, int(is_limited))
        takes_percent = await self._prefer(panel, percent_after, panel.counts(fallback_percent))
        return not is_limited or (takes_enabled and takes_percent)

    async def _set_timer(self, panel: Panel, choices_s: list[int]) -> float:
        """Sets the first of these times that the inverter takes, and returns the one that it then has."""
        for timer_s in choices_s:
            if await self._prefer(panel, panel.at.timer, timer_s, panel.at.timer_type):
                return timer_s
        return panel.timer_s or NO_TIMER

    def _warn_of_reversion(self, timer_s: float, timer_gives_fallback: bool) -> None:
        if timer_gives_fallback:
            warning = "takes no revert timer, so a limit stays on if the gateway dies" if timer_s == NO_TIMER else ""
        elif timer_s == NO_TIMER:
            warning = "cannot revert to the PV's fallback, so it keeps its last limit if the gateway dies"
        else:
            warning = f"cannot revert to the PV's fallback, and gives full power {timer_s:g} s after the gateway ends"
        if warning and warning != self._warning:
            log.warning(f"{self._name} {warning}")
        self._warning = warning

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
        address, words = panel.model.address + offset, encode(value, kind)
        try:
            await self._device.unit.write(address, words)
        except RefusedError as error:
            if len(words) == 1 or not error.may_be_for_the_function:
                raise
            # Only the timer has two registers. It starts when the limit is enabled, so it may be set by halves.
            for position, word in enumerate(words):
                await self._device.unit.write(address + position, [word])


def _in_steps(percent: float) -> float:
    return round(floor(round(percent / STEP_PERCENT, 6)) * STEP_PERCENT, 6)
