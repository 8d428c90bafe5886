"""The model of a fault scenario, with the keys of the scenario file. docs/faults.md explains them."""

from contextlib import suppress
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from voltyard.controller.live.events import MeterName
from voltyard.controller.site.fields import MAX_KW, Id, Kw, Rating, Section, Soc, Text, VehicleName
from voltyard.simulation.faults.kinds import KEYS, REPLAY_ONLY, FaultKind

MAX_S = 2 * 10**9
MAX_FAULTS = 10_000
MAX_LAG_S = 900


def _parse_start(value: Any) -> Any:
    """Returns the key `at` as whole seconds or as a time with its offset, and refuses anything else."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value)
    is_time = isinstance(value, datetime) and value.tzinfo is not None
    is_seconds = type(value) is int and 0 <= value <= MAX_S
    if is_time or is_seconds:
        return value
    raise ValueError("must be whole seconds from the run's start, or a time with its offset: 2026-04-01T18:00:00+02:00")


Seconds = Annotated[int, Field(ge=1, le=MAX_S)]


class Fault(Section):
    """One `[[faults]]` table. `KEYS` says which of these fields apply to each kind."""

    kind: Annotated[FaultKind, Field(strict=False)]
    at: Annotated[int | datetime, BeforeValidator(_parse_start)] = 0
    seconds: Seconds | None = None
    """If unset, the fault lasts to the end of the run."""
    device: VehicleName | None = None
    """If unset, the fault strikes every device that its kind fits."""
    kw: Annotated[float, Field(ge=-MAX_KW, le=MAX_KW)] | None = None
    share: Soc = 0.05
    by_s: Annotated[int, Field(ge=-MAX_S, le=MAX_S)] = 0
    age_s: Annotated[int, Field(ge=1, le=10**8)] = 3600
    after_s: Seconds = 300
    period_s: Seconds = 1
    taper_soc: Soc = 0.8
    taper_end_share: Annotated[float, Field(ge=0.02, le=1)] = 0.2
    charger: Id | None = None
    alone: bool = False
    phase: Annotated[int, Field(ge=1, le=3)] | None = None
    circuit: Id | None = None
    vehicle: VehicleName | None = None
    import_limit_kw: Kw | None = None
    export_limit_kw: Kw | None = None
    id: Id | None = None
    notice_s: Annotated[int, Field(ge=0, le=MAX_S)] = 0
    once: bool = False
    factor: Annotated[float, Field(ge=-1000, le=1000)] = 1
    kw_per_s: Rating = 1
    step_kwh: Rating = 0.1
    status: Literal["faulted", "unavailable"] = "faulted"
    error: Text = "OtherError"
    plugged: bool = True
    soc: Soc = 0

    @model_validator(mode="after")
    def _keys_fit_the_kind(self) -> Self:
        keys = KEYS[self.kind]
        if extra := sorted(self.model_fields_set - {"kind", *keys.allowed}):
            raise ValueError(f"{extra[0]}: does not apply to {self.kind}, whose keys are {', '.join(keys.allowed)}")
        for key in keys.required:
            if key not in self.model_fields_set:
                raise ValueError(f"{key}: is required for {self.kind}")
        self._check_values()
        return self

    def _check_values(self) -> None:
        if self.kind in (FaultKind.TRUCK_LATE, FaultKind.TRUCK_EARLY) and self.by_s <= 0:
            raise ValueError(f"by_s: must be greater than 0 for {self.kind} (got {self.by_s})")
        if self.kind is FaultKind.METER_LAGS and not 0 < self.by_s <= MAX_LAG_S:
            raise ValueError(f"by_s: must be from 1 to {MAX_LAG_S} for {self.kind} (got {self.by_s})")
        if self.kind is FaultKind.STANDBY_DRAW and (self.kw or 0) <= 0:
            raise ValueError(f"kw: must be greater than 0 for {self.kind} (got {self.kw})")
        if self.kind is FaultKind.METER_WRONG and self.factor == 1 and not self.kw:
            raise ValueError(f"factor: {self.kind} needs a factor other than 1, or an offset in kw")
        if self.kind is FaultKind.GRID_ORDER and self.import_limit_kw is None and self.export_limit_kw is None:
            raise ValueError(f"import_limit_kw: {self.kind} needs this, export_limit_kw or both")

    def start(self, origin: float) -> float:
        """Returns the whole second at which the fault begins, in a run that starts at `origin`."""
        start = self.at.timestamp() if isinstance(self.at, datetime) else origin + self.at
        return start // 1


class FaultScenario(Section):
    """A whole scenario file."""

    version: Annotated[int, Field(ge=1, le=1)]
    reaction_s: Annotated[int, Field(ge=0, le=300)] = 0
    """How long devices take to follow a command."""
    meter_period_s: Annotated[int, Field(ge=1, le=900)] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed for the jitter, the noise and each device's imperfections."""
    imperfect: bool = False
    """Whether every device has the ordinary imperfections of a real one."""
    missing_meters: list[MeterName] = []
    """The meters that the site does not have."""
    faults: Annotated[list[Fault], Field(max_length=MAX_FAULTS)] = []

    @property
    def replay_only(self) -> list[FaultKind]:
        """The kinds of fault in this scenario that only `replay` can play."""
        return sorted({fault.kind for fault in self.faults} & REPLAY_ONLY)

    def without(self, kinds: frozenset[FaultKind]) -> Self:
        """Returns the scenario without the faults of these kinds."""
        return self.model_copy(update={"faults": [fault for fault in self.faults if fault.kind not in kinds]})
