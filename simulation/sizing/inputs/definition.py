"""Everything that a sizing file says."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Id, Kw, Rating, Section, Soc, Text
from voltyard.controller.site.integrations.sources import SeriesSource
from voltyard.simulation.studies.definition import MAX_DAYS, Changes, Day

MOST_STORAGES = 3

Price = Annotated[float, Field(ge=0, le=1e9)]
Years = Annotated[float, Field(ge=1, le=100)]


class Offer(Section):
    max_kw: Kw
    """The most that there may be, with what exists."""
    cost_per_kw: Price = 0
    """For each kW that is added."""
    fixed_cost: Price = 0
    """Due if anything is added."""
    life_years: Years | None = None
    """It is bought again after so long. Unset: it lasts."""
    upkeep_share: Annotated[float, Field(ge=0, le=0.5)] = 0
    """Share of its price that falls due each year."""


class PvOffer(Offer):
    existing_kw: Kw | None = None
    """What is there and paid for. Unset: the site's `pv.peak_kw`."""
    history: SeriesSource | None = None
    """The output of a plant like the new one. Unset: the site's `history.pv`."""
    history_peak_kw: Rating | None = None
    """That plant's rating."""

    @model_validator(mode="after")
    def _history_has_its_rating(self) -> Self:
        if (self.history is None) != (self.history_peak_kw is None):
            raise ValueError("history and history_peak_kw go together")
        return self


class WindOffer(Offer):
    speeds: SeriesSource
    """Wind speeds at the hub's height."""


class GridOffer(Offer):
    existing_kw: Kw | None = None
    """What is there and paid for. Unset: the site's `grid.import_limit_kw`."""
    fee_per_month: Price = 0
    """A standing charge, whatever the size."""


class StorageOffer(Offer):
    name: Id = "storage"
    """Tells one offer from another."""
    max_kwh: Kw
    """The most capacity that may be built."""
    cost_per_kwh: Price
    """For each kWh of capacity."""
    efficiency: Annotated[float, Field(ge=0.25, le=1)] = 0.85
    """Of a round trip."""
    min_soc: Soc = 0.1
    """Never discharged below this."""
    max_soc: Soc = 1.0
    """Never charged above this."""

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g})")
        return self


class Sizing(Section):
    version: Literal[1] = 1
    """The version of the sizing file's format."""
    site: Text
    """The site file, whose `[history]` covers the days."""
    first: Day = Field(alias="from")
    """The first local day. The days stand for every year, so a whole year is best."""
    end: Day = Field(alias="to")
    """The day after the last."""
    set: Changes = {}
    """Site keys to change, such as `{ "tariff.demand_charge_per_kw" = 100 }`."""
    strategy: Literal["unidirectional", "bidirectional"] = "bidirectional"
    """How the trucks will be charged."""
    years: Annotated[int, Field(ge=1, le=100)] = 20
    """The lifecycle."""
    discount_rate: Annotated[float, Field(ge=0, le=0.5)] = 0
    """For each year, such as 0.05."""
    typical_weeks: Annotated[int, Field(ge=1, le=60)] = 6
    """How many weeks stand for a longer history, beside the hardest ones."""
    pv: PvOffer | None = None
    wind: WindOffer | None = None
    grid: GridOffer | None = None
    storage: Annotated[list[StorageOffer], Field(max_length=MOST_STORAGES)] = []

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if not 0 < (self.end - self.first).days <= MAX_DAYS:
            raise ValueError(f"to must come 1 to {MAX_DAYS} days after from; the day given as to is excluded")
        for name, count in Counter(["pv", "wind", "grid", *(each.name for each in self.storage)]).items():
            if count > 1:
                raise ValueError(f"storage: the name {name} is taken; give each [[storage]] a name of its own")
        return self
