import pytest

from tests.support.depots import MONDAY, make_site
from voltyard.adapters import clock
from voltyard.controller.billing.bill import Account
from voltyard.controller.live.controller import Controller
from voltyard.controller.timebase import DAY_S


@pytest.mark.parametrize("seconds", [400 * DAY_S, -MONDAY + DAY_S])
def test_the_periods_peak_survives_a_clock_that_strays_and_returns(seconds):
    controller = Controller(make_site(), MONDAY)
    controller.state.account = Account({54: 500, 55: 300})
    controller.clock_jumped(seconds, MONDAY + seconds)
    strayed_into = 56 if seconds > 0 else 0
    controller.state.account = Account({**controller.state.account.peaks_kw, strayed_into: 90})
    controller.clock_jumped(-seconds, MONDAY)
    assert {period: kw for period, kw in controller.state.account.peaks_kw.items() if period >= 55} == {55: 300}


def test_the_system_clock_tells_a_jump_from_passing_time(monkeypatch):
    times = {"time": 1000.0, "monotonic": 5.0}
    monkeypatch.setattr(
        clock, "time", type("Time", (), {name: staticmethod(lambda n=name: times[n]) for name in times})
    )
    system = clock.SystemClock()
    times |= {"time": 1600.0, "monotonic": 605.0}
    assert system.jump() == 0
    times |= {"time": 5201.0, "monotonic": 606.0}
    assert (system.jump(), system.jump()) == (3600, 0)
