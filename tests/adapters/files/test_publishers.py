"""Made-up values in the layouts that publishers use. Each holds the first two intervals of 3 March 2025 in Berlin."""

import gzip
import io
import json
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from tests.support.depots import MONDAY, at
from voltyard.adapters.files.series import read_series
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints

BERLIN = ZoneInfo("Europe/Berlin")
HOURS = ("03.03.2025 00:00", "03.03.2025 01:00", "03.03.2025 02:00")
UTC_HOURS = ("2025-03-02T23:00:00Z", "2025-03-03T00:00:00Z", "2025-03-03T01:00:00Z")


def lines(*texts):
    return "\n".join(texts) + "\n"


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def smard_xml(name, *values):
    details = "".join(
        f"<wert_detail><Datum>03.03.2025</Datum><Uhrzeit>0{hour}:00</Uhrzeit><wert>{value}</wert></wert_detail>"
        for hour, value in enumerate(values)
    )
    return f"<baustein><baustein_name>{name}</baustein_name><einheit>€/MWh</einheit><werte>{details}</werte></baustein>"


def a44_series(resolution, *prices):
    points = "".join(
        f"<Point><position>{number}</position><price.amount>{price}</price.amount></Point>"
        for number, price in enumerate(prices, 1)
    )
    return (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"<Period><timeInterval><start>{UTC_HOURS[0]}</start><end>{UTC_HOURS[2]}</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{points}</Period></TimeSeries>"
    )


PRICES = {
    "SMARD in English": lines(
        "Start date;End date;∅ DE/LU neighbours [€/MWh] Calculated resolutions;Germany/Luxembourg [€/MWh] Calculated",
        "Mar 3, 2025 12:00 AM;Mar 3, 2025 1:00 AM;7.00;1,080.50",
        "Mar 3, 2025 1:00 AM;Mar 3, 2025 2:00 AM;7.00;-4.00",
    ),
    "SMARD across the split of a zone": lines(
        "Datum;Uhrzeit;Deutschland/Luxemburg[€/MWh];Österreich[€/MWh];DE/AT/LU[€/MWh]",
        "03.03.2025;00:00;-;-;1.080,5",
        "03.03.2025;01:00;-4;9;-",
    ),
    "SMARD as a workbook": {
        "Großhandelspreise": [
            ["Datenkategorie: Großhandelspreise"],
            ["Zeitraum: 03.03.2025 - 04.03.2025"],
            [],
            ["Datum von", "Datum bis", "Belgien [€/MWh]", "Deutschland/Luxemburg [€/MWh]"],
            [*HOURS[:2], "-", 1080.5],
            [*HOURS[1:], 3, -4],
        ]
    },
    "SMARD as XML": "<kategorien><kategorie><bausteine>"
    + smard_xml("Frankreich", "1", "2")
    + smard_xml("Deutschland/Luxemburg", "1.080,50", "-4")
    + "</bausteine></kategorie></kategorien>",
    "ENTSO-E in UTC": lines(
        '"MTU (UTC)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"',
        '"02.03.2025 23:00 - 03.03.2025 00:00","1080.50","EUR"',
        '"03.03.2025 00:00 - 03.03.2025 01:00","-4.00","EUR"',
    ),
    "ENTSO-E with the currency in its cells": lines(
        '"MTU (CET)","Day-ahead Price [Currency/MWh]"',
        f'"{HOURS[0]} - {HOURS[1]}","1080.50 EUR"',
        f'"{HOURS[1]} - {HOURS[2]}","-4.00 EUR"',
    ),
    "ENTSO-E with two auctions": lines(
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)"',
        *(
            f'"03/03/2025 0{hour}:00:00 - 03/03/2025 0{hour + 1}:00:00","BZN|DE-LU","Sequence {n}","{price}",""'
            for hour, n, price in ((0, 2, 7), (0, 1, 1080.5), (1, 1, -4), (1, 2, 7))
        ),
    ),
    "ENTSO-E's file library": lines(
        "DateTime(UTC)\tResolutionCode\tAreaCode\tMapCode\tPrice[Currency/MWh]\tCurrency\tUpdateTime(UTC)",
        *(
            f"{time}\tPT60M\t10Y{area}\t{area}\t{price}\tEUR\t2025-03-02 12:0{len(area)}:00"
            for area, prices in (("FR", (1, 2)), ("DE_LU", (1080.5, -4)))
            for time, price in zip(("2025-03-02 23:00:00", "2025-03-03 00:00:00"), prices, strict=True)
        ),
    ),
    "Energy-Charts with load beside the price": lines(
        "Date (GMT+1),Load,Day Ahead Auction (DE-LU),CO2 Emission Allowances",
        ',Power (MW),"Price (EUR/MWh, EUR/tCO2)","Price (EUR/MWh, EUR/tCO2)"',
        "2025-03-03T00:00+01:00,45000,1080.5,70",
        "2025-03-03T01:00+01:00,44000,-4,70",
    ),
    "Nord Pool's portal": lines(
        "Delivery Start (CET);Delivery End (CET);FR Price (EUR);GER Price (EUR)",
        f"{HOURS[0]}:00;{HOURS[1]}:00;1;1080.50",
        f"{HOURS[1]}:00;{HOURS[2]}:00;2;-4.00",
    ),
    "Nord Pool's old yearly files": lines(
        "Elspot Prices in EUR/MWh;;;",
        ";Hours;SYS;DE-LU",
        "03-03-2025;00\xa0-\xa001;1;1080,50",
        "03-03-2025;01\xa0-\xa002;2;-4,00",
    ),
    "Netztransparenz": lines(
        "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh",
        "02.03.2025;23:00;UTC;00:00;UTC;108,050",
        "03.03.2025;00:00;UTC;01:00;UTC;-0,400",
    ),
    "Octopus as CSV": lines(
        "value_exc_vat,value_inc_vat,valid_from,valid_to",
        f"-0.4,-0.42,{UTC_HOURS[1]},{UTC_HOURS[2]}",
        f"108.05,113.45,{UTC_HOURS[0]},{UTC_HOURS[1]}",
    ),
    "A44 from before auctions were numbered": "<Publication_MarketDocument xmlns='urn:x'>"
    + a44_series("PT15M", *range(8))
    + a44_series("PT60M", 1080.5, -4)
    + "</Publication_MarketDocument>",
    "hours counted from one": lines("Date,Hour,Price EUR/MWh", "2025-03-03,1,1080.5", "2025-03-03,2,-4"),
}


@pytest.mark.parametrize("layout", PRICES)
def test_prices_read_the_same_in_each_layout(saved, layout):
    series = read_series(saved(PRICES[layout]), "prices", SeriesHints(), BERLIN).series
    assert series.starts.tolist() == [at(0), at(1)]
    assert series.ends.tolist() == [at(1), at(2)]
    assert series.values.tolist() == pytest.approx([1080.5, -4])


def mscons(*channels, closed=True):
    body = "".join(
        f"LIN+1'PIA+5+1-1?:{code}:SRW'"
        + "".join(
            f"QTY+220:{value}'DTM+163:2025030223{start:02}?+00:303'DTM+164:2025030223{start + 15}?+00:303'"
            for start, value in zip((0, 15), values, strict=True)
        )
        for code, values in channels
    )
    return "UNA:+.? 'UNB+UNOC:3+1:500+2:500'UNH+1+MSCONS:D:04B:UN:2.4c'LOC+172+5123'" + body + "UNT+9+1'" * closed


def green_button(*channels):
    entries = ""
    for number, (direction, values) in enumerate(channels):
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>900</e:duration><e:start>{at(index / 4):.0f}</e:start>"
            f"</e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
            for index, value in enumerate(values)
        )
        entries += (
            f'<entry><link rel="self" href="M/{number}"/><link rel="related" href="T/{number}"/>'
            "<e:MeterReading/></entry>"
            f'<entry><link rel="self" href="T/{number}"/><e:ReadingType><e:flowDirection>{direction}</e:flowDirection>'
            "<e:powerOfTenMultiplier>-3</e:powerOfTenMultiplier><e:uom>72</e:uom></e:ReadingType></entry>"
            f'<entry><link rel="up" href="M/{number}/IntervalBlock"/>'
            f"<e:IntervalBlock>{readings}</e:IntervalBlock></entry>"
        )
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{entries}</feed>'


VIENNA = lines(
    "Datum;Zeit von;Zeit bis;Halle - AT001 - Verbrauch [kWh];;",
    "03.03.2025;00:00:00;00:15:00;1,125;;",
    "03.03.2025;00:15:00;00:30:00;2,5;;",
)
POWER = {
    "Wiener Netze": VIENNA,
    "gzip": gzip.compress(VIENNA.encode()),
    "zip": zipped(profile=VIENNA),
    "Linz Netz": lines(
        "Datum von;Datum bis;Energiemenge in kWh;Ersatzwert",
        "03.03.2025 00:00;03.03.2025 00:15;1,125;",
        "03.03.2025 00:15;03.03.2025 00:30;2,500;",
    ),
    "the end named in the heading": lines(
        "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;Verbrauch",
        "2025-03-03T00:15+01:00;QH;KWH;1,125",
        "2025-03-03T00:30+01:00;QH;KWH;2,5",
    ),
    "a load profile under its master data": lines(
        "Zählpunkt;DE0001;;DE0001",
        "Zeitraum;03.03.2025;04.03.2025",
        "OBIS;;1-1:1.29.0;1-1:3.29.0",
        "Datum;Uhrzeit;Wirkleistung;Blindleistung",
        ";;kW;kvar",
        "03.03.2025;00:15;4,5;1",
        "03.03.2025;00:30;10;2",
        "Maximum;;10;2",
    ),
    "energy and power side by side": {
        "Lastgang": [
            ["Zeit", "kWh", "kW", "Status"],
            [datetime.fromisoformat("2025-03-03"), 1.125, 4.5, "W"],
            [datetime.fromisoformat("2025-03-03 00:14:59.997"), 2.5, 10, "W"],
        ]
    },
    "a row for each day": lines(
        "Lastgang in kW",
        "Datum;" + ";".join(f"{n // 4 % 24:02}:{n % 4 * 15:02}" for n in range(1, 97)),
        "03.03.2025;4,5;10" + ";" * 94,
    ),
    "Green Button as CSV": lines(
        "Name,A DEPOT",
        "Account Number,123",
        "",
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        "Electric usage,2025-03-03,00:00,00:14,1.125,kWh,$0.15,",
        "Electric usage,2025-03-03,00:15,00:29,2.5,kWh,$0.30,",
    ),
    "Green Button with export": green_button((19, (1, 2)), (1, (1125000, 2500000))),
    "MSCONS with feed-in and reactive energy": mscons(("2.29.0", (0, 1)), ("1.29.0", (1.125, 2.5)), ("3.29.0", (7, 7))),
    "MSCONS with one start and a step": "UNB+UNOC:3'UNH+1+MSCONS:D:96A'LOC+172+X'DTM+163:202503030000?+01:303'"
    "DTM+672:15:806'LIN+1'QTY+46:4.5:KWT'QTY+46:10:KWT'UNT+9+1'",
    "Grafana with formatted values": lines(
        "sep=,", '"Time","Hall"', "2025-03-03 00:00:00,4500 W", "2025-03-03 00:15:00,10.0 kW"
    ),
    "InfluxDB 2": lines(
        "#group,false,false,true,true,false,false,true,true",
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string",
        "#default,mean,,,,,,,",
        ",result,table,_start,_stop,_time,_value,_field,_measurement",
        ",,0,2025-03-02T23:00:00Z,2025-03-02T23:30:00Z,2025-03-02T23:15:00Z,4.5,power_kw,meter",
        ",,0,2025-03-02T23:00:00Z,2025-03-02T23:30:00Z,2025-03-02T23:30:00Z,10,power_kw,meter",
    ),
    "InfluxDB 1": lines(
        "name,tags,time,power_w", f"meter,,{MONDAY:.0f}000000000,4500", f"meter,,{at(0.25):.0f}000000000,10000"
    ),
    "InfluxDB 1 on the terminal": lines(
        "name: meter",
        "time                 power_kw",
        "----                 --------",
        "2025-03-02T23:00:00Z 4.5",
        "2025-03-02T23:15:00Z 10",
    ),
    "InfluxDB 1 as JSON": json.dumps(
        {
            "results": [
                {
                    "series": [
                        {
                            "name": "meter",
                            "columns": ["time", "kw"],
                            "values": [[UTC_HOURS[0], 4.5], ["2025-03-02T23:15:00Z", 10]],
                        }
                    ]
                }
            ]
        }
    ),
    "Fronius": lines(
        "Datum und Uhrzeit;Energie | Symo 10.0-3-M (1);Spannung AC L1 | Symo 10.0-3-M (1)",
        "[dd.MM.yyyy HH:mm];[Wh];[V]",
        "03.03.2025 00:00;1125;230,1",
        "03.03.2025 00:15;2500;229,8",
    ),
    "SMA's Sunny Explorer": lines(
        "sep=;",
        "Version CSV1|Tool SE|Linebreaks CR/LF|Delimiter semicolon|Decimalpoint comma|Precision 3",
        "",
        ";SN: 2100;SN: 2100",
        ";STP 10000TL;STP 10000TL",
        ";2100123456;2100123456",
        ";Gesamtertrag;Leistung",
        ";Counter;Analog",
        "dd.MM.yyyy HH:mm:ss;kWh;kW",
        "03.03.2025 00:00:00;9000,000;0,000",
        "03.03.2025 00:15:00;9001,125;4,500",
        "03.03.2025 00:30:00;9003,625;10,000",
    ),
}


@pytest.mark.parametrize("layout", POWER)
def test_power_reads_the_same_in_each_layout(saved, layout):
    role = "pv" if layout in ("Fronius", "SMA's Sunny Explorer") else "building"
    series = read_series(saved(POWER[layout]), "power", SeriesHints(), BERLIN, role).series
    assert series.starts.tolist() == [at(0), at(0.25)]
    assert series.ends.tolist() == [at(0.25), at(0.5)]
    assert series.values.tolist() == pytest.approx([4.5, 10])


def test_pvgis_as_csv_gives_whole_utc_hours(saved):
    text = lines(
        "Latitude (decimal degrees):\t45.000",
        "Nominal power of the PV system (c-Si) (kWp):\t10.0",
        "time,P,G(i),H_sun,T2m,WS10m,Int",
        "20250303:1010,4500.0,510.2,30.1,8.0,1.5,0.0",
        "20250303:1110,6000.0,680.0,35.0,9.0,1.5,0.0",
        "",
        "P: PV system power (W)",
        "PVGIS (c) European Union, 2001-2025",
    )
    series = read_series(saved(text), "power", SeriesHints(), BERLIN).series
    assert (series.starts.tolist(), series.values.tolist()) == ([at(11), at(12)], [4.5, 6])


STACKED = lines(
    "entity_id,state,last_changed",
    *(f"sensor.{name},{kw},{time}" for name, kw in (("roof", 1), ("hall", 4.5)) for time in UTC_HOURS[:2]),
)


@pytest.mark.parametrize(
    ("content", "hints"),
    [
        (STACKED, {"only": {"entity_id": "sensor.hall"}, "unit": "kW"}),
        (mscons(("2.29.0", (0, 1)), ("1.29.0", (1.125, 2.5))), {"column": "1.29.0"}),
        (zipped(a=VIENNA.replace("1,125", "9"), b=VIENNA), {"sheet": "b"}),
        (
            {name: [["Zeit", "kW"], [HOURS[0], kw], [HOURS[1], 1]] for name, kw in (("a", 9), ("b", 4.5))},
            {"sheet": "b"},
        ),
    ],
    ids=["stacked", "channels", "archive", "sheets"],
)
def test_of_several_series_none_is_picked_at_random(saved, content, hints):
    with pytest.raises(InputError, match=f"set the hint {next(iter(hints))}"):
        read_series(saved(content), "power", SeriesHints(), BERLIN)
    assert read_series(saved(content), "power", SeriesHints(**hints), BERLIN).series.values[0] == 4.5


def test_a_message_that_was_cut_off_is_refused(saved):
    with pytest.raises(InputError, match="is cut off"):
        read_series(saved(mscons(("1.29.0", (1, 2)), closed=False)), "power", SeriesHints(), BERLIN)
