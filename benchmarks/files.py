"""Measures how the time to read a file grows with its size, on made-up files of the usual size and ten times that."""

import io
import json
import tempfile
import time
import tomllib
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import openpyxl

from benchmarks.report import BenchmarkParser, Table, duration, publish, silence_warnings
from voltyard.adapters.files.series import read_series
from voltyard.adapters.files.site_file import parse_site, read_site
from voltyard.adapters.files.trips import read_trips
from voltyard.controller.site.integrations.sources import SeriesHints, TripHints

BLOCKS = ("files",)

ZONE = ZoneInfo("Europe/Berlin")
START = datetime(2015, 1, 1, tzinfo=ZONE).timestamp()
YEAR, MONTH = 35_040, 2976
"""Their numbers of quarter hours."""
TRUCKS = 30


def intervals(count: int, zone: tzinfo = ZONE) -> Iterator[tuple[datetime, datetime, float]]:
    """Yields the start, the end and an arbitrary value of each quarter hour."""
    for index in range(count):
        start, end = (datetime.fromtimestamp(START + 900 * each, zone) for each in (index, index + 1))
        yield start, end, index * 7919 % 1000 / 8


def canonical(count: int) -> str:
    return "time,power_kw\n" + "".join(f"{start.isoformat()},{value}\n" for start, _, value in intervals(count))


def portal(count: int) -> str:
    rows = (f"{end:%d.%m.%Y;%H:%M};{str(value).replace('.', ',')}\n" for _, end, value in intervals(count))
    return "Lastgang\nDatum;Uhrzeit;Verbrauch (kWh)\n" + "".join(rows)


def workbook(count: int) -> bytes:
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["Zeit", "kW"])
    for start, _, value in intervals(count):
        sheet.append([start.replace(tzinfo=None), value])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def records(count: int) -> str:
    return json.dumps([{"start": start.isoformat(), "power_kw": value} for start, _, value in intervals(count)])


def mscons(count: int) -> str:
    body = "".join(
        f"QTY+220:{value}'DTM+163:{start:%Y%m%d%H%M}?+00:303'DTM+164:{end:%Y%m%d%H%M}?+00:303'"
        for start, end, value in intervals(count, UTC)
    )
    return f"UNB+UNOC:3'UNH+1+MSCONS:D:04B'LOC+172+1'LIN+1'PIA+5+1-1?:1.29.0:SRW'{body}UNT+9+1'"


def trip_log(count: int) -> str:
    rows = []
    for index in range(count):
        day = datetime.fromtimestamp(START + 43200 + index // TRUCKS * 86400, ZONE)
        rows.append(f"t{index % TRUCKS};{day:%d.%m.%Y};05:{index % 60:02};16:30;{index % 400}\n")
    return "Fahrzeug;Datum;Abfahrt;Ankunft;km\n" + "".join(rows)


def site_file(count: int) -> str:
    top = '[site]\nid = "d"\ntimezone = "Europe/Berlin"\n[grid]\nimport_limit_kw = 900\n[tariff]\nimport_price = 0.2\n'
    pair = '[[chargers]]\nid = "c{0}"\nmax_charge_kw = 150\n[[vehicles]]\nid = "t{0}"\ncapacity_kwh = 500\n'
    return top + "".join(map(pair.format, range(count)))


def reading_time_s(read: Callable[[Path], object], path: Path, content: str | bytes) -> float:
    """Writes the file, and returns the processor time of the faster of two readings."""
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    times = []
    for _ in range(2):
        began = time.process_time()
        read(path)
        times.append(time.process_time() - began)
    return min(times)


def main(arguments: Sequence[str] | None = None) -> None:
    options = BenchmarkParser("files", __doc__, uses_shared_records=False).options(arguments)
    site = parse_site(tomllib.loads(site_file(TRUCKS)), "made-up")

    def power(path: Path) -> object:
        return read_series(path, "power", SeriesHints(), ZONE)

    def trips(path: Path) -> object:
        return read_trips(path, TripHints(), ZONE, site)

    formats = [
        ("Canonical CSV, a year", canonical, YEAR, power),
        ("A portal's CSV in local time, a year", portal, YEAR, power),
        ("xlsx, a month", workbook, MONTH, power),
        ("JSON, a month", records, MONTH, power),
        ("MSCONS, a month", mscons, MONTH, power),
        ("Trip log, 30 trucks for a year", trip_log, 365 * TRUCKS, trips),
        ("Site file, 300 trucks", site_file, 300, read_site),
    ]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file")
        for name, make, usual_count, read in formats:
            count = 10 if options.small else usual_count
            usual_s = reading_time_s(read, path, make(count))
            large_s = reading_time_s(read, path, make(10 * count))
            rows.append((name, duration(usual_s), duration(large_s), f"{large_s / usual_s:.1f}"))
    publish("files", [Table(("File", "The usual size", "Ten times that size", "Ratio"), rows)], options)


if __name__ == "__main__":
    silence_warnings()
    main()
