"""What a depot's stored energy is worth at the planner's horizon, from the days that follow it."""

from dataclasses import dataclass

import numpy as np

from voltyard.controller.stochastic.pool import FleetPool
from voltyard.controller.stochastic.worth import worth_before
from voltyard.controller.timebase import Floats

HOURS = 48
LEVELS = 64
SUN_DEVIATIONS = np.array([-1.4, -0.53, 0.0, 0.53, 1.4])
"""The means of a normal distribution's fifths. Weather lasts, so each holds through all the hours."""


@dataclass(frozen=True)
class BeyondHorizon:
    """The hours after the horizon. Prices are by hour and equally likely sample; the other arrays by hour."""

    import_per_kwh: Floats
    """With levies and grid fee."""
    export_per_kwh: Floats
    refund_per_kwh: float
    building_kw: Floats
    pv_kw: Floats
    pv_doubt_kw: Floats
    import_room_kw: Floats
    """Up to the limit, or to the peak that is already paid for."""
    export_limit_kw: float


def stored_worth_per_kwh(pool: FleetPool, beyond: BeyondHorizon) -> float:
    """The planner takes one figure, so this is the mean over the middle half of the pool."""
    sun_kw = np.maximum(beyond.pv_kw[:, np.newaxis] + np.outer(beyond.pv_doubt_kw, SUN_DEVIATIONS), 0)
    load_kw = beyond.building_kw[:, np.newaxis] - sun_kw

    # From one grid power to the next, the pool: feeds the grid, carries the building, takes sun that may not be
    # exported, takes sun that may, and buys.
    to_export_limit_kw, to_zero_kw = -beyond.export_limit_kw - load_kw, -load_kw
    feeding_kw = np.stack([to_export_limit_kw, to_zero_kw, np.zeros_like(load_kw)], axis=1)
    drawing_kw = np.stack([to_export_limit_kw, to_zero_kw, beyond.import_room_kw[:, np.newaxis] - load_kw], axis=1)
    moves_kwh = np.hstack(
        [
            np.clip(feeding_kw, -pool.discharge_kw.reshape(-1, 1, 1), 0) / pool.discharge_efficiency,
            np.clip(drawing_kw, 0, pool.charge_kw.reshape(-1, 1, 1)) * pool.charge_efficiency,
        ]
    )
    buy, sell = np.maximum(beyond.import_per_kwh, 0), np.maximum(beyond.export_per_kwh, 0)
    earned = [pool.discharge_efficiency * (price - pool.wear_per_kwh) for price in (sell + beyond.refund_per_kwh, buy)]
    paid = [price / pool.charge_efficiency for price in (np.zeros_like(sell), sell, buy)]

    # The paper's long-run average price is here that of one more kWh: the export price while there is sun to spare.
    average = np.where(load_kw < 0, sell.mean(axis=1, keepdims=True), buy.mean(axis=1, keepdims=True)).mean(axis=0)
    worth = worth_before(
        end_worth=np.tile(average[:, np.newaxis], LEVELS),
        moves=(moves_kwh - pool.driven_kwh.reshape(-1, 1, 1)) * LEVELS / pool.capacity_kwh,
        prices=np.stack(earned + paid, axis=-1)[..., np.newaxis],
        # The planner will raise the peak sooner than leave a truck short, so a shortage costs a dear hour's energy.
        shortage_price=float(paid[-1].mean(axis=1).max()),
    )
    return max(float(worth[:, LEVELS // 4 : -LEVELS // 4].mean()), 0.0)
