"""Kills the real daemon at random moments, restarts Mosquitto in between, and checks what it remembers.

python -m benchmarks.kills [COUNT]

Both sides read a clock that runs 100 times too fast, so that quarter hours close and peak and ledger move.
"""

import asyncio
import random
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from tests.support.depots import MONDAY, make_site
from tests.support.processes import ROOT, Mosquitto, peer
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.history import History
from voltyard.controller.live.controller import Controller
from voltyard.controller.timebase import iso
from voltyard.daemon.daemon import Daemon

SPEED, LIMIT_KW, BUILDING_KW, FALLBACK_KW = 100, 300, 60, 30
CHARGERS = "c1", "c2", "c3", "c4"
UNSAVED_S = 30
"""Simulated time that a kill may lose: the two seconds between saves, and a write of up to 0.28 real seconds."""


@dataclass
class FastClock:
    origin: float

    def now(self):
        return MONDAY + (time.time() - self.origin) * SPEED

    def jump(self):
        return 0.0


@dataclass
class Outcome:
    peak_kw: float = 0.0
    ledger_kwh: float = 0.0
    highest_kw: float = 0.0
    faults: list = field(default_factory=list)


async def serve(directory, port, origin):
    site = make_site(
        4,
        charger={"max_charge_kw": 150, "fallback_kw": FALLBACK_KW},
        vehicle={"capacity_kwh": 10_000, "v2g": False},
        grid={"import_limit_kw": LIMIT_KW},
        tariff={"import_price": 0.2, "export_price": 0, "levies_per_kwh": 0.1, "v2g_levies_per_kwh": 0},
        mqtt={"port": int(port)},
    )
    clock = FastClock(float(origin))
    with closing(StateStore(Path(directory), 10)) as state_store:
        await Daemon(Controller(site, clock.now()), History(), clock, state_store).run(asyncio.Event())


class Chargers:
    """They follow their last setpoint until it lapses, whether or not there is a broker."""

    def __init__(self, clock):
        self.clock, self.told = clock, {}

    def powers_kw(self):
        now = self.clock.now()
        valid = {
            name: each
            for name, each in self.told.items()
            if now < datetime.fromisoformat(each["valid_until"]).timestamp()
        }
        return {name: valid[name]["power_kw"] if name in valid else FALLBACK_KW for name in CHARGERS}

    async def report(self, depot, outcome):
        self.told |= {name: each for name in CHARGERS if (each := depot.latest.get(f"charger/{name}/setpoint"))}
        powers_kw, now = self.powers_kw(), iso(self.clock.now())
        for name, power_kw in powers_kw.items():
            state = {"time": now, "plugged": True, "power_kw": power_kw, "departure": iso(MONDAY + 3600)}
            await depot.say(f"charger/{name}/state", state)
        await depot.say("meter/grid", {"time": now, "power_kw": BUILDING_KW + sum(powers_kw.values())})
        outcome.highest_kw = max(outcome.highest_kw, BUILDING_KW + sum(powers_kw.values()))


async def campaign(folder, count, seed):
    dice, outcome, clock = random.Random(seed), Outcome(), FastClock(time.time())
    broker, chargers = Mosquitto(folder), Chargers(clock)
    command = [sys.executable, "-m", "benchmarks.kills", "serve", folder / "state", str(broker.port), str(clock.origin)]
    try:
        for life in range(count + 1):
            daemon = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stderr=subprocess.DEVNULL)
            try:
                async with peer(broker.port) as depot:
                    if life % 5 == 4 and life < count:
                        await asyncio.sleep(dice.uniform(0, 1.5))  # This one dies while it starts.
                    else:
                        await _live(depot, chargers, outcome, life, dice.uniform(0.05, 3))
            finally:
                daemon.kill()
                await daemon.wait()
            broker.stop()
            broker.start()
    finally:
        broker.stop()
    if outcome.highest_kw > LIMIT_KW + 0.01:
        outcome.faults.append(f"a surge to {outcome.highest_kw} kW")
    outcome.faults += [f"{each.name} was set aside" for each in (folder / "state").glob("*damaged*")]
    return outcome


async def _live(depot, chargers, outcome, life, seconds):
    await depot.until(lambda: depot.status("state") == "online")
    lost_kwh = LIMIT_KW * UNSAVED_S / 3600
    if (
        depot.status("peak_kw") < outcome.peak_kw - 4 * lost_kwh
        or depot.status("ledger_kwh") < outcome.ledger_kwh - lost_kwh
    ):
        outcome.faults.append(f"life {life} began with {depot.latest['status']}, after {outcome}")
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        await chargers.report(depot, outcome)
        await asyncio.sleep(0.02)
    outcome.peak_kw, outcome.ledger_kwh = depot.status("peak_kw"), depot.status("ledger_kwh")


if __name__ == "__main__":
    if sys.argv[1:2] == ["serve"]:
        asyncio.run(serve(*sys.argv[2:]))
    else:
        with tempfile.TemporaryDirectory() as temporary:
            print(asyncio.run(campaign(Path(temporary), int(sys.argv[1]) if sys.argv[1:] else 50, seed=0)))
