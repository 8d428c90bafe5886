"""The input and the result of both methods for one vehicle."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.timebase import Floats

ROUNDING_KWH = 1e-9


@dataclass(frozen=True, eq=False)
class VehicleDispatch:
    """When one vehicle charges and feeds back. Arrays have an entry for each interval."""

    power_kw: Floats
    """On the AC side. Positive is charging."""
    energy_kwh: Floats
    """In the battery at the interval's end."""
    cost: float
    """Purchases less sales, plus wear."""
    wear_cost: float
    shortfall_kwh: float
    """By how much `end_kwh` is out of reach."""
    gap: float
    """The most that a better dispatch could save. For the search: a better one among its states."""


@dataclass(frozen=True)
class PricedStay:
    """One vehicle at one charger, with the prices that it faces. Arrays have an entry for each interval."""

    import_price_per_kwh: Floats
    export_price_per_kwh: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    start_kwh: float
    end_kwh: float
    min_kwh: float
    max_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    wear_per_kwh: float
    interval_h: float

    @property
    def rise_kwh(self) -> Floats:
        """The most that the battery can gain in each interval."""
        return np.minimum(self.max_charge_kw * self.interval_h * self.charge_efficiency, self.max_kwh - self.min_kwh)

    @property
    def fall_kwh(self) -> Floats:
        """The most that the battery can lose in each interval."""
        most_kwh = self.max_discharge_kw * self.interval_h / self.discharge_efficiency
        return np.minimum(most_kwh, self.max_kwh - self.min_kwh)

    @property
    def rise_price(self) -> Floats:
        """What it costs to store one kWh."""
        return self.import_price_per_kwh / self.charge_efficiency

    @property
    def fall_price(self) -> Floats:
        """What one stored kWh earns."""
        return (self.export_price_per_kwh - self.wear_per_kwh) * self.discharge_efficiency

    def dispatch(self, gained_kwh: Floats) -> VehicleDispatch:
        """Returns the powers and the cost of these changes in the battery's energy."""
        gained_kwh = np.where(np.abs(gained_kwh) < ROUNDING_KWH, 0.0, gained_kwh)
        bought_kwh = np.maximum(gained_kwh, 0) / self.charge_efficiency
        sold_kwh = np.maximum(-gained_kwh, 0) * self.discharge_efficiency
        energy_kwh = (self.start_kwh + np.cumsum(gained_kwh)).clip(self.min_kwh, self.max_kwh)
        wear_cost = self.wear_per_kwh * float(sold_kwh.sum())
        lacking_kwh = self.end_kwh - float(energy_kwh[-1])
        power_kw = ((bought_kwh - sold_kwh) / self.interval_h).clip(-self.max_discharge_kw, self.max_charge_kw)
        return VehicleDispatch(
            power_kw=power_kw + 0.0,  # This turns -0.0 into 0.0.
            energy_kwh=energy_kwh,
            cost=float(bought_kwh @ self.import_price_per_kwh - sold_kwh @ self.export_price_per_kwh) + wear_cost,
            wear_cost=wear_cost,
            shortfall_kwh=lacking_kwh if lacking_kwh > ROUNDING_KWH * len(gained_kwh) else 0.0,
            gap=0.0,
        )
