"""Units of power, energy and price, wherever a file states them."""

import re
from dataclasses import dataclass
from typing import Literal

from voltyard.adapters.files.tables.table import whole_units

Kind = Literal["prices", "power"]

KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
KWH = {f"{name}h": factor for name, factor in KW.items()}
CURRENCIES = "eur|gbp|usd|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|cad|aud|nzd"
_MONEY: dict[str, tuple[str | None, float]] = {"€": ("EUR", 1), "euro": ("EUR", 1), "£": ("GBP", 1)}
_MONEY |= dict.fromkeys(("$", "kr"), (None, 1))
_MONEY |= dict.fromkeys(("p", "pence"), ("GBP", 0.01)) | dict.fromkeys(("rp", "rappen"), ("CHF", 0.01))
_MONEY |= dict.fromkeys(("ct", "cent", "cents", "c", "¢", "öre", "øre", "ore"), (None, 0.01))
_SIGNS = "|".join(map(re.escape, _MONEY))
_PRICE = re.compile(rf"(?<![^\W\d_])({CURRENCIES}|{_SIGNS})[ _]*(?:/|per|pro|je|_)[ _]*([km]wh)e?(?![a-z])")
_CANONICAL_PRICE = re.compile(r"price[ _-]([a-z]{3})[ _-]per[ _-](mwh)")
_POWER = re.compile(
    r"(?<![^\W_])(?<!/)(kilo|mega|[kmg])?w(?:atts?)?([ -]?hours?|stunden?|h)?(?![^\W_]| ?/ ?(?:m[²2]|kwp))"
)
_OBIS = re.compile(r"(?<![\d.])([1-8])\.(5|7|8|9|10|29)\.\d(?![\d.])")
_FOREIGN = re.compile(
    r"[(\[]\s*(v|a|ma|hz|%|°c?|c|k|ohm|k?va|s|min|h|m3|m³|hpa|mm|degree)\s*[)\]]|%|°|/ ?m[²2]|k?varh?\b|blind|reactive"
    r"|cost|kosten|betrag|co2|temp|volt(age)?\b|spannung|frequen|status|qualit|\bsoc\b"
)


@dataclass(frozen=True)
class Unit:
    measures: Literal["power", "energy", "price", "speed"]
    name: str
    factor: float
    """To kW, kWh, a price per MWh or m/s."""
    currency: str | None = None

    @property
    def siblings(self) -> dict[str, float]:
        """The units that single cells may carry, as Grafana's do."""
        if self.measures == "price":
            money = [sign for sign, (currency, size) in _MONEY.items() if size == 1 and currency == self.currency]
            return dict.fromkeys([self.name.lower(), self.name.lower().partition("/")[0], *money], self.factor)
        if self.measures == "speed":
            return {self.name: self.factor}
        return KW if self.measures == "power" else KWH


def price_unit(text: str) -> Unit | None:
    text = whole_units(text).lower()
    match = _PRICE.search(text) or _CANONICAL_PRICE.search(text)
    if match is None:
        return None
    currency, size = _MONEY.get(match[1], (match[1].upper(), 1))
    name = f"{match[1] if match[1] in _MONEY else currency}/{'MWh' if match[2] == 'mwh' else 'kWh'}"
    return Unit("price", name, size * (1 if match[2] == "mwh" else 1000), currency)


def currency_in(text: str) -> str | None:
    match = re.search(rf"(?<![a-z])({CURRENCIES})(?![a-z])|[€£]", text.lower())
    return None if match is None else _MONEY.get(match[0], (match[0].upper(),))[0]


def power_unit(text: str) -> Unit | None:
    # In German, KW 10 is a calendar week.
    parted = re.sub(r"(?<=[a-z]{2})(?=[kM]?Wh?(?![a-z]))", " ", re.sub(r"\bKW ?\d+", "", whole_units(text))).lower()
    parted = re.sub(r"wh ?/ ?h\b", "w", parted)
    if price_unit(text):
        return None
    bracketed = " ".join(re.findall(r"[(\[]([^()\[\]]*)[)\]]", parted))
    for part in (bracketed, parted):
        found = {((each[1] or "")[:1], bool(each[2])) for each in _POWER.finditer(part)}
        if len(found) == 1:
            prefix, hours = found.pop()
            name = f"{prefix if prefix == 'k' else prefix.upper()}W{'h' * hours}"
            return Unit("energy" if hours else "power", name, KW[f"{prefix}w"])
    return None


def obis_unit(text: str) -> Unit | None:
    """What a meter's channel counts in, by its OBIS code."""
    match = _OBIS.search(text)
    if match is None or match[1] not in "12":
        return None
    return Unit("power", "kW", 1) if match[2] in ("5", "7") else Unit("energy", "kWh", 1)


def unit_of(text: str, kind: Kind) -> Unit | None:
    return price_unit(text) if kind == "prices" else power_unit(text)


def is_foreign(heading: str) -> bool:
    """Whether a heading names something that is neither active power nor a price."""
    obis = _OBIS.search(heading)
    return bool(_FOREIGN.search(heading.lower().replace("_", " ")) or (obis and obis[1] not in "12"))
