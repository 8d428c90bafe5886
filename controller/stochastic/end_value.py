"""What a depot's stored energy is worth at the end of the planner's horizon, judged by the two days that follow.

This is the price taker's programme of van der Kooij et al., extended to a store that is drained by trips and whose
price depends on how much it draws. In each hour the pooled fleet faces five price blocks. From the fastest discharge
to the fastest charge, it can:

1. feed the grid, for the export price and the levy refund
2. supply the building, which saves the import price
3. store PV output that could not be exported, for nothing
4. store PV output that could be exported, for the export price
5. buy, for the import price

The programme works on the worth W(x) of one more kWh, which is the slope of the value and falls as the store fills. A
block is taken until that worth meets its price, or the block runs out. Their eq. 4 then becomes:

    W_t(x) = E[ max over k of  min(W_t+1(x + m_k), p_k) ]

Here m_k is the change of level at which block k begins, and p_k is its price. One more k marks the end of the last
block, with an infinite price.
"""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.stochastic.pool import FleetPool
from voltyard.controller.timebase import Floats

HOURS = 48
LEVELS = 64
PV_SCENARIOS = np.array([-1.4, -0.53, 0.0, 0.53, 1.4])
"""PV output in standard deviations from its forecast: the means of the five fifths of a normal distribution. Weather
persists, so each scenario holds through all the hours."""


@dataclass(frozen=True)
class BeyondHorizon:
    """The forecasts for the hours after the horizon.

    Prices are indexed by hour and by equally likely sample, and the other arrays by hour.
    """

    import_per_kwh: Floats
    """The import price with levies and grid fee."""
    export_per_kwh: Floats
    refund_per_kwh: float
    building_kw: Floats
    pv_kw: Floats
    pv_std_kw: Floats
    """The standard deviation of the PV forecast's error."""
    import_room_kw: Floats
    """The most that the site should import: its limit, or the peak that is already paid for."""
    export_limit_kw: float


def stored_worth_per_kwh(pool: FleetPool, beyond: BeyondHorizon) -> float:
    """Returns the worth of a stored kWh. The planner takes one figure, so it is the mean from 25 to 75 % full."""
    pv_kw = np.maximum(beyond.pv_kw[:, np.newaxis] + np.outer(beyond.pv_std_kw, PV_SCENARIOS), 0)
    net_load_kw = beyond.building_kw[:, np.newaxis] - pv_kw
    buy = np.maximum(beyond.import_per_kwh, 0)
    sell = np.maximum(beyond.export_per_kwh, 0)

    # Each block's price, for a kWh in the store.
    feed_grid = pool.discharge_efficiency * (sell + beyond.refund_per_kwh - pool.wear_per_kwh)
    supply_building = pool.discharge_efficiency * (buy - pool.wear_per_kwh)
    store_excess_pv = np.zeros_like(sell)
    store_exportable_pv = sell / pool.charge_efficiency
    store_import = buy / pool.charge_efficiency
    block_prices = np.stack([feed_grid, supply_building, store_excess_pv, store_exportable_pv, store_import], axis=-1)

    # The long-run average price of eq. 3 is here that of one more kWh, which is the export price during a PV surplus.
    marginal_price = np.where(net_load_kw < 0, sell.mean(axis=1, keepdims=True), buy.mean(axis=1, keepdims=True))
    block_edges_kwh = _block_edges_kwh(pool, beyond, net_load_kw) - pool.driven_kwh.reshape(-1, 1, 1)
    worth = worth_before(
        end_worth=np.tile(marginal_price.mean(axis=0)[:, np.newaxis], LEVELS),
        block_edges=block_edges_kwh * LEVELS / pool.capacity_kwh,
        block_prices=block_prices[..., np.newaxis],
        # The planner raises the peak before it leaves a truck short, so a shortage costs the dearest hour's price.
        shortage_price=float(store_import.mean(axis=1).max()),
    )
    return max(float(worth[:, LEVELS // 4 : -LEVELS // 4].mean()), 0.0)


def _block_edges_kwh(pool: FleetPool, beyond: BeyondHorizon, net_load_kw: Floats) -> Floats:
    """Returns the changes in stored energy at which the five blocks begin and end, by hour, edge and PV scenario."""
    # These are the powers of the pool that bring the grid to the export limit, to zero, and to the import room.
    to_export_limit_kw = -beyond.export_limit_kw - net_load_kw
    to_zero_kw = -net_load_kw
    to_import_room_kw = beyond.import_room_kw[:, np.newaxis] - net_load_kw
    discharging_kw = np.stack([to_export_limit_kw, to_zero_kw, np.zeros_like(net_load_kw)], axis=1)
    charging_kw = np.stack([to_export_limit_kw, to_zero_kw, to_import_room_kw], axis=1)
    return np.hstack(
        [
            np.clip(discharging_kw, -pool.discharge_kw.reshape(-1, 1, 1), 0) / pool.discharge_efficiency,
            np.clip(charging_kw, 0, pool.charge_kw.reshape(-1, 1, 1)) * pool.charge_efficiency,
        ]
    )


def worth_before(end_worth: Floats, block_edges: Floats, block_prices: Floats, shortage_price: float) -> Floats:
    """Runs the recursion backwards from `end_worth`, and returns the worth at the start, by scenario and level.

    `block_edges` are the m_k in levels, indexed by hour, edge and scenario, and rise with the edge. `block_prices` are
    the p_k for a kWh in the store, indexed by hour, equally likely sample, block and scenario. Energy below empty costs
    `shortage_price`, and energy above full is worth nothing.
    """
    scenarios, levels = end_worth.shape
    has_energy = np.diff(block_edges, axis=1)[:, np.newaxis] > 0
    prices = np.where(has_energy, block_prices, -np.inf)
    past_last_block = np.full_like(prices[:, :, :1], np.inf)
    price_beyond_edge = np.concatenate([prices, past_last_block], axis=2)[..., np.newaxis]

    # Each scenario's levels get one more entry at either end. All scenarios are then laid end to end in one row, so
    # that an hour needs a single interpolation.
    padded = np.hstack([np.full((scenarios, 1), shortage_price), end_worth, np.zeros((scenarios, 1))])
    positions = np.arange(padded.size, dtype=float)
    scenario_starts = positions[:: levels + 2, np.newaxis]
    reached = np.clip(block_edges[..., np.newaxis] + positions[1 : levels + 1], 0, levels + 1) + scenario_starts
    for hour in reversed(range(len(block_edges))):
        worth_at_edge = np.interp(reached[hour], positions, padded.ravel())
        padded[:, 1:-1] = np.minimum(worth_at_edge, price_beyond_edge[hour]).max(axis=1).mean(axis=0)
    return padded[:, 1:-1]
