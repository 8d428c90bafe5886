"""The site file's sections about the program rather than the hardware."""

from enum import StrEnum
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, Field

from voltyard.controller.public_holidays import holidays_of
from voltyard.controller.site.fields import Id, Kw, Section, Text
from voltyard.controller.site.integrations.sources import SeriesSource, TripsSource


class Strategy(StrEnum):
    """The ways of charging that `plan`, `replay` and studies compare."""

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
    interface, _, solver = name.partition(":")
    if name not in ("highs", "none") and not (interface == "pyomo" and solver.isidentifier()):
        raise ValueError('must be "highs", "none", or "pyomo:<solver>" such as "pyomo:highs" or "pyomo:cbc"')
    return name


class Identity(Section):
    """The site's name, time zone, currency and position."""

    id: Id
    """The site's name, as used in MQTT topics."""
    timezone: Annotated[str, AfterValidator(_known_zone)]
    """The site's time zone, such as `"Europe/Berlin"`. Days, windows and billing periods follow it."""
    currency: Annotated[str, AfterValidator(_currency)] = "EUR"
    """The three-letter code of the currency of every price and cost."""
    holidays: Annotated[str, AfterValidator(_known_region)] | None = None
    """
    The country or region, such as `"DE"` or `"DE-BW"`, whose public holidays count as Sundays in the forecast of the
    building's load.
    """
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """The site's latitude in degrees north, for the PV forecast."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Its longitude in degrees east."""


class HistoryFiles(Section):
    """
    The files of recorded data, such as `plan` and `replay` run on. Each key takes a path, or a table with `file` and
    [hints](files.md#hints).
    """

    prices: SeriesSource | None = None
    """The file of spot prices."""
    building: SeriesSource | None = None
    """The file of the building's load. Unset: the building draws nothing."""
    pv: SeriesSource | None = None
    """The file of PV output before curtailment. Unset: there is no output."""
    trips: TripsSource | None = None
    """The file of trips or charging sessions. Unset: every vehicle stays at the depot."""


class Yard(Section):
    """How vehicles are moved at the depot."""

    swap_when_ready: bool = False
    """Whether staff move a charged vehicle away from its charger when another is waiting."""


class Control(Section):
    """The settings of live control."""

    strategy: Literal["unidirectional", "bidirectional"] = "bidirectional"
    """`"bidirectional"` lets the daemon discharge vehicles, and `"unidirectional"` does not."""
    shadow: bool = False
    """Whether the daemon only plans and reports, and sends no commands."""
    margin_kw: Kw = 0
    """Live control stays this far below the import limit."""
    meter_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 30
    """The age at which a meter reading no longer counts."""
    building_timeout_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """The same age for the building's meter alone. Unset: `meter_timeout_s`."""
    pv_timeout_s: Annotated[float, Field(gt=0, le=3600)] | None = None
    """The same age for the PV's meter alone. Unset: `meter_timeout_s`."""
    reaction_s: Annotated[float, Field(ge=0, le=300)] = 10
    """How long a charger may take to follow a setpoint."""
    setpoint_valid_s: Annotated[float, Field(ge=3, le=3600)] = 180
    """The lease: how long a setpoint above `fallback_kw` is valid. Lower setpoints are valid twice as long."""
    caution_minutes: Annotated[float, Field(ge=0, le=600)] = 15
    """
    Where it costs little, live control aims to finish charging this long before departure, and earlier still by 6 % of
    the time that the charge takes.
    """
    peak_caution: Annotated[float, Field(ge=0, le=1)] = 0.4
    """
    The plan keeps its peak even if PV falls short by this share of its usual forecast error, and the building draws
    more than forecast. 0 turns this off.
    """
    limit_caution: Annotated[float, Field(ge=0, le=1)] = 0.2
    """
    The plan has vehicles ready even if other load takes this share of the import limit, or the day is dark. 0 turns
    both off.
    """
    min_on_s: Annotated[float, Field(ge=0, le=3600)] = 120
    """A charger that has started runs for at least this long, unless a limit or the peak forbids it."""
    min_off_s: Annotated[float, Field(ge=0, le=3600)] = 120
    """A charger that has stopped rests for at least this long, unless a departure, a limit or the peak needs it."""
    default_stay_hours: Annotated[float, Field(ge=0, le=168)] = 6
    """How long a vehicle with no schedule and no departure time is expected to stay."""


class PlannerSettings(Section):
    """How plans are computed."""

    solver: Annotated[str, AfterValidator(_solver)] = "highs"
    """
    `"highs"` for the built-in solver, `"pyomo:<solver>"` for the full mixed-integer model through Pyomo, or `"none"` to
    use [the dispatch heuristic](dispatch.md) instead.
    """
    horizon_hours: Annotated[int, Field(ge=1, le=336)] = 48
    """How far ahead live control plans."""
    time_limit_s: Annotated[float, Field(gt=0, le=86400)] = 60
    """The time limit of one solve. The best plan that has been found by then is used."""
    gap: Annotated[float, Field(ge=0, le=0.5)] = 0.001
    """The search stops once a plan is within this share of the best possible cost."""
    group_above: Annotated[int, Field(ge=45)] = 200
    """
    A fleet with more vehicles than this is planned in groups. That is far faster, and gives a plan that is near the
    best but not proven to be.
    """
    peak_search: Literal["best", "two-pass"] = "best"
    """How `plan` chooses the peak of a long span: `"best"` or `"two-pass"`."""
    slow_s: Annotated[float, Field(ge=0)] = 30
    """A problem that takes longer than this to solve is saved to a file, like one that fails."""

    def slow_solve_message(self, seconds: float) -> str:
        """Returns a message if a solve of so many seconds counts as slow, and otherwise an empty string."""
        return f"a solve took {seconds:.1f} s" if seconds > self.slow_s else ""


class Storage(Section):
    """Where the daemon keeps its state and its recordings."""

    directory: Text = "voltyard-state"
    """The folder for the daemon's files."""
    retention_days: Annotated[int, Field(ge=1, le=3700)] = 400
    """How many days of recordings are kept."""
