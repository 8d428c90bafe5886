"""The site file's sections about the program rather than the hardware."""

from enum import StrEnum
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from voltyard.controller.public_holidays import holidays_of
from voltyard.controller.site.fields import Id, Kw, Section, Text
from voltyard.controller.site.integrations.sources import SeriesSource, TripsSource


class Strategy(StrEnum):
    UNCONTROLLED = "uncontrolled"
    UNIDIRECTIONAL = "unidirectional"
    BIDIRECTIONAL = "bidirectional"
    DECENTRALISED = "decentralised"


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('is not a time zone; use a name such as "Europe/Berlin"') from None
    return name


def _known_region(region: str) -> str:
    holidays_of(region)
    return region


def _currency(code: str) -> str:
    if not (len(code) == 3 and code.isascii() and code.isalpha()):
        raise ValueError('must be a three-letter code such as "EUR"')
    return code.upper()


def _solver(name: str) -> str:
    route, _, solver = name.partition(":")
    if name not in ("highs", "none") and not (route == "pyomo" and solver.isidentifier()):
        raise ValueError('must be "highs", "none", or "pyomo:<solver>" such as "pyomo:highs" or "pyomo:cbc"')
    return name


class Identity(Section):
    id: Id
    """The site's name, as used in topics."""
    timezone: Annotated[str, AfterValidator(_known_zone)]
    """Such as `"Europe/Berlin"`. Days, windows and billing periods follow it."""
    currency: Annotated[str, AfterValidator(_currency)] = "EUR"
    """Of every price and cost."""
    holidays: Annotated[str, AfterValidator(_known_region)] | None = None
    """Whose public holidays count as Sundays for the building, such as `"DE"` or `"DE-BW"`."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north, for the PV forecast."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east."""


class HistoryFiles(Section):
    prices: SeriesSource | None = None
    """Spot prices: a path, or a table with `file` and [hints](files.md#hints)."""
    building: SeriesSource | None = None
    """The building's load, likewise. Unset: none."""
    pv: SeriesSource | None = None
    """PV output before curtailment, likewise. Unset: none."""
    trips: TripsSource | None = None
    """Trips or charging sessions, likewise. Unset: every vehicle stays at home."""


class Yard(Section):
    swap_when_ready: bool = False
    """Whether staff move a charged vehicle out of its bay when another is waiting."""


class Control(Section):
    strategy: Literal["unidirectional", "bidirectional"] = "bidirectional"
    """Whether the daemon may discharge vehicles."""
    shadow: bool = False
    """Plan and report, but command nothing."""
    margin_kw: Kw = 0
    """Live control stays this far below the import limit."""
    meter_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 30
    """Age at which a meter reading no longer counts."""
    building_timeout_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """The same, for the building's meter alone."""
    pv_timeout_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """The same, for the PV's meter alone."""
    reaction_s: Annotated[float, Field(ge=0, le=300)] = 10
    """How long a charger may take to follow a setpoint."""
    setpoint_valid_s: Annotated[float, Field(ge=3, le=3600)] = 180
    """How long a setpoint above `fallback_kw` holds. Lower ones hold twice as long."""
    caution_minutes: Annotated[float, Field(ge=0, le=600)] = 15
    """Live control aims to finish this early, and 6 % of a charge's length more, where that costs little."""
    peak_caution: Annotated[float, Field(ge=0, le=1)] = 0.4
    """The peak is planned to hold against this share of the sun's usual error, and a busier building. 0: no caution."""
    limit_caution: Annotated[float, Field(ge=0, le=1)] = 0.2
    """Vehicles are planned to be ready if this share of the import limit is taken, or the day is dark. 0: neither."""
    min_on_s: Annotated[float, Field(ge=0, le=3600)] = 120
    """A charger that has started runs this long, unless a limit or the peak forbids."""
    min_off_s: Annotated[float, Field(ge=0, le=3600)] = 120
    """One that has stopped rests this long, unless a departure, a limit or the peak needs it."""
    default_stay_hours: Annotated[float, Field(ge=0, le=168)] = 6
    """How long a vehicle with no schedule and no departure time is expected to stay."""


class PlannerSettings(Section):
    solver: Annotated[str, AfterValidator(_solver)] = "highs"
    """`"highs"`, `"pyomo:<solver>"` for the full MILP through Pyomo, or `"none"` to [dispatch](dispatch.md) instead."""
    horizon_hours: Annotated[int, Field(ge=1, le=336)] = 48
    """How far live control looks ahead."""
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 60
    """For one solve. The best plan found by then is used."""
    gap: Annotated[float, Field(ge=0, le=0.5)] = 0.001
    """The search stops within this share of the best possible cost."""
    group_above: Annotated[int, Field(ge=45)] = 200
    """A fleet larger than this is planned in groups: far faster, and near the best rather than provably at it."""
    peak_search: Literal["best", "two-pass"] = "best"
    """How `plan` chooses the peak of a long span."""
    slow_s: Annotated[float, Field(ge=0)] = 30
    """A problem that takes longer than this is saved to a file, like one that fails."""

    def slowness(self, seconds: float) -> str:
        """A complaint, or nothing if the solve was quick enough."""
        return f"a solve took {seconds:.1f} s" if seconds > self.slow_s else ""


class Storage(Section):
    directory: Text = "voltyard-state"
    """Where the daemon keeps its files."""
    retention_days: Annotated[int, Field(ge=1, le=3700)] = 400
    """How many recorded days are kept."""
