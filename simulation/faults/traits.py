"""The ordinary imperfections of each device, drawn from the scenario's seed. docs/faults.md lists their ranges."""

from dataclasses import dataclass
from math import inf
from random import Random

from voltyard.controller.live.events import circuit_meter
from voltyard.controller.site import Site
from voltyard.controller.site.equipment import Outlet
from voltyard.simulation.depot.wiring import is_ac_charger
from voltyard.simulation.faults.scenario import FaultScenario

DEAD_TIME_S = 1, 4
RAMP_S = 2, 6
"""The ranges of dead time and ramp time. Together they stay within the default `control.reaction_s`."""
LONGEST_REACTION_S = DEAD_TIME_S[1] + RAMP_S[1]
GAIN_ERROR = 0.03
PV_GAIN_ERROR = 0.01
STANDBY_SHARE = 0.003
"""The largest standby draw, as a share of an outlet's rating: 450 W at a 150 kW charger."""
CHARGER_PERIODS_S = 2, 5, 10, 15, 30
BATTERY_PERIODS_S = 1, 2, 5
METER_PERIODS_S = 1, 2, 2, 5
"""A device's period is one of these entries, so a value that is listed twice is twice as likely."""
AC_POWER_STEP_KW = 0.01
POWER_STEPS_KW = 0.1, 0.5
SOC_STEPS = 0.001, 0.01, 0.01
"""The resolutions of an outlet's reports."""
OUTLET_LAG_S = 3
METER_LAG_S = 2
CLOCK_OFFSET_S = 3
"""The largest lags and clock offset."""
NOISE_SHARE = 0.0005
"""The largest noise of a meter, as a share of the limit at its place."""


@dataclass(frozen=True, slots=True)
class ResponseTraits:
    """How a charger, a battery or the PV inverter follows a command."""

    dead_time_s: int
    ramp_s: int = 0
    """The time for a step across its whole range. A smaller step takes less."""
    kw_per_s: float = inf
    gain: float = 1.0
    discharge_gain: float = 1.0
    standby_kw: float = 0.0


@dataclass(frozen=True, slots=True)
class ReportingTraits:
    """When and how finely a meter or an outlet reports."""

    period_s: int
    """The time between samples, or 0 for an outlet that reports each change."""
    phase_s: int = 0
    """How far into each period the sample is taken."""
    lag_s: int = 0
    clock_offset_s: int = 0
    noise_kw: float = 0.0
    step_kw: float = 0.0
    soc_step: float = 0.0
    signs_currents: bool = True
    """Whether a meter's currents are negative during export."""


class DeviceTraits:
    """The traits of all of a site's devices.

    Without `imperfect`, devices are exact except for the scenario's `reaction_s` and `meter_period_s`.
    """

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
        """The meters that the site has, in the order in which they report. The grid meter comes last."""
        outlets: list[Outlet] = [*site.chargers, *site.batteries]
        self.outlets = {each.id: self._outlet(each, CHARGER_PERIODS_S) for each in site.chargers}
        self.outlets |= {each.id: self._outlet(each, BATTERY_PERIODS_S) for each in site.batteries}
        self.responses = {
            each.id: self._response(each.id, each.max_charge_kw + each.max_discharge_kw, GAIN_ERROR, each.max_charge_kw)
            for each in outlets
        }
        self.inverter = self._response("the inverter", site.pv.peak_kw or inf, PV_GAIN_ERROR, 0.0)

    def random(self, subject: str) -> Random:
        """Returns a generator for one subject, so that a further device changes no other's traits."""
        return Random(f"{self._scenario.seed} {subject}")

    def _response(self, name: str, range_kw: float, gain_error: float, rating_kw: float) -> ResponseTraits:
        if not self._scenario.imperfect:
            return ResponseTraits(self._scenario.reaction_s)
        random = self.random(f"response of {name}")
        ramp_s = random.randint(*RAMP_S)
        return ResponseTraits(
            dead_time_s=self._scenario.reaction_s + random.randint(*DEAD_TIME_S),
            ramp_s=ramp_s,
            kw_per_s=range_kw / ramp_s,
            gain=round(1 + random.uniform(-gain_error, gain_error), 3),
            discharge_gain=round(1 + random.uniform(-gain_error, gain_error), 3),
            standby_kw=round(random.choice([0, random.uniform(0, STANDBY_SHARE)]) * rating_kw, 2),
        )

    def _meter(self, name: str, limit_kw: float) -> ReportingTraits:
        if not self._scenario.imperfect:
            return ReportingTraits(self._scenario.meter_period_s)
        random = self.random(f"meter {name}")
        period_s = max(random.choice(METER_PERIODS_S), self._scenario.meter_period_s)
        return ReportingTraits(
            period_s=period_s,
            phase_s=random.randrange(period_s),
            lag_s=random.randint(0, METER_LAG_S),
            clock_offset_s=random.randint(-CLOCK_OFFSET_S, CLOCK_OFFSET_S),
            noise_kw=round(random.uniform(0.4, 1) * NOISE_SHARE * limit_kw, 3),
            signs_currents=random.random() < 0.5,
        )

    def _outlet(self, outlet: Outlet, periods_s: tuple[int, ...]) -> ReportingTraits:
        if not self._scenario.imperfect:
            return ReportingTraits(0)
        random = self.random(f"reports of {outlet.id}")
        period_s = random.choice(periods_s)
        return ReportingTraits(
            period_s=period_s,
            phase_s=random.randrange(period_s),
            lag_s=random.randint(0, OUTLET_LAG_S),
            clock_offset_s=random.randint(-CLOCK_OFFSET_S, CLOCK_OFFSET_S),
            step_kw=AC_POWER_STEP_KW if is_ac_charger(outlet) else random.choice(POWER_STEPS_KW),
            soc_step=random.choice(SOC_STEPS),
        )
