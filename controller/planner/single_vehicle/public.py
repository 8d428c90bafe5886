"""The two public functions for one vehicle. docs/dispatch.md describes them."""

from numpy.typing import ArrayLike

from voltyard.controller.planner.single_vehicle.arguments import life_of, number, priced_stay, state_count
from voltyard.controller.planner.single_vehicle.linear import dispatch_linear
from voltyard.controller.planner.single_vehicle.search import dispatch_by_search
from voltyard.controller.planner.single_vehicle.stay import VehicleDispatch


def dispatch_vehicle(
    import_price_per_kwh: ArrayLike,
    export_price_per_kwh: ArrayLike | None = None,
    *,
    capacity_kwh: float,
    start_kwh: float,
    end_kwh: float | None = None,
    min_kwh: float = 0.0,
    max_charge_kw: ArrayLike,
    max_discharge_kw: ArrayLike = 0.0,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    wear_per_kwh: float = 0.0,
    interval_minutes: float = 15.0,
) -> VehicleDispatch:
    """The cheapest way to charge and discharge one vehicle (Link et al. 2010, section 3).

    The time is linear in the number of intervals, unless the battery takes thousands of them to fill.

    There is an import price for each interval, 110,000 at most. The export price, which defaults to it, and the two
    ratings are one number or one for each interval. Prices, ratings and `wear_per_kwh`, which is paid on discharge,
    refer to the AC side; energies refer to the battery.

    The battery stays from `min_kwh` to `capacity_kwh`, and ends with at least `end_kwh`, by default `start_kwh`. If
    that is out of reach it charges all it can, and the result has a `shortfall_kwh`.

    No interval runs both ways. Where that would pay, because selling earns more than buying costs or because losses
    burn energy at a negative price, the result may not be the cheapest, and its `gap` says by how much at most.

    Raises InputError for a bad argument.
    """
    return dispatch_linear(
        priced_stay(
            import_price_per_kwh,
            export_price_per_kwh,
            capacity_kwh=capacity_kwh,
            start_kwh=start_kwh,
            end_kwh=end_kwh,
            min_kwh=min_kwh,
            max_charge_kw=max_charge_kw,
            max_discharge_kw=max_discharge_kw,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
            wear_per_kwh=wear_per_kwh,
            interval_minutes=interval_minutes,
        )
    )


def dispatch_vehicle_with_depth_wear(
    import_price_per_kwh: ArrayLike,
    export_price_per_kwh: ArrayLike | None = None,
    *,
    capacity_kwh: float,
    start_kwh: float,
    end_kwh: float | None = None,
    min_kwh: float = 0.0,
    max_charge_kw: ArrayLike,
    max_discharge_kw: ArrayLike = 0.0,
    charge_efficiency: float = 1.0,
    discharge_efficiency: float = 1.0,
    battery_price_per_kwh: float,
    cycle_life: str | tuple[float, float] = "usabc",
    interval_minutes: float = 15.0,
    states: int = 10_001,
) -> VehicleDispatch:
    """Like `dispatch_vehicle`, where a deep discharge wears more than a shallow one (Link et al. 2010, sections 4, 5).

    The battery costs `battery_price_per_kwh` for each kWh of capacity, and lasts `a * depth ** b` cycles from full.
    `cycle_life` is `(a, b)`, `"li-ion"` or `"usabc"`.

    The result is the cheapest, at any prices, that moves among evenly spaced energies: at most `states` of them, the
    start and the end included. The limits are 1,000,000 states, and 25,000,000 for states times intervals. If whole
    steps cannot reach `end_kwh`, the result is the cheapest that only charges, at any power.

    Raises InputError for a bad argument.
    """
    stay = priced_stay(
        import_price_per_kwh,
        export_price_per_kwh,
        capacity_kwh=capacity_kwh,
        start_kwh=start_kwh,
        end_kwh=end_kwh,
        min_kwh=min_kwh,
        max_charge_kw=max_charge_kw,
        max_discharge_kw=max_discharge_kw,
        charge_efficiency=charge_efficiency,
        discharge_efficiency=discharge_efficiency,
        wear_per_kwh=0.0,
        interval_minutes=interval_minutes,
    )
    price_per_kwh = number("battery_price_per_kwh", battery_price_per_kwh, 0)
    return dispatch_by_search(stay, life_of(cycle_life), price_per_kwh, state_count(states, len(stay.max_charge_kw)))
