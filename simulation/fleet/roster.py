"""Which trucks and chargers a fleet of a given size has, and whose habits each truck follows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from voltyard.controller.errors import InputError
from voltyard.controller.site import Site
from voltyard.controller.trips import Trip
from voltyard.simulation.fleet.driving import DrivingPattern
from voltyard.simulation.fleet.learned import learn
from voltyard.simulation.fleet.presets import preset_of

Table = dict[str, Any]

PAPER_CHARGER = {"max_charge_kw": 100, "max_discharge_kw": 100}


@dataclass(frozen=True)
class Roster:
    chargers: list[Table]
    vehicles: list[Table]
    """Both as a site file holds them."""
    habits: dict[str, DrivingPattern]
    """Of the trucks whose trips are to be generated."""


def preset_roster(site: Site, trucks: int, regional_share: float) -> Roster:
    """In place of the site's fleet. Its first charger and vehicle, if any, set everything but the battery's size."""
    charger = table_of(site.chargers[0]) if site.chargers else PAPER_CHARGER
    vehicle = table_of(site.vehicles[0]) if site.vehicles else {}
    roster = Roster([], [], {})
    for index in range(trucks):
        name, bay, preset = f"t{index + 1:02}", f"c{index + 1:02}", preset_of(index, regional_share)
        roster.chargers.append(charger | {"id": bay})
        roster.vehicles.append(vehicle | {"id": name, "charger": bay, "capacity_kwh": preset.capacity_kwh})
        roster.habits[name] = preset
    return roster


def logged_roster(site: Site, log: Mapping[str, Sequence[Trip]], trucks: int, keep_recorded: bool) -> Roster:
    """The site's first trucks, then copies of them in turn. A charger that is one truck's own comes and goes with it.

    With `keep_recorded`, only the copies get generated trips.
    """
    own, users = site.vehicles, Counter(vehicle.charger for vehicle in site.vehicles)
    learned = learn(log, site.zone) if trucks > len(own) or not keep_recorded else None
    if learned == {}:
        raise InputError("history.trips: there are no trips to learn from; name a trip log there, or use the presets")
    gone = {vehicle.charger for vehicle in own[trucks:] if users[vehicle.charger] == 1}
    roster = Roster([table_of(charger) for charger in site.chargers if charger.id not in gone], [], {})
    teachers = [learned[vehicle.id] for vehicle in own if vehicle.id in learned] if learned else []
    for index in range(trucks):
        turn, place = divmod(index, len(own))
        model, vehicle = own[place], table_of(own[place])
        if turn:
            vehicle["id"] = f"{model.id}-{turn + 1}"
            if model.charger is not None and users[model.charger] == 1:
                vehicle["charger"] = f"{model.charger}-{turn + 1}"
                roster.chargers.append(table_of(site.charger_by_id[model.charger]) | {"id": vehicle["charger"]})
        roster.vehicles.append(vehicle)
        if learned and (turn or not keep_recorded):
            roster.habits[vehicle["id"]] = learned.get(model.id, teachers[place % len(teachers)])
    return roster


def table_of(section: BaseModel) -> Table:
    return section.model_dump(exclude_unset=True, exclude_none=True)
