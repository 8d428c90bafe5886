"""What is inferred of any table of prices or power."""

from datetime import UTC, date, datetime, time, timezone
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.depots import MONDAY, at, make_site
from voltyard.adapters.files.history import read_history
from voltyard.adapters.files.series import read_series
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.timebase import iso

BERLIN = ZoneInfo("Europe/Berlin")
FIRST = int(MONDAY // 900)
CLEAN = "time,power_kw\n2025-03-03T00:00:00+01:00,1.5\n2025-03-03T00:15:00+01:00,-20\n"
SPRING, AUTUMN = (datetime(2025, month, day, tzinfo=BERLIN).timestamp() for month, day in ((3, 30), (10, 26)))
NAN = float("nan")


@pytest.fixture
def read(saved):
    def read_saved(content, kind="power", role="", **hints):
        return read_series(saved(content), kind, SeriesHints(**hints), BERLIN, role)

    return read_saved


def rows(*pairs, column="power_kw"):
    return f"time,{column}\n" + "".join(f"{iso(at(hours))},{value}\n" for hours, value in pairs)


def quarters(values, column):
    return rows(*((index / 4, value) for index, value in enumerate(values)), column=column)


def wall(moment, zone=BERLIN):
    return f"{datetime.fromtimestamp(moment, zone):%d.%m.%Y %H:%M}"


def said(result):
    return "\n".join(result.report.how + result.report.warnings)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        "Zähler\n".encode("cp1252") + CLEAN.encode(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1.5", '"1,5"').replace("-20", "\u221220"),
        "Load of hall 2\n\n" + CLEAN.replace("time,power_kw", " Time , Power kW ,") + ",,\n\n",
        "Exported,2025-04-01 10:00\nMeter,4711\n" + CLEAN + "Total,-18.5\nAll values without guarantee\n",
        "power_kw,note,time\n-20,b,2025-03-02 23:15Z\n1.5,a,2025-03-02T23:00:00.000Z\n",
        CLEAN + CLEAN,
        CLEAN.replace("+01:00", ""),
        CLEAN.replace("1.5", "1500 W").replace("-20", "-20 kW"),
        CLEAN.replace("power_kw", "Load (k W)"),
        CLEAN.replace("power_kw", "Load (kWh/h)"),
        "Zeit;KW;Last in W\n03.03.2025 00:14:59;10;1500\n03.03.2025 00:29:59;10;-20000\n",
        "time,power_w\n1740956400000,1500\n1740957300000,-20000\n",
        "Zeit;Leistung (MW)\n45719;0,0015\n45719,0104166667;-0,02\n",
        "Datum;Uhrzeit;kWh\n03.03.2025;00:00-00:15;0,375\n;00:15-00:30;-5\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, content):
    assert read(content).series.means(FIRST, 3) == pytest.approx([1.5, -20, NAN], nan_ok=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1: is empty"),
        ("time,power_kw\n", "no values"),
        (CLEAN.replace("2025-03-03T00:15", "2025-02-30T00:15"), "line 3: .*not a time"),
        (CLEAN.replace("2025-03-03T00:00", "2025-O3-03T00:00"), "line 2: .*not a time"),
        (CLEAN.replace("2025-03-03T00:15:00+01:00", "") + CLEAN, "line 3: .*not a time"),
        (CLEAN.replace("-20", "20 kWh"), "line 3: .*unit that does not fit"),
        (CLEAN.replace("-20", "inf"), "line 3: .*not a number"),
        (CLEAN.replace("-20", "1e30"), "line 3: .*beyond the limit"),
        (CLEAN.replace("1.5", "1,5"), "line 2: has 3 cells"),
        (CLEAN.replace("1.5", '"1,500"'), "line 2: .*thousands mark"),
        (CLEAN.replace("-20", '"2,5"'), "line 3: .*one decimal mark"),
        (CLEAN.replace("1.5", '"1.5'), "line 2: .*quote is never closed"),
        (CLEAN.replace("00:15", "00:00"), "line 3: .*also on line 2"),
        (CLEAN.replace("power_kw", "price_eur_per_mwh"), "line 1: has no column of power"),
        (rows((0, 1), (24, 2)), "line 3: rows are more than an hour apart"),
        (b"PK\x03\x04", "workbook"),
        (b"\xd0\xcf\x11\xe0", "save it as xlsx"),
        (b"%PDF-1.7\n\x00\x01", "is not text"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(read, content, cause):
    with pytest.raises(InputError, match=f"data.*({cause})"):
        read(content)


@pytest.mark.parametrize(
    ("text", "hint", "value"),
    [
        ("Zeit;Wert\n03.04.2025 00:00;2\n03.04.2025 00:15;3\n", "unit", "kW"),
        ("Anschluss;250 kW\nZeit;Wert\n03.04.2025 00:00;2\n03.04.2025 00:15;3\n", "unit", "kW"),
        ("Zeit;Wert;Max. kW\n03.04.2025 00:00;2;9\n03.04.2025 00:15;3;9\n", "unit", "kW"),
        ("Zeit;Halle kW;Büro kW\n03.04.2025 00:00;2;7\n03.04.2025 00:15;3;7\n", "column", "halle"),
        ("Time,kW\n04/03/2025 00:00,2\n04/03/2025 00:15,3\n", "date_order", "mdy"),
        ("Zeit;W\n03.04.2025 00:00;2.000\n03.04.2025 00:15;3.000\n", "decimal", ","),
    ],
)
def test_an_ambiguous_file_names_the_hint_that_settles_it(read, text, hint, value):
    with pytest.raises(InputError, match=f"set the hint {hint}"):
        read(text)
    series = read(text, **{hint: value}).series
    assert (iso(series.starts[0]), series.values.tolist()) == ("2025-04-02T22:00:00+00:00", [2, 3])


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%m/%d/%y %H:%M", "%y-%m-%d %H:%M"])
def test_days_that_follow_each_other_show_the_order_of_day_and_month(read, spelling):
    moments = at(24) + 3600 * np.arange(72)
    text = "Time,kW\n" + "".join(f"{datetime.fromtimestamp(each, BERLIN):{spelling}},1\n" for each in moments)
    assert read(text).series.starts.tolist() == moments.tolist()


STAMPS = {
    "start": lambda start, step: wall(start),
    "end": lambda start, step: wall(start + step),
    "end by the start's clock": lambda start, step: wall(start + step, timezone_at(start)),
    "end on the start's date": lambda start, step: wall(start)[:11] + wall(start + step)[11:],
    "end at 24:00": lambda start, step: wall(start)[:11] + wall(start + step)[11:].replace("00:00", "24:00"),
    "range": lambda start, step: f"{wall(start)} - {wall(start + step)}",
    "range by the start's clock": lambda start, step: f"{wall(start)} - {wall(start + step, timezone_at(start))[-5:]}",
}


def timezone_at(moment):
    return timezone(datetime.fromtimestamp(moment, BERLIN).utcoffset())


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("step", [900, 3600])
@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
def test_both_clock_changes_keep_every_value_in_its_interval(read, day, hours, step, stamp, newest_first):
    starts = np.arange(day, day + hours * 3600, step)
    lines = [f"{STAMPS[stamp](start, step)};{index + 1}\n" for index, start in enumerate(starts)]
    series = read("Zeit;kW\n" + "".join(lines[:: -1 if newest_first else 1])).series
    assert series.starts.tolist() == starts.tolist()
    assert series.ends.tolist() == (starts + step).tolist()
    assert series.values.tolist() == list(range(1, len(starts) + 1))


@pytest.mark.parametrize("value", [0, 5])
def test_a_file_that_skips_no_hour_in_spring_is_not_taken_for_local_time(read, value):
    text = "Zeit;kW\n" + "".join(f"{wall(SPRING + 3600 * hour, UTC)};{value}\n" for hour in range(1, 9))
    with pytest.raises(InputError, match=r"line 4: this time does not exist .* hint zone"):
        read(text)
    assert read(text, zone="UTC").series.starts[0] == SPRING + 3600
    assert read(text.replace("Zeit", "Zeit (UTC+1)")).series.starts[0] == SPRING


def test_the_hint_stamp_overrules_what_is_assumed(read):
    text = "Zeit;kWh\n03.03.2025 07:15;2\n03.03.2025 07:30;1\n"
    assert "starts, since nothing shows otherwise (hint: stamp)" in said(read(text))
    assert read(text, stamp="end").series.means(FIRST + 28, 2) == pytest.approx([8, 4])


def test_a_workbooks_last_time_of_day_may_be_24_00(read):
    day = date(2025, 3, 3)
    book = {"Tag": [["Datum", "Uhrzeit", "kW"], *([day, time(hour), hour] for hour in range(1, 24))]}
    book["Tag"].append([day, date(1900, 1, 1), 24])
    assert read(book).series.means(FIRST, 96)[::4].tolist() == list(range(1, 25))


def test_the_time_of_the_last_edit_is_not_the_rows_time(read):
    text = "Zeit;kW;Updated (UTC)\n03.03.2025 00:00;1;2025-03-04 08:00\n03.03.2025 00:15;2;2025-03-04 08:15\n"
    assert read(text).series.starts[0] == MONDAY


def test_a_single_row_takes_its_length_from_its_edges(read):
    series = read("kWh,Start,End\n0.5,2025-03-03T00:00+01:00,2025-03-03T00:30+01:00\n").series
    assert (series.starts.tolist(), series.values.tolist()) == ([MONDAY], [1])


def test_five_minute_values_are_averaged(read):
    assert read(rows((0, 3), (1 / 12, 6), (2 / 12, 9))).series.means(FIRST, 1) == pytest.approx([6])


def test_a_logger_that_writes_on_change_is_averaged_by_time(read):
    seconds = [0, 100, 450, 460, 700, 900, 1010, 1300, 1350, 1790, 1800]
    result = read(rows(*((each / 3600, 10 if each < 450 else 30) for each in seconds)))
    assert result.series.values.tolist() == pytest.approx([20, 30])


@pytest.mark.parametrize(
    ("readings", "power_kw", "words"),
    [
        ([5000, 5001, 5003, 5003, 5006], [4, 8, 0, 12], "running total"),
        ([5000, 5001, "", 5005, 5006], [4, 8, 8, 4], "spread evenly"),
        ([5000, 5001, 0, 0, 5004, 5006], [4, 4, 4, 4, 8], "jumps and comes back"),
        ([5000, 5001, 5009, 5003, 5004], [4, 4, 4, 4], "jumps and comes back"),
        ([5000, 5001, 5002, 0, 2, 4], [4, 4, 6, 8, 8], "after a reset"),
    ],
)
def test_a_counter_gives_the_power_between_its_readings(read, readings, power_kw, words):
    result = read(quarters(readings, "kWh"), counter=None if words == "running total" else True)
    assert (result.series.starts[0], result.series.values.tolist()) == (MONDAY, pytest.approx(power_kw))
    assert words in said(result)


def test_a_counter_that_starts_again_each_day_is_still_a_counter(read):
    result = read(quarters([0.5 * (index % 96) for index in range(200)], "Yield kWh"))
    assert result.series.values.tolist() == pytest.approx([2] * 199)


def test_a_steady_load_in_kwh_is_not_taken_for_a_counter(read):
    assert read(quarters([250, 251, 250, 252, 251, 253], "kWh")).series.values[0] == 1000
    assert read(quarters([5, 6, 8, 9], "Verbrauch gesamt kWh")).series.values[0] == 20


def test_a_gap_in_power_is_filled_up_to_an_hour_and_a_longer_one_is_left(read):
    result = read(quarters([10] * 40 + [""] * 4 + [20] * 5 + ["n/a"] * 5 + [20], "power_kw"))
    assert result.series.means(FIRST + 39, 6) == pytest.approx([10, 15, 15, 15, 15, 20])
    assert result.series.gaps() == [(at(49 / 4), at(54 / 4))]
    assert "filled 1 gap" in said(result)
    assert "1 gap with no value: 2025-03-03T12:15:00+01:00 to 2025-03-03T13:30:00+01:00" in said(result)


def test_a_solar_plants_silent_nights_are_zero_but_a_buildings_are_gaps(read):
    def day(edge_kw):
        return [(24 * day + hour, edge_kw if hour in (7, 17) else 50) for day in (0, 1) for hour in range(7, 18)]

    assert read(rows(*day(1))).series.means(FIRST + 4 * 18, 4 * 13).tolist() == [0] * 52
    assert read(rows(*day(40))).series.gaps() == [(at(18), at(31))]


def test_the_history_key_chooses_between_consumption_and_generation(read):
    text = "Zeit;Solarproduktion [W];Netzbezug [W];Hausverbrauch [W];Ladezustand [%]\n"
    text += "03.03.2025 12:00;5000;1000;6000;45\n03.03.2025 12:15;4000;3000;7000;45\n"
    assert read(text, role="pv").series.values.tolist() == [5, 4]
    assert read(text, role="building").series.values.tolist() == [6, 7]
    with pytest.raises(InputError, match="hint column"):
        read(text)


def test_prices_may_change_from_hours_to_quarter_hours(read):
    pairs = [(hour, 100) for hour in range(5)] + [(5 + quarter / 4, quarter) for quarter in range(8)]
    series = read(rows(*pairs, column="price_eur_per_mwh"), "prices").series
    assert series.means(FIRST, 28) == pytest.approx([100] * 20 + list(range(8)))


def test_three_missing_quarter_hours_are_a_gap_and_not_an_hourly_price(saved):
    pairs = [(quarter / 4, 50) for quarter in range(24) if quarter not in (9, 10, 11)]
    site = make_site(history={"prices": {"file": "prices.csv"}})
    history = read_history(site, saved(rows(*pairs, column="price_eur_per_mwh"), "prices.csv"))
    assert history.means(site, "prices", FIRST, 9) == pytest.approx([0.05] * 9)
    with pytest.raises(InputError, match=r"^prices.csv: has no value for 2025-03-03T02:15:00\+01:00 \(3 of the 24"):
        history.means(site, "prices", FIRST, 24)


def test_prices_in_another_currency_are_refused(saved):
    with pytest.raises(InputError, match=r"holds prices in GBP, but site\.currency is EUR"):
        read_history(make_site(history={"prices": "data"}), saved(rows((0, 1), column="price_gbp_per_mwh")))
