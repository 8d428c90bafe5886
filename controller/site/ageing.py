"""The site file's `[ageing]`, which chooses the model of battery wear."""

from collections import Counter
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from voltyard.controller.ageing import trippe
from voltyard.controller.ageing.depth import PRESETS
from voltyard.controller.ageing.model import AgeingModel
from voltyard.controller.ageing.stress import StressModel
from voltyard.controller.ageing.table import ChargeTable
from voltyard.controller.site.equipment import Pack
from voltyard.controller.site.fields import Fee, Section, Soc

MAX_SOCS = 12
MAX_RATES = 6
MAX_FADE = 0.01


def _check_fade(value: float) -> float:
    if value > MAX_FADE:
        raise ValueError(f"must be at most {MAX_FADE}: it is a share of the capacity, so write 0.005 % as 5e-5")
    return value


Fade = Annotated[float, Field(ge=0), AfterValidator(_check_fade)]


class RestFade(Section):
    """One measurement of the capacity that a battery loses at rest."""

    soc: Soc
    """The state of charge at which the battery rests."""
    fade_per_day: Fade
    """The share of its capacity that it loses in a day."""


class ChargeFade(Section):
    """One measurement of the capacity that a battery loses in a charge."""

    start_soc: Soc
    """The state of charge at which the charge starts."""
    end_soc: Soc
    """The state of charge at which it ends."""
    rate: Annotated[float, Field(gt=0, le=20)]
    """Its C-rate: the power in capacities per hour."""
    fade: Fade
    """The share of the capacity that is lost in this one charge, not counting rest and discharge."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.end_soc <= self.start_soc:
            raise ValueError(f"end_soc ({self.end_soc:g}) must be above start_soc ({self.start_soc:g})")
        return self


def _check_unique(points: Sequence[Hashable], names: str) -> None:
    for point, count in Counter(points).items():
        if count > 1:
            raise ValueError(f"has {count} rows for {names} {point}")


def _check_rest_rows(rows: list[RestFade]) -> list[RestFade]:
    _check_unique([row.soc for row in rows], "soc")
    return rows


def _charge_table(rows: list[ChargeFade]) -> ChargeTable:
    points = [(row.start_soc, row.end_soc, row.rate) for row in rows]
    _check_unique(points, "start_soc, end_soc and rate")
    socs = {soc for row in rows for soc in (row.start_soc, row.end_soc)}
    rates = {row.rate for row in rows}
    if len(socs) > MAX_SOCS or len(rates) > MAX_RATES:
        raise ValueError(
            f"has {len(socs)} states of charge and {len(rates)} rates; the limits are {MAX_SOCS} and {MAX_RATES}"
        )
    return ChargeTable.of({point: row.fade for point, row in zip(points, rows, strict=True)})


def _check_charge_rows(rows: list[ChargeFade]) -> list[ChargeFade]:
    if rows:
        _charge_table(rows)
    return rows


class Ageing(Section):
    """How the cost of battery wear is modelled. [Battery ageing](ageing.md) explains the models."""

    model: Literal["throughput", "depth", "stress"] = "throughput"
    """
    `"throughput"` charges `wear_per_kwh` on each kWh fed back. The models `"depth"` and `"stress"` take its place.
    """
    battery_price_per_kwh: Fee = 139
    """The price of a new battery, for each kWh of capacity."""
    resale_share: Annotated[float, Field(ge=0, le=1)] = 0
    """The share of that price which a worn-out battery fetches."""
    end_of_life_share: Annotated[float, Field(ge=0, le=0.99)] = 0.8
    """A battery is worn out when it has this share of its original capacity left."""
    cycle_life: Literal["usabc", "li-ion"] = "usabc"
    """
    For `"depth"`: the cycle life at 80 % depth, which is about 4,000 cycles for `"usabc"` and 2,000 for `"li-ion"`.
    """
    temperature_c: Annotated[float, Field(ge=20, le=60)] = 26
    """For `"stress"`: the cells' mean temperature in °C, from 20 to 60. Use 20 for anything cooler."""
    discharge_fade: Fade = trippe.DISCHARGE_FADE
    """For `"stress"`: the share of the capacity that is lost each time that one full capacity is driven or fed back."""
    rest_table: Annotated[list[RestFade], Field(max_length=MAX_SOCS), AfterValidator(_check_rest_rows)] = []
    """For `"stress"`: measured loss of capacity at rest, which replaces the preset and `temperature_c`."""
    charge_table: Annotated[
        list[ChargeFade], Field(max_length=MAX_SOCS**2 * MAX_RATES), AfterValidator(_check_charge_rows)
    ] = []
    """
    For `"stress"`: measured loss of capacity in charges, which replaces the preset. It has a row for each pair of its
    states of charge at each of its rates.
    """

    @cached_property
    def priced(self) -> AgeingModel | None:
        """The chosen model with the battery's price, or None under `"throughput"`."""
        if self.model == "throughput":
            return None
        curves = PRESETS[self.cycle_life] if self.model == "depth" else self._stress_model()
        return AgeingModel(curves, self.battery_price_per_kwh * (1 - self.resale_share))

    def flat_wear_per_kwh(self, pack: Pack, charge_kw: float) -> float:
        """Returns one cost for each kWh fed back: the pack's own figure, or a typical one under the chosen model."""
        if self.priced is None:
            return pack.wear_per_kwh
        rate = charge_kw * pack.charge_efficiency / pack.capacity_kwh
        return self.priced.usual_cost_per_kwh(rate) / pack.discharge_efficiency

    def _stress_model(self) -> StressModel:
        socs, fade_per_h = trippe.rest_curve(self.temperature_c)
        if self.rest_table:
            measured_socs, per_day = np.array(sorted((row.soc, row.fade_per_day) for row in self.rest_table)).T
            socs = tuple(sorted({0.0, *measured_socs.tolist(), 1.0}))
            fade_per_h = tuple((np.interp(socs, measured_socs, per_day) / 24).tolist())
        table = _charge_table(self.charge_table) if self.charge_table else None
        return StressModel(socs, fade_per_h, self.discharge_fade, 1 - self.end_of_life_share, table)
