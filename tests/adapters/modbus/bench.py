"""Test devices on loopback. They share no code with the driver: maps are laid out from SunSpec's own definitions."""

import asyncio
import struct
import tomllib

from sunspec2.device import get_model_def

from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.modbus.checks import check_devices
from voltyard.adapters.modbus.commands import Clocks
from voltyard.adapters.modbus.driver import ModbusDriver
from voltyard.controller.commands import PvLimit, Reason, Setpoint

START = 1_776_060_000
SITE = """
site = { id = "depot", timezone = "Europe/Berlin" }
grid = { import_limit_kw = 500 }
pv = { peak_kw = 100, curtailable = true }
tariff = { import_price = 0.2 }
batteries = [{ id = "store", max_charge_kw = 50, max_discharge_kw = 40, capacity_kwh = 100 }]
circuits = [
    { id = "north", limit_kw = 100, meter = true },
    { id = "east", limit_kw = 100, meter = true },
    { id = "south", limit_kw = 100 },
]
"""
UNSET = {"int16": [0x8000], "sunssf": [0x8000], "pad": [0x8000], "float32": [0x7FC0, 0], "int32": [0x8000, 0]}


def words(code, value):
    packed = struct.pack(f">{code}", value)
    return list(struct.unpack(f">{len(packed) // 2}H", packed))


class Registers:
    """One unit. `mangle` changes a whole answer, and may return None to keep silent."""

    def __init__(self, holding=(), inputs=()):
        self.holding, self.inputs = (
            {start + n: word for start, block in dict(table).items() for n, word in enumerate(block)}
            for table in (holding, inputs)
        )
        self.writes, self.read_only, self.functions, self.requests = [], set(), {3, 4, 6, 16}, 0
        self.mangle, self.gate = lambda frame: frame, asyncio.Event()
        self.gate.set()
        self.refusal = 1
        """The exception with which it answers a function that it does not take."""

    def answer(self, function, address, count, data):
        self.requests += 1
        table, span = self.inputs if function == 4 else self.holding, range(address, address + count)
        if function == 6:
            span, data = [address], b"\x02" + struct.pack(">H", count)
        if function not in self.functions:
            return bytes([function | 0x80, self.refusal])
        if any(each not in table or (function > 4 and each in self.read_only) for each in span):
            return bytes([function | 0x80, 2])
        if function <= 4:
            return struct.pack(f">BB{count}H", function, 2 * count, *(table[each] for each in span))
        values = list(struct.unpack(f">{len(span)}H", data[1:]))
        table.update(zip(span, values, strict=True))
        self.writes.append((address, values))
        return struct.pack(">BHH", function, address, count)


class SunSpecUnit(Registers):
    def __init__(self, *models, base=40000, end=True):
        """Each model is its number and its points. Those not given are marked as not implemented."""
        self.points, flat = {}, [0x5375, 0x6E53]
        for number, given in ((1, {}), *models):
            points = get_model_def(number)["group"]["points"]
            given = given | {"ID": number, "L": sum(point["size"] for point in points) - 2}
            for point in points:
                self.points[number, point["name"]] = base + len(flat), point
                flat += self._words(point, given.get(point["name"]))
        super().__init__({base: flat + [0xFFFF, 0] * end})

    @staticmethod
    def _words(point, value):
        kind = point["type"]
        if value is None:
            return UNSET.get(kind, [0 if kind.startswith(("string", "acc")) else 0xFFFF] * point["size"])
        return words({"int16": "h", "sunssf": "h", "float32": "f", "uint32": "I"}.get(kind, "H"), value)

    def __setitem__(self, key, value):
        address, point = self.points[key]
        self.holding.update(enumerate(self._words(point, value), address))

    def __getitem__(self, key):
        address, point = self.points[key]
        return self.holding[address + point["size"] - 1]

    def written(self):
        """The writes since the last call, by the names of their points."""
        names = {address: name for (_, name), (address, _) in self.points.items()}
        writes, self.writes = self.writes, []
        return [(names[address], values[-1]) for address, values in writes]


def meter(watts, model=203):
    return model, {"W": watts} if model > 210 else {"W": watts // 10, "W_SF": 1}


def inverter(watts, rating_w=100_000, controls=123, more=()):
    limit = {"WMaxLimPct": 10000, "WMaxLimPct_SF": -2}
    if controls == 704:
        limit |= {"WMaxLimPctEna": 0, "WMaxLimPctRvrtTms": 0, "WMaxLimPctRvrt": 0, "WMaxLimPctEnaRvrt": 1}
        models = (701, {"W": watts // 10, "W_SF": 1, "InvSt": 3}), (702, {"WMaxRtg": rating_w // 10, "W_SF": 1})
    else:
        limit |= {"WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0, "WMaxLimPct_WinTms": 0}
        models = (103, {"W": watts // 10, "W_SF": 1, "St": 4}), (120, {"WRtg": rating_w // 10, "WRtg_SF": 1})
    return SunSpecUnit(*models, *([(controls, limit)] if controls else []), *more)


class Server:
    def __init__(self, units):
        self.units, self.accepted, self.writers, self._tasks = units, 0, [], set()

    async def start(self):
        self._server = await asyncio.start_server(self._talk, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def hang_up(self):
        for writer in self.writers:
            writer.close()

    async def stop(self):
        self._server.close()
        self.hang_up()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _talk(self, reader, writer):
        self.accepted += 1
        self.writers.append(writer)
        self._tasks.add(asyncio.current_task())
        try:
            while True:
                number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
                body = await reader.readexactly(length - 1)
                self._tasks.add(asyncio.create_task(self._reply(writer, number, unit, body)))
        except (EOFError, OSError, asyncio.CancelledError):
            writer.close()

    async def _reply(self, writer, number, unit, body):
        if device := self.units.get(unit):
            answer = device.answer(*struct.unpack(">BHH", body[:5]), body[5:])
            await device.gate.wait()
            if frame := device.mangle(struct.pack(">HHHB", number, 0, len(answer) + 1, unit) + answer):
                writer.write(frame)


class VirtualClocks(Clocks):
    passed_s = set_by_s = 0

    def wall(self):
        return START + self.passed_s + self.set_by_s

    def monotonic(self):
        return self.passed_s


def site_with(devices, *settings):
    return parse_site(tomllib.loads(SITE) | {"modbus": list(devices)}, "site.toml", settings)


class Bench:
    """The driver on real sockets and virtual time, stepped by the test."""

    def __init__(self, server, devices, settings):
        self.server, self.clocks, self.events = server, VirtualClocks(), []
        place = {"host": "127.0.0.1", "port": server.port, "timeout_s": 30}
        check_devices(site := site_with([place | each for each in devices], *settings))
        self.driver = ModbusDriver(site, self.events.append, self.clocks)

    async def step(self, seconds=1):
        """Polls and updates every device once, and returns what was published."""
        self.clocks.passed_s += seconds
        self.events.clear()
        for device in self.driver.devices:
            await self.driver.poll(device)
        for control in self.driver.controls:
            await self.driver.update(control)
        return self.events

    async def powers(self, seconds=1):
        return {event.meter: round(event.power_kw, 6) for event in await self.step(seconds)}

    def limit(self, power_kw, valid_s=360, fallback_kw=100):
        now = self.clocks.wall()
        self.driver.handle_command(PvLimit(now, power_kw, now + valid_s, fallback_kw, Reason.PLAN))

    def setpoint(self, power_kw, valid_s=180, age_s=0, kind="battery"):
        sent = self.clocks.wall() - age_s
        self.driver.handle_command(Setpoint(kind, "store", sent, power_kw, sent + valid_s, 0, Reason.PLAN))
