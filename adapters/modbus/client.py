"""One TCP connection, shared by all units behind a host and port.

pymodbus builds and reads the messages. Its client is not used, since that waits out each request before it sends the
next, so one silent inverter would hold up the grid meter behind the same data logger.
"""

import asyncio
import os
import struct
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from math import inf

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu import register_message as messages

from voltyard.adapters.modbus.faults import ILLEGAL_FUNCTION, DeviceError, NoAnswerError, RefusedError

HEADER = struct.Struct(">HHHB")
MAX_LENGTH, MAX_READ = 254, 125
TURN_S = 0.5
"""Many devices can take only one request at a time, so another unit's waits, but no longer than this."""
SILENT_TURN_S = 0.05
"""The same, behind a unit that left its last request unanswered."""
REST_OF_FRAME_S = 0.4
"""Under a turn, so that the next answer is not taken for the rest of one that was cut short."""


class Line:
    def __init__(self, host: str, port: int) -> None:
        self._host, self._port = host, port
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._turn = asyncio.Lock()
        self._units: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._open: tuple[asyncio.StreamWriter, asyncio.Task[None]] | None = None
        self._waiting: dict[int, asyncio.Future[tuple[int, bytes] | DeviceError]] = {}
        self._silent: set[int] = set()
        self._transaction, self._heard_at, self._silences = 0, -inf, 0
        self.connections = 0
        """How many were made. After a new one, a device may have restarted."""

    async def ask(self, request: ModbusPDU, timeout_s: float) -> bytes:
        loop = asyncio.get_running_loop()
        async with self._units[request.dev_id]:
            number = 0
            try:
                async with self._turn:
                    writer = await self._connect(timeout_s)
                    number = request.transaction_id = self._transaction = self._transaction % 0xFFFF + 1
                    answer = self._waiting[number] = loop.create_future()
                    writer.write(self._framer.buildFrame(request))
                    sent_at, turn_s = loop.time(), SILENT_TURN_S if request.dev_id in self._silent else TURN_S
                    await asyncio.wait([answer], timeout=min(turn_s, timeout_s))
                if not answer.done() and timeout_s > turn_s:
                    await asyncio.wait([answer], timeout=timeout_s - turn_s)
            finally:
                self._waiting.pop(number, None)
        if not answer.done():
            self._silent.add(request.dev_id)
            self._silences += self._heard_at < sent_at
            if self._silences >= 2:
                # A device that lost power leaves a connection that looks open for many minutes.
                self.close("nothing answers on the connection")
            raise NoAnswerError(f"no answer within {timeout_s:g} s")
        self._silent.discard(request.dev_id)
        result: tuple[int, bytes] | DeviceError = answer.result()
        if isinstance(result, DeviceError):
            raise result
        if result[0] != request.dev_id:
            raise DeviceError(f"the answer came from unit {result[0]}")
        return result[1]

    def close(self, cause: str = "the connection was closed") -> None:
        if self._open:
            (writer, listener), self._open = self._open, None
            writer.transport.abort()
            listener.cancel()
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_result(DeviceError(cause))

    async def _connect(self, timeout_s: float) -> asyncio.StreamWriter:
        if self._open is None:
            try:
                async with asyncio.timeout(timeout_s):
                    reader, writer = await asyncio.open_connection(self._host, self._port)
            except OSError as error:
                code = error.errno or 0
                cause = os.strerror(code) if code > 0 else str(error) or "timed out"
                raise DeviceError(f"no connection: {cause}; check host and port, and that Modbus TCP is on") from None
            self._open, self._silences = (writer, asyncio.create_task(self._listen(reader))), 0
            self.connections += 1
        return self._open[0]

    async def _listen(self, reader: asyncio.StreamReader) -> None:
        try:
            while True:
                number, protocol, length, unit = HEADER.unpack(await reader.readexactly(HEADER.size))
                if protocol != 0 or not 3 <= length <= MAX_LENGTH:
                    return self.close("its answer is not Modbus TCP")
                async with asyncio.timeout(REST_OF_FRAME_S):
                    body = await reader.readexactly(length - 1)
                self._heard_at, self._silences = asyncio.get_running_loop().time(), 0
                # An answer that comes after its time finds nobody waiting.
                if (answer := self._waiting.get(number)) and not answer.done():
                    answer.set_result((unit, body))
        except TimeoutError:
            self.close("its answer broke off")
        except (OSError, EOFError):
            self.close("it closed the connection; it may allow only one client")


class Unit:
    """One Modbus address on a line. Whatever goes wrong is a DeviceError."""

    def __init__(self, line: Line, unit_id: int, timeout_s: float) -> None:
        self.line, self._id, self._timeout_s = line, unit_id, timeout_s
        self._decoder, self._writes_singly = DecodePDU(is_server=False), False

    async def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        kind = messages.ReadHoldingRegistersRequest if table == "holding" else messages.ReadInputRegistersRequest
        what = f"to read {count} {table} registers at {address}"
        words = (await self._ask(kind(address=address, count=count, dev_id=self._id), what)).registers
        if len(words) != count:
            raise DeviceError(f"it sent {len(words)} registers when asked {what}")
        return list(words)

    async def write(self, address: int, words: Sequence[int]) -> None:
        """Writes one register by function 16 or 6, whichever the device takes. Several need 16, to change as one."""
        if len(words) > 1:
            await self._write(address, words, singly=False)
            return
        try:
            await self._write(address, words, singly=self._writes_singly)
        except RefusedError as refusal:
            if not refusal.may_be_for_the_function:
                raise
            try:
                await self._write(address, words, singly=not self._writes_singly)
            except RefusedError as second_refusal:
                raise (refusal if second_refusal.code == ILLEGAL_FUNCTION else second_refusal) from None
            self._writes_singly = not self._writes_singly

    async def _write(self, address: int, words: Sequence[int], *, singly: bool) -> None:
        kind = messages.WriteSingleRegisterRequest if singly else messages.WriteMultipleRegistersRequest
        request = kind(address=address, registers=list(words), dev_id=self._id)
        answer = await self._ask(request, f"to write at {address}")
        if answer.address != address:
            raise DeviceError(f"it confirmed a write at {answer.address}, not at {address}")

    async def _ask(self, request: ModbusPDU, what: str) -> ModbusPDU:
        body = await self.line.ask(request, self._timeout_s)
        if body[0] == request.function_code | 0x80:
            raise RefusedError(what, body[1])
        if body[0] == request.function_code:
            with suppress(ModbusException):
                return self._decoder.decode(body)
        raise DeviceError(f"its answer makes no sense when asked {what}")
