"""The live controller on random sites with every feature, checked on the simulator's true powers."""

import pytest

from tests.support.depots import MONDAY, wild_depot
from voltyard.simulation import runs


@pytest.mark.parametrize("seed", range(300, 310))
def test_no_limit_stays_broken_and_no_solve_fails(seed):
    site, history = wild_depot(seed)
    end = float(history.series["prices"].ends[-1])
    loop = runs.ClosedLoop(site, history, MONDAY, end, two_way=True)
    loop.controller.plan_failed = pytest.fail
    depot = loop.depot
    while depot.now < end:
        until = min(loop.step(), end)
        if until - depot.now > 1:
            assert depot.grid_kw <= max(site.grid.import_limit_kw, depot.building_kw - depot.pv_kw) + 0.01
            unaided_kw = depot.building_kw - depot.pv_kw * (not site.pv.curtailable)
            assert depot.grid_kw >= min(-site.grid.export_limit_kw, unaided_kw) - 0.01
            for index, circuit in enumerate(site.circuits):
                bays = [bay for bay in depot.bays.values() if index in site.circuits_above(bay.outlet.circuit)]
                assert abs(sum(bay.power_kw for bay in bays)) <= circuit.limit_kw + 0.01
        depot.advance(until)
