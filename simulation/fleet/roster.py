"""Decides which trucks and chargers a fleet of a given size has, and which driving pattern each truck follows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.trips import Trip
from voltyard.simulation.fleet.driving import DrivingPattern
from voltyard.simulation.fleet.learned import LearnedPattern, learn_patterns
from voltyard.simulation.fleet.presets import preset_of

Table = dict[str, Any]
"""A charger or a vehicle as a site file holds it."""

DEFAULT_CHARGER = {"max_charge_kw": 100, "max_discharge_kw": 100}
"""The charger in the base scenario of Biedenbach and Strunz (2024)."""


@dataclass(frozen=True)
class Roster:
    """The chargers and vehicles of a fleet."""

    chargers: list[Table]
    vehicles: list[Table]
    patterns: dict[str, DrivingPattern]
    """The driving pattern of each truck whose trips are to be generated, by its id."""


def preset_roster(site: Site, trucks: int, regional_share: float) -> Roster:
    """Returns a fleet of preset trucks, each with its own charger, to replace the site's fleet.

    The site's first charger and first vehicle, if it has any, supply everything but the battery's capacity.
    """
    charger = table_of(site.chargers[0]) if site.chargers else DEFAULT_CHARGER
    vehicle = table_of(site.vehicles[0]) if site.vehicles else {}
    roster = Roster(chargers=[], vehicles=[], patterns={})
    for index in range(trucks):
        vehicle_id = f"t{index + 1:02}"
        charger_id = f"c{index + 1:02}"
        preset = preset_of(index, regional_share)
        roster.chargers.append(charger | {"id": charger_id})
        roster.vehicles.append(vehicle | {"id": vehicle_id, "charger": charger_id, "capacity_kwh": preset.capacity_kwh})
        roster.patterns[vehicle_id] = preset
    return roster


def logged_roster(site: Site, log: Mapping[str, Sequence[Trip]], trucks: int, keep_recorded: bool) -> Roster:
    """Returns a fleet of the site's first trucks and, if more are wanted, copies of them in turn.

    A charger that only one truck uses is removed or copied with that truck. Patterns are learned from `log`, and a
    truck that has no trips there borrows another's. With `keep_recorded`, only the copies get a pattern.
    """
    originals = site.vehicles
    learned: dict[str, LearnedPattern] = {}
    if trucks > len(originals) or not keep_recorded:
        learned = learn_patterns(log, site.zone)
        if not learned:
            raise InputError(
                "history.trips: there are no trips to learn from; name a trip log there, or use the presets"
            )
    lendable = [learned[vehicle.id] for vehicle in originals if vehicle.id in learned]

    trucks_per_charger = Counter(vehicle.charger for vehicle in originals)
    dedicated = {charger for charger, count in trucks_per_charger.items() if count == 1}
    removed = dedicated & {vehicle.charger for vehicle in originals[trucks:]}
    chargers = [table_of(charger) for charger in site.chargers if charger.id not in removed]
    roster = Roster(chargers, vehicles=[], patterns={})
    for index in range(trucks):
        copy_number, position = divmod(index, len(originals))
        original = originals[position]
        vehicle = table_of(original)
        is_copy = copy_number > 0
        if is_copy:
            vehicle["id"] = f"{original.id}-{copy_number + 1}"
            if original.charger is not None and original.charger in dedicated:
                vehicle["charger"] = f"{original.charger}-{copy_number + 1}"
                roster.chargers.append(table_of(site.charger_by_id[original.charger]) | {"id": vehicle["charger"]})
        roster.vehicles.append(vehicle)
        if is_copy or not keep_recorded:
            roster.patterns[vehicle["id"]] = learned.get(original.id, lendable[position % len(lendable)])
    return roster


def table_of(section: BaseModel) -> Table:
    """Returns the keys that a section of a site file was given, without the defaults."""
    return section.model_dump(exclude_unset=True, exclude_none=True)
