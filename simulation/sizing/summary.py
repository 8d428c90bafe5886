"""A sizing's figures, as `summary.json` holds them."""

from datetime import timedelta
from typing import Any

from voltyard.controller.timebase import INTERVAL_S, local_day
from voltyard.simulation.sizing.connection import Answer
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.inputs.lifecycle import Design, Size, price
from voltyard.simulation.sizing.run import SizingResult

FORMAT_VERSION = 1


def summary(sized: SizingResult) -> dict[str, Any]:
    case, best, check = sized.case, sized.best, sized.check
    life, planned = case.lifecycle, check.result.summary
    figures = {
        "format_version": FORMAT_VERSION,
        "site": case.site.site.id,
        "strategy": case.sizing.strategy,
        "from": planned["from"],
        "to": planned["to"],
        "currency": case.site.site.currency,
        "years": life.years,
        "discount_rate": life.discount_rate,
        "lifecycle_cost": best.cost,
        "design": _totals(case, best.design),
        "built": [
            {
                "name": name,
                "added_kw": best.design[name].kw,
                "added_kwh": best.design[name].kwh,
                "purchase": (purchase := price(offer, best.design[name])),
                "replacements": purchase * life.replacements(offer),
                "upkeep": purchase * offer.upkeep_share * life.yearly,
            }
            for name, offer in case.offers.items()
            if best.design[name]
        ],
        "bill": best.running,
        "standing_charge": case.standing_cost,
        "check": {
            "lifecycle_cost": best.cost - best.running + check.running,
            "bill": {item: cost * case.spans_a_year * life.yearly for item, cost in planned["cost"].items()},
            "passed": not check.alert_messages,
            **{key: planned[key] for key in ("peak_kw", "overloaded_intervals", "departures", "missed_departures")},
        },
        "periods": [
            {"from": str(day), "to": str(day + timedelta(round((each.stop - each.begin) / 96)))}
            | {"weight": each.weight, "reason": each.reason}
            for each in sized.periods
            for day in [local_day((case.first + each.begin) * INTERVAL_S, case.site.zone)]
        ],
        "sensitivity": {
            group: [
                {"price_factor": factor, "lifecycle_cost": choice.cost, "design": _totals(case, choice.design)}
                for factor, choice in choices.items()
            ]
            for group, choices in sized.sensitivity.by_factor.items()
        },
        "break_even_cost_per_kwh": sized.sensitivity.break_even_per_kwh,
        "connection": {strategy.value: _connection(answer) for strategy, answer in sized.connection.items()},
    }
    return dict(_rounded(figures))


def _connection(answer: Answer) -> dict[str, float]:
    figures = {"smallest_kw": answer.smallest_kw, "most_trucks": answer.most_trucks}
    return figures | {"breaks_site_limits": True} if answer.breaks_site_limits else figures


def _totals(case: Case, design: Design) -> dict[str, float]:
    """With what exists, except for storage."""
    storages = [design[offer.name] for offer in case.sizing.storage]
    return {f"{name}_kw": kw + design.get(name, Size()).kw for name, kw in case.existing_kw.items()} | {
        "storage_kw": float(sum(size.kw for size in storages)),
        "storage_kwh": float(sum(size.kwh for size in storages)),
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_rounded, value))
    return round(float(value), 4) + 0.0 if isinstance(value, float) else value
