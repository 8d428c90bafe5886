"""Files as their publishers made them, against the figures that come with them."""

import csv
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from voltyard.adapters.files.series import read_series
from voltyard.controller.errors import InputError
from voltyard.controller.site.integrations.sources import SeriesHints
from voltyard.controller.timebase import iso


@pytest.fixture
def read(shared):
    def read_shared(name, kind="power", zone="Europe/Berlin", role="", **hints):
        return read_series(shared / "data/formats" / name, kind, SeriesHints(**hints), ZoneInfo(zone), role)

    return read_shared


def value_at(series, time):
    (value,) = series.values[series.starts == datetime.fromisoformat(time).timestamp()]
    return value


def energy_kwh(series):
    return np.sum(series.values * (series.ends - series.starts)) / 3600


def test_every_expected_value_is_read_with_no_hint(shared, read):
    truths = list(csv.DictReader((shared / "data/formats/truths.csv").read_text().splitlines()))
    assert truths
    for truth in truths:
        series = read(truth["file"], truth["kind"], truth["timezone"]).series
        found = len(series.values), value_at(series, truth["start_utc"]), series.gaps()
        assert found == (int(truth["intervals"]), pytest.approx(float(truth["value"])), []), truth["file"]


def test_a_day_without_prices_is_reported_and_not_filled(read):
    result = read("entsoe_oldgui_DE_15min_2021-10.csv", "prices")
    assert len(result.series.values) == 30 * 96
    assert "2021-10-31T00:00:00+02:00 to 2021-11-01T00:00:00+01:00" in result.report.warnings[0]


def test_four_power_columns_need_a_choice_and_the_clock_change_shows_interval_ends(read):
    with pytest.raises(InputError, match=r"'Generation_kW', .* set the hint column"):
        read("aew_aargau_2019_B.csv")
    series = read("aew_aargau_2019_B.csv", zone="Europe/Zurich", role="pv").series
    assert (len(series.values), value_at(series, "2019-07-01T10:00Z"), series.gaps()) == (365 * 96, 132.6, [])


def test_one_row_for_the_repeated_hour_is_spread_over_both(read):
    result = read("meter_at_kufstein.xlsx", zone="Europe/Vienna")
    hours = [value_at(result.series, f"2024-10-27T0{hour}:00Z") for hour in range(3)]
    assert hours == pytest.approx([0.103 / 2, 0.103 / 2, 0.047])
    assert "only once" in result.report.warnings[0]


def test_solaredges_nulls_add_no_energy_and_leave_no_gap(read):
    series = read("solaredge_energy_hour_2024-10.json").series
    assert (len(series.values), energy_kwh(series)) == (745, pytest.approx(390.099))


def test_an_inverters_counter_is_found_among_33_columns(read):
    series = read("sma_webui_5min.csv").series
    assert energy_kwh(series) == pytest.approx((42027361 - 41919016) / 1000)
    assert value_at(series, "2025-06-30T12:00+02:00") == pytest.approx((41928370 - 41927917) * 12 / 1000)


def test_grafanas_counter_is_read_in_the_sites_zone_and_that_is_said(read):
    result = read("grafana_export.csv")
    assert energy_kwh(result.series) == 29114 - 28480
    assert iso(result.series.starts[0]) == "2026-02-13T11:00:00+00:00"
    assert any("names no zone" in each for each in result.report.how)


def test_a_counter_that_is_rounded_now_and_then_gives_way_to_the_energy_beside_it(read):
    series = read("meter_at_graz_register_2026-03.csv", zone="Europe/Vienna").series
    assert value_at(series, "2026-03-06T06:15+01:00") == pytest.approx(4 * 0.022)
    assert energy_kwh(series) == pytest.approx(11816.535 - 11447.713, rel=1e-3)


def test_green_button_gives_watt_hours(read):
    assert value_at(read("greenbutton_official_sample.xml").series, "2011-01-01T08:00Z") == pytest.approx(0.703)


def test_pvgis_gives_power_on_whole_hours_and_a_weather_forecast_gives_none(read):
    assert iso(read("pvgis_hourly_pv.json").series.starts[0]) == "2013-01-01T00:00:00+00:00"
    with pytest.raises(InputError, match="holds irradiance"):
        read("openmeteo_forecast.json")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("smard_de_vonbis_2024-10.csv", "power"),
        ("awattar_response.json", "power"),
        ("octopus_agile_api.json", "power"),
        ("entsoe_a44_openems.xml", "power"),
        ("meter_at_netznoe_kwh_endstamp.csv", "prices"),
        ("greenbutton_official_sample.xml", "prices"),
    ],
)
def test_prices_never_pass_for_power_nor_power_for_prices(read, name, kind):
    with pytest.raises(InputError, match=name):
        read(name, kind)
