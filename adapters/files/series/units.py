"""Recognises units of power, energy and price in headings, cells and titles."""

import math
import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from voltyard.adapters.files.tables.table import rejoin_units

Kind = Literal["prices", "power"]

TO_KW = {"w": 1e-3, "kw": 1.0, "mw": 1e3, "gw": 1e6}
TO_KWH = {f"{name}h": factor for name, factor in TO_KW.items()}
CURRENCIES = "eur|gbp|usd|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|cad|aud|nzd"
MAX_PRICE_PER_MWH = 1e9


class _Denomination(NamedTuple):
    currency: str | None
    """None where several currencies use the sign."""
    worth: float


_DENOMINATION_BY_SIGN = {
    **dict.fromkeys(("€", "euro"), _Denomination("EUR", 1)),
    "£": _Denomination("GBP", 1),
    **dict.fromkeys(("$", "kr"), _Denomination(None, 1)),
    **dict.fromkeys(("p", "pence"), _Denomination("GBP", 0.01)),
    **dict.fromkeys(("rp", "rappen"), _Denomination("CHF", 0.01)),
    **dict.fromkeys(("ct", "cent", "cents", "c", "¢", "öre", "øre", "ore"), _Denomination(None, 0.01)),
}
_SIGNS = "|".join(map(re.escape, _DENOMINATION_BY_SIGN))
_PRICE = re.compile(rf"(?<![^\W\d_])({CURRENCIES}|{_SIGNS})[ _]*(?:/|per|pro|je|_)[ _]*([km]wh)e?(?![a-z])")
_CANONICAL_PRICE = re.compile(r"price[ _-]([a-z]{3})[ _-]per[ _-](mwh)")
_POWER = re.compile(
    r"(?<![^\W_])(?<!/)"  # It begins a word, and is not a denominator.
    r"(?P<prefix>kilo|mega|[kmg])?w(?:atts?)?(?P<hours>[ -]?hours?|stunden?|h)?"
    r"(?![^\W_]| ?/ ?(?:m[²2]|kwp))"  # It ends a word, and is not per square metre or per kWp.
)
_OBIS = re.compile(r"(?<![\d.])(?P<quantity>[1-8])\.(?P<processing>5|7|8|9|10|29)\.\d(?![\d.])")
_OBIS_ACTIVE = ("1", "2")  # Import and export. The other quantities are reactive.
_OBIS_POWER = ("5", "7")  # A mean and an instantaneous value. The others are energy.
_OTHER_QUANTITY = re.compile(
    r"[(\[]\s*(v|a|ma|hz|%|°c?|c|k|ohm|k?va|s|min|h|m3|m³|hpa|mm|degree)\s*[)\]]|%|°|/ ?m[²2]|k?varh?\b|blind|reactive"
    r"|cost|kosten|betrag|co2|temp|volt(age)?\b|spannung|frequen|status|qualit|\bsoc\b"
)


@dataclass(frozen=True)
class SeriesUnit:
    """The unit in which a file gives its values."""

    measures: Literal["power", "energy", "price", "speed"]
    name: str
    factor: float
    """What a value is multiplied by to give kW, kWh, a price per MWh or m/s."""
    currency: str | None = None

    @property
    def cell_factors(self) -> dict[str, float]:
        """The factor of each unit that a single cell may carry. Grafana, for one, mixes W and kW in a column."""
        if self.measures == "price":
            name = self.name.lower()
            signs = [sign for sign, each in _DENOMINATION_BY_SIGN.items() if each == _Denomination(self.currency, 1)]
            return dict.fromkeys([name, name.partition("/")[0], *signs], self.factor)
        if self.measures == "speed":
            return {self.name: self.factor}
        return TO_KW if self.measures == "power" else TO_KWH


def _denomination(sign_or_code: str) -> _Denomination:
    return _DENOMINATION_BY_SIGN.get(sign_or_code, _Denomination(sign_or_code.upper(), 1))


def price_unit(text: str) -> SeriesUnit | None:
    """Returns the unit of price that the text names, such as `EUR/MWh` or `ct/kWh`."""
    text = rejoin_units(text).lower()
    match = _PRICE.search(text) or _CANONICAL_PRICE.search(text)
    if match is None:
        return None
    money, energy = match.groups()
    currency, worth = _denomination(money)
    money_name = money if money in _DENOMINATION_BY_SIGN else currency
    if energy == "mwh":
        return SeriesUnit("price", f"{money_name}/MWh", worth, currency)
    return SeriesUnit("price", f"{money_name}/kWh", worth * 1000, currency)


def currency_in(text: str) -> str | None:
    """Returns the code of the first currency that the text names."""
    match = re.search(rf"(?<![a-z])({CURRENCIES})(?![a-z])|[€£]", text.lower())
    return None if match is None else _denomination(match[0]).currency


def per_kwh(price: float, unit: str, currency: str) -> float:
    """Returns a market's price per kWh, from one in a unit such as `EUR / MWh`, `€/MWh` or `EUR / megawatt_hour`.

    Raises ValueError unless it is a plausible price per MWh in that currency.
    """
    spelling = unit.upper().replace(" PER ", "/").replace("€", "EUR").replace("EURO", "EUR")
    money, _, energy = re.sub(r"[\s_-]", "", spelling).partition("/")
    if energy not in ("MWH", "MEGAWATTHOUR", "MEGAWATTHOURS"):
        raise ValueError(f"its prices are in {unit!r}, not per MWh")
    if money != currency:
        raise ValueError(f"its prices are in {money!r}, but site.currency is {currency}")
    if not math.isfinite(price) or abs(price) > MAX_PRICE_PER_MWH:
        raise ValueError(f"{price} is not a price")
    return price / 1000


def power_unit(text: str) -> SeriesUnit | None:
    """Returns the one unit of power or energy that the text names. One in brackets overrules any outside them."""
    if price_unit(text):
        return None
    text = re.sub(r"\bKW ?\d+", "", rejoin_units(text))  # In German, KW 10 is a calendar week.
    text = re.sub(r"(?<=[a-z]{2})(?=[kM]?Wh?(?![a-z]))", " ", text).lower()  # As in energykWh.
    text = re.sub(r"wh ?/ ?h\b", "w", text)
    in_brackets = " ".join(re.findall(r"[(\[]([^()\[\]]*)[)\]]", text))
    for part in (in_brackets, text):
        units = {_matched_power_unit(match) for match in _POWER.finditer(part)}
        if len(units) == 1:
            return units.pop()
    return None


def _matched_power_unit(match: re.Match[str]) -> SeriesUnit:
    prefix = (match["prefix"] or "")[:1]
    name = "kW" if prefix == "k" else f"{prefix.upper()}W"
    factor = TO_KW[name.lower()]
    return SeriesUnit("energy", f"{name}h", factor) if match["hours"] else SeriesUnit("power", name, factor)


def obis_unit(text: str) -> SeriesUnit | None:
    """Returns the unit of a meter's channel from its OBIS code, such as kWh for `1.8.0`."""
    match = _OBIS.search(text)
    if match is None or match["quantity"] not in _OBIS_ACTIVE:
        return None
    return SeriesUnit("power", "kW", 1) if match["processing"] in _OBIS_POWER else SeriesUnit("energy", "kWh", 1)


def unit_of(text: str, kind: Kind) -> SeriesUnit | None:
    """Returns the unit of this kind that the text names."""
    return price_unit(text) if kind == "prices" else power_unit(text)


def names_other_quantity(heading: str) -> bool:
    """Returns whether a heading names something that is neither active power nor a price."""
    if _OTHER_QUANTITY.search(heading.lower().replace("_", " ")):
        return True
    obis = _OBIS.search(heading)
    return obis is not None and obis["quantity"] not in _OBIS_ACTIVE
