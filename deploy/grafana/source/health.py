"""Whether the controller receives, plans and logs as it should."""

from deploy.grafana.source import queries as q
from deploy.grafana.source.panels import NONE_IS_GOOD, NOW, chart, dashboard, stat, steps, table, timeline, words
from deploy.grafana.source.queries import Series, columns, last, mean, over_time, select

KINDS = {
    "not_ready": "Vehicle not ready",
    "overload": "Overload",
    "meter_silent": "Meter silent",
    "meter_implausible": "Meter implausible",
    "charger_silent": "Charger silent",
    "not_following": "Charger not following",
    "solver_fallback": "Planner failing",
    "stale_prices": "No prices",
    "clock": "Clock",
    "schedule": "Schedule",
    "storage": "Storage",
    "database": "Database",
    "charger_fault": "Charger fault",
    "charger_unmetered": "Charger not metered",
    "duplicate_vehicle": "Vehicle at two chargers",
    "gateway": "Gateway",
    "broker": "Broker",
    "service": "Service failing",
}
ALL_KINDS = ", ".join(f'max("alerts_{kind}") AS "{title}"' for kind, title in KINDS.items())
LOG = {"active": "State", "kind": "Kind", "subject": "Subject", "message": "Message"}
MODE = words({"0": ("Controlling", q.GOOD), "1": ("Shadowing", q.PEAK)}) | steps(q.LIMIT) | {"noValue": "Silent"}
BROKER = words({"1": ("Connected", q.GOOD), "0": ("Lost", q.LIMIT)})


def rise(field: str) -> str:
    return over_time(f'non_negative_difference(max("{field}"))', "health")


DASHBOARD = dashboard(
    "health",
    "Controller health",
    ("now-24h", "now"),
    [
        stat(
            "Controller",
            "Silent if it has logged nothing for two minutes.",
            last("health", "shadow"),
            "none",
            MODE,
            NOW,
        ),
        stat("Broker", "The controller's link to MQTT.", last("health", "connected"), "none", BROKER, NOW),
        stat("Alerts", "Active now.", last("health", "alerts"), "none", NONE_IS_GOOD, NOW),
        stat(
            "Age of the plan",
            "A new one is due each quarter hour.",
            last("health", "plan_age_s"),
            "s",
            steps(q.GOOD, (1000, q.PEAK), (1900, q.LIMIT)),
            NOW,
            decimals=1,
        ),
        stat("Slowest plan", "In the time shown.", select('max("seconds")', "solver"), "s", q.CHARGING, decimals=2),
        stat(
            "Points lost",
            "Refused, or dropped from a full spool, since the daemon's start.",
            last("health", "lost_points"),
            "none",
            NONE_IS_GOOD,
            NOW,
        ),
        timeline(
            "Alerts by kind",
            "Red while one is active.",
            steps(q.IDLE, (1, q.LIMIT)),
            Series("$col", over_time(ALL_KINDS, "health", fill="null")),
        ),
        table(
            "Alert log",
            "The latest 500 changes.",
            select(columns(LOG), "alert", "ORDER BY time DESC LIMIT 500"),
            {"State": words({"1": ("Raised", q.LIMIT), "0": ("Cleared", q.GOOD)}), "Message": {"custom.width": 700}},
            sort="Time",
        ),
        chart(
            "Time to plan",
            "Each solve.",
            "s",
            Series("Solve", over_time('max("seconds")', "solver"), q.CHARGING, "points"),
            width=8,
        ),
        chart(
            "Age of meter readings",
            "A meter stops counting at its timeout.",
            "s",
            Series("$tag_meter", over_time('max("age_s")', "meter", '"meter"')),
            width=8,
        ),
        chart(
            "Switching and dropped messages",
            "Starts and stops of chargers, and messages that could not be used, for each step of time.",
            "none",
            Series("Switches", rise("switches"), q.CHARGING),
            Series("Dropped messages", rise("dropped_messages"), q.LIMIT),
            width=8,
            every="15m",
        ),
        chart(
            "Building against its forecast",
            "The last forecast made before each quarter hour.",
            q.KW,
            Series("Metered", mean("bill", "building_kw"), q.BUILDING, "bold"),
            Series("Forecast", mean("forecast", "building_kw"), q.BUILDING, "dashed"),
            width=8,
            every="15m",
        ),
        chart(
            "PV against its forecast",
            "The forecast is of the sun before curtailment.",
            q.KW,
            Series("Metered", mean("bill", "pv_kw"), q.PV, "bold"),
            Series("Forecast", mean("forecast", "pv_kw"), q.PV, "dashed"),
            width=8,
            every="15m",
        ),
        chart(
            "Spool",
            "What waited for the database. A hill marks an outage that has been filled.",
            "decbytes",
            Series("Waiting", over_time('max("spool_bytes")', "health"), q.BATTERY, "area"),
            width=8,
        ),
    ],
)
