"""Kills the real daemon at random moments, restarts Mosquitto in between, and checks what survives.

The daemon and the depot read a clock that runs 100 times too fast, so that intervals close and peak and ledger move.
"""

import asyncio
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from benchmarks.report import BenchmarkParser, Table, publish
from tests.support.depots import MONDAY, make_site
from tests.support.processes import ROOT, Mosquitto, Peer, peer
from voltyard.adapters.storage.state_store import StateStore
from voltyard.controller.history import History
from voltyard.controller.live.controller import Controller
from voltyard.controller.timebase import INTERVAL_H, iso
from voltyard.daemon.daemon import Daemon

BLOCKS = ("daemon-kills",)

SPEED = 100
LIMIT_KW = 300
BUILDING_KW = 60
FALLBACK_KW = 30
CHARGERS = "c1", "c2", "c3", "c4"
UNSAVED_S = 30
"""Simulated time that a kill may lose: the two seconds between saves, and a write of up to 0.28 real seconds."""


@dataclass
class FastClock:
    origin: float

    def now(self) -> float:
        return MONDAY + (time.time() - self.origin) * SPEED

    def jump(self) -> float:
        return 0.0


@dataclass
class Outcome:
    """The last peak and ledger that the daemon reported, the highest true import, and whatever went wrong."""

    peak_kw: float = 0.0
    ledger_kwh: float = 0.0
    highest_kw: float = 0.0
    faults: list[str] = field(default_factory=list)


async def serve(directory: str, port: str, origin: str) -> None:
    """Runs the daemon on the fast clock. This is the process that gets killed."""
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
    """Chargers that follow their last setpoint until its lease ends, whether or not there is a broker."""

    def __init__(self, clock: FastClock) -> None:
        self.clock = clock
        self.setpoints: dict[str, dict[str, Any]] = {}

    def powers_kw(self) -> dict[str, float]:
        now = self.clock.now()
        valid = {
            name: each
            for name, each in self.setpoints.items()
            if now < datetime.fromisoformat(each["valid_until"]).timestamp()
        }
        return {name: valid[name]["power_kw"] if name in valid else FALLBACK_KW for name in CHARGERS}

    async def report(self, depot: Peer, outcome: Outcome) -> None:
        for name in CHARGERS:
            if setpoint := depot.latest.get(f"charger/{name}/setpoint"):
                self.setpoints[name] = setpoint
        powers_kw, now = self.powers_kw(), iso(self.clock.now())
        for name, power_kw in powers_kw.items():
            state = {"time": now, "plugged": True, "power_kw": power_kw, "departure": iso(MONDAY + 3600)}
            await depot.say(f"charger/{name}/state", state)
        await depot.say("meter/grid", {"time": now, "power_kw": BUILDING_KW + sum(powers_kw.values())})
        outcome.highest_kw = max(outcome.highest_kw, BUILDING_KW + sum(powers_kw.values()))


async def campaign(folder: Path, count: int, seed: int) -> Outcome:
    """Starts and kills the daemon `count` times, and starts it once more to see what the last kill left."""
    draws, outcome, clock = random.Random(seed), Outcome(), FastClock(time.time())
    broker, chargers = Mosquitto(folder), Chargers(clock)
    command = [sys.executable, "-m", "benchmarks.kills", "serve", folder / "state", str(broker.port), str(clock.origin)]
    try:
        for run in range(count + 1):
            daemon = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stderr=subprocess.DEVNULL)
            try:
                async with peer(broker.port) as depot:
                    if run % 5 == 4 and run < count:
                        await asyncio.sleep(draws.uniform(0, 1.5))  # This one dies while it starts.
                    else:
                        await _check_and_operate(depot, chargers, outcome, run, draws.uniform(0.05, 3))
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


async def _check_and_operate(depot: Peer, chargers: Chargers, outcome: Outcome, run: int, seconds: float) -> None:
    """Checks that the daemon has come back with its peak and ledger, and then lets it control the chargers."""
    await depot.until(lambda: depot.status("state") == "online")
    lost_kwh = LIMIT_KW * UNSAVED_S / 3600
    lost_peak = depot.status("peak_kw") < outcome.peak_kw - lost_kwh / INTERVAL_H
    lost_ledger = depot.status("ledger_kwh") < outcome.ledger_kwh - lost_kwh
    if lost_peak or lost_ledger:
        outcome.faults.append(f"run {run} began with {depot.latest['status']}, after {outcome}")
    until = time.monotonic() + seconds
    while time.monotonic() < until:
        await chargers.report(depot, outcome)
        await asyncio.sleep(0.02)
    outcome.peak_kw, outcome.ledger_kwh = depot.status("peak_kw"), depot.status("ledger_kwh")


def main(arguments: Sequence[str] | None = None) -> None:
    parser = BenchmarkParser("kills", __doc__, uses_shared_records=False)
    parser.add_argument("count", nargs="?", type=int, default=50, help="how often the daemon is killed")
    options = parser.options(arguments)
    count = 1 if options.small else options.count
    with tempfile.TemporaryDirectory() as folder:
        outcome = asyncio.run(campaign(Path(folder), count, seed=0))
    rows = [
        ("Kills", count),
        ("Highest import / the limit, kW", f"{outcome.highest_kw:.1f} / {LIMIT_KW}"),
        ("Lost peaks or ledgers, surges and damaged files", len(outcome.faults)),
    ]
    publish("daemon-kills", [Table(("Figure", "Value"), rows)], options)
    for fault in outcome.faults:
        print(fault)


if __name__ == "__main__":
    if sys.argv[1:2] == ["serve"]:
        asyncio.run(serve(*sys.argv[2:]))
    else:
        main()
