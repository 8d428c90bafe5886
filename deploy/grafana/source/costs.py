"""What the energy costs, and what control saves."""

from deploy.grafana.source import queries as q
from deploy.grafana.source.panels import chart, dashboard, from_the_bill, gauges, stat, steps
from deploy.grafana.source.queries import Series, last, mean, over_time, select

SAVED = steps(q.PEAK, (0, q.GOOD))
AGAINST = "Against charging every vehicle at full power from plug-in."
LAST_BILL = "1h"
ITEMS = {
    "energy": ("Energy", q.PRICE),
    "levies": ("Levies", q.BUILDING),
    "levy_refund": ("Levy refund", q.GOOD),
    "grid_fee": ("Grid fee", q.GRID),
    "demand": ("Demand charge", q.PEAK),
    "wear": ("Battery wear", q.DISCHARGING),
    "public_charging": ("Public charging", q.CHARGING),
}
ALL_ITEMS = ", ".join(f'sum("cost_{item}") AS "{title}"' for item, (title, _) in ITEMS.items())


def daily(what: str) -> str:
    return select(what, "bill", "GROUP BY time(1d) fill(none) tz(${timezone:sqlstring})")


def running(what: str) -> str:
    return over_time(f"cumulative_sum({what})", "bill")


DASHBOARD = dashboard(
    "costs",
    "Costs and savings",
    ("now-2d/d", "now"),
    [
        stat(
            "Cost today ($currency)",
            "Up to the last whole quarter hour.",
            last("bill", "day_cost"),
            "locale",
            q.GRID,
            LAST_BILL,
        ),
        stat("Saved today ($currency)", AGAINST, last("bill", "day_saving"), "locale", SAVED, LAST_BILL),
        stat(
            "Cost this month ($currency)",
            "Up to the last whole quarter hour.",
            last("bill", "month_cost"),
            "locale",
            q.GRID,
            LAST_BILL,
        ),
        stat("Saved this month ($currency)", AGAINST, last("bill", "month_saving"), "locale", SAVED, LAST_BILL),
        stat(
            "Of that, demand charge ($currency)",
            "It falls due once a billing period.",
            last("bill", "month_demand_saving"),
            "locale",
            q.PEAK,
            LAST_BILL,
        ),
        stat("Saved in the time shown ($currency)", AGAINST, select('sum("saving")', "bill"), "locale", SAVED),
        chart(
            "Running cost and saving ($currency)",
            "From the start of the time shown.",
            "locale",
            Series("Cost", running('sum("cost")'), q.GRID, "bold"),
            Series("Saving", running('sum("saving")'), q.GOOD, "area"),
            width=16,
            every="15m",
        ),
        gauges(
            "The bill by item ($currency)",
            "In the time shown.",
            "locale",
            Series("$col", select(ALL_ITEMS, "bill"), q.PRICE),
            width=8,
            decimals=0,
        ),
        chart(
            "Cost by day ($currency)",
            "Days are the site's. A demand charge shows on the day that raised the peak.",
            "locale",
            *(Series(title, daily(f'sum("cost_{item}")'), colour, "bars") for item, (title, colour) in ITEMS.items()),
            every="1d",
        ),
        chart(
            "Saving by day ($currency)",
            AGAINST,
            "locale",
            Series("Energy, levies and fees", daily('sum("saving") - sum("demand_saving")'), q.GOOD, "bars"),
            Series("Demand charge", daily('sum("demand_saving")'), q.PEAK, "bars"),
            every="1d",
        ),
        chart(
            "Quarter-hour import against uncontrolled charging",
            "The demand charge is paid on the highest of these.",
            q.KW,
            Series("Uncontrolled", over_time('max("uncontrolled_grid_kw")', "bill"), q.UNCONTROLLED),
            Series("Grid", over_time('max("grid_kw")', "bill"), q.GRID, "bold"),
            Series("Billing peak", over_time('max("peak_kw")', "bill"), q.PEAK, "dashed"),
            width=24,
            every="15m",
        ),
        chart(
            "Charging and feeding back",
            "Read it beside the price.",
            q.KW,
            Series("Charging", mean("bill", "charge_kw"), q.CHARGING, "area"),
            Series("Discharging", mean("bill", "discharge_kw", -1), q.DISCHARGING, "area"),
            Series("PV", mean("bill", "pv_kw"), q.PV),
            every="15m",
        ),
        chart(
            "Energy price ($currency per kWh)",
            "Without levies and grid fee.",
            "none",
            Series("Import", mean("price", "import_per_kwh"), q.PRICE, "bold"),
            Series("Export", mean("price", "export_per_kwh"), q.PRICE, "dashed"),
            every="15m",
            decimals=3,
        ),
    ],
    [from_the_bill("currency"), from_the_bill("timezone")],
)
