"""Where the power goes now, why, and what is planned."""

from deploy.grafana.source import queries as q
from deploy.grafana.source.panels import (
    NONE_IS_GOOD,
    NOW,
    chart,
    dashboard,
    from_the_bill,
    stat,
    steps,
    table,
    timeline,
    words,
)
from deploy.grafana.source.queries import Series, last, mean, newest_of_each, over_time, select
from voltyard.controller.commands import Reason

REASONS = {
    Reason.PLAN: ("As planned", q.CHARGING),
    Reason.WAITING: ("Waits for a cheaper time", q.PRICE),
    Reason.FULL: ("Full", q.GOOD),
    Reason.DEPARTURE: ("Hurries for its departure", "#ff7eb6"),
    Reason.CHARGE_NOW: ("Charges now, as asked", "#c2185b"),
    Reason.SELF_CONSUMPTION: ("Follows the sun or the building", q.PV),
    Reason.PEAK: ("Holds the peak", q.PEAK),
    Reason.GRID_LIMIT: ("Grid limit", q.LIMIT),
    Reason.CIRCUIT_LIMIT: ("Circuit limit", q.LIMIT),
    Reason.HANDOVER: ("Waits for room", q.BUILDING),
    Reason.NO_PLAN: ("No plan", "#a83232"),
    Reason.NO_METER: ("No meter", "#a83232"),
    Reason.UNPLUGGED: ("Free", q.IDLE),
    Reason.CHARGER_FAULT: ("Charger fault", "#a83232"),
    Reason.METER_TEST: ("Tests the meter", q.BUILDING),
}
WHY = words({str(reason): look for reason, look in REASONS.items()})
KW = {"unit": q.KW, "decimals": 0}
CHARGERS = {"vehicle": "Vehicle", "power_kw": "Power", "setpoint_kw": "Setpoint", "reason": "Why", "heard": "Link"}

DASHBOARD = dashboard(
    "depot",
    "Depot now",
    ("now-12h", "now+12h"),
    [
        stat("Grid", "Positive is import.", last("depot", "grid_kw"), q.KW, q.GRID, NOW),
        stat(
            "Connection in use",
            "Import as a share of the limit in force.",
            select('last("grid_kw") / last("import_limit_kw")', "depot"),
            "percentunit",
            steps(q.GOOD, (0.9, q.PEAK), (1.005, q.LIMIT)),
            NOW,
        ),
        stat("Charging", "All chargers together.", last("depot", "charge_kw"), q.KW, q.CHARGING, NOW),
        stat("PV", "After curtailment.", last("depot", "pv_kw"), q.KW, q.PV, NOW),
        stat("Billing peak", "The period's highest quarter hour so far.", last("depot", "peak_kw"), q.KW, q.PEAK, NOW),
        stat("Alerts", "Controller health lists them.", last("health", "alerts"), "none", NONE_IS_GOOD, NOW),
        chart(
            "Power",
            "Consumers stack above zero and sources below it. The grid is their sum.",
            q.KW,
            Series("Building", mean("depot", "building_kw"), q.BUILDING, "area"),
            Series("Charging", mean("depot", "charge_kw"), q.CHARGING, "area"),
            Series("PV", mean("depot", "pv_kw", -1), q.PV, "area"),
            Series("Discharging", mean("depot", "discharge_kw", -1), q.DISCHARGING, "area"),
            Series("Battery", mean("depot", "batteries_kw"), q.BATTERY),
            Series("Grid", mean("depot", "grid_kw"), q.GRID, "bold"),
            Series("Grid, planned", mean("plan", "grid_kw"), q.GRID, "dashed"),
            Series("Billing peak", mean("depot", "peak_kw"), q.PEAK, "dashed"),
            Series("Import limit", over_time('min("import_limit_kw")', "depot"), q.LIMIT, "dashed"),
            width=24,
        ),
        chart(
            "The plan",
            "Ahead of now, the plan in force. Behind it, the last plan for each quarter hour.",
            q.KW,
            Series("Charging", mean("plan", "charge_kw"), q.CHARGING, "area"),
            Series("Discharging", mean("plan", "discharge_kw", -1), q.DISCHARGING, "area"),
            Series("Battery", mean("plan", "batteries_kw"), q.BATTERY),
            Series("Building", mean("forecast", "building_kw"), q.BUILDING, "dashed"),
            Series("PV", mean("forecast", "pv_kw"), q.PV, "dashed"),
            every="15m",
        ),
        chart(
            "Energy price ($currency per kWh)",
            "Without levies and grid fee. Beyond the published prices it is a forecast.",
            "none",
            Series("Import", mean("price", "import_per_kwh"), q.PRICE, "bold"),
            Series("Export", mean("price", "export_per_kwh"), q.PRICE, "dashed"),
            every="15m",
            decimals=3,
        ),
        table(
            "Chargers",
            "What each charger draws, what it was told, and why.",
            newest_of_each("charger", CHARGERS),
            {
                "Power": KW,
                "Setpoint": KW,
                "Why": WHY,
                "Link": words({"1": ("Reporting", q.GOOD), "0": ("Silent", q.LIMIT)}),
            },
            sort="charger",
            hide=["Time"],
        ),
        timeline(
            "Why each charger did what it did",
            "The reason that came with its setpoint.",
            WHY,
            Series("$tag_charger", over_time('last("reason")', "charger", '"charger"', "null")),
        ),
    ],
    [from_the_bill("currency")],
)
