"""The keys of a sizing file, and their checks. docs/sizing.md explains the file."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from voltyard.controller.site.fields import Id, Kw, Rating, Section, Soc, Text
from voltyard.controller.site.integrations.sources import SeriesSource
from voltyard.simulation.studies.definition import MAX_DAYS, Changes, Day

MAX_STORAGES = 3

Price = Annotated[float, Field(ge=0, le=1e9)]
Years = Annotated[float, Field(ge=1, le=100)]


class Offer(Section):
    """Equipment that may be built, with its prices."""

    max_kw: Kw
    """The largest size allowed, including what exists."""
    cost_per_kw: Price = 0
    """The price of each kW that is added."""
    fixed_cost: Price = 0
    """A price that is due if anything at all is added."""
    life_years: Years | None = None
    """The equipment is bought again after so many years. If unset, it lasts for the whole lifecycle."""
    upkeep_share: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The share of the purchase price that upkeep costs each year."""


class PvOffer(Offer):
    existing_kw: Kw | None = None
    """The size that is already there and paid for. If unset, it is the site's `pv.peak_kw`."""
    history: SeriesSource | None = None
    """The output of a plant like the new one. If unset, it is the site's `history.pv`."""
    history_peak_kw: Rating | None = None
    """The rating of that plant."""

    @model_validator(mode="after")
    def _check_history_has_rating(self) -> Self:
        if (self.history is None) != (self.history_peak_kw is None):
            raise ValueError("history and history_peak_kw go together")
        return self


class WindOffer(Offer):
    speeds: SeriesSource
    """A file of wind speeds at hub height."""


class GridOffer(Offer):
    existing_kw: Kw | None = None
    """The size that is already there and paid for. If unset, it is the site's `grid.import_limit_kw`."""
    fee_per_month: Price = 0
    """A standing charge that does not depend on the size."""


class StorageOffer(Offer):
    name: Id = "storage"
    """A name that distinguishes this storage from the others on offer."""
    max_kwh: Kw
    """The largest capacity that may be built."""
    cost_per_kwh: Price
    """The price of each kWh of capacity."""
    efficiency: Annotated[float, Field(ge=0.25, le=1)] = 0.85
    """The efficiency of a round trip."""
    min_soc: Soc = 0.1
    """The storage is never discharged below this state of charge."""
    max_soc: Soc = 1.0
    """The storage is never charged above this state of charge."""

    @property
    def usable_share(self) -> float:
        return self.max_soc - self.min_soc

    @property
    def one_way_efficiency(self) -> float:
        """The efficiency of charging and of discharging, which share the round trip's loss equally."""
        return float(self.efficiency**0.5)

    @model_validator(mode="after")
    def _check_soc_range(self) -> Self:
        if self.min_soc >= self.max_soc:
            raise ValueError(f"min_soc ({self.min_soc:g}) must be below max_soc ({self.max_soc:g})")
        return self


class Sizing(Section):
    """A whole sizing file."""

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
    """The length of the lifecycle."""
    discount_rate: Annotated[float, Field(ge=0, le=0.5)] = 0
    """The yearly discount rate, such as 0.05."""
    typical_weeks: Annotated[int, Field(ge=1, le=60)] = 6
    """How many weeks stand for a longer history, in addition to the hardest ones."""
    pv: PvOffer | None = None
    wind: WindOffer | None = None
    grid: GridOffer | None = None
    storage: Annotated[list[StorageOffer], Field(max_length=MAX_STORAGES)] = []

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if not 0 < (self.end - self.first).days <= MAX_DAYS:
            raise ValueError(f"to must come 1 to {MAX_DAYS} days after from; the day given as to is excluded")
        for name, count in Counter(["pv", "wind", "grid", *(each.name for each in self.storage)]).items():
            if count > 1:
                raise ValueError(f"storage: the name {name} is taken; give each [[storage]] a name of its own")
        return self
