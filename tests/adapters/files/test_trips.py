"""How tables of trips and charging sessions are read and repaired."""

from datetime import date, time

import pytest

from tests.support.depots import at, make_site
from voltyard.adapters.files.schedule_file import read_schedule
from voltyard.adapters.files.trips import HEADER, read_trips
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import TripHints
from voltyard.controller.timebase import iso
from voltyard.controller.trips import Trip

SITE = make_site(2)
LOG = "Truck,Departure,Return,Energy (kWh),km\n"


@pytest.fixture
def read(saved):
    def read_saved(content, site=SITE, repair=None, **hints):
        return read_trips(saved(content), TripHints(**hints), site.zone, site, repair=repair)

    return read_saved


def table(*lines, header=HEADER + "\n"):
    return header + "".join(f"{name},{iso(at(a))},{iso(at(b))},{kwh},{last}\n" for name, a, b, kwh, last in lines)


def said(result):
    return "\n".join(result.report.how + result.report.warnings)


def test_trips_are_sorted_and_a_blank_target_means_the_vehicles_own(read):
    result = read(table(("t1", 9, 10, 5, ""), ("t1", 1, 2, 30.5, 0.8)))
    assert result.trips == {"t1": [Trip(at(1), at(2), 30.5, 0.8), Trip(at(9), at(10), 5)]}
    assert not result.report.warnings


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (("t1", 7, 6, 5, 1), r"t1 arrives \(.*\) before it departs"),
        (("t1", 90, 6, 5, 1), r"t1 arrives \(.*\) before it departs"),
        (("t1", 1.5, 3, 5, 1), "t1 departs .* before it is back .* on line 2"),
        (("t1", 1, 2, 5, 1), "t1 departs .* before it is back .* on line 2"),
        (("t01", 5, 6, 5, 1), "the site file has no vehicle 't01'; did you mean t1"),
        (("t1", 5, 6, -5, 1), "energy_kwh must be 0 or more"),
        (("t1", 5, 6, "", 1), "energy_kwh must be 0 or more"),
        (("t1", 5, 6, 5, 80), "departure_soc is 80"),
        (("t1", 5, 6, "5,5", 1), "has 6 cells for 5 columns"),
    ],
)
def test_a_bad_trip_under_the_canonical_header_is_refused_with_line_and_cause(read, line, cause):
    with pytest.raises(InputError, match=f"data line 3: {cause}"):
        read(table(("t1", 1, 2, 5, 1), line))


def test_further_columns_and_rows_that_are_commented_out_change_nothing_under_the_canonical_header(read):
    header = "vehicle,departure,arrival,energy_kwh,planned start,date,km,soc start\n"
    text = table(("t1", 1, 2, 5, f"{iso(at(0))},2025-03-01,far,50"), ("#t1", 3, 4, 5, ""), header=header)
    assert read(text).trips == {"t1": [Trip(at(1), at(2), 5)]}


def test_an_odometer_is_not_taken_for_a_distance(read):
    with pytest.raises(InputError, match="odometer"):
        read(table(("t1", 1, 2, 51300, ""), header="Truck,Departure,Return,Mileage (km),Note\n"))


@pytest.mark.parametrize("position", [1, 2, 3])
@pytest.mark.parametrize(
    "bad",
    [
        "t2,soon,later,5,1",
        "t2,soon,later,,",
        "t2,,,,",
        f't2,{iso(at(7))},{iso(at(8))},"1,250",1',
        f't2,"{iso(at(7))},{iso(at(8))},5,1',
    ],
)
def test_a_damaged_row_is_refused_in_history_and_costs_a_schedule_only_itself(read, saved, bad, position):
    lines = table(("t1", 1, 2, 5, 1), ("t1", 3, 4, 5, 1)).splitlines()
    text = "\n".join([*lines[:position], bad, *lines[position:]]) + "\n"
    with pytest.raises(InputError, match=f"data line {position + 1}: "):
        read(text)
    trips, notes = read_schedule(saved(text), SITE)
    assert trips == {"t1": [Trip(at(1), at(2), 5, 1), Trip(at(3), at(4), 5, 1)]}
    assert notes[0].startswith(f"line {position + 1}: ")


def test_a_misspelt_target_column_is_not_passed_over(read):
    with pytest.raises(InputError, match="did you mean departure_soc"):
        read(table(("t1", 1, 2, 5, 1)).replace("departure_soc", "departure_sco"))


def test_an_arrival_lost_among_earlier_trips_keeps_the_departure_and_is_reported(read):
    result = read(table(("t1", 30, 34, 5, 1), ("t1", 55, 10, 20, 1)))
    assert result.trips["t1"][1] == Trip(at(55), at(55), 20, 1)
    assert "data line 3: the arrival lies days before" in said(result)


@pytest.mark.parametrize(
    "content",
    [
        "Tourenplan;KW 10\nStand;01.03.2025\n\nKennzeichen;Datum;Abfahrt;Rückkehr;Strecke (km);Ziel-SoC (%)\n"
        "t1;Mo, 03.03.2025;22:00;06:30;100,0;80\nSumme;;;;100,0;\n".encode("cp1252"),
        "Tour;Fahrzeug;Startdatum;Startzeit;Enddatum;Endzeit;Verbrauch kWh;Ladeziel\n"
        "7;T 1;3.3.25;22:00 Uhr;4.3.25;6:30 Uhr;110;80 %\n",
        'Trip ID,Vehicle Name,Start Time,End Time,Energy Used (Wh),Target SoC\n#9,t1,"Mar 3, 2025 10:00 PM",'
        '"Mar 4, 2025 6:30 AM","110,000.0",0.8\n',
        "LKW\tFahrtbeginn\tFahrtende\tkm-Stand Beginn\tkm-Stand Ende\tSoC Start\tSoC Ende\n"
        "t1\t2025-03-03 22:00\t2025-03-04 06:30\t51200\t51300\t80\t52\n",
        "Truck;Date;Departure;Duration;Energy K Wh;km;Target SoC\nt1;45719;22:00;8:30;110;#DIV/0!;80\n",
        "Truck;Departure;Duration (min);kWh;Target SoC\nt1;03.03.2025 22:00;510;110;80\n",
        "Kunde;LKW;Abfahrt;Rückkehr;kWh;Ziel-SoC\n".encode() + b"A\xff;t1;03.03.2025 22:00;06:30;110;80\n",
        "Truck,Departure,Arrival,Time Zone,kWh,Target\nt1,2025-03-03 13:00,2025-03-03 21:30,PST,110,80\n",
        "vehicle,departure (UTC),arrival (UTC),kWh,target\nt1,2025-03-03 21:00,2025-03-04 05:30,110,80\n",
        '{"trips": [{"vehicleId": "t1", "departureTime": 1741035600, "arrivalTime": 1741066200, "energyKwh": 110,'
        ' "targetSoc": 0.8}]}',
        {
            "Info": [["Fleet report"]],
            "Plan": [
                ["Truck", "Date", "Departure", "Return", "Distance km", "Target %"],
                ["t1", date(2025, 3, 3), time(22), time(6, 30), 100, 0.8],
            ],
        },
    ],
)
def test_one_night_trip_reads_the_same_in_each_dispatchers_layout(read, content):
    assert read(content).trips == {"t1": [Trip(at(22), at(30.5), pytest.approx(110), 0.8)]}


@pytest.mark.parametrize(
    "header",
    [
        "Ladepunkt;Fahrzeug;Start;Ende;Energie (kWh)",
        "Connector;ID Tag;Plugged in;Unplugged;Energy delivered kWh",
        "Bay;Vehicle;Arrival;Departure;kWh",
    ],
)
def test_a_vehicle_is_away_between_sessions_and_has_used_what_the_next_one_charges(read, header):
    rows = "\nc1;t1;03.03.2025 16:00;04.03.2025 05:00;200\nc1;t1;04.03.2025 17:00;05.03.2025 06:00;100\n"
    assert read(header + rows, make_site(vehicle={"charge_efficiency": 0.9})).trips["t1"] == [
        Trip(at(0), at(16), 180),
        Trip(at(29), at(41), 90),
        Trip(at(54), at(72), 0),
    ]


def test_a_back_ends_meter_readings_give_the_energy_once_their_unit_is_known(read):
    text = "transactionId,idTag,startTimestamp,startValue,stopTimestamp,stopValue\n"
    text += f"1,t1,{iso(at(16))},1000000,{iso(at(20))},1150000\n"
    with pytest.raises(InputError, match="set the hint unit"):
        read(text)
    assert read(text, unit="Wh").trips["t1"][0] == Trip(at(0), at(16), 150)


@pytest.mark.parametrize(
    ("text", "hint", "settled"),
    [
        ("Vehicle,Start,End,kWh\nt1,2025-03-03 06:00,2025-03-03 09:00,50", "rows", {"rows": "trips"}),
        (
            "Vehicle,Departure,Arrival planned,Arrival,kWh\nt1,2025-03-03 06:00,2025-03-03 08:00,2025-03-03 09:00,50",
            "columns.arrival",
            {"columns": {"arrival": "Arrival"}},
        ),
        (
            "Vehicle,Departure,Arrival,kWh\nt1,03-03-25 06:00,03-03-25 09:00,50",
            "date_order",
            {"date_order": "dmy"},
        ),
        (
            "LKW;Abfahrt;Ankunft;km;Verbrauch\nt1;3.3.2025 6:00;3.3.2025 9:00;50;1,2",
            "unit",
            {"columns": {"distance": "km"}, "kwh_per_km": 1},
        ),
        ("Vehicle;Departure;Arrival;kWh\nt1;3.3.2025 6:00;3.3.2025 9:00;50.000", "decimal", {"decimal": "."}),
    ],
)
def test_an_ambiguous_table_names_the_hint_that_settles_it(read, text, hint, settled):
    with pytest.raises(InputError, match=f"data line .*set the hint {hint}"):
        read(text)
    assert read(text, **settled).trips == {"t1": [Trip(at(6), at(9), 50)]}


def test_each_repair_of_a_log_is_made_and_reported_with_its_lines(read):
    lines = [
        ("t1", 6, 9, 50, 45),
        ("t1", 8, 10.1, 30, 25),
        ("t1", 6, 9, 50, 45),
        ("t1", 12, 12.25, 1, 0.5),
        ("x9", 1, 2, "broken", 1),
        ("t1", 20, 40, 700, 640),
        ("t1", 50, 49, 10, 9),
        ("t1", 60, 61, "", 20),
        ("t1", 70, 71, "lots", ""),
    ]
    result = read(table(*lines, header=LOG))
    assert result.trips == {"t1": [Trip(at(6), at(10.1), 80), Trip(at(20), at(40), 701), Trip(at(60), at(61), 22)]}
    for words in (
        "line 3: begins before",
        "line 4: left out as the repeat",
        "line 5: a yard move",
        "line 6: left out 1 row of 1 vehicle that the site file does not list ('x9')",
        "line 7: needs more than the battery holds",
        "line 8: left out, since it ends before",
        "line 9: the energy is 1.1 kWh/km",
        "line 10: left out, since 'lots'",
        "has no row for t2",
    ):
        assert words in said(result)


def test_a_log_is_given_no_target_that_the_charger_could_not_reach(read):
    first, second, third = read(
        table(("t1", 6, 9, 300, ""), ("t1", 10.25, 12, 50, ""), ("t1", 30, 31, 9, ""), header=LOG)
    ).trips["t1"]
    # 100 kWh are left, and an hour at 90 % of 100 kW adds 90.
    assert (first.departure_soc, second.departure_soc, third.departure_soc) == (None, 190 / 400, None)


def test_repair_can_be_asked_for_under_the_canonical_header_and_declined_under_another(read):
    lines = ("t1", 1, 3, 5, ""), ("t1", 2, 4, 5, "")
    assert read(table(*lines), repair=True).trips == {"t1": [Trip(at(1), at(4), 10)]}
    with pytest.raises(InputError, match="before it is back"):
        read(table(*lines, header=LOG), repair=False)


def test_fleets_that_share_vehicle_names_are_told_apart_by_only(read):
    text = table(("t1", 1, 2, 5, 1), ("t1", 1, 3, 7, 2), header=LOG.replace("km", "Fleet"))
    assert read(text, only={"fleet": 2}).trips == {"t1": [Trip(at(1), at(3), 7)]}


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([("x1", 1, 2, 5, 1)], "holds only 1 vehicle that the site file does not list"),
        ([("t1", 1, 2, "a", ""), ("t1", 3, 4, "b", ""), *[("t1", n, n + 1, 5, "") for n in (5, 6, 7)]], "2 of 5 rows"),
    ],
)
def test_a_log_that_is_mostly_not_understood_is_refused(read, lines, cause):
    with pytest.raises(InputError, match=cause):
        read(table(*lines, header=LOG))


def test_a_schedule_keeps_unlisted_vehicles_short_trips_exact_times_and_the_rows_beside_a_bad_one(saved):
    text = table(("t2", 5, 6, "x", ""), ("t1", 6.01, 6.11, 1, 1), ("t1", 6.2, 9, 390, 1), ("guest", 7, 8, 20, 0.5))
    trips, notes = read_schedule(saved(text + f"=1+1,{iso(at(1))},{iso(at(2))},1,1\nt2,soon,later,5,\n"), SITE)
    assert trips == {
        "t1": [Trip(at(6.01), at(6.11), 1, 1), Trip(at(6.2), at(9), 390, 1)],
        "guest": [Trip(at(7), at(8), 20, 0.5)],
    }
    assert [note.split(",")[0][:16] for note in notes] == [
        "line 5: kept 1 r",
        *(f"line {n}: left out" for n in (2, 6, 7)),
    ]


def test_a_schedule_is_read_by_its_hints_from_a_workbook_with_no_suffix(saved):
    site = make_site(schedule={"columns": {"vehicle": "Wer", "departure": "Raus", "arrival": "Rein"}, "kwh_per_km": 2})
    book = {"Plan": [["Wer", "Raus", "Rein", "km"], ["t1", "03.03.2025 06:07", "03.03.2025 09:00", 40]]}
    assert read_schedule(saved(book), site) == ({"t1": [Trip(at(6) + 420, at(9), 80)]}, [])


@pytest.mark.parametrize("header", [HEADER, "Fahrzeug;Datum;Abfahrt;Ankunft;km"])
def test_a_schedule_with_only_its_header_has_no_trips(saved, header):
    assert read_schedule(saved(header + "\n"), SITE) == ({}, [])


@pytest.mark.parametrize("body", ["", "<!DOCTYPE html><html>Sign in</html>", '{"error": "denied"}', "Bad Gateway"])
def test_an_error_page_is_not_an_empty_schedule(saved, body):
    with pytest.raises(InputError):
        read_schedule(saved(body), SITE)


@pytest.mark.parametrize("header", [HEADER + "\n", LOG])
@pytest.mark.parametrize(("listed", "written"), [("S\u00fcd", "Su\u0308d"), ("Su\u0308d", "S\u00fcd")])
def test_a_name_is_the_same_whether_its_accent_is_stored_with_its_letter_or_after_it(read, header, listed, written):
    result = read(table((written, 1, 2, 30, ""), header=header), make_site(vehicle={"id": listed}))
    assert result.trips == {listed: [Trip(at(1), at(2), 30)]}
    assert not result.report.warnings
