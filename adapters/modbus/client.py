"""A Modbus TCP client, whose one connection is shared by all units behind a host and port.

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
from typing import NamedTuple

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu import register_message as messages

from voltyard.adapters.modbus.faults import ILLEGAL_FUNCTION, DeviceError, NoResponseError, RefusedError

MBAP_HEADER = struct.Struct(">HHHB")
"""The transaction id, the protocol id, the length of the rest, and the unit id."""
MIN_LENGTH, MAX_LENGTH = 3, 254
MAX_TRANSACTION_ID = 0xFFFF
MAX_READ_REGISTERS = 125
EXCEPTION_FLAG = 0x80
"""An exception response has this bit set in its function code."""
TURN_S = 0.5
"""Many devices take only one request at a time, so a request waits up to this long for that of another unit."""
SILENT_TURN_S = 0.05
"""The same wait, behind a unit that left its last request unanswered."""
REST_OF_FRAME_S = 0.4
"""The wait for the rest of a frame. It is under a turn, so that the next response is not taken for that rest."""
TIMEOUTS_TO_RECONNECT = 2
"""A device that lost power leaves a connection that looks open for many minutes."""


class UnitResponse(NamedTuple):
    unit_id: int
    pdu: bytes


class OpenConnection(NamedTuple):
    writer: asyncio.StreamWriter
    receiver: asyncio.Task[None]


class ModbusClient:
    """Connects when it is first needed, and again after any failure. Each unit has one request open at a time."""

    def __init__(self, host: str, port: int) -> None:
        self._host = host
        self._port = port
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._turn = asyncio.Lock()
        self._unit_locks: defaultdict[int, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._connection: OpenConnection | None = None
        self._pending: dict[int, asyncio.Future[UnitResponse | DeviceError]] = {}
        self._silent_units: set[int] = set()
        self._last_transaction_id = 0
        self._received_at = -inf
        self._silent_timeouts = 0
        """How many requests in a row have timed out while nothing at all was received."""
        self.connection_count = 0
        """How many connections were made. After a new one, a device may have restarted."""

    async def send(self, request: ModbusPDU, timeout_s: float) -> bytes:
        """Sends a request, and returns the PDU of its response. Raises DeviceError if there is none."""
        loop = asyncio.get_running_loop()
        unit_id = request.dev_id
        async with self._unit_locks[unit_id]:
            transaction_id = 0
            try:
                async with self._turn:
                    writer = await self._connect(timeout_s)
                    transaction_id = request.transaction_id = self._next_transaction_id()
                    response = self._pending[transaction_id] = loop.create_future()
                    writer.write(self._framer.buildFrame(request))
                    sent_at = loop.time()
                    turn_s = SILENT_TURN_S if unit_id in self._silent_units else TURN_S
                    await asyncio.wait([response], timeout=min(turn_s, timeout_s))
                if not response.done() and timeout_s > turn_s:
                    await asyncio.wait([response], timeout=timeout_s - turn_s)
            finally:
                self._pending.pop(transaction_id, None)
        if not response.done():
            self._record_timeout(unit_id, sent_at)
            raise NoResponseError(f"no answer within {timeout_s:g} s")
        self._silent_units.discard(unit_id)
        result: UnitResponse | DeviceError = response.result()
        if isinstance(result, DeviceError):
            raise result
        if result.unit_id != unit_id:
            raise DeviceError(f"the answer came from unit {result.unit_id}")
        return result.pdu

    def close(self, cause: str = "the connection was closed") -> None:
        """Closes the connection, and fails each open request with this cause."""
        if self._connection:
            self._connection.writer.transport.abort()
            self._connection.receiver.cancel()
            self._connection = None
        for response in self._pending.values():
            if not response.done():
                response.set_result(DeviceError(cause))

    def _next_transaction_id(self) -> int:
        self._last_transaction_id = self._last_transaction_id % MAX_TRANSACTION_ID + 1
        return self._last_transaction_id

    def _record_timeout(self, unit_id: int, sent_at: float) -> None:
        self._silent_units.add(unit_id)
        if self._received_at < sent_at:
            self._silent_timeouts += 1
        if self._silent_timeouts >= TIMEOUTS_TO_RECONNECT:
            self.close("nothing answers on the connection")

    async def _connect(self, timeout_s: float) -> asyncio.StreamWriter:
        if self._connection is None:
            try:
                async with asyncio.timeout(timeout_s):
                    reader, writer = await asyncio.open_connection(self._host, self._port)
            except OSError as error:
                code = error.errno or 0
                cause = os.strerror(code) if code > 0 else str(error) or "timed out"
                raise DeviceError(f"no connection: {cause}; check host and port, and that Modbus TCP is on") from None
            self._connection = OpenConnection(writer, asyncio.create_task(self._receive(reader)))
            self._silent_timeouts = 0
            self.connection_count += 1
        return self._connection.writer

    async def _receive(self, reader: asyncio.StreamReader) -> None:
        try:
            while True:
                header = await reader.readexactly(MBAP_HEADER.size)
                transaction_id, protocol_id, length, unit_id = MBAP_HEADER.unpack(header)
                if protocol_id != 0 or not MIN_LENGTH <= length <= MAX_LENGTH:
                    self.close("its answer is not Modbus TCP")
                    return
                async with asyncio.timeout(REST_OF_FRAME_S):
                    pdu = await reader.readexactly(length - 1)
                self._received_at = asyncio.get_running_loop().time()
                self._silent_timeouts = 0
                # A response that comes after its timeout is no longer pending, and is dropped.
                response = self._pending.get(transaction_id)
                if response and not response.done():
                    response.set_result(UnitResponse(unit_id, pdu))
        except TimeoutError:
            self.close("its answer broke off")
        except (OSError, EOFError):
            self.close("it closed the connection; it may allow only one client")


class ModbusUnit:
    """The registers of one unit id behind a client. Every failure is raised as a DeviceError."""

    def __init__(self, client: ModbusClient, unit_id: int, timeout_s: float) -> None:
        self.client = client
        self._id = unit_id
        self._timeout_s = timeout_s
        self._decoder = DecodePDU(is_server=False)
        self._uses_function_6 = False

    async def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        kind = messages.ReadHoldingRegistersRequest if table == "holding" else messages.ReadInputRegistersRequest
        what = f"to read {count} {table} registers at {address}"
        response = await self._send(kind(address=address, count=count, dev_id=self._id), what)
        if len(response.registers) != count:
            raise DeviceError(f"it sent {len(response.registers)} registers when asked {what}")
        return list(response.registers)

    async def write(self, address: int, words: Sequence[int]) -> None:
        """Writes one register by function 16 or 6, whichever the device takes. Several need 16, to change as one."""
        if len(words) > 1:
            await self._write(address, words, function_6=False)
            return
        try:
            await self._write(address, words, function_6=self._uses_function_6)
        except RefusedError as refusal:
            if not refusal.other_function_may_work:
                raise
            try:
                await self._write(address, words, function_6=not self._uses_function_6)
            except RefusedError as second_refusal:
                raise (refusal if second_refusal.code == ILLEGAL_FUNCTION else second_refusal) from None
            self._uses_function_6 = not self._uses_function_6

    async def _write(self, address: int, words: Sequence[int], *, function_6: bool) -> None:
        kind = messages.WriteSingleRegisterRequest if function_6 else messages.WriteMultipleRegistersRequest
        request = kind(address=address, registers=list(words), dev_id=self._id)
        response = await self._send(request, f"to write at {address}")
        if response.address != address:
            raise DeviceError(f"it confirmed a write at {response.address}, not at {address}")

    async def _send(self, request: ModbusPDU, what: str) -> ModbusPDU:
        """Returns the decoded response. `what` describes the request in error messages."""
        pdu = await self.client.send(request, self._timeout_s)
        function_code = pdu[0]
        if function_code == request.function_code | EXCEPTION_FLAG:
            raise RefusedError(what, pdu[1])
        if function_code == request.function_code:
            with suppress(ModbusException):
                return self._decoder.decode(pdu)
        raise DeviceError(f"its answer makes no sense when asked {what}")
