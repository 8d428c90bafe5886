"""How the best design changes with the prices of PV and storage, and the price at which a storage starts to pay."""

from dataclasses import dataclass, replace

from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.simulation.sizing.inputs.case import SizingCase
from voltyard.simulation.sizing.inputs.definition import Offer, StorageOffer
from voltyard.simulation.sizing.inputs.lifecycle import NEGLIGIBLE_SIZE
from voltyard.simulation.sizing.search import DesignChoice, DesignSearch

PRICE_FACTORS = 0.5, 0.75, 1.25, 1.5
MAX_NEWTON_STEPS = 5
BREAK_EVEN_TOLERANCE = 0.01
"""The search for a break-even price ends with a step below this share of the price."""


@dataclass(frozen=True)
class Sensitivity:
    by_factor: dict[str, dict[float, DesignChoice]]
    """For "pv" and for "storage", the best choice at each multiple of its prices for a kW and a kWh."""
    break_even_per_kwh: dict[str, float | None]
    """For each storage that is not built, the price below which it would be. None means not even at a price of zero."""


def analyse_sensitivity(case: SizingCase, search: DesignSearch, best: DesignChoice, progress: Progress) -> Sensitivity:
    storages = [offer.name for offer in case.sizing.storage]
    by_factor = {}
    if case.sizing.pv:
        progress("Trying other prices for PV", 0.0)
        by_factor["pv"] = _sweep_prices(case, search, best, ["pv"])
    if storages:
        progress("Trying other prices for storage", 0.0)
        by_factor["storage"] = _sweep_prices(case, search, best, storages)
    progress("Finding where storage would pay", 0.0)
    break_even = {name: _break_even_per_kwh(case, search, best, name) for name in storages if not best.design[name]}
    return Sensitivity(by_factor, break_even)


def _sweep_prices(
    case: SizingCase, search: DesignSearch, best: DesignChoice, names: list[str]
) -> dict[float, DesignChoice]:
    """Returns the best choice for each factor on the prices of the named offers, a factor of 1 included."""
    # Every size may change. To save solves, the fixed costs of the other things that are built are not weighed again.
    kept = _built_offers(best) - set(names)
    choices = {1.0: best}
    for factor in PRICE_FACTORS:
        offers = {name: _scale_prices(each, factor) if name in names else each for name, each in case.offers.items()}
        known = _known_choice(case, choices, names, factor)
        if known:
            ownership_cost = case.lifecycle.ownership_cost(offers, known.design)
            choices[factor] = replace(known, cost=known.bill + case.standing_charge + ownership_cost)
        else:
            choices[factor] = search.best(offers, kept=kept)
    return dict(sorted(choices.items()))


def _known_choice(
    case: SizingCase, choices: dict[float, DesignChoice], names: list[str], factor: float
) -> DesignChoice | None:
    """Returns a choice for another factor whose design must also be the best at this one, if there is any.

    What is not built at one price is not built at a higher one. PV that is at its maximum stays there at a lower price.
    """
    for other_factor, choice in choices.items():
        if other_factor <= factor:
            if not any(choice.design[name] for name in names):
                return choice
        elif names == ["pv"]:
            room_kw = case.offers["pv"].max_kw - case.existing_kw["pv"]
            if choice.design["pv"].kw > room_kw - NEGLIGIBLE_SIZE:
                return choice
    return None


def _break_even_per_kwh(case: SizingCase, search: DesignSearch, best: DesignChoice, name: str) -> float | None:
    """Returns the price of a kWh below which a storage would be built, or None if there is no such price.

    This is Newton's method from below. Each step raises the price until the storage of the last step gains nothing:

        step = (objective without it - objective with it) / (its kWh * its ownership factor)
    """
    offer = case.offers[name]
    assert isinstance(offer, StorageOffer)
    # The storage itself is kept too. If it does not earn its fixed cost, the step comes out negative.
    kept = _built_offers(best) | {name}

    def step_from(per_kwh: float) -> float:
        choice = search.best({**case.offers, name: offer.model_copy(update={"cost_per_kwh": per_kwh})}, kept=kept)
        kwh = choice.design[name].kwh
        if kwh <= NEGLIGIBLE_SIZE:
            return 0.0
        return (best.objective - choice.objective) / (kwh * case.lifecycle.ownership_factor(offer))

    for per_kwh in (offer.cost_per_kwh / 2, offer.cost_per_kwh / 4, 0.0):
        step = step_from(per_kwh)
        if step > 0:
            break
    else:
        return None
    for _ in range(MAX_NEWTON_STEPS):
        per_kwh += max(step, 0.0)
        if step <= BREAK_EVEN_TOLERANCE * per_kwh:
            break
        step = step_from(per_kwh)
    return per_kwh


def _built_offers(choice: DesignChoice) -> frozenset[str]:
    return frozenset(name for name, size in choice.design.items() if size)


def _scale_prices(offer: Offer, factor: float) -> Offer:
    prices = {"cost_per_kw": factor * offer.cost_per_kw}
    if isinstance(offer, StorageOffer):
        prices["cost_per_kwh"] = factor * offer.cost_per_kwh
    return offer.model_copy(update=prices)
