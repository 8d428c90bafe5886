"""Numbers to and from registers, and the quantities of a site file's register map."""

import struct
from collections.abc import Sequence
from math import isfinite, trunc

from voltyard.adapters.modbus.client import MAX_READ_REGISTERS, ModbusUnit
from voltyard.adapters.modbus.faults import DeviceError, NoValueError, RefusedError
from voltyard.controller.site.integrations.modbus import Quantity, RegisterType

FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}
NOT_IMPLEMENTED = {f"int{bits}": -(2 ** (bits - 1)) for bits in (16, 32, 64)} | {
    f"uint{bits}": 2**bits - 1 for bits in (16, 32, 64)
}
"""SunSpec's marks for a missing value, which many other maps use too. For a float the mark is NaN."""
KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
MAX_EXPONENT = 10


def decode(words: Sequence[int], kind: RegisterType, word_order: str = "high-first") -> float | None:
    """Returns the value that `words` begin with, or None if it is marked as not implemented."""
    count = struct.calcsize(FORMATS[kind]) // 2
    ordered = words[:count] if word_order == "high-first" else words[:count][::-1]
    (value,) = struct.unpack(FORMATS[kind], struct.pack(f">{count}H", *ordered))
    return float(value) if isfinite(value) and value != NOT_IMPLEMENTED.get(kind) else None


def encode(value: float, kind: RegisterType, word_order: str = "high-first") -> list[int]:
    """Returns the registers for a value. An integer type rounds towards zero, so that no setpoint is exceeded."""
    try:
        packed = struct.pack(FORMATS[kind], value if kind.startswith("float") else trunc(round(value, 6)))
    except (struct.error, OverflowError):
        raise DeviceError(f"{value:g} does not fit the type {kind}") from None
    words = list(struct.unpack(f">{len(packed) // 2}H", packed))
    return words if word_order == "high-first" else words[::-1]


def scale_factor(word: int) -> float | None:
    """Returns the power of ten that a scale register stands for, or None if it is marked as not implemented."""
    exponent = decode([word], "int16")
    if exponent is not None and abs(exponent) > MAX_EXPONENT:
        raise DeviceError(f"a scale factor of {exponent:g} makes no sense")
    return None if exponent is None else 10.0**exponent


def require_value(value: float | None, name: str) -> float:
    if value is None:
        raise NoValueError(f"{name} is marked as not available")
    return value


class MappedQuantity:
    """A quantity at the registers that the site file gives. A power is in kW, and anything else is only scaled."""

    def __init__(self, unit: ModbusUnit, quantity: Quantity, *, is_power: bool = True) -> None:
        self._unit = unit
        self._quantity = quantity
        self._scale = quantity.scale * (KW_PER_UNIT[quantity.unit] if is_power else 1.0)
        self._parts = [(address, quantity.words) for address in quantity.addresses]
        """The address and the number of registers of each value to read."""
        if quantity.scale_address is not None:
            self._parts.append((quantity.scale_address, 1))
        self._must_read_separately = False

    async def read(self) -> float:
        quantity = self._quantity
        words = await self._fetch()
        total = sum(
            require_value(decode(words[address], quantity.type, quantity.word_order), f"register {address}")
            * (-1 if address in quantity.minus else 1)
            for address in quantity.addresses
        )
        if quantity.scale_address is not None:
            total *= require_value(scale_factor(words[quantity.scale_address][0]), f"register {quantity.scale_address}")
        return total * self._scale

    async def write(self, value: float) -> None:
        quantity = self._quantity
        counts = value / self._scale if value else 0.0
        if quantity.scale_address is not None and counts:  # Zero must get through even when the scale does not.
            (word,) = await self._unit.read(quantity.scale_address, 1)
            counts /= require_value(scale_factor(word), f"register {quantity.scale_address}")
        await self._unit.write(quantity.address, encode(counts, quantity.type, quantity.word_order))

    async def _fetch(self) -> dict[int, list[int]]:
        """Returns the registers of each part by its address.

        They are read in one request where the device allows it, since phases and scale may change between two.
        """
        table = self._quantity.table
        first, _ = min(self._parts)
        last, last_count = max(self._parts)
        span = last + last_count - first
        if len(self._parts) > 1 and span <= MAX_READ_REGISTERS and not self._must_read_separately:
            try:
                words = await self._unit.read(first, span, table)
                return {address: words[address - first :] for address, _ in self._parts}
            except RefusedError as error:
                if not error.is_permanent:
                    raise
        parts = {address: await self._unit.read(address, count, table) for address, count in self._parts}
        self._must_read_separately = True
        return parts
