"""Phase currents, coarse energy registers and chargers that meter nothing, on virtual time."""

import pytest

from tests.adapters.ocpp.rig import VERSIONS, Rig, ocpp_site
from tests.adapters.ocpp.test_readings import AMPS, ENERGY, POWER, QUIET, meter, sample

POST = {"max_charge_kw": 22, "max_discharge_kw": 0, "fallback_kw": 7}


def post(version="1.6", **charger):
    return Rig(version, ocpp_site(own=QUIET, charger=POST | charger)).plug()


def amps(*values, measurand=AMPS):
    return [sample(measurand, value, phase=f"L{number}") for number, value in enumerate(values, 1)]


class Counter:
    """An energy register that is read every 10 s."""

    def __init__(self, rig, step_wh):
        self.rig, self.step_wh, self.energy_wh = rig, step_wh, 1_234_567.8

    def run(self, limit_kw, drawn_kw, seconds):
        told_kw = []
        for _ in range(seconds // 10):
            self.rig.set(limit_kw)
            self.rig.wait(10)
            self.energy_wh += drawn_kw * 10 / 3.6
            told_kw.append(meter(self.rig, sample(ENERGY, self.energy_wh // self.step_wh * self.step_wh)))
        return told_kw


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("samples", "current_a"),
    [
        (amps(16, 15.5, 0), (16, 15.5, 0)),
        ([*amps(0, 0, 0), *amps(2, 2, 2, measurand="Current.Export")], (-2, -2, -2)),
        ([sample(POWER, 3600), *amps(16)], (16, 0, 0)),
        ([sample(POWER, 11000), *amps(16)], None),
        ([sample(POWER, 11000), sample(AMPS, 48)], None),
        ([sample(POWER, 11000)], None),
    ],
)
def test_currents_are_reported_only_where_every_phase_is_accounted_for(version, samples, current_a):
    rig = post(version, max_discharge_kw=22)
    meter(rig, *samples)
    assert (rig.state.current_a, rig.state.power_source) == (current_a, "meter")


def test_a_dc_charger_reports_no_currents():
    rig = post(max_charge_kw=150)
    meter(rig, sample(POWER, 11000), *amps(16, 16, 16))
    assert rig.state.current_a is None


def test_currents_do_not_outlive_their_power():
    rig = post()
    meter(rig, sample(POWER, 11000), *amps(16, 16, 16))
    rig.wait(10)
    meter(rig, sample(POWER, 4000))
    assert rig.state.current_a is None


def test_measurands_that_come_as_values_of_their_own_are_read_together():
    rig = post()
    values = [{"timestamp": rig.charger.stamp(), "sampledValue": [each]} for each in amps(10, 10, 10)]
    rig.send(("MeterValues", {"connectorId": 1, "meterValue": values}))
    assert (rig.state.power_kw, rig.state.current_a) == (6.9, (10, 10, 10))


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("step_wh", [1, 100, 1000])
def test_a_truck_that_follows_its_limit_is_read_steadily_from_a_coarse_register(version, step_wh):
    rig = post(version)
    counter = Counter(rig, step_wh)
    for power_kw in (22, 7, 0, 16):
        assert set(counter.run(power_kw, power_kw, 900)) == {power_kw}
    assert rig.state.power_source == "energy"


@pytest.mark.parametrize(("step_wh", "settles_s"), [(1, 120), (100, 400), (1000, 3000)])
@pytest.mark.parametrize(("limit_kw", "drawn_kw"), [(22, 11), (22, 0), (7, 22)])
def test_another_power_than_the_limit_is_approached_without_a_step_back(step_wh, settles_s, limit_kw, drawn_kw):
    counter = Counter(post(), step_wh)
    counter.run(16, 16, 600)
    told_kw = counter.run(limit_kw, drawn_kw, settles_s)
    assert told_kw == sorted(told_kw, reverse=drawn_kw < limit_kw)
    assert told_kw[-1] == pytest.approx(drawn_kw, abs=1.3)


def test_a_truck_that_stops_and_wakes_under_one_limit_is_followed():
    counter = Counter(post(), 100)
    counter.run(22, 22, 1800)
    assert counter.run(22, 0, 200)[-1] < 2.2
    assert set(counter.run(22, 22, 600)[12:]) == {22}


def test_the_end_of_a_pause_counts_before_the_status_says_so():
    rig = post()
    counter = Counter(rig, 100)
    counter.run(0, 0, 30)
    rig.send(rig.charger.status("SuspendedEVSE"))
    rig.set(22)
    assert (rig.state.power_kw, counter.run(22, 22, 20)) == (22, [22, 22])


def test_a_charger_that_ignores_a_limit_which_changes_at_each_reading_is_found_out():
    counter = Counter(post(), 1)
    told_kw = [counter.run(limit_kw, 22, 10)[0] for limit_kw in (7, 9, 7, 9, 7)]
    assert told_kw[-1] > 19


def test_a_register_that_is_reset_is_no_discharge():
    counter = Counter(post(max_discharge_kw=22), 1)
    counter.run(22, 22, 60)
    counter.energy_wh -= 100
    assert set(counter.run(22, 22, 60)) == {22}


@pytest.mark.parametrize("version", VERSIONS)
def test_a_charger_that_meters_nothing_counts_as_drawing_what_it_is_allowed(version):
    rig = post(version)
    meter(rig, sample(ENERGY, 5000, context="Transaction.Begin"))
    rig.wait(15)
    assert (rig.state.power_kw, rig.state.power_source) == (7, "setpoint")
    rig.set(20)
    rig.wait(170)
    assert (rig.state.power_kw, rig.state.time) == (20, pytest.approx(rig.now, abs=10))
    rig.wait(10)
    assert rig.state.power_kw == 7
    assert (meter(rig, sample(POWER, 3000)), rig.state.power_source) == (3, "meter")


def test_an_unmetered_charger_that_takes_no_profile_counts_at_its_rating():
    site = ocpp_site(own=QUIET, charger=POST)
    rig = Rig(site=site, objection=lambda action, _: {"status": "NotSupported"}).plug()
    rig.set(5)
    rig.wait(15)
    assert (rig.state.power_kw, rig.state.power_source) == (22, "setpoint")


def test_a_charger_that_is_silent_during_a_pause_is_not_called_unmetered():
    rig = post()
    rig.hold(0, 600)
    assert (rig.state.power_kw, rig.state.power_source) == (0, "meter")
