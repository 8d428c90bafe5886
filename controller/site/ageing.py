"""The site file's section about what use and rest cost a battery."""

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

MOST_SOCS, MOST_RATES = 12, 6
MOST_FADE = 0.01


def _fade(value: float) -> float:
    if value > MOST_FADE:
        raise ValueError(f"must be at most {MOST_FADE}: it is a share of the capacity, so write 0.005 % as 5e-5")
    return value


Fade = Annotated[float, Field(ge=0), AfterValidator(_fade)]


class RestFade(Section):
    soc: Soc
    """The state of charge at which the battery rests."""
    fade_per_day: Fade
    """Share of its capacity that it loses in a day."""


class ChargeFade(Section):
    start_soc: Soc
    """Where the charge starts."""
    end_soc: Soc
    """Where it ends."""
    rate: Annotated[float, Field(gt=0, le=20)]
    """Its power, in capacities an hour."""
    fade: Fade
    """Share of the capacity that this one charge takes, without rest and discharge."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.end_soc <= self.start_soc:
            raise ValueError(f"end_soc ({self.end_soc:g}) must be above start_soc ({self.start_soc:g})")
        return self


def _each_once(points: Sequence[Hashable], names: str) -> None:
    for point, count in Counter(points).items():
        if count > 1:
            raise ValueError(f"has {count} rows for {names} {point}")


def _rest_rows(rows: list[RestFade]) -> list[RestFade]:
    _each_once([row.soc for row in rows], "soc")
    return rows


def _charge_table(rows: list[ChargeFade]) -> ChargeTable:
    points = [(row.start_soc, row.end_soc, row.rate) for row in rows]
    _each_once(points, "start_soc, end_soc and rate")
    socs, rates = {soc for point in points for soc in point[:2]}, {row.rate for row in rows}
    if len(socs) > MOST_SOCS or len(rates) > MOST_RATES:
        raise ValueError(
            f"has {len(socs)} states of charge and {len(rates)} rates; the limits are {MOST_SOCS} and {MOST_RATES}"
        )
    return ChargeTable.of({point: row.fade for point, row in zip(points, rows, strict=True)})


def _charge_rows(rows: list[ChargeFade]) -> list[ChargeFade]:
    if rows:
        _charge_table(rows)
    return rows


class Ageing(Section):
    model: Literal["throughput", "depth", "stress"] = "throughput"
    """`"throughput"` is `wear_per_kwh` on each kWh fed back. [`"depth"` and `"stress"`](ageing.md) take its place."""
    battery_price_per_kwh: Fee = 139
    """Of a new battery, for each kWh of capacity."""
    resale_share: Annotated[float, Field(ge=0, le=1)] = 0
    """Share of that price which a worn-out battery fetches."""
    end_of_life_share: Annotated[float, Field(ge=0, le=0.99)] = 0.8
    """Share of its first capacity at which a battery is worn out."""
    cycle_life: Literal["usabc", "li-ion"] = "usabc"
    """For `"depth"`: about 4,000 cycles at 80 % depth, or 2,000."""
    temperature_c: Annotated[float, Field(ge=20, le=60)] = 26
    """For `"stress"`: the cells' mean temperature, 20 to 60. Take 20 for anything cooler."""
    discharge_fade: Fade = trippe.DISCHARGE_FADE
    """For `"stress"`: share of the capacity that is lost with each capacity's worth driven or fed back."""
    rest_table: Annotated[list[RestFade], Field(max_length=MOST_SOCS), AfterValidator(_rest_rows)] = []
    """For `"stress"`: measured fade at rest, in place of the preset and `temperature_c`."""
    charge_table: Annotated[
        list[ChargeFade], Field(max_length=MOST_SOCS**2 * MOST_RATES), AfterValidator(_charge_rows)
    ] = []
    """For `"stress"`: measured fade of charges, in place of the preset: each pair of its levels at each rate."""

    @cached_property
    def priced(self) -> AgeingModel | None:
        """None under `"throughput"`."""
        if self.model == "throughput":
            return None
        curves = PRESETS[self.cycle_life] if self.model == "depth" else self._stress()
        return AgeingModel(curves, self.battery_price_per_kwh * (1 - self.resale_share))

    def flat_wear_per_kwh(self, pack: Pack, charge_kw: float) -> float:
        """For each kWh fed back: the pack's own figure, or one that stands for the model."""
        if self.priced is None:
            return pack.wear_per_kwh
        rate = charge_kw * pack.charge_efficiency / pack.capacity_kwh
        return self.priced.usual_cost_per_kwh(rate) / pack.discharge_efficiency

    def _stress(self) -> StressModel:
        socs, fade_per_h = trippe.rest_curve(self.temperature_c)
        if self.rest_table:
            seen_socs, per_day = np.array(sorted((row.soc, row.fade_per_day) for row in self.rest_table)).T
            socs = tuple(sorted({0.0, *seen_socs.tolist(), 1.0}))
            fade_per_h = tuple((np.interp(socs, seen_socs, per_day) / 24).tolist())
        table = _charge_table(self.charge_table) if self.charge_table else None
        return StressModel(socs, fade_per_h, self.discharge_fade, 1 - self.end_of_life_share, table)
