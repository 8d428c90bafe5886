"""One inverter's power limit, by SunSpec model 704 or 123.

Both models have a revert timer, which ends a limit that is not renewed. Model 704 then applies its reversion values,
and model 123 can only return to full power. Some inverters keep these points in flash, so writes are kept few.
"""

import logging
from dataclasses import dataclass, replace
from math import floor, inf

from voltyard.adapters.modbus.commands import Clocks
from voltyard.adapters.modbus.faults import DeviceError, RefusedError
from voltyard.adapters.modbus.registers import decode, encode, scale_factor
from voltyard.adapters.modbus.sunspec import SunSpecMap, SunSpecModel
from voltyard.controller.site.integrations.modbus import RegisterType

log = logging.getLogger(__name__)

STEP_PERCENT = 0.1
"""Limits are rounded down to this."""
SMALLEST_RAISE_PERCENT, RAISE_AFTER_S = 1.0, 5.0
"""A limit is raised only by at least this much, and no sooner than this after the last write."""
CHECK_AFTER_S = 30.0
"""A limit is read back this often, to see that the inverter still has it."""
RESCAN_AFTER_S = 60.0
"""An inverter with no control model is searched for one this often."""
NOT_IMPLEMENTED = 0xFFFF
FULL_PERCENT = 100.0
NO_TIMER, LONGEST_TIMER_S = 0, 8 * 3600
"""A revert time of 0 turns the timer off. Eight hours are the most that Fronius inverters take."""


@dataclass(frozen=True, slots=True)
class InverterLimit:
    """What one inverter should keep to, in per cent of its rating."""

    percent: float
    fallback_percent: float
    timer_s: int
    """The fallback should take over this long after the last write."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ControlPoints:
    """The offsets of a control model's points. Their SunSpec names are those of model 704, and then of 123."""

    percent: int
    """WMaxLimPct."""
    enabled: int
    """WMaxLimPctEna, or WMaxLim_Ena."""
    scale: int
    """WMaxLimPct_SF."""
    timer: int
    """WMaxLimPctRvrtTms, or WMaxLimPct_RvrtTms."""
    timer_type: RegisterType
    delay: int | None = None
    """WMaxLimPct_WinTms. Model 123 waits for a random part of this time before a limit holds."""
    reversion: tuple[int, int] | None = None
    """WMaxLimPctRvrt and WMaxLimPctEnaRvrt. Model 704 sets `percent` and `enabled` to these when the timer ends."""


POINTS_BY_MODEL = {
    704: ControlPoints(percent=13, enabled=12, scale=52, timer=16, timer_type="uint32", reversion=(14, 15)),
    123: ControlPoints(percent=3, enabled=7, scale=21, timer=5, timer_type="uint16", delay=4),
}


@dataclass(frozen=True, slots=True)
class ControlBlock:
    """The registers of a control model, as just read."""

    model: SunSpecModel
    points: ControlPoints
    words: list[int]
    percent_per_count: float

    def counts(self, percent: float) -> int:
        """Returns the register value for a percentage, rounded down."""
        return floor(round(percent / self.percent_per_count, 6))

    @property
    def is_enabled(self) -> bool:
        return self.words[self.points.enabled] == 1

    @property
    def timer_s(self) -> float | None:
        return decode(self.words[self.points.timer :], self.points.timer_type)

    @property
    def percent(self) -> float:
        """The limit in force, as far as the inverter reports it."""
        counts = self.words[self.points.percent]
        return counts * self.percent_per_count if self.is_enabled and counts != NOT_IMPLEMENTED else FULL_PERCENT

    def contradicts(self, percent: float) -> bool:
        """Returns whether the inverter is known not to have this limit. A write-only point shows nothing."""
        is_disabled = self.words[self.points.enabled] == 0
        return is_disabled or self.words[self.points.percent] not in (self.counts(percent), NOT_IMPLEMENTED)


class InverterLimiter:
    """Writes, renews and lifts the limit of one inverter."""

    def __init__(self, sunspec: SunSpecMap, name: str, clocks: Clocks) -> None:
        self._sunspec = sunspec
        self._name = name
        self._clocks = clocks
        self._confirmed_percent: float | None = None
        self._fallback_percent = FULL_PERCENT
        self._timer_s: float = NO_TIMER
        self._may_have_our_limit = False
        self._has_checked_for_old_limit = False
        self._written_at = -inf
        self._checked_at = -inf
        self._checked_on_connection = 0
        self._scanned_at = clocks.monotonic()
        self._last_warning = ""
        self.reverts_to_fallback = False
        """Whether the inverter will go to the fallback by itself, if the last limit is not renewed."""

    async def hold(self, limit: InverterLimit) -> None:
        """Writes the limit if that is worth a write, or if the inverter has lost the last one."""
        limit = replace(limit, percent=_in_steps(limit.percent), fallback_percent=_in_steps(limit.fallback_percent))
        confirmed = self._confirmed_percent
        now = self._clocks.monotonic()
        has_reconnected = self._checked_on_connection != self._sunspec.unit.client.connection_count
        if confirmed is None or self._is_worth_a_write(limit, confirmed, age_s=now - self._written_at):
            await self._write_limit(await self._read_block(), limit)
        elif now >= self._checked_at + CHECK_AFTER_S or has_reconnected:
            block = await self._read_block()
            if block.contradicts(confirmed):  # A restart of the inverter, or another client, has lifted it.
                await self._write_limit(block, limit)

    async def lower_to(self, limit: InverterLimit) -> None:
        """Holds the limit, or the one that the inverter has already if that is lower."""
        present_percent = self._confirmed_percent
        if present_percent is None:
            present_percent = (await self._read_block()).percent
        await self.hold(replace(limit, percent=min(limit.percent, present_percent)))

    async def release(self, timer_s: int | None = None) -> None:
        """Lifts a limit, but only one of the gateway's own.

        With `timer_s`, that includes a limit from an earlier run, which is recognised by having that revert time.
        """
        looks_for_old_limit = timer_s is not None and not self._has_checked_for_old_limit
        if not (self._may_have_our_limit or looks_for_old_limit):
            return
        block = await self._read_block()
        is_old_limit = block.is_enabled and block.timer_s in (timer_s, None)
        if self._may_have_our_limit or is_old_limit:
            self._confirmed_percent = None
            self._may_have_our_limit = True
            self.reverts_to_fallback = False
            await self._write_point(block, block.points.percent, block.counts(FULL_PERCENT))
            await self._write_point(block, block.points.enabled, 0)
        self._may_have_our_limit = False
        self._has_checked_for_old_limit = True

    def _is_worth_a_write(self, limit: InverterLimit, confirmed_percent: float, age_s: float) -> bool:
        is_renewal_due = self._timer_s != NO_TIMER and age_s >= self._timer_s / 2
        is_cut = limit.percent < confirmed_percent or limit.fallback_percent < self._fallback_percent
        rise_percent = max(limit.percent - confirmed_percent, limit.fallback_percent - self._fallback_percent)
        return is_renewal_due or is_cut or (rise_percent >= SMALLEST_RAISE_PERCENT and age_s >= RAISE_AFTER_S)

    async def _read_block(self) -> ControlBlock:
        """Reads the first control model whose scale factor is usable. Raises DeviceError if there is none."""
        for model_id, points in POINTS_BY_MODEL.items():
            models = self._sunspec.find_models([model_id])
            if not models:
                continue
            words = await self._sunspec.read_model(models[0], points.scale + 1)
            percent_per_count = scale_factor(words[points.scale])
            if percent_per_count and 1 <= FULL_PERCENT / percent_per_count < NOT_IMPLEMENTED:
                self._checked_at = self._clocks.monotonic()
                self._checked_on_connection = self._sunspec.unit.client.connection_count
                return ControlBlock(models[0], points, words, percent_per_count)
        if self._clocks.monotonic() >= self._scanned_at + RESCAN_AFTER_S:
            self._scanned_at = self._clocks.monotonic()
            await self._sunspec.discover()  # It may have been starting up, or control may have been allowed since.
        raise DeviceError("it has no usable SunSpec model 704 or 123; its settings may have to allow control")

    async def _write_limit(self, block: ControlBlock, limit: InverterLimit) -> None:
        points = block.points
        began = self._clocks.monotonic()
        self._confirmed_percent = None
        self.reverts_to_fallback = False
        if points.delay is not None:
            await self._set_optional_point(block, points.delay, 0)
        timer_gives_fallback = await self._set_reversion(block, limit.fallback_percent)
        # A timer that would end at full power is worse than none, under which the last limit stays.
        timer_s = await self._set_timer(block, [limit.timer_s] if timer_gives_fallback else [NO_TIMER, LONGEST_TIMER_S])
        self._warn_of_reversion(timer_s, timer_gives_fallback)
        self._may_have_our_limit = True
        await self._write_point(block, points.percent, block.counts(limit.percent))
        # Enabling is what applies the value and starts the timer, so it is repeated even where it is on.
        await self._write_point(block, points.enabled, 1)
        self._confirmed_percent = limit.percent
        self._fallback_percent = limit.fallback_percent
        self._timer_s = timer_s
        self._written_at = began
        self.reverts_to_fallback = timer_gives_fallback and timer_s != NO_TIMER

    async def _set_reversion(self, block: ControlBlock, fallback_percent: float) -> bool:
        """Returns whether the end of the timer leaves the inverter at the fallback."""
        is_limited = fallback_percent < FULL_PERCENT
        if block.points.reversion is None:
            return not is_limited
        percent_offset, enabled_offset = block.points.reversion
        takes_enabled = await self._set_optional_point(block, enabled_offset, int(is_limited))
        takes_percent = await self._set_optional_point(block, percent_offset, block.counts(fallback_percent))
        return not is_limited or (takes_enabled and takes_percent)

    async def _set_timer(self, block: ControlBlock, choices_s: list[int]) -> float:
        """Sets the first of these times that the inverter takes, and returns the one that it then has."""
        for timer_s in choices_s:
            if await self._set_optional_point(block, block.points.timer, timer_s, block.points.timer_type):
                return timer_s
        return block.timer_s or NO_TIMER

    def _warn_of_reversion(self, timer_s: float, timer_gives_fallback: bool) -> None:
        if timer_gives_fallback:
            warning = "takes no revert timer, so a limit stays on if the gateway dies" if timer_s == NO_TIMER else ""
        elif timer_s == NO_TIMER:
            warning = "cannot revert to the PV's fallback, so it keeps its last limit if the gateway dies"
        else:
            warning = f"cannot revert to the PV's fallback, and gives full power {timer_s:g} s after the gateway ends"
        if warning and warning != self._last_warning:
            log.warning(f"{self._name} {warning}")
        self._last_warning = warning

    async def _set_optional_point(
        self, block: ControlBlock, offset: int, value: int, kind: RegisterType = "uint16"
    ) -> bool:
        """Writes a point unless it has that value already. Returns False if the inverter lacks or refuses it."""
        present = decode(block.words[offset:], kind)
        if present is None:
            return False
        try:
            if present != value:
                await self._write_point(block, offset, value, kind)
        except RefusedError as error:
            if not error.is_permanent:
                raise
            return False
        return True

    async def _write_point(self, block: ControlBlock, offset: int, value: int, kind: RegisterType = "uint16") -> None:
        address = block.model.address + offset
        words = encode(value, kind)
        try:
            await self._sunspec.unit.write(address, words)
        except RefusedError as error:
            if len(words) == 1 or not error.other_function_may_work:
                raise
            # Only the timer has two registers. It starts when the limit is enabled, so it may be set by halves.
            for position, word in enumerate(words):
                await self._sunspec.unit.write(address + position, [word])


def _in_steps(percent: float) -> float:
    return round(floor(round(percent / STEP_PERCENT, 6)) * STEP_PERCENT, 6)
