"""A sizing's results as `summary.json` holds them.

That file is a public format. Every key is therefore spelled out here, and none is taken from a field's name.
"""

from datetime import timedelta
from typing import Any

from voltyard.controller.timebase import INTERVAL_S, INTERVALS_PER_DAY, local_day
from voltyard.simulation.sizing.connection import ConnectionCapacity
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.inputs.lifecycle import Design, Size, purchase_price
from voltyard.simulation.sizing.run import SizingResult
from voltyard.simulation.sizing.weeks import ModelPeriod

FORMAT_VERSION = 1

Record = dict[str, Any]


def summary(sized: SizingResult) -> Record:
    """Returns the content of `summary.json`."""
    case, best = sized.case, sized.best
    record = {
        "format_version": FORMAT_VERSION,
        "site": case.site.site.id,
        "strategy": case.sizing.strategy,
        "from": sized.check.result.summary["from"],
        "to": sized.check.result.summary["to"],
        "currency": case.site.site.currency,
        "years": case.lifecycle.years,
        "discount_rate": case.lifecycle.discount_rate,
        "lifecycle_cost": best.cost,
        "design": _design_record(case, best.design),
        "built": [_built_record(case, name, size) for name, size in best.design.items() if size],
        "bill": best.bill,
        "standing_charge": case.standing_charge,
        "check": _check_record(sized),
        "periods": [_period_record(case, period) for period in sized.periods],
        "sensitivity": {
            group: [
                {"price_factor": factor, "lifecycle_cost": choice.cost, "design": _design_record(case, choice.design)}
                for factor, choice in choices.items()
            ]
            for group, choices in sized.sensitivity.by_factor.items()
        },
        "break_even_cost_per_kwh": sized.sensitivity.break_even_per_kwh,
        "connection": {strategy.value: _connection_record(each) for strategy, each in sized.connection.items()},
    }
    return dict(_round_floats(record))


def _design_record(case: SizingCase, design: Design) -> Record:
    """Returns the sizes. Those of PV, wind and the connection include what exists, and those of storage do not."""
    total_kw = case.total_kw(design)
    storages = [design[offer.name] for offer in case.sizing.storage]
    return {
        "pv_kw": total_kw["pv"],
        "wind_kw": total_kw["wind"],
        "grid_kw": total_kw["grid"],
        "storage_kw": float(sum(size.kw for size in storages)),
        "storage_kwh": float(sum(size.kwh for size in storages)),
    }


def _built_record(case: SizingCase, name: str, size: Size) -> Record:
    offer = case.offers[name]
    purchase = purchase_price(offer, size)
    return {
        "name": name,
        "added_kw": size.kw,
        "added_kwh": size.kwh,
        "purchase": purchase,
        "replacements": purchase * case.lifecycle.replacement_factor(offer),
        "upkeep": purchase * offer.upkeep_share * case.lifecycle.annuity_factor,
    }


def _check_record(sized: SizingResult) -> Record:
    case, best, check = sized.case, sized.best, sized.check
    planned = check.result.summary
    annuity_factor = case.lifecycle.annuity_factor
    return {
        "lifecycle_cost": best.cost - best.bill + check.bill,
        "bill": {item: cost * case.spans_a_year * annuity_factor for item, cost in planned["cost"].items()},
        "passed": not check.failed_intervals,
        **{key: planned[key] for key in ("peak_kw", "overloaded_intervals", "departures", "missed_departures")},
    }


def _period_record(case: SizingCase, period: ModelPeriod) -> Record:
    first_day = local_day((case.first + period.begin) * INTERVAL_S, case.site.zone)
    end_day = first_day + timedelta(round((period.stop - period.begin) / INTERVALS_PER_DAY))
    return {"from": str(first_day), "to": str(end_day), "weight": period.weight, "reason": period.reason}


def _connection_record(capacity: ConnectionCapacity) -> Record:
    record: Record = {"smallest_kw": capacity.smallest_kw, "most_trucks": capacity.most_trucks}
    if capacity.breaks_site_limits:
        record["breaks_site_limits"] = True
    return record


def _round_floats(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _round_floats(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_round_floats, value))
    if isinstance(value, float):
        return round(float(value), 4) + 0.0  # Adding zero turns -0.0 into 0.0.
    return value
