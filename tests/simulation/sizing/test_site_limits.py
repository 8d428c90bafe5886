"""Sizing under a site's limit windows and phase fuses."""

import pytest

from tests.simulation.sizing.test_design import STORAGE, case_of, sized
from tests.support.depots import make_history, make_site
from voltyard.controller.errors import InputError
from voltyard.controller.site.settings import Strategy
from voltyard.simulation.sizing.connection import connection_capacity
from voltyard.simulation.sizing.run import size
from voltyard.simulation.sizing.summary import summary

GRID = {"max_kw": 1000, "existing_kw": 0, "cost_per_kw": 100}
EVENING = {"start": "18:00", "end": "24:00"}


def depot(building_kw=40, **grid):
    """Two trucks need 240 kWh each between 18:00 and 06:00."""
    site = make_site(2, grid={"import_limit_kw": 500, **grid}, tariff={"export_price": 0}, vehicle={"v2g": False})
    trips = {name: [(6, 18, 240, 1.0), (30, 99, 0, 1.0)] for name in ("t1", "t2")}
    return site, make_history([0.1] * 48, [building_kw] * 48, **trips)


def test_a_window_calls_for_a_larger_connection_and_is_kept_in_the_check():
    result = size(case_of(*depot(limits=[EVENING | {"import_limit_kw": 40}], phase_limit_a=2000), grid=GRID))
    figures, checked = summary(result), result.check.result
    assert (figures["design"]["grid_kw"], figures["check"]["passed"]) == (pytest.approx(40 + 480 / 6, abs=0.1), True)
    assert checked.flows.grid_kw[72:96].max() == pytest.approx(40, abs=0.01)
    assert checked.site.grid.phase_limit_a == 2000
    assert figures["connection"]["unidirectional"] == {"smallest_kw": pytest.approx(120), "most_trucks": 460 * 6 // 240}
    assert figures["connection"]["uncontrolled"] == {"smallest_kw": 240, "most_trucks": 0, "breaks_site_limits": True}


def test_storage_is_built_to_carry_the_building_through_a_window():
    site = make_site(0, grid={"limits": [{"start": "12:00", "end": "14:00", "import_limit_kw": 10}]})
    design = sized(site, make_history([0.1] * 24, [40] * 24), storage=[STORAGE])["design"]
    assert (design["storage_kw"], design["storage_kwh"]) == pytest.approx((30, 60), abs=0.1)


def test_fuses_that_no_design_can_keep_are_named(caplog):
    with pytest.raises(InputError, match=r"need 11\.0 kW more.*lifts the site's grid\.phase_limit_a"):
        sized(*depot(phase_limit_a=100), grid=GRID)
    assert "holds every design to 69 kW" in caplog.text


@pytest.mark.parametrize(("phase_limit_a", "most_trucks"), [(300, (207 - 40) * 12 // 240), (100, 1)])
def test_the_fuses_bound_the_largest_fleet_and_a_fleet_that_is_too_large_for_them_is_marked(phase_limit_a, most_trucks):
    capacity = connection_capacity(case_of(*depot(phase_limit_a=phase_limit_a)), Strategy.UNIDIRECTIONAL)
    assert (capacity.smallest_kw, capacity.most_trucks) == pytest.approx((80, most_trucks), abs=0.01)
    assert capacity.breaks_site_limits is (most_trucks < 2)
