import pytest

from adapters.files.series_csv import read_power, read_prices
from controller.errors import InputError
from controller.history import History
from controller.timebase import iso
from tests.support.depots import MONDAY, at, make_site

FIRST = int(MONDAY // 900)
CLEAN = "time,power_kw\n2025-03-03T00:00:00+01:00,1.5\n2025-03-03T00:15:00+01:00,-20\n"
NAN = float("nan")


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "data.csv"

    return save


def rows(*pairs, column="power_kw"):
    return f"time,{column}\n" + "".join(f"{iso(at(hours))},{value}\n" for hours, value in pairs)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1.5", '"1,5"').replace("-20", "\u221220"),
        "Load of hall 2\n\n" + CLEAN.replace("time,power_kw", " Time , Power kW ,") + ",,\n\n",
        "power_kw,note,time\n-20,b,2025-03-02 23:15Z\n1.5,a,2025-03-02T23:00:00.000Z\n",
        CLEAN + CLEAN,
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved, content):
    assert read_power(saved(content)).means(FIRST, 3) == pytest.approx([1.5, -20, NAN], nan_ok=True)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "line 1: is empty"),
        ("time,power_kw\n", "no values"),
        (CLEAN.replace("power_kw", "power_w"), "line 1: has no column power_kw"),
        (CLEAN.replace("+01:00", ""), "line 2: .*no UTC offset"),
        (CLEAN.replace("2025-03-03T00:15", "03.03.2025 00:15"), "line 3: .*not a time"),
        (CLEAN.replace("-20", "20 kW"), "line 3: .*not a plain number"),
        (CLEAN.replace("-20", "inf"), "line 3: .*not a plain number"),
        (CLEAN.replace("-20", "1e30"), "line 3: .*beyond the limit"),
        (CLEAN.replace("1.5", "1,5"), "line 2: has 3 cells"),
        (CLEAN.replace("1.5", '"1,500"'), "line 2: .*thousands mark"),
        (CLEAN.replace("-20", '"2,5"'), "line 3: .*one decimal mark"),
        (CLEAN.replace("00:15", "00:00"), "line 3: .*also on line 2"),
        (rows((0, 1), (24, 2)), "line 3: rows are more than an hour apart"),
        ("Zähler\n".encode("cp1252") + CLEAN.encode(), "line 1: is not UTF-8"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_a_bad_file_is_refused_with_line_and_cause(saved, content, cause):
    with pytest.raises(InputError, match=f"data.csv.*{cause}"):
        read_power(saved(content))


def test_five_minute_values_are_averaged(saved):
    assert read_power(saved(rows((0, 3), (1 / 12, 6), (2 / 12, 9)))).means(FIRST, 1) == pytest.approx([6])


def test_p10_prices_may_change_from_hours_to_quarter_hours(saved):
    pairs = [(hour, 100) for hour in range(5)] + [(5 + quarter / 4, quarter) for quarter in range(8)]
    series = read_prices(saved(rows(*pairs, column="price_eur_per_mwh")), "EUR")
    assert series.means(FIRST, 28) == pytest.approx([0.1] * 20 + [quarter / 1000 for quarter in range(8)])


def test_p10_three_missing_quarter_hours_are_a_gap_and_not_an_hourly_price(saved):
    pairs = [(quarter / 4, 50) for quarter in range(24) if quarter not in (9, 10, 11)]
    history = History({"prices": read_prices(saved(rows(*pairs, column="price_eur_per_mwh")), "EUR")})
    site = make_site(history={"prices": "prices.csv"})
    assert history.means(site, "prices", FIRST, 9) == pytest.approx([0.05] * 9)
    with pytest.raises(InputError, match=r"prices.csv: has no value for 2025-03-03T02:15:00\+01:00 \(3 of the 24"):
        history.means(site, "prices", FIRST, 24)


def test_prices_in_another_currency_are_refused(saved):
    with pytest.raises(InputError, match=r"holds price_gbp_per_mwh, but site\.currency is EUR"):
        read_prices(saved(rows((0, 1), column="price_gbp_per_mwh")), "EUR")
