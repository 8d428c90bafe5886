"""Grafana's alert rules. Each watches the daemon of every site, and fires when its query's last value is above 0."""

from typing import Any

from deploy.grafana.source.queries import SOURCE

LIVE = "\"run\" = 'live' AND $timeFilter"
EXPRESSION = {"type": "__expr__", "uid": "__expr__"}


def _rule(
    name: str, title: str, advice: str, query: str, *, severity: str, wait: str, back_s: int = 300, no_data: str = "OK"
) -> dict[str, Any]:
    reduce = {"type": "reduce", "expression": "A", "reducer": "last", "settings": {"mode": "dropNN"}}
    above = {"type": "threshold", "expression": "B", "conditions": [{"evaluator": {"type": "gt", "params": [0]}}]}
    stages = {
        "A": (SOURCE, {"rawQuery": True, "query": query, "resultFormat": "time_series"}),
        "B": (EXPRESSION, reduce),
        "C": (EXPRESSION, above),
    }
    return {
        "uid": f"voltyard-{name}",
        "title": title,
        "condition": "C",
        "for": wait,
        "noDataState": no_data,
        "execErrState": "Error",
        "labels": {"severity": severity},
        "annotations": {"summary": f"{{{{ $labels.site }}}}: {advice}"},
        "data": [
            {
                "refId": ref,
                "datasourceUid": source["uid"],
                "relativeTimeRange": {"from": back_s, "to": 0},
                "model": {"refId": ref, "datasource": source, **model},
            }
            for ref, (source, model) in stages.items()
        ],
    }


def _now(what: str, measurement: str = "health") -> str:
    return f'SELECT {what} FROM "{measurement}" WHERE {LIVE} GROUP BY time(1m), "site" fill(none)'


# Filled over a day, since a site with no points in the span would drop out of the answer and so resolve its alert.
SILENCE = f'SELECT 1 - count("alerts") FROM "health" WHERE {LIVE} GROUP BY time(2m), "site" fill(0)'

RULES = {
    "apiVersion": 1,
    "groups": [
        {
            "orgId": 1,
            "name": "Voltyard",
            "folder": "Voltyard",
            "interval": "1m",
            "rules": [
                _rule(
                    "silent",
                    "The controller is silent",
                    "nothing is logged. If the daemon is down, chargers run at their fallback power.",
                    SILENCE,
                    severity="critical",
                    wait="5m",
                    back_s=86400,
                    no_data="Alerting",
                ),
                _rule(
                    "not-ready",
                    "A vehicle may not be ready",
                    "see Fleet readiness for which one, and by how much.",
                    _now('last("alerts_not_ready")'),
                    severity="critical",
                    wait="3m",
                ),
                _rule(
                    "over-limit",
                    "Import is above the limit",
                    "the mean of each minute is over 1 % above the import limit.",
                    _now('mean("grid_kw") - 1.01 * mean("import_limit_kw")', "depot"),
                    severity="critical",
                    wait="2m",
                ),
                _rule(
                    "blind",
                    "No meter is reporting",
                    "chargers run at their fallback power. Check the meters and the broker.",
                    _now('last("blind")'),
                    severity="critical",
                    wait="2m",
                ),
                _rule(
                    "gateway",
                    "The gateway is gone or passes no command on",
                    "its chargers run at their fallback power, or uncontrolled.",
                    _now('last("alerts_gateway")'),
                    severity="critical",
                    wait="3m",
                ),
                _rule(
                    "broker",
                    "The broker refuses a subscription",
                    "some messages do not arrive. Check the rights of the controller's login.",
                    _now('last("alerts_broker")'),
                    severity="critical",
                    wait="3m",
                ),
                _rule(
                    "charger-fault",
                    "A charger reports a fault",
                    "the alert log in Controller health has its error code.",
                    _now('last("alerts_charger_fault")'),
                    severity="warning",
                    wait="3m",
                ),
                _rule(
                    "charger-reports",
                    "A charger meters no power, or two report one vehicle",
                    "the alert log in Controller health names them.",
                    _now('last("alerts_charger_unmetered") + last("alerts_duplicate_vehicle")'),
                    severity="warning",
                    wait="10m",
                ),
                _rule(
                    "service",
                    "A part of the daemon keeps failing",
                    "control goes on. The alert log in Controller health names the part.",
                    _now('last("alerts_service")'),
                    severity="warning",
                    wait="5m",
                ),
                _rule(
                    "chargers",
                    "A charger is silent or does not follow",
                    "the alert log in Controller health names it.",
                    _now('last("alerts_charger_silent") + last("alerts_not_following")'),
                    severity="warning",
                    wait="10m",
                ),
                _rule(
                    "planner",
                    "Planning fails",
                    "vehicles still charge, but not at the lowest cost.",
                    _now('last("alerts_solver_fallback")'),
                    severity="warning",
                    wait="15m",
                ),
                _rule(
                    "prices",
                    "No price is published",
                    "plans use forecast prices. Check the price feed.",
                    _now('last("alerts_stale_prices")'),
                    severity="warning",
                    wait="30m",
                ),
                _rule(
                    "storage",
                    "State or points cannot be kept",
                    "the alert log in Controller health has the cause.",
                    _now('last("alerts_storage") + last("alerts_database")'),
                    severity="warning",
                    wait="5m",
                ),
            ],
        }
    ],
}
