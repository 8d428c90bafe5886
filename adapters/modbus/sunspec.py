"""Finds the models of one SunSpec unit, and reads power, currents and rating. Offsets count from after a header."""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from voltyard.adapters.modbus.faults import DeviceError, NoAnswerError, RefusedError
from voltyard.adapters.modbus.line import Unit
from voltyard.adapters.modbus.registers import decode, factor, present
from voltyard.controller.live.events import Currents
from voltyard.controller.site.integrations.modbus import RegisterType

log = logging.getLogger(__name__)

BASES, MARKER, END = (40000, 0, 50000), [0x5375, 0x6E53], 0xFFFF
MAX_MODELS = 200


@dataclass(frozen=True, slots=True)
class Phases:
    """Where a meter has the current and the power of each phase."""

    currents: tuple[int, int, int]
    powers: tuple[int, int, int]
    scale: int | None
    """It is that of the currents. With None, all values are floats."""

    def current_a(self, words: list[int], sign: int) -> Currents | None:
        """Returns the currents if the meter gives all three.

        Some meters give a current a sign and some do not, so the direction is taken from the phase's power.
        """
        kind: RegisterType = "float32" if self.scale is None else "int16"
        try:
            per_count = 1.0 if self.scale is None else present(factor(words[self.scale]), "the scale of the currents")
            sizes_a = [abs(present(decode(words[at:], kind), "a current")) * per_count for at in self.currents]
        except DeviceError:
            return None
        flows_back = [sign * (decode(words[at:], kind) or 0.0) < 0 for at in self.powers]
        first, second, third = (-size if back else size for size, back in zip(sizes_a, flows_back, strict=True))
        return first, second, third


@dataclass(frozen=True, slots=True)
class Layout:
    power: int
    scale: int | None
    """None: the power is a float."""
    state: int | None = None
    resting: tuple[int, ...] = (1, 2, 3, 6, 7, 8)
    """Off, sleeping, starting, shutting down, in a fault, or on standby."""
    phases: Phases | None = None

    @property
    def size(self) -> int:
        last_phase_power = self.phases.powers[-1] + 1 if self.phases else 0
        return 1 + max(self.power + 1, self.scale or 0, self.state or 0, last_phase_power)


METERS = {
    **dict.fromkeys((201, 202, 203, 204), Layout(16, 20, phases=Phases((1, 2, 3), (17, 18, 19), scale=4))),
    **dict.fromkeys((211, 212, 213, 214), Layout(26, None, phases=Phases((2, 4, 6), (28, 30, 32), scale=None))),
}
INVERTERS = {
    **dict.fromkeys((101, 102, 103), Layout(12, 13, 36)),
    **dict.fromkeys((111, 112, 113), Layout(20, None, 46)),
    701: Layout(8, 114, 2, resting=(0, 1, 2, 5, 6, 7)),
}
RATINGS = (702, 24, 43), (121, 0, 20), (702, 0, 43), (120, 1, 2)
"""Model, value and scale. A limit is a share of the setting WMax, so that goes before the nameplate."""


@dataclass(frozen=True, slots=True)
class Model:
    id: int
    address: int
    """Of its first point after the header."""
    length: int


async def scan(unit: Unit) -> list[Model]:
    models: list[Model] = []
    address = await _base(unit) + len(MARKER)
    while len(models) < MAX_MODELS and address + 2 <= 0x10000:
        try:
            number, length = await unit.read(address, 2)
        except RefusedError as error:
            if not error.is_lasting:
                raise
            break  # Not every map has an end marker.
        if number in (0, END) or address + 2 + length > 0x10000:
            break
        models.append(Model(number, address + 2, length))
        address += 2 + length
    return models


async def _base(unit: Unit) -> int:
    silences: list[NoAnswerError] = []
    for base in BASES:
        try:
            if await unit.read(base, len(MARKER)) == MARKER:
                return base
        except NoAnswerError as error:  # Some devices ignore an address that they lack.
            silences.append(error)
        except RefusedError as error:
            if not error.is_lasting:
                raise
    if len(silences) == len(BASES):
        raise silences[0]
    raise DeviceError("there is no SunSpec map at 40000, 0 or 50000; check unit_id, or give its registers in power")


class SunSpec:
    def __init__(self, unit: Unit, name: str, meter: int | None) -> None:
        """`meter` counts from 1. None stands for the inverter."""
        self.unit, self._name, self._meter = unit, name, meter
        self.models: list[Model] = []
        """Empty until the map is known."""
        self.rating_kw: float | None = None
        self._logged = False

    def all_of(self, numbers: Collection[int]) -> list[Model]:
        return [model for model in self.models if model.id in numbers]

    async def block(self, model: Model, size: int) -> list[int]:
        """With its header, since an update of the firmware or another setting moves the models."""
        if model.length < size:
            raise DeviceError(f"its model {model.id} has only {model.length} registers")
        try:
            words = await self.unit.read(model.address - 2, size + 2)
        except RefusedError as error:
            if error.is_lasting:
                self.models = []
            raise
        if words[:2] != [model.id, model.length]:
            self.models = []
            raise DeviceError(f"its model {model.id} is no longer at {model.address - 2}")
        return words[2:]

    async def read(self, sign: int) -> tuple[float, Currents | None]:
        """Returns its power in kW and a meter's currents, after `discover`. A `sign` of -1 reverses the direction."""
        layouts, wanted = (METERS, self._meter) if self._meter else (INVERTERS, 1)
        if len(found := self.all_of(layouts)) < wanted:
            listed, self.models = _listed(self.models), []
            lacking = f"meter {wanted}" if self._meter else "inverter"
            raise DeviceError(f"its SunSpec map has no {lacking}, only the models {listed}; check role and unit_id")
        model = found[wanted - 1]
        layout = layouts[model.id]
        words = await self.block(model, layout.size)
        if layout.scale is None:
            watts = decode(words[layout.power :], "float32")
        else:
            counts, scale = decode(words[layout.power :], "int16"), factor(words[layout.scale])
            watts = None if counts is None or (counts and scale is None) else counts * (scale or 0.0)
        if watts is None and layout.state is not None and words[layout.state] in layout.resting:
            return 0.0, None
        power_kw = sign * present(watts, f"the power in its model {model.id}") / 1000
        return power_kw, layout.phases.current_a(words, sign) if layout.phases else None

    async def discover(self) -> None:
        models = await scan(self.unit)
        if self._meter is None:
            self.rating_kw = await self._rating_kw(models) or self.rating_kw
        self.models = models
        if not self._logged and models:
            rated = f", rated at {self.rating_kw:g} kW" if self.rating_kw else ""
            log.info(f"{self._name} has the SunSpec models {_listed(models)}{rated}")
            self._logged = True

    async def find_rating(self) -> None:
        """An inverter that was asleep during the scan may have given none."""
        self.rating_kw = await self._rating_kw(self.models)

    async def _rating_kw(self, models: list[Model]) -> float | None:
        for number, value, scale in RATINGS:
            size = max(value, scale) + 1
            if model := next((each for each in models if each.id == number and each.length >= size), None):
                try:
                    words = await self.unit.read(model.address, size)
                except RefusedError as error:
                    if not error.is_lasting:
                        raise
                    continue
                counts, times = decode(words[value:], "uint16"), factor(words[scale])
                if counts and times:
                    return counts * times / 1000
        return None


def _listed(models: list[Model]) -> str:
    return ", ".join(str(model.id) for model in models[:30]) or "none"
