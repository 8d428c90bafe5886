import numpy as np

from tests.support.depots import MONDAY, at, make_site
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.events import ChargerState, MeterReading
from voltyard.controller.planner.planner import Planner


def test_a_noisy_building_does_not_ratchet_the_peak_up():
    """A truck wants all the power under a 300 kW peak for twelve hours, and the building jumps about every 5 s."""
    tariff = {"import_price": -0.01, "export_price": -0.01, "demand_charge_per_kw": 20, "peak_so_far_kw": 300}
    vehicle = {"capacity_kwh": 100_000, "v2g": False, "departure_soc": 0}
    site = make_site(charger={"max_charge_kw": 400}, vehicle=vehicle, tariff=tariff, planner={"horizon_hours": 2})
    controller, planner, random = Controller(site, MONDAY), Planner(site.planner), np.random.default_rng(0)
    link = controller.state.devices["c1"]
    for now in np.arange(MONDAY, at(12), 5.0).tolist():
        controller.handle_event(ChargerState("c1", now, True, link.setpoint_kw, "t1", departure=at(100)), now)
        controller.handle_event(MeterReading("grid", now, 100 + random.normal(0, 5) + link.setpoint_kw), now)
        if problem := controller.decide(now).problem:
            controller.accept_plan(planner.plan(problem))
    assert controller.state.account.peaks_kw == {55: 300}
    assert controller.state.cost.energy < -0.01 * 290 * 11.75
