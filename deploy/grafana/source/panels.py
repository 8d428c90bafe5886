"""The kinds of panel, and how they are laid out as a dashboard."""

from collections.abc import Sequence
from typing import Any

from deploy.grafana.source.queries import GOOD, LIMIT, SITE, SOURCE, Series, select

Json = dict[str, Any]

NOW = "2m"
"""A panel that shows the present looks back this far, so that an old value does not pass for a current one."""
LATEST = {"calcs": ["lastNotNull"], "fields": "", "values": False}
STYLES: dict[str, Json] = {
    "line": {},
    "bold": {"lineWidth": 2},
    "dashed": {"lineStyle": {"fill": "dash", "dash": [8, 6]}},
    "area": {"fillOpacity": 60, "lineWidth": 0, "stacking": {"mode": "normal", "group": "A"}},
    "bars": {"drawStyle": "bars", "barAlignment": 1, "fillOpacity": 80, "stacking": {"mode": "normal", "group": "A"}},
    "points": {"drawStyle": "points", "pointSize": 4},
}


def fixed(colour: str) -> Json:
    return {"mode": "fixed", "fixedColor": colour}


def steps(base: str, *above: tuple[float, str]) -> Json:
    """Colours by value: `base`, and another from each threshold on."""
    levels = [{"value": value, "color": colour} for value, colour in ((None, base), *above)]
    return {"color": {"mode": "thresholds"}, "thresholds": {"mode": "absolute", "steps": levels}}


def words(meanings: dict[str, tuple[str, str]]) -> Json:
    """A text and a colour for each value."""
    options = {value: {"text": text, "color": colour} for value, (text, colour) in meanings.items()}
    return {"mappings": [{"type": "value", "options": options}]}


NONE_IS_GOOD = steps(GOOD, (1, LIMIT))


def _override(name: str, properties: Json) -> Json:
    listed = [{"id": key, "value": value} for key, value in properties.items()]
    return {"matcher": {"id": "byName", "options": name}, "properties": listed}


def _panel(kind: str, title: str, about: str, size: tuple[int, int], series: Sequence[Series], defaults: Json) -> Json:
    form = "table" if kind == "table" else "time_series"
    targets = [
        {"refId": chr(65 + at), "rawQuery": True, "query": each.query, "alias": each.name, "resultFormat": form}
        for at, each in enumerate(series)
    ]
    return {
        "type": kind,
        "title": title,
        "description": about,
        "gridPos": {"w": size[0], "h": size[1]},
        "datasource": SOURCE,
        "targets": targets,
        "fieldConfig": {"defaults": defaults, "overrides": []},
    }


def stat(title: str, about: str, query: str, unit: str, look: str | Json, since: str = "", decimals: int = 0) -> Json:
    """`look` is a colour, or what `steps` or `words` give."""
    defaults = {"unit": unit, "decimals": decimals} | ({"color": fixed(look)} if isinstance(look, str) else look)
    options = {"reduceOptions": LATEST, "colorMode": "value", "graphMode": "none", "textMode": "value"}
    panel = _panel("stat", title, about, (4, 4), [Series(title, query)], defaults) | {"options": options}
    return panel | _since(since)


def chart(title: str, about: str, unit: str, *series: Series, width: int = 12, every: str = "1m", **more: Any) -> Json:
    custom = {"lineInterpolation": "stepAfter", "showPoints": "never", "axisSoftMin": 0}
    if every == "1m":  # No line is drawn across a tour or a long silence.
        custom |= {"insertNulls": 2 * 3600_000, "showPoints": "auto"}
    panel = _panel("timeseries", title, about, (width, 9), series, {"unit": unit, "custom": custom, **more})
    for each in series:
        properties = {f"custom.{key}": value for key, value in STYLES[each.style].items()}
        if each.colour:
            panel["fieldConfig"]["overrides"].append(_override(each.name, {"color": fixed(each.colour), **properties}))
        else:
            panel["fieldConfig"]["defaults"]["color"] = {"mode": "palette-classic-by-name"}
    legend = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
    return panel | {"interval": every, "options": {"legend": legend, "tooltip": {"mode": "multi", "sort": "desc"}}}


def timeline(title: str, about: str, look: Json, *series: Series) -> Json:
    defaults = {"custom": {"fillOpacity": 85, "lineWidth": 0}, "color": fixed(LIMIT), **look}
    options = {"mergeValues": True, "showValue": "never", "rowHeight": 0.85, "perPage": 30}
    return _panel("state-timeline", title, about, (24, 11), series, defaults) | {"interval": "1m", "options": options}


def gauges(title: str, about: str, unit: str, series: Series, width: int, since: str = "", **more: Any) -> Json:
    defaults = {"unit": unit, "color": fixed(series.colour or GOOD), **more}
    options = {"reduceOptions": LATEST, "orientation": "horizontal", "displayMode": "basic", "showUnfilled": True}
    return _panel("bargauge", title, about, (width, 10), [series], defaults) | {"options": options} | _since(since)


def table(
    title: str, about: str, query: str, looks: dict[str, Json], sort: str, width: int = 24, hide: Sequence[str] = ()
) -> Json:
    """Cells are plain text, so a name is never taken for markup. One that hides `Time` shows the present."""
    custom = {"cellOptions": {"type": "auto"}, "filterable": True}
    panel = _panel("table", title, about, (width, 10), [Series("", query)], {"custom": custom})
    for name, look in looks.items():
        coloured = {"custom.cellOptions": {"type": "color-text"}} if {"color", "mappings"} & look.keys() else {}
        panel["fieldConfig"]["overrides"].append(_override(name, look | coloured))
    panel["options"] = {"showHeader": True, "sortBy": [{"displayName": sort, "desc": sort == "Time"}]}
    panel["transformations"] = [{"id": "organize", "options": {"excludeByName": dict.fromkeys(hide, True)}}]
    return panel | _since(NOW if "Time" in hide else "")


def _since(span: str) -> Json:
    return {"timeFrom": span, "hideTimeOverride": True} if span else {}


def _variable(name: str, query: str, **more: Any) -> Json:
    return {"type": "query", "name": name, "datasource": SOURCE, "query": query, "refresh": 2, "sort": 1} | more


def from_the_bill(name: str) -> Json:
    return _variable(name, select(f'last("{name}")', "bill"), hide=2)


def dashboard(
    name: str, title: str, span: tuple[str, str], panels: Sequence[Json], variables: Sequence[Json] = ()
) -> Json:
    """Panels fill each row of 24 from the left."""
    placed, x, y, bottom = [], 0, 0, 0
    for number, panel in enumerate(panels, 1):
        size = panel["gridPos"]
        if x + size["w"] > 24:
            x, y = 0, bottom
        placed.append({"id": number, **panel, "gridPos": {"x": x, "y": y, **size}})
        x, bottom = x + size["w"], max(bottom, y + size["h"])
    tags, live = 'SHOW TAG VALUES FROM "depot" WITH KEY = ', {"text": "live", "value": "live"}
    choices = [
        _variable("site", f'{tags}"site"', label="Site"),
        _variable("run", f'{tags}"run" WHERE {SITE}', label="Run", current=live),
    ]
    link = {"type": "dashboards", "title": "Voltyard", "tags": ["voltyard"], "icon": "", "tooltip": ""}
    link |= {"asDropdown": False, "includeVars": True, "keepTime": False, "targetBlank": False}
    return {
        "uid": f"voltyard-{name}",
        "title": title,
        "tags": ["voltyard"],
        "schemaVersion": 39,
        "editable": True,
        "graphTooltip": 1,
        "timezone": "browser",
        "refresh": "30s",
        "time": {"from": span[0], "to": span[1]},
        "links": [link],
        "templating": {"list": [*choices, *variables]},
        "panels": placed,
    }
