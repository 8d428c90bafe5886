"""Finds the models of one SunSpec unit, and reads its power, currents and rating.

A SunSpec map is the marker "SunS" and then a chain of models. Each model has a header with its id and its length, and
then its points. The offsets of points here count from the first register after the header.
"""

import logging
from collections.abc import Collection
from dataclasses import dataclass

from voltyard.adapters.modbus.client import ModbusUnit
from voltyard.adapters.modbus.faults import DeviceError, NoResponseError, RefusedError
from voltyard.adapters.modbus.registers import decode, require_value, scale_factor
from voltyard.controller.live.events import Currents
from voltyard.controller.site.integrations.modbus import RegisterType

log = logging.getLogger(__name__)

BASE_ADDRESSES = 40000, 0, 50000
MARKER = [0x5375, 0x6E53]
END_MODEL_ID = 0xFFFF
HEADER_SIZE = 2
ADDRESS_COUNT = 0x10000
MAX_MODELS = 200


@dataclass(frozen=True, slots=True)
class PhasePoints:
    """The offsets of a meter model's current and power on each phase."""

    currents: tuple[int, int, int]
    powers: tuple[int, int, int]
    scale: int | None
    """The offset of the currents' scale factor, or None in a model whose values are floats."""

    def current_a(self, words: list[int], sign: int) -> Currents | None:
        """Returns the currents if the meter gives all three.

        Some meters give a current a sign and some do not, so the direction is taken from the phase's power.
        """
        kind: RegisterType = "float32" if self.scale is None else "int16"
        try:
            per_count = (
                1.0
                if self.scale is None
                else require_value(scale_factor(words[self.scale]), "the scale of the currents")
            )
            sizes_a = [
                abs(require_value(decode(words[offset:], kind), "a current")) * per_count for offset in self.currents
            ]
        except DeviceError:
            return None
        flows_back = [sign * (decode(words[offset:], kind) or 0.0) < 0 for offset in self.powers]
        first, second, third = (-size if back else size for size, back in zip(sizes_a, flows_back, strict=True))
        return first, second, third


@dataclass(frozen=True, slots=True)
class PowerPoints:
    """The offsets of the points from which a meter's or an inverter's power is read."""

    power: int
    scale: int | None
    """The offset of the power's scale factor, or None where the power is a float."""
    state: int | None = None
    idle_states: tuple[int, ...] = (1, 2, 3, 6, 7, 8)
    """The operating states with no output: off, sleeping, starting, shutting down, in a fault, and on standby."""
    phases: PhasePoints | None = None

    @property
    def size(self) -> int:
        """The number of registers that holds all of these points. A float takes two."""
        last_phase_power = self.phases.powers[-1] + 1 if self.phases else 0
        return 1 + max(self.power + 1, self.scale or 0, self.state or 0, last_phase_power)

    def power_w(self, words: list[int]) -> float | None:
        """Returns the power, or None if it is marked as not implemented. A zero needs no scale factor."""
        if self.scale is None:
            return decode(words[self.power :], "float32")
        counts = decode(words[self.power :], "int16")
        per_count = scale_factor(words[self.scale])
        if counts is None or (counts and per_count is None):
            return None
        return counts * (per_count or 0.0)


INTEGER_METER = PowerPoints(power=16, scale=20, phases=PhasePoints(currents=(1, 2, 3), powers=(17, 18, 19), scale=4))
FLOAT_METER = PowerPoints(power=26, scale=None, phases=PhasePoints(currents=(2, 4, 6), powers=(28, 30, 32), scale=None))
METER_MODELS = {
    **dict.fromkeys((201, 202, 203, 204), INTEGER_METER),
    **dict.fromkeys((211, 212, 213, 214), FLOAT_METER),
}
INVERTER_MODELS = {
    **dict.fromkeys((101, 102, 103), PowerPoints(power=12, scale=13, state=36)),
    **dict.fromkeys((111, 112, 113), PowerPoints(power=20, scale=None, state=46)),
    701: PowerPoints(power=8, scale=114, state=2, idle_states=(0, 1, 2, 5, 6, 7)),
}
RATING_POINTS = (702, 24, 43), (121, 0, 20), (702, 0, 43), (120, 1, 2)
"""Where a rating may be, the best first: the model's id, the offset of the value, and that of its scale factor.

A limit is a share of the setting WMax, so that goes before the nameplate rating.
"""


@dataclass(frozen=True, slots=True)
class SunSpecModel:
    id: int
    address: int
    """The address of its first point after the header."""
    length: int


async def scan(unit: ModbusUnit) -> list[SunSpecModel]:
    """Returns the models in the unit's SunSpec map."""
    models: list[SunSpecModel] = []
    address = await _find_base_address(unit) + len(MARKER)
    while len(models) < MAX_MODELS and address + HEADER_SIZE <= ADDRESS_COUNT:
        try:
            model_id, length = await unit.read(address, HEADER_SIZE)
        except RefusedError as error:
            if not error.is_permanent:
                raise
            break  # Not every map has an end marker.
        if model_id in (0, END_MODEL_ID) or address + HEADER_SIZE + length > ADDRESS_COUNT:
            break
        models.append(SunSpecModel(model_id, address + HEADER_SIZE, length))
        address += HEADER_SIZE + length
    return models


async def _find_base_address(unit: ModbusUnit) -> int:
    timeouts: list[NoResponseError] = []
    for base in BASE_ADDRESSES:
        try:
            if await unit.read(base, len(MARKER)) == MARKER:
                return base
        except NoResponseError as error:  # Some devices ignore an address that they lack.
            timeouts.append(error)
        except RefusedError as error:
            if not error.is_permanent:
                raise
    if len(timeouts) == len(BASE_ADDRESSES):
        raise timeouts[0]
    raise DeviceError("there is no SunSpec map at 40000, 0 or 50000; check unit_id, or give its registers in power")


class SunSpecMap:
    """Reads one meter or the inverter of a unit's map. `meter` counts from 1, and None stands for the inverter."""

    def __init__(self, unit: ModbusUnit, name: str, meter: int | None) -> None:
        self.unit = unit
        self._name = name
        self._meter = meter
        self.models: list[SunSpecModel] = []
        """Empty until the map is known."""
        self.rating_kw: float | None = None
        self._logged = False

    def find_models(self, model_ids: Collection[int]) -> list[SunSpecModel]:
        return [model for model in self.models if model.id in model_ids]

    async def read_model(self, model: SunSpecModel, size: int) -> list[int]:
        """Returns the first `size` registers of a model.

        The header is read and checked with them, since a firmware update or a changed setting can move the models.
        """
        if model.length < size:
            raise DeviceError(f"its model {model.id} has only {model.length} registers")
        try:
            words = await self.unit.read(model.address - HEADER_SIZE, size + HEADER_SIZE)
        except RefusedError as error:
            if error.is_permanent:
                self.models = []
            raise
        if words[:HEADER_SIZE] != [model.id, model.length]:
            self.models = []
            raise DeviceError(f"its model {model.id} is no longer at {model.address - HEADER_SIZE}")
        return words[HEADER_SIZE:]

    async def read(self, sign: int) -> tuple[float, Currents | None]:
        """Returns its power in kW and a meter's currents, after `discover`. A `sign` of -1 reverses the direction."""
        points_by_model = METER_MODELS if self._meter else INVERTER_MODELS
        wanted = self._meter or 1
        found = self.find_models(points_by_model)
        if len(found) < wanted:
            listed = _listed(self.models)
            self.models = []
            lacking = f"meter {wanted}" if self._meter else "inverter"
            raise DeviceError(f"its SunSpec map has no {lacking}, only the models {listed}; check role and unit_id")
        model = found[wanted - 1]
        points = points_by_model[model.id]
        words = await self.read_model(model, points.size)
        watts = points.power_w(words)
        if watts is None and points.state is not None and words[points.state] in points.idle_states:
            return 0.0, None
        power_kw = sign * require_value(watts, f"the power in its model {model.id}") / 1000
        return power_kw, points.phases.current_a(words, sign) if points.phases else None

    async def discover(self) -> None:
        """Scans the map, and reads an inverter's rating."""
        models = await scan(self.unit)
        if self._meter is None:
            self.rating_kw = await self._read_rating_kw(models) or self.rating_kw
        self.models = models
        if not self._logged and models:
            rated = f", rated at {self.rating_kw:g} kW" if self.rating_kw else ""
            log.info(f"{self._name} has the SunSpec models {_listed(models)}{rated}")
            self._logged = True

    async def find_rating(self) -> None:
        """Reads the rating again, since an inverter that was asleep during the scan may have given none."""
        self.rating_kw = await self._read_rating_kw(self.models)

    async def _read_rating_kw(self, models: list[SunSpecModel]) -> float | None:
        for model_id, value, scale in RATING_POINTS:
            size = max(value, scale) + 1
            if model := next((each for each in models if each.id == model_id and each.length >= size), None):
                try:
                    words = await self.unit.read(model.address, size)
                except RefusedError as error:
                    if not error.is_permanent:
                        raise
                    continue
                counts = decode(words[value:], "uint16")
                per_count = scale_factor(words[scale])
                if counts and per_count:
                    return counts * per_count / 1000
        return None


def _listed(models: list[SunSpecModel]) -> str:
    return ", ".join(str(model.id) for model in models[:30]) or "none"
