"""How fast a vehicle charges: full power up to a knee, then less in a straight line."""

from dataclasses import dataclass
from math import exp, log

from voltyard.controller.site.equipment import VehicleType


@dataclass(frozen=True, slots=True)
class ChargeCurve:
    """The power at energy E is `full_kw * (1 - taper_per_kwh * max(E - knee_kwh, 0))`."""

    full_kw: float
    efficiency: float
    knee_kwh: float = 0.0
    taper_per_kwh: float = 0.0

    @classmethod
    def of(cls, vehicle: VehicleType, full_kw: float) -> "ChargeCurve":
        return cls(full_kw, vehicle.charge_efficiency, vehicle.taper_soc * vehicle.capacity_kwh, vehicle.taper_per_kwh)

    def share(self, energy_kwh: float) -> float:
        """Returns the share of full power that the battery takes at this energy."""
        return 1.0 - self.taper_per_kwh * (energy_kwh - self.knee_kwh) if energy_kwh > self.knee_kwh else 1.0

    def hours(self, from_kwh: float, to_kwh: float) -> float:
        """Returns the shortest time in which it charges from one energy to another."""
        if to_kwh <= from_kwh:
            return 0.0
        rate = self.full_kw * self.efficiency
        if not self.taper_per_kwh or to_kwh <= self.knee_kwh:
            return (to_kwh - from_kwh) / rate
        tapering_kwh = log(self.share(from_kwh) / self.share(to_kwh)) / self.taper_per_kwh
        return (max(0.0, self.knee_kwh - from_kwh) + tapering_kwh) / rate

    def reaches_kwh(self, from_kwh: float, hours: float) -> float:
        """Returns the energy after `hours` at full power, as if the battery had no ceiling."""
        rate = self.full_kw * self.efficiency
        flat_h = min(max(self.knee_kwh - from_kwh, 0.0) / rate, hours) if self.taper_per_kwh else hours
        from_kwh += rate * flat_h
        if flat_h == hours:
            return from_kwh
        return (
            from_kwh
            + self.share(from_kwh) * (1 - exp(-self.taper_per_kwh * rate * (hours - flat_h))) / self.taper_per_kwh
        )

    def latest_kwh(self, to_kwh: float, hours: float) -> float:
        """Returns the lowest energy from which `to_kwh` can be reached in `hours`."""
        rate = self.full_kw * self.efficiency
        tapering_h = self.hours(self.knee_kwh, to_kwh) if self.taper_per_kwh else 0.0
        if not tapering_h:
            return to_kwh - hours * rate
        if hours >= tapering_h:
            return self.knee_kwh - (hours - tapering_h) * rate
        return self.knee_kwh + (1 - self.share(to_kwh) * exp(self.taper_per_kwh * rate * hours)) / self.taper_per_kwh
