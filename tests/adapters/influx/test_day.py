"""A simulated day with an outage in it, as the real InfluxDB holds it."""

from collections import defaultdict

import pytest

from tests.support.depots import at
from tests.support.processes import ROOT
from voltyard.adapters.influx.schema import ESSENTIAL


def live(influxd, day, measurement, what="*", rest=""):
    span = f"time >= {day.start:.0f}s AND time < {day.end:.0f}s"
    return influxd.rows("day", f"SELECT {what} FROM \"{measurement}\" WHERE run = 'live' AND {span} {rest}")


def test_no_point_is_lost_to_six_hours_without_a_server_and_a_restart_within_them(influxd, day):
    made = defaultdict(set)
    for point in day.logged.points:
        made[point.measurement].add((round(point.time * 1000), point.tags))
    assert made.keys() >= ESSENTIAL | {"depot", "meter", "charger", "vehicle", "setpoint", "plan", "solver", "alert"}
    for measurement, points in made.items():
        rows = influxd.rows("day", f"SELECT * FROM \"{measurement}\" WHERE run = 'live'")
        assert sorted(row["time"] for row in rows) == sorted(time for time, _ in points), measurement
    assert {row["time"] // 60_000 for row in live(influxd, day, "depot")} == {at(0) // 60 + n for n in range(1440)}


def test_the_outage_raises_an_alert_that_clears_and_is_itself_logged(influxd, day):
    raised, *_, cleared = live(influxd, day, "alert", rest="AND kind = 'database'")
    assert (raised["active"], cleared["active"]) == (1, 0)
    assert at(6) <= raised["time"] / 1000 <= at(7.1)
    assert f"InfluxDB at {influxd.url} cannot be reached" in raised["message"]
    assert live(influxd, day, "health", "last(alerts_database)")[0]["last"] == 0


def test_the_logged_bill_is_the_simulators_meter_and_adds_up_to_the_days_total(influxd, day):
    bills, flows = live(influxd, day, "bill"), day.logged.loop.depot.flows()
    assert [row["grid_kw"] for row in bills] == pytest.approx(flows.grid_kw[4:100], abs=0.05)
    assert bills[-1]["day_cost"] == pytest.approx(sum(row["cost"] for row in bills))
    assert bills[-1]["day_saving"] == pytest.approx(sum(row["saving"] for row in bills))
    assert [row["import_per_kwh"] for row in live(influxd, day, "price")[23:25]] == [0.08, 0.3]


def test_departures_are_logged_as_the_simulator_saw_them(influxd, day):
    logged, real = live(influxd, day, "departure"), day.logged.loop.depot.flows().departures
    assert [(row["name"], row["missed"]) for row in logged] == [(each.vehicle, each.missed) for each in real]
    assert [row["shortfall_kwh"] for row in logged] == pytest.approx([each.shortfall_kwh for each in real], abs=0.5)
    assert [row["name"] for row in logged if row["missed"]] == ["late"]


def test_a_vehicle_that_cannot_make_it_shows_its_true_target_and_negative_slack(influxd, day):
    (row,) = live(influxd, day, "vehicle", rest=f"AND \"name\" = 'late' AND time = {at(12.5):.0f}s")
    assert (row["target_soc"], row["departure_ms"], row["charger"]) == (1, at(13) * 1000, "c2")
    assert row["lacking_kwh"] == pytest.approx(400 - row["energy_kwh"], abs=0.001)
    needs_h = row["lacking_kwh"] / (100 * day.site.vehicles[2].charge_efficiency)
    assert row["slack_h"] == pytest.approx(0.5 - needs_h, abs=0.001)
    assert row["slack_h"] < -1


def test_setpoints_carry_their_reasons_and_renewals_are_not_logged(influxd, day):
    rows = live(influxd, day, "setpoint", rest="AND outlet = 'c0'")
    assert [row["time"] / 1000 for row in rows if row["reason"] == "unplugged"] == [at(6), at(9)]  # It left; a restart.
    assert any(row["reason"] == "plan" and row["power_kw"] > 0 for row in rows)


def test_awkward_names_stay_text(influxd, day):
    assert {row["name"] for row in live(influxd, day, "vehicle")} == set(day.names)
    assert {row["vehicle"] for row in live(influxd, day, "charger")} == {"", *day.names}


def test_the_manual_names_every_measurement_and_field(day):
    rows = [line for line in (ROOT / "docs/influxdb.md").read_text().splitlines() if line.startswith("| `")]
    for measurement, field in {(point.measurement, field) for point in day.logged.points for field in point.fields}:
        word = "alerts_<kind>" if field.startswith("alerts_") else field
        assert any(row.startswith(f"| `{measurement}` ") and f"`{word}`" in row for row in rows), (measurement, field)
