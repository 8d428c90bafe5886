"""Which vehicle a card, a MAC address or a contract id stands for."""

import re
from collections import Counter

from voltyard.controller.errors import InputError
from voltyard.controller.site import Site


def _plain(tag: str) -> str:
    """OCPP ignores case, and makers spell a vehicle's MAC address each in their own way."""
    tag = tag.strip().casefold().removeprefix("vid:")
    return re.sub("[:-]", "", tag) if re.fullmatch(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}", tag) else tag


class Tags:
    def __init__(self, site: Site) -> None:
        self._ids, self._accept_unknown = site.vehicle_by_id, site.ocpp.accept_unknown_tags
        self._own = {_plain(charger.ocpp.start_tag) for charger in site.chargers if charger.ocpp.start_tag}
        spellings = Counter(map(_plain, self._ids))
        self._vehicles = {_plain(name): name for name in self._ids if spellings[_plain(name)] == 1}
        for vehicle in site.vehicles:
            for tag in vehicle.tags or ():
                owner = tag if tag in self._ids else self._vehicles.setdefault(_plain(tag), vehicle.id)
                if owner != vehicle.id:
                    raise InputError(f"vehicles[{vehicle.id}].tags: {tag!r} already stands for vehicle {owner}")

    def vehicle(self, *tags: str) -> str | None:
        return next(filter(None, (tag if tag in self._ids else self._vehicles.get(_plain(tag)) for tag in tags)), None)

    def knows(self, *tags: str) -> bool:
        return self.vehicle(*tags) is not None or any(_plain(tag) in self._own for tag in tags)

    def accepts(self, *tags: str) -> bool:
        return self._accept_unknown or self.knows(*tags)
