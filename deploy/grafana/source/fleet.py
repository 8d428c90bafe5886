"""Whether every vehicle will be ready, and whether it was."""

from deploy.grafana.source import queries as q
from deploy.grafana.source.panels import NONE_IS_GOOD, NOW, chart, dashboard, gauges, stat, steps, table
from deploy.grafana.source.queries import Series, columns, last, newest_of_each, over_time, select

KWH, SHARE = {"unit": q.KWH, "decimals": 0}, {"unit": "percentunit", "decimals": 0}
SHORT = KWH | steps(q.GOOD, (0.5, q.LIMIT))
PLUGGED = {"name": "Vehicle", "charger": "Charger", "soc": "Charge", "target_soc": "Target", "power_kw": "Power"}
PLUGGED |= {"departure_ms": "Leaves", "lacking_kwh": "To charge", "slack_h": "Slack", "shortfall_kwh": "Will be short"}
LEFT = {"name": "Vehicle", "energy_kwh": "Left with", "target_kwh": "Target", "shortfall_kwh": "Short"}

DASHBOARD = dashboard(
    "fleet",
    "Fleet readiness",
    ("now-24h", "now"),
    [
        stat("Plugged in", "Vehicles at a charger.", last("depot", "plugged"), "none", q.CHARGING, NOW),
        stat("At risk", "Vehicles that may not be ready.", last("depot", "not_ready"), "none", NONE_IS_GOOD, NOW),
        stat("Departures", "In the time shown.", select('count("missed")', "departure"), "none", q.GRID),
        stat(
            "Left ready",
            "Departures that met their target.",
            select('1 - mean("missed")', "departure"),
            "percentunit",
            steps(q.LIMIT, (0.95, q.PEAK), (1, q.GOOD)),
            decimals=1,
        ),
        stat(
            "Left short",
            "Departures that missed their target.",
            select('sum("missed")', "departure"),
            "none",
            NONE_IS_GOOD,
        ),
        stat(
            "Worst shortfall",
            "The most that a vehicle lacked as it left.",
            select('max("shortfall_kwh")', "departure"),
            q.KWH,
            steps(q.GOOD, (0.5, q.LIMIT)),
        ),
        table(
            "Next to leave",
            "Slack is the time to spare if it charged at full power from now on.",
            newest_of_each("vehicle", PLUGGED),
            {
                "Charge": SHARE,
                "Target": SHARE,
                "Power": {"unit": q.KW, "decimals": 0},
                "Leaves": {"unit": "time:ddd HH:mm"},
                "To charge": KWH,
                "Slack": {"unit": "suffix: h", "decimals": 1} | steps(q.LIMIT, (0, q.PEAK), (0.5, q.GOOD)),
                "Will be short": SHORT,
            },
            sort="Leaves",
            width=17,
            hide=["Time", "vehicle"],
        ),
        gauges(
            "State of charge",
            "Of the vehicles that are plugged in.",
            "percentunit",
            Series("$tag_vehicle", select('last("soc")', "vehicle", 'GROUP BY "vehicle"'), q.CHARGING),
            width=7,
            since=NOW,
            min=0,
            max=1,
        ),
        chart(
            "State of charge over time",
            "Live, a vehicle shows only while it is plugged in.",
            "percentunit",
            Series("$tag_vehicle", over_time('mean("soc")', "vehicle", '"vehicle"')),
            min=0,
            max=1,
        ),
        chart(
            "Power by vehicle",
            "Below zero it feeds back.",
            q.KW,
            Series("$tag_vehicle", over_time('mean("power_kw")', "vehicle", '"vehicle"')),
        ),
        table(
            "Departures",
            "The latest 500. Live, each unplugging counts, so a change of bay does too.",
            select(columns(LEFT), "departure", "ORDER BY time DESC LIMIT 500"),
            {"Left with": KWH, "Target": KWH, "Short": SHORT},
            sort="Time",
        ),
    ],
)
