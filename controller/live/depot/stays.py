"""A vehicle's stay at a charger: who it is, and how fast it really charges."""

from dataclasses import dataclass

from voltyard.controller.charge_curve import ChargeCurve
from voltyard.controller.live.depot.level import BatteryLevel
from voltyard.controller.live.depot.response import LEAST_DELIVERY
from voltyard.controller.live.events import Currents
from voltyard.controller.site.equipment import Charger, VehicleType
from voltyard.controller.timebase import HOUR_S

TAPERING_SOC, USUAL_TAPER_SOC = 0.7, 0.8
"""A shortfall above the first is taken for a taper, which is then planned to begin at the second."""
NEARLY_FULL_SOC, UNTAPERED_SHARE = 0.9, 0.8
"""A vehicle that is this full, and still takes this share of its power, has no taper."""
CLEARLY_FASTER = 1.05
"""So many times a learned limit is more than a charger's gain error, and shows that the limit has gone."""
LEAST_SHORTFALL = 0.02
"""A smaller share of the power is within the accuracy of a charger's meter."""
LEAST_CURRENT_A = 4.0
"""AC charging needs 6 A, so less than this on every phase shows nothing."""
ACTIVE_PHASE_SHARE = 0.3
"""A phase is in use if it carries this share of the highest current."""


@dataclass(slots=True)
class LiveStay:
    name: str
    listed: VehicleType
    """As the site file has it."""
    charger: Charger
    since: float
    level: BatteryLevel
    vehicle: VehicleType
    """As it has turned out to behave."""
    curve: ChargeCurve
    rated_curve: ChargeCurve
    """By the site file, on the phases that it uses."""
    departure: float | None = None
    departure_soc: float | None = None
    tapers: bool | None = None
    """Whether it has shown a taper that the site file does not give. None until it has shown either."""
    terminals: tuple[int, ...] = ()
    """The charger's phases on which it has been seen to draw, from 0 for L1."""
    last_terminals: tuple[int, ...] = ()
    """Those of the last report. Many vehicles start on one phase, so fewer count only when they are seen twice."""
    reports_currents: bool = False
    is_familiar: bool = False
    """Whether it has shown in an earlier stay how fast it charges."""
    recalled_limit_kw: float | None = None
    charges_steadily: bool = False
    """Whether a plan has given it more than its phases carry, so that it cannot put its charge off."""
    confirmed_kwh: float = 0.0
    """Its energy when its charger last gave evidence of it."""
    reported_as: str | None = None
    """Set if its charger reports the name of a vehicle that stands at another one."""
    is_duplicate: bool = False
    """Whether both chargers have gone on reporting that name."""

    @classmethod
    def begin(cls, name: str, listed: VehicleType, charger: Charger, now: float, tapers: bool | None) -> "LiveStay":
        # Until it reports a state of charge it is taken to be empty, which errs towards being ready.
        level = BatteryLevel(listed, now, listed.floor_kwh, measured=False)
        curve = ChargeCurve.of(listed, listed.charge_kw_at(charger))
        stay = cls(name, listed, charger, now, level, vehicle=listed, curve=curve, rated_curve=curve, tapers=tapers)
        if tapers:
            stay._revise(taper_soc=USUAL_TAPER_SOC)
        return stay

    def recall(self, own_limit_kw: float | None) -> None:
        """Takes the `own_limit_kw` of an earlier stay, which holds until the vehicle takes more."""
        self.is_familiar = True
        if own_limit_kw is not None and own_limit_kw < self.curve.full_kw:
            self.recalled_limit_kw = own_limit_kw
            self._revise(max_charge_kw=own_limit_kw)

    @property
    def own_limit_kw(self) -> float | None:
        """The most that it takes, if that is less than the site file says."""
        return self.curve.full_kw if self.curve.full_kw < self.listed.charge_kw_at(self.charger) else None

    @property
    def may_lack_phases(self) -> bool:
        """Whether it may use fewer phases than its charger has, and the least charge would show it."""
        is_known = self.listed.phases is not None or self.is_familiar or bool(self.terminals)
        return self.reports_currents and not is_known and self.charger.phase_count > 1

    @property
    def fewer_phases(self) -> int | None:
        """How many phases it draws on, if that is fewer than its charger has."""
        return self.vehicle.phases if self.vehicle.phase_share_at(self.charger) < 1 else None

    def taper_allowance_s(self, from_kwh: float, to_kwh: float) -> float:
        """Returns how much longer this charge would take with the usual taper, while nobody knows if it has one."""
        if self.tapers is not None or self.vehicle.taper_soc < 1:
            return 0.0
        tapered = ChargeCurve.of(self.vehicle.model_copy(update={"taper_soc": USUAL_TAPER_SOC}), self.curve.full_kw)
        return (tapered.hours(from_kwh, to_kwh) - self.curve.hours(from_kwh, to_kwh)) * HOUR_S

    def observe_currents(self, current_a: Currents) -> bool:
        """Learns which phases it draws on, and returns whether that has changed."""
        self.reports_currents = not self.charger.is_dc
        highest_a = max(map(abs, current_a))
        if highest_a < LEAST_CURRENT_A or self.charger.is_dc:
            return False
        terminals = tuple(at for at, amps in enumerate(current_a) if abs(amps) >= ACTIVE_PHASE_SHARE * highest_a)
        is_certain = terminals == self.last_terminals or len(terminals) >= (self.vehicle.phases or 3)
        self.last_terminals = terminals
        if not is_certain or terminals == self.terminals:
            return False
        self.terminals = terminals
        self._revise(phases=len(terminals), max_charge_kw=self.recalled_limit_kw or self.listed.max_charge_kw)
        on_these_phases = self.listed.model_copy(update={"phases": len(terminals)})
        self.rated_curve = ChargeCurve.of(self.listed, on_these_phases.charge_kw_at(self.charger))
        return True

    def observe_power(self, asked_kw: float, drawn_kw: float) -> bool:
        """Learns from a charge that has settled, and returns whether plans should change."""
        listed = self.listed
        follows_setpoint = drawn_kw / asked_kw >= LEAST_DELIVERY
        has_learned_limit = self.vehicle.max_charge_kw != listed.max_charge_kw
        if has_learned_limit and drawn_kw > CLEARLY_FASTER * self.curve.full_kw:
            self.recalled_limit_kw = None
            return self._revise(max_charge_kw=listed.max_charge_kw if follows_setpoint else drawn_kw)
        soc = self.level.energy_kwh / listed.capacity_kwh
        if follows_setpoint:
            if self.tapers is None and soc > NEARLY_FULL_SOC and drawn_kw > UNTAPERED_SHARE * self.curve.full_kw:
                self.tapers = False
            return self._learn_efficiency(asked_kw, drawn_kw, soc)
        if soc > TAPERING_SOC:
            self.tapers = listed.taper_soc == 1
            return self.vehicle.taper_soc == 1 and self._revise(taper_soc=USUAL_TAPER_SOC)
        # Only an offer of all that it was thought to take can show a lower limit. Any less may be our own doing.
        was_offered_all = asked_kw >= LEAST_DELIVERY * self.curve.full_kw
        is_slower = drawn_kw < LEAST_DELIVERY * self.curve.full_kw
        return was_offered_all and is_slower and self._revise(max_charge_kw=drawn_kw)

    def _learn_efficiency(self, asked_kw: float, drawn_kw: float, soc: float) -> bool:
        """Passes a charger's small shortfall on to the planner as a lower efficiency. Returns whether that changed."""
        efficiency = self.listed.charge_efficiency * min(drawn_kw / asked_kw, 1.0)
        is_short = asked_kw - drawn_kw > LEAST_SHORTFALL * self.charger.max_charge_kw and soc <= self.vehicle.taper_soc
        is_lower = efficiency < self.vehicle.charge_efficiency - LEAST_SHORTFALL
        return is_short and is_lower and self._revise(charge_efficiency=efficiency)

    def _revise(self, **changes: float | None) -> bool:
        self.vehicle = self.vehicle.model_copy(update=changes)
        self.curve = ChargeCurve.of(self.vehicle, self.vehicle.charge_kw_at(self.charger))
        return True
