"""Measures what sampling 300 busy chargers for InfluxDB costs: time in the control loop, and the spool's growth.

No server is involved. The samples go into the spool, as they do while the server cannot be reached.
"""

import tempfile
import tomllib
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from random import Random
from statistics import median
from time import thread_time

from benchmarks.command_line import site_text
from benchmarks.report import BenchmarkParser, Table, duration, publish, silence_warnings
from voltyard.adapters.files.site_file import parse_site
from voltyard.adapters.influx.samples import sample
from voltyard.adapters.influx.schema import LIVE, LineProtocol
from voltyard.adapters.influx.spool import Spool
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState, MeterReading
from voltyard.controller.timebase import DAY_S, HOUR_S

BLOCKS = ("influxdb",)

CHARGER_KW = 50
START = datetime(2026, 4, 13, 18, tzinfo=UTC).timestamp()


def _report_busy_depot(controller: Controller, chargers: int, now: float, noise: Random) -> None:
    """Has every charger report a vehicle that charges, each with a power and a state of charge of its own."""
    total_kw = 0.0
    for number in range(chargers):
        power_kw = round(noise.uniform(0.9, 1) * CHARGER_KW, 2)
        soc = round(0.2 + 0.4 * number / chargers + 0.08 * (now - START) / HOUR_S, 3)
        state = ChargerState(f"c{number}", now, plugged=True, power_kw=power_kw, vehicle=f"t{number}", soc=soc)
        controller.handle_event(state, now)
        total_kw += power_kw
    controller.handle_event(MeterReading("grid", now, total_kw), now)
    controller.decide(now)


def sampling_table(chargers: int, samples: int, folder: Path) -> Table:
    text = site_text(chargers, charger_kw=CHARGER_KW, limit_kw=2 * chargers * CHARGER_KW)
    site = parse_site(tomllib.loads(text), "the benchmark's site")
    controller = Controller(site, START)
    line_protocol = LineProtocol(site.site.id, LIVE)
    spool = Spool(folder, site.influxdb.spool_megabytes * 1e6)
    noise, seconds = Random(0), []
    for number in range(samples):
        now = START + number * site.influxdb.sample_s
        _report_busy_depot(controller, chargers, now, noise)
        began = thread_time()
        points = sample(controller, now, {})
        seconds.append(thread_time() - began)
        # The daemon formats and stores the points in another thread, outside the control loop.
        spool.add([line for point in points if (line := line_protocol.of(point))], essential=False)
    bytes_a_day = spool.waiting_bytes / samples * DAY_S / site.influxdb.sample_s
    rows = [
        ("Chargers", chargers),
        ("Time in the control loop for one sample, median", duration(median(seconds))),
        ("Growth of the spool, MB a day", f"{bytes_a_day / 1e6:.0f}"),
    ]
    return Table(("Figure", "Value"), rows)


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("influxdb", __doc__, uses_shared_records=False).options(arguments)
    chargers, samples = (3, 3) if options.small else (300, 60)
    with tempfile.TemporaryDirectory() as folder:
        publish("influxdb", [sampling_table(chargers, samples, Path(folder))], options)


if __name__ == "__main__":
    silence_warnings()
    main()
