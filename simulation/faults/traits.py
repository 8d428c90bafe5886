"""The ordinary imperfections of each device, drawn from the scenario's seed. docs/faults.md lists their ranges."""

from dataclasses import dataclass
from math import inf
from random import Random

from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Outlet
from voltyard.simulation.depot.wiring import is_ac_post
from voltyard.simulation.faults.scenario import FaultScenario

DEAD_TIME_S, RAMP_S = (1, 4), (2, 6)
"""Together they stay within the default `control.reaction_s`."""
LONGEST_REACTION_S = DEAD_TIME_S[1] + RAMP_S[1]
GAIN_ERROR, PV_GAIN_ERROR = 0.03, 0.01
STANDBY_SHARE = 0.003
"""Of an outlet's rating, at most: 450 W at a 150 kW charger."""
OUTLET_PERIODS_S, BATTERY_PERIODS_S, METER_PERIODS_S = (2, 5, 10, 15, 30), (1, 2, 5), (1, 2, 2, 5)
OUTLET_LAG_S, METER_LAG_S, CLOCK_OFFSET_S = 3, 2, 3
NOISE_SHARE = 0.0005
"""Of the limit at the meter's place, at most."""


@dataclass(frozen=True, slots=True)
class Response:
    """How a charger, a battery or the PV inverter follows a command."""

    dead_time_s: int
    ramp_s: int = 0
    """For a step across its whole range. A smaller step takes less."""
    kw_per_s: float = inf
    gain: float = 1.0
    discharge_gain: float = 1.0
    standby_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class Reporting:
    """When and how finely a meter or an outlet reports."""

    period_s: int
    """0 for an outlet that reports each change."""
    phase_s: int = 0
    lag_s: int = 0
    clock_offset_s: int = 0
    noise_kw: float = 0.0
    step_kw: float = 0.0
    soc_step: float = 0.0
    signs_currents: bool = True


class Traits:
    """Those of a whole site. Without `imperfect`, devices are exact but for the scenario's delay and period."""

    def __init__(self, site: Site, scenario: FaultScenario, has_pv: bool) -> None:
        self._scenario = scenario
        limits_kw = {"building": site.grid.import_limit_kw}
        if has_pv:
            limits_kw["pv"] = site.grid.import_limit_kw
        limits_kw |= {circuit_meter(circuit.id): circuit.limit_kw for circuit in site.circuits if circuit.meter}
        limits_kw["grid"] = site.grid.import_limit_kw
        self.meters = {
            name: self._meter(name, kw) for name, kw in limits_kw.items() if name not in scenario.missing_meters
        }
        """The grid meter comes last."""
        outlets: list[Outlet] = [*site.chargers, *site.batteries]
        self.outlets = {each.id: self._outlet(each, OUTLET_PERIODS_S) for each in site.chargers}
        self.outlets |= {each.id: self._outlet(each, BATTERY_PERIODS_S) for each in site.batteries}
        self.responses = {
            each.id: self._response(each.id, each.max_charge_kw + each.max_discharge_kw, GAIN_ERROR, each.max_charge_kw)
            for each in outlets
        }
        self.inverter = self._response("the inverter", site.pv.peak_kw or inf, PV_GAIN_ERROR, 0.0)

    def random(self, subject: str) -> Random:
        """Returns a generator for one subject, so that a further device changes no other's traits."""
        return Random(f"{self._scenario.seed} {subject}")

    def _response(self, name: str, range_kw: float, gain_error: float, rating_kw: float) -> Response:
        if not self._scenario.imperfect:
            return Response(self._scenario.reaction_s)
        random = self.random(f"response of {name}")
        ramp_s = random.randint(*RAMP_S)
        return Response(
            dead_time_s=self._scenario.reaction_s + random.randint(*DEAD_TIME_S),
            ramp_s=ramp_s,
            kw_per_s=range_kw / ramp_s,
            gain=round(1 + random.uniform(-gain_error, gain_error), 3),
            discharge_gain=round(1 + random.uniform(-gain_error, gain_error), 3),
            standby_kw=round(random.choice([0, random.uniform(0, STANDBY_SHARE)]) * rating_kw, 2),
        )

    def _meter(self, name: str, limit_kw: float) -> Reporting:
        if not self._scenario.imperfect:
            return Reporting(self._scenario.meter_period_s)
        random = self.random(f"meter {name}")
        period_s = max(random.choice(METER_PERIODS_S), self._scenario.meter_period_s)
        return Reporting(
            period_s=period_s,
            phase_s=random.randrange(period_s),
            lag_s=random.randint(0, METER_LAG_S),
            clock_offset_s=random.randint(-CLOCK_OFFSET_S, CLOCK_OFFSET_S),
            noise_kw=round(random.uniform(0.4, 1) * NOISE_SHARE * limit_kw, 3),
            signs_currents=random.random() < 0.5,
        )

    def _outlet(self, outlet: Outlet, periods_s: tuple[int, ...]) -> Reporting:
        if not self._scenario.imperfect:
            return Reporting(0)
        random = self.random(f"reports of {outlet.id}")
        period_s = random.choice(periods_s)
        return Reporting(
            period_s=period_s,
            phase_s=random.randrange(period_s),
            lag_s=random.randint(0, OUTLET_LAG_S),
            clock_offset_s=random.randint(-CLOCK_OFFSET_S, CLOCK_OFFSET_S),
            step_kw=0.01 if is_ac_post(outlet) else random.choice([0.1, 0.5]),
            soc_step=random.choice([0.001, 0.01, 0.01]),
        )
