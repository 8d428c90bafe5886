"""InfluxQL for the chosen site and run, and the colour of each thing."""

from dataclasses import dataclass

SOURCE = {"type": "influxdb", "uid": "voltyard-influxdb"}
SITE = '"site" =~ /^${site:regex}$/'
CHOSEN = SITE + ' AND "run" =~ /^${run:regex}$/ AND $timeFilter'

KW, KWH = "suffix: kW", "suffix: kWh"
"""Grafana's own units change to MW at 1000, where a figure without decimals shows 1,499 kW as "1 MW"."""

BUILDING, PV, CHARGING, DISCHARGING, BATTERY = "#8b95a7", "#f2b705", "#2f80ed", "#9b6bf2", "#18b3a6"
GRID, LIMIT, PEAK, PRICE, GOOD = "#e8ecf3", "#eb5757", "#f2994a", "#56ccf2", "#27ae60"
IDLE, UNCONTROLLED = "#3d4452", "#c9a78a"


@dataclass(frozen=True)
class Series:
    name: str
    query: str
    colour: str | None = None
    style: str = "line"
    """A key of `panels.STYLES`."""


def select(what: str, measurement: str, rest: str = "", where: str = "") -> str:
    return f'SELECT {what} FROM "{measurement}" WHERE {CHOSEN}{where and f" AND {where}"} {rest}'.strip()


def over_time(what: str, measurement: str, by: str = "", fill: str = "none") -> str:
    return select(what, measurement, f"GROUP BY time($__interval){by and f', {by}'} fill({fill})")


def mean(measurement: str, field: str, sign: int = 1) -> str:
    return over_time(f'mean("{field}")' + " * -1" * (sign < 0), measurement)


def last(measurement: str, field: str) -> str:
    return select(f'last("{field}")', measurement)


def columns(fields: dict[str, str]) -> str:
    return ", ".join(f'"{field}" AS "{title}"' for field, title in fields.items())


def newest_of_each(measurement: str, fields: dict[str, str]) -> str:
    return select(columns(fields), measurement, f'GROUP BY "{measurement}" ORDER BY time DESC LIMIT 1')
