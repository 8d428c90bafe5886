"""A plugged-in battery: its energy, and how fast it really charges."""

from dataclasses import dataclass

from controller.curve import Curve
from controller.site.equipment import Charger, Pack, VehicleType
from controller.timebase import HOUR_S

JITTER_SOC, JITTER_GAIN = 0.02, 0.2
"""A reported state of charge this close to the reckoned one only nudges it."""
BRIM_SOC = 0.97
"""Above this, a battery that takes no power is full."""
TAPERING_SOC, USUAL_TAPER_SOC = 0.7, 0.8
LEAST_DELIVERY = 0.85
"""A share of the setpoint down to this is a charger's tolerance. Less is a limit of the vehicle's."""


@dataclass(slots=True)
class Level:
    """A battery's energy, carried forward between reports by its measured power."""

    pack: Pack
    time: float
    energy_kwh: float
    measured: bool
    power_kw: float = 0.0
    at_brim: bool = False
    gained_kwh: float = 0.0
    """By metered power alone, since it plugged in."""

    def at(self, now: float) -> float:
        pack, power_kw = self.pack, self.power_kw
        rate = power_kw * pack.charge_efficiency if power_kw > 0 else power_kw / pack.discharge_efficiency
        return min(max(self.energy_kwh + rate * max(now - self.time, 0) / HOUR_S, 0.0), pack.capacity_kwh)

    def gained_by(self, now: float) -> float:
        return self.gained_kwh + (self.at(now) - self.energy_kwh)

    def update(self, time: float, power_kw: float, soc: float | None = None, refuses: bool = False) -> None:
        """`refuses` says that it is offered power and takes none."""
        capacity_kwh, energy_kwh = self.pack.capacity_kwh, self.at(time)
        self.gained_kwh += energy_kwh - self.energy_kwh
        if soc is not None:
            error_kwh = soc * capacity_kwh - energy_kwh
            jitter = self.measured and abs(error_kwh) <= JITTER_SOC * capacity_kwh
            energy_kwh += JITTER_GAIN * error_kwh if jitter else error_kwh
            self.measured = True
            self.at_brim = soc >= BRIM_SOC and power_kw >= -1 and (refuses or self.at_brim)
        self.time, self.power_kw, self.energy_kwh = time, power_kw, capacity_kwh if self.at_brim else energy_kwh


@dataclass(slots=True)
class LiveStay:
    name: str
    listed: VehicleType
    """As the site file has it."""
    charger: Charger
    since: float
    level: Level
    vehicle: VehicleType
    """As it has turned out to behave, where that is slower."""
    curve: Curve
    departure: float | None = None
    departure_soc: float | None = None
    tapers: bool | None = None
    """Whether it has shown a taper that the site file does not give. None until it has shown either."""

    @classmethod
    def begin(cls, name: str, listed: VehicleType, charger: Charger, now: float, tapers: bool | None) -> "LiveStay":
        # Until it reports a state of charge it is taken to be empty, which errs towards being ready.
        level = Level(listed, now, listed.floor_kwh, measured=False)
        stay = cls(name, listed, charger, now, level, listed, Curve.of(listed, listed.charge_kw_at(charger)))
        stay.tapers = tapers
        if tapers:
            stay._revise(taper_soc=USUAL_TAPER_SOC)
        return stay

    def doubt_s(self, from_kwh: float, to_kwh: float) -> float:
        """How much longer this charge would take with the usual taper, as long as nobody knows whether it has one."""
        if self.tapers is not None or self.vehicle.taper_soc < 1:
            return 0.0
        tapered = Curve.of(self.vehicle.model_copy(update={"taper_soc": USUAL_TAPER_SOC}), self.curve.full_kw)
        return (tapered.hours(from_kwh, to_kwh) - self.curve.hours(from_kwh, to_kwh)) * HOUR_S

    def observe(self, asked_kw: float, drawn_kw: float) -> bool:
        """Learns from a charge that has had time to settle, and tells whether plans should change."""
        listed, vehicle, share = self.listed, self.vehicle, drawn_kw / asked_kw
        if drawn_kw > 1.05 * self.curve.full_kw and vehicle.max_charge_kw != listed.max_charge_kw:
            return self._revise(max_charge_kw=listed.max_charge_kw)
        soc = self.level.energy_kwh / listed.capacity_kwh
        if share >= LEAST_DELIVERY:
            if self.tapers is None and soc > 0.9 and drawn_kw > 0.8 * self.curve.full_kw:
                self.tapers = False
            # Less power for a setpoint looks to the planner like a lower efficiency.
            efficiency = listed.charge_efficiency * min(share, 1.0)
            slower = asked_kw - drawn_kw > 0.02 * self.charger.max_charge_kw and soc <= vehicle.taper_soc
            slower &= efficiency < vehicle.charge_efficiency - 0.02
            return slower and self._revise(charge_efficiency=efficiency)
        if soc > TAPERING_SOC:
            self.tapers = listed.taper_soc == 1
            return vehicle.taper_soc == 1 and self._revise(taper_soc=USUAL_TAPER_SOC)
        return drawn_kw < LEAST_DELIVERY * self.curve.full_kw and self._revise(max_charge_kw=drawn_kw)

    def _revise(self, **changes: float | None) -> bool:
        self.vehicle = self.vehicle.model_copy(update=changes)
        self.curve = Curve.of(self.vehicle, self.vehicle.charge_kw_at(self.charger))
        return True
