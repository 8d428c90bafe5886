"""Public holidays, on which a building behaves as on a Sunday."""

from collections.abc import Callable
from datetime import date, timedelta

Holidays = Callable[[int], bool]
"""Of a day since 1970."""


def holidays_of(region: str) -> Holidays:
    """`region` is a country code, with a subdivision or without. Raises ValueError if it is unknown."""
    import holidays  # Only sites that name a region pay for loading it.

    country, _, subdivision = region.upper().partition("-")
    if not (len(country) == 2 and hasattr(holidays, country)):
        raise ValueError('is not a known country; write it like "DE" or "DE-BW"')
    known = getattr(holidays, country).subdivisions
    if subdivision and subdivision not in known:
        raise ValueError(f"{country} has no subdivision {subdivision}; it has {', '.join(known)}")
    days = holidays.country_holidays(country, subdivision or None)
    return lambda day: date(1970, 1, 1) + timedelta(day) in days
