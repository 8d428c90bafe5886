"""Which vehicle an id tag stands for. A tag is a card's number, a vehicle's MAC address or a contract id."""

import re
from collections import Counter

from voltyard.controller.errors import InputError
from voltyard.controller.site import Site


def _normalise(tag: str) -> str:
    """Returns the form in which tags are compared. OCPP ignores case, and makers spell MAC addresses differently."""
    tag = tag.strip().casefold().removeprefix("vid:")
    return re.sub("[:-]", "", tag) if re.fullmatch(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}", tag) else tag


class TagRegistry:
    """The tags that the site knows: its vehicles' ids and `tags`, and its chargers' `start_tag`."""

    def __init__(self, site: Site) -> None:
        self._vehicle_ids = site.vehicle_by_id
        self._accept_unknown = site.ocpp.accept_unknown_tags
        self._start_tags = {_normalise(charger.ocpp.start_tag) for charger in site.chargers if charger.ocpp.start_tag}
        # Vehicle ids that differ only in case are matched by their exact spelling alone.
        spellings = Counter(map(_normalise, self._vehicle_ids))
        self._vehicle_by_tag = {
            _normalise(name): name for name in self._vehicle_ids if spellings[_normalise(name)] == 1
        }
        for vehicle in site.vehicles:
            for tag in vehicle.tags or ():
                owner = (
                    tag if tag in self._vehicle_ids else self._vehicle_by_tag.setdefault(_normalise(tag), vehicle.id)
                )
                if owner != vehicle.id:
                    raise InputError(f"vehicles[{vehicle.id}].tags: {tag!r} already stands for vehicle {owner}")

    def vehicle(self, *tags: str) -> str | None:
        """Returns the id of the first vehicle that one of the tags stands for."""
        for tag in tags:
            vehicle = tag if tag in self._vehicle_ids else self._vehicle_by_tag.get(_normalise(tag))
            if vehicle:
                return vehicle
        return None

    def knows(self, *tags: str) -> bool:
        return self.vehicle(*tags) is not None or any(_normalise(tag) in self._start_tags for tag in tags)

    def accepts(self, *tags: str) -> bool:
        return self._accept_unknown or self.knows(*tags)
