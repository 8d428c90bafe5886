"""Parses the request bodies of an operator's changes: a vehicle's override, and a correction of the peak."""

from dataclasses import replace
from datetime import datetime
from typing import Annotated, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from voltyard.controller.errors import InputError
from voltyard.controller.live.controller import Controller
from voltyard.controller.live.depot.overrides import Override
from voltyard.controller.site import Site
from voltyard.controller.site.fields import Kw, Soc
from voltyard.controller.timebase import DAY_S

FURTHEST_DAYS = 30
HIGHEST_PEAK_SHARE = 2.0
"""Of the import limit. No connection carries more for a quarter of an hour, so a higher peak is a mistake."""

Body = TypeVar("Body", bound=BaseModel)


class UnknownVehicleError(InputError):
    """The vehicle is not plugged in, not scheduled and not in the site file."""


class OverrideChange(BaseModel):
    """A field that is left out stays as it is, and null withdraws it."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    vehicle: Annotated[str, Field(max_length=100)]
    charge_now: bool | None = None
    departure: Annotated[str, Field(max_length=40)] | None = None
    departure_soc: Soc | None = None


class PeakCorrection(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    peak_kw: Kw


def _parse(model: type[Body], body: bytes) -> Body:
    try:
        return model.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(": ".join([*map(str, first["loc"]), first["msg"]])) from None


def read_peak_kw(body: bytes, site: Site) -> float:
    """Returns the corrected peak."""
    peak_kw = _parse(PeakCorrection, body).peak_kw
    limit_kw = site.grid.import_limit_kw
    if peak_kw > HIGHEST_PEAK_SHARE * limit_kw:
        raise InputError(f"peak_kw: {peak_kw:g} kW is far above the import limit of {limit_kw:g} kW; is it in W?")
    return peak_kw


def read_change(body: bytes, controller: Controller, now: float) -> tuple[str, Override]:
    """Returns the vehicle's name, and its override with the change applied."""
    change = _parse(OverrideChange, body)
    name, given = change.vehicle, change.model_fields_set
    site, fleet = controller.site, controller.state.fleet
    is_plugged_in = any(stay.name == name for stay in fleet.stays.values())
    if not is_plugged_in and name not in site.vehicle_by_id and name not in fleet.schedules:
        raise UnknownVehicleError(f"vehicle: no vehicle named {name!r} is plugged in, scheduled or in the site file")
    override = fleet.overrides.of(name)
    vehicle = site.vehicle_by_id.get(name, site.unknown_vehicle)
    if "charge_now" in given:
        override = replace(override, charge_now=bool(change.charge_now))
    if "departure_soc" in given:
        if (change.departure_soc or 0.0) > vehicle.max_soc:
            raise InputError(f"departure_soc: {name} is never charged above {vehicle.max_soc:.0%}")
        override = replace(override, departure_soc=change.departure_soc)
    if "departure" in given:
        departure = None if change.departure is None else _parse_departure(change.departure, controller, now)
        override = override.moving(fleet.trips_without_override(name, now), departure)
    return name, override


def _parse_departure(text: str, controller: Controller, now: float) -> float:
    try:
        if ":" not in text:
            raise ValueError("a date alone is not a departure time")
        wall = datetime.fromisoformat(text)
        # Where the clocks change, a local time can mean two moments. The earlier errs towards being ready.
        candidates = (
            [wall] if wall.tzinfo else [wall.replace(tzinfo=controller.site.zone, fold=fold) for fold in (0, 1)]
        )
        moment = min(each.timestamp() for each in candidates)
    except (ValueError, OverflowError):
        raise InputError("departure: must be ISO 8601, such as 2026-04-14T06:30+02:00") from None
    if not now < moment <= now + FURTHEST_DAYS * DAY_S:
        raise InputError(f"departure: must lie in the future, by at most {FURTHEST_DAYS} days")
    return moment
