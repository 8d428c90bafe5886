"""A day that gives far less sun than the days before it."""

import numpy as np
import pytest

from tests.support.depots import at, make_history, make_site
from voltyard.controller.forecast import uncertainty
from voltyard.controller.site.settings import Strategy
from voltyard.simulation import runs

DAYS = 10


def dark_morning(**sections):
    """A truck needs 300 kWh by noon, which the usual sun would give for less. Twelve hours at 30 kW do too."""
    tariff = {"levies_per_kwh": 0.1} | sections.pop("tariff", {})
    site = make_site(vehicle={"initial_soc": 0.25}, pv={"peak_kw": 200}, tariff=tariff, **sections)
    pv = [kw if 8 <= hour < 16 else 0 for kw in [60, 200] * (DAYS // 2) + [15] for hour in range(24)]
    history = make_history([0.1] * len(pv), pv=pv, t1=[(24 * DAYS + 12, 24 * DAYS + 30, 0, 1.0)])
    return runs.replay(site, history, at(24 * DAYS), at(24 * DAYS + 13), Strategy.UNIDIRECTIONAL).summary


@pytest.mark.parametrize(("control", "missed"), [({}, 0), ({"limit_caution": 0}, 1)])
def test_a_truck_on_a_tight_connection_does_not_count_on_the_morning_sun(control, missed):
    assert (
        dark_morning(grid={"import_limit_kw": 30, "export_limit_kw": 200}, control=control)["missed_departures"]
        == missed
    )


def test_room_under_the_paid_peak_is_used_at_night_in_case_the_sun_fails():
    tariff = {"demand_charge_per_kw": 20, "peak_so_far_kw": 30}
    assert dark_morning(tariff=tariff)["peak_kw"] <= 30
    assert dark_morning(tariff=tariff, control={"peak_caution": 0})["peak_kw"] > 45


@pytest.mark.parametrize("doubted_kw", [uncertainty.pv_std_kw, uncertainty.dark_day_kw])
def test_an_inverter_that_draws_at_night_makes_no_margin_negative(doubted_kw):
    assert not doubted_kw(np.full(8, -8.0), np.full(8, 0.5)).any()
