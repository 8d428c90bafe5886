"""However a table is saved, it reads as what was written, or is refused with a hint. Nothing makes a reader crash."""

import csv
import io
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.adapters.files.test_publishers import POWER, PRICES
from tests.adapters.files.test_site_file import LEAST
from tests.support.depots import make_site
from voltyard.adapters.files.schedule_file import read_schedule
from voltyard.adapters.files.series import read_series
from voltyard.adapters.files.site_file import read_site
from voltyard.adapters.files.trips import read_trips
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints, TripHints
from voltyard.controller.trips import Trip

SITE = make_site(2)
MIDNIGHTS = [datetime(2025, *day, tzinfo=SITE.zone).timestamp() for day in ((1, 2), (3, 29), (10, 25), (12, 31))]
SPELLINGS = (
    *(
        "%Y-%m-%dT%H:%M:%S%z",
        "%Y-%m-%d %H:%M",
        "%Y/%m/%d %H:%M:%S",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%y %H:%M %Z",
    ),
    *("%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%b %d, %Y %I:%M %p", "%d-%b-%y %H:%M", "%A, %d %B %Y %H:%M"),
)
quick = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
styles = st.fixed_dictionaries(
    {
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp850"]),
        "separator": st.sampled_from(",;\t|"),
        "mark": st.sampled_from(".,"),
        "case": st.sampled_from([str, str.upper, str.lower]),
        "spelling": st.sampled_from(SPELLINGS),
        "title": st.sampled_from([[], [["Export für Halle 2"]], [["Stand", "01.04.2025"], [], ["Kunde", "4711"]]]),
        "blanks": st.sets(st.integers(0, 30), max_size=3),
        "newline": st.sampled_from(["\n", "\r\n"]),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    }
)


def written(header, rows, style):
    def cell(value):
        if isinstance(value, datetime):
            return f"{value:{style['spelling']}}"
        return value if isinstance(value, str) else f"{value:.2f}".replace(".", style["mark"])

    table = [list(map(style["case"], header)), *(list(map(cell, row)) for row in rows)]
    for position in style["blanks"]:
        table.insert(position, [""] * position)
    options = {"delimiter": style["separator"], "lineterminator": style["newline"], "quoting": style["quoting"]}
    csv.writer(text := io.StringIO(), **options).writerows(style["title"] + table)
    return text.getvalue().encode(style["encoding"])


def local(moment):
    return datetime.fromtimestamp(moment, SITE.zone)


@quick
@given(styles, st.sampled_from(MIDNIGHTS), st.sampled_from(["power", "prices"]), st.randoms(use_true_random=False))
def test_a_series_reads_as_it_was_written(saved, style, midnight, kind, random):
    starts = [midnight + 3600 * hour for hour in range(50)]
    first = random.randint(-99_999, 99_999)
    values = [(first + 7919 * hour**2) % 200_000 / 100 - 500 for hour in range(50)]
    header = ["Zeit", "Leistung (kW)" if kind == "power" else "Preis (EUR/MWh)"]
    content = written(header, zip(map(local, starts), values, strict=True), style)
    series = read_series(saved(content), kind, SeriesHints(), SITE.zone).series
    assert (series.starts.tolist(), series.values.tolist()) == (starts, pytest.approx(values))


@quick
@given(styles, st.sampled_from(MIDNIGHTS), st.lists(st.integers(300, 9000), min_size=4, max_size=6))
def test_trips_read_as_they_were_written(saved, style, midnight, energies):
    trips = [
        Trip(midnight + 86400 * day + 6 * 3600 + 420, midnight + 86400 * day + 15 * 3600, energy / 100, 0.8)
        for day, energy in enumerate(energies)
    ]
    rows = [("t1", local(trip.departure), local(trip.arrival), trip.energy_kwh, 80) for trip in trips]
    content = written(["Fahrzeug", "Abfahrt", "Rückkehr", "Verbrauch (kWh)", "Ziel-SoC"], rows, style)
    assert read_trips(saved(content), TripHints(), SITE.zone, SITE).trips == {"t1": trips}


TRIPS = "Fahrzeug;Datum;Abfahrt;Ankunft;km;Ziel-SoC\nt1;03.03.2025;06:00;09:00;50;80\nt2;03.03.2025;22:00;01:00;5;90\n"
SESSIONS = "idTag,Plugged in,Unplugged,kWh\nt1,2025-03-03T16:00Z,2025-03-04T05:00Z,200\n"
SAMPLES = [each for each in (*PRICES.values(), *POWER.values(), TRIPS, SESSIONS, LEAST) if not isinstance(each, dict)]
SPLINTERS = [*(bytes([each]) for each in b"\n\0\"',;:.-+<{[#09 \xff"), b"", b"1e999", b"99999999999", "²٣".encode()]
edits = st.lists(
    st.tuples(st.integers(0, 2000), st.integers(0, 12), st.sampled_from(SPLINTERS)), min_size=1, max_size=3
)


@pytest.mark.filterwarnings("error")
@settings(quick, max_examples=400)
@given(st.sampled_from(SAMPLES), edits)
def test_a_damaged_file_is_read_or_refused_but_never_crashes_a_reader(saved, sample, changes):
    data = sample if isinstance(sample, bytes) else sample.encode()
    for position, length, splinter in changes:
        position %= len(data) + 1
        data = data[:position] + splinter + data[position + length :]
    path = saved(data)
    for reader in (
        lambda: read_series(path, "power", SeriesHints(), SITE.zone),
        lambda: read_series(path, "prices", SeriesHints(), SITE.zone),
        lambda: read_trips(path, TripHints(), SITE.zone, SITE),
        lambda: read_schedule(path, SITE),
        lambda: read_site(path),
    ):
        with suppress(InputError):
            reader()
