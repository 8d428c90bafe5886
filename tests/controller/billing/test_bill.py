from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.depots import MONDAY, make_site
from voltyard.controller.billing.bill import Account, Metered, bill, opening_account
from voltyard.controller.billing.rates import period_end, rates_for

FIRST = int(MONDAY // 900)
TARIFF = {"levies_per_kwh": 0.1, "v2g_levies_per_kwh": 0.02, "grid_fee_per_kwh": 0.05, "demand_charge_per_kw": 10}


def test_every_item_follows_from_the_metered_flows():
    site = make_site(tariff=TARIFF | {"peak_so_far_kw": 150})
    metered = Metered(np.array([200.0, -120.0]), np.array([[80.0, -100.0]]), wear=0.5, public_kwh=10)
    cost, account = bill(metered, rates_for(site, FIRST, np.array([0.2, 0.4])), opening_account(site, MONDAY))
    assert vars(cost) == pytest.approx(
        {"energy": 10 - 12, "levies": 5, "levy_refund": -20 * 0.08, "grid_fee": 2.5}
        | {"demand": 500, "wear": 0.5, "public_charging": 5}
    )
    assert account == Account({55: 200.0}, 0.0)


@given(st.lists(st.tuples(st.integers(-200, 200), st.integers(-200, 200)), min_size=1, max_size=12), st.integers(0, 50))
def test_the_ledger_equals_a_balance_kept_interval_by_interval(flows, balance_kwh):
    opening, refunded_kwh = Account(ledger_kwh=balance_kwh), 0
    for grid_kw, fleet_kw in flows:
        balance_kwh += max(0, min(grid_kw, fleet_kw)) / 4
        taken_kwh = min(max(0, min(-grid_kw, -fleet_kw)) / 4, balance_kwh)
        balance_kwh, refunded_kwh = balance_kwh - taken_kwh, refunded_kwh + taken_kwh
    grid_kw, fleet_kw = np.array(flows, dtype=float).T
    rates = rates_for(make_site(tariff=TARIFF), FIRST, np.zeros(len(flows)))
    cost, account = bill(Metered(grid_kw, fleet_kw[np.newaxis]), rates, opening)
    assert (cost.levy_refund, account.ledger_kwh) == pytest.approx((-0.08 * refunded_kwh, balance_kwh))


@pytest.mark.parametrize(
    ("moment", "price", "fee"),
    [
        ("2025-01-06T08:00+01:00", 0.40, 0.09),  # A winter Monday.
        ("2025-01-06T07:45+01:00", 0.12, 0.05),
        ("2025-01-04T08:00+01:00", 0.12, 0.05),  # A Saturday.
        ("2025-07-07T08:00+02:00", 0.30, 0.05),  # A summer Monday.
        ("2025-01-04T05:45+01:00", 0.05, 0.05),  # Friday's night runs into Saturday.
        ("2025-01-03T05:45+01:00", 0.12, 0.05),
    ],
)
def test_time_of_use_follows_the_wall_clock_and_the_first_match_wins(moment, price, fee):
    weekdays = {"weekdays": ["mon", "tue", "wed", "thu", "fri"], "start": "08:00", "end": "20:00"}
    table = [
        weekdays | {"months": [12, 1, 2], "import_price": 0.4, "grid_fee_per_kwh": 0.09},
        weekdays | {"import_price": 0.3},
        {"weekdays": ["fri"], "start": "22:00", "end": "06:00", "import_price": 0.05},
    ]
    site = make_site(
        tariff=TARIFF | {"time_of_use": table, "import_markup_per_kwh": 0.02, "export_markup_per_kwh": -0.01}
    )
    rates = rates_for(site, int(datetime.fromisoformat(moment).timestamp() // 900), np.array([0.1]))
    assert (*rates.import_price, *rates.grid_fee_per_kwh, *rates.export_price) == pytest.approx((price, fee, 0.09))


@pytest.mark.parametrize(("period", "end"), [("month", "2025-04-01T00:00+02:00"), ("year", "2026-01-01T00:00+01:00")])
def test_a_billing_period_ends_at_local_midnight(period, end):
    assert period_end(make_site(tariff={"demand_period": period}), MONDAY) == datetime.fromisoformat(end).timestamp()
