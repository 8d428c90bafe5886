"""What price files call the bidding zone of a place."""

from datetime import tzinfo

from voltyard.adapters.files.tables.table import words

_NAMES = {
    "Amsterdam": "nl netherlands niederlande",
    "Berlin": "de ger germany deutschland",
    "Bratislava": "sk slovakia slowakei",
    "Brussels": "be belgium belgien",
    "Budapest": "hu hungary ungarn",
    "Copenhagen": "dk1 dk2 denmark daenemark",
    "Helsinki": "fi finland finnland",
    "Lisbon": "pt portugal",
    "Ljubljana": "si slovenia slowenien",
    "Luxembourg": "lu luxembourg luxemburg",
    "Madrid": "es spain spanien",
    "Oslo": "no1 no2 no3 no4 no5 norway norwegen",
    "Paris": "fr france frankreich",
    "Prague": "cz czech tschechien",
    "Riga": "lv latvia lettland",
    "Rome": "italy italien",
    "Stockholm": "se1 se2 se3 se4 sweden schweden",
    "Tallinn": "ee estonia estland",
    "Vienna": "at austria oesterreich",
    "Vilnius": "lt lithuania litauen",
    "Warsaw": "pl poland polen",
    "Zurich": "ch switzerland schweiz",
}


def is_home(heading: str, zone: tzinfo) -> bool:
    said = set(words(heading).split())
    names = _NAMES.get(str(zone).removeprefix("Europe/"), "").split()
    return bool(said.intersection(names)) and not any(word.startswith(("anrainer", "neighbo")) for word in said)
