"""Bidding zones of the European day-ahead market, and their Energy Identification Codes (EIC)."""

import re
import string

EIC_BY_ZONE = {
    "AT": "10YAT-APG------L",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IT-North": "10Y1001A1001A73I",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
_ZONE_BY_SPELLING = {text.upper(): zone for zone, eic in EIC_BY_ZONE.items() for text in (zone, eic)}
_ZONE_BY_SPELLING |= {"DE": "DE-LU", "LU": "DE-LU"}
_ALPHABET = string.digits + string.ascii_uppercase + "-"


def is_eic(text: str) -> bool:
    """Returns whether the text is an area's code, with the right check character."""
    if not re.fullmatch(r"[0-9]{2}Y[0-9A-Z-]{13}", text):
        return False
    return sum(_ALPHABET.index(letter) * (16 - place) for place, letter in enumerate(text)) % len(_ALPHABET) == 0


def bidding_zone(text: str) -> str:
    """Returns the zone's name, or its EIC where the table has no name for it."""
    spelling = text.upper()
    if spelling not in _ZONE_BY_SPELLING and not is_eic(spelling):
        raise ValueError(f"must be a bidding zone's EIC, or one of {', '.join(EIC_BY_ZONE)}")
    return _ZONE_BY_SPELLING.get(spelling, spelling)
