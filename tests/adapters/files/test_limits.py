"""Files that are too large, too deep or built to blow up."""

import gzip
import io
import zipfile
from datetime import UTC

import pytest

from voltyard.adapters.files.series import read_series
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints

MEGABYTE = b"0" * 2**20
ENTITIES = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 10))
LAUGHS = f'<!DOCTYPE a [<!ENTITY e0 "ha">{ENTITIES}]><a>&e9;</a>'
A44 = (
    "<Publication_MarketDocument xmlns='urn:x'><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>"
    "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType><Period><timeInterval>"
    "<start>2000-01-01T00:00Z</start><end>2190-01-01T00:00Z</end></timeInterval><resolution>PT15M</resolution>"
    "<Point><position>1</position><price.amount>1</price.amount></Point></Period></TimeSeries></Publication_MarketDocument>"
)


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


CASES = {
    "zip bomb": (lambda: zipped({f"{n}": MEGABYTE for n in range(201)}), "unpacks to more than the limit of 200 MB"),
    "gzip bomb": (lambda: gzip.compress(MEGABYTE) * 1000, "unpacks to more than the limit of 200 MB"),
    "many members": (lambda: zipped({f"{n}": "" for n in range(1001)}), "limit of 1000 files"),
    "nested archive": (lambda: zipped({"a": zipped({"b": "c"})}), "archive within an archive"),
    "entities": (lambda: LAUGHS, "declares a DTD"),
    "entities in a workbook": (lambda: zipped({"[Content_Types].xml": LAUGHS}), "not a workbook that can be read"),
    "deep XML": (lambda: "<a>" * 100_000, "nested deeper than the limit of 32"),
    "deep JSON": (lambda: "[" * 100_000, "nested deeper than the limit of 32"),
    "JSON just too deep": (lambda: "[" * 40 + "]" * 40, "nested deeper than the limit of 32"),
    "wide": (lambda: "time" + ",a" * 3000 + "\n2025-03-03 00:00,1\n", "limit of 2,000 columns"),
    "wide and long": (lambda: "time" + ",a" * 1999 + "\n" + "2025-03-03 00:00,1\n" * 21_000, "40,000,000 cells"),
    "long": (lambda: "1\n" * 5_000_001, "limit of 5,000,000 rows"),
    "one long cell": (lambda: "time,kW\n2025-03-03 00:00," + "1" * 200_000, "line 2: is not CSV"),
    "one price for centuries": (lambda: A44, "more than 1000000 values"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_file_past_a_limit_is_refused_with_that_limit(saved, case):
    make, cause = CASES[case]
    with pytest.raises(InputError, match=cause):
        read_series(saved(make()), "prices", SeriesHints(), UTC)


def test_a_message_passes_on_no_control_character(saved):
    with pytest.raises(InputError) as refusal:
        read_series(saved("time,\x1b[2Ja,\x1b[2Jb\n2025-03-03 00:00,1,2\n"), "power", SeriesHints(), UTC)
    assert r"\x1b[2Ja" in str(refusal.value)
