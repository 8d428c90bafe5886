"""How the best design moves with the prices of PV and storage, and the price at which a storage would begin to pay."""

from dataclasses import dataclass, replace

from voltyard.controller.planner.long_horizon.rolling import Progress
from voltyard.simulation.sizing.inputs.case import Case
from voltyard.simulation.sizing.inputs.definition import Offer, StorageOffer
from voltyard.simulation.sizing.inputs.lifecycle import NOTHING, Offers
from voltyard.simulation.sizing.search import Choice, Search

FACTORS = 0.5, 0.75, 1.25, 1.5
MOST_STEPS, CLOSE_ENOUGH = 5, 0.01


@dataclass(frozen=True)
class Sensitivity:
    by_factor: dict[str, dict[float, Choice]]
    """For "pv" and for "storage": the best choice when its prices for a kW and a kWh are so many times the file's."""
    break_even_per_kwh: dict[str, float | None]
    """For each storage that is not built. None if it would not be built even for nothing."""


def sensitivity(case: Case, search: Search, best: Choice, progress: Progress) -> Sensitivity:
    storages = [offer.name for offer in case.sizing.storage]
    groups = {"pv": ["pv"] if case.sizing.pv else [], "storage": storages}
    by_factor = {}
    for group, names in groups.items():
        if names:
            progress(f"Trying other prices for {group.replace('pv', 'PV')}", 0.0)
            by_factor[group] = _swept(case, search, best, names)
    progress("Finding where storage would pay", 0.0)
    break_even = {name: _break_even(case, search, best, name) for name in storages if not best.design[name]}
    return Sensitivity(by_factor, break_even)


def _scaled(offer: Offer, factor: float) -> Offer:
    prices = {key: factor * value for key, value in offer if key in ("cost_per_kw", "cost_per_kwh")}
    return offer.model_copy(update=prices)


def _again(search: Search, offers: Offers, best: Choice, names: list[str]) -> Choice:
    """Every size may change. Only the fixed costs of what else was built are not weighed again, to save solves."""
    return search.best(offers, held=frozenset(name for name, size in best.design.items() if size and name not in names))


def _swept(case: Case, search: Search, best: Choice, names: list[str]) -> dict[float, Choice]:
    """What is not built stays so at a higher price, and PV that fills its room does so at a lower one."""
    choices = {1.0: best}

    def is_full(choice: Choice) -> bool:
        return names == ["pv"] and choice.design["pv"].kw > case.offers["pv"].max_kw - case.existing_kw["pv"] - NOTHING

    for factor in FACTORS:
        offers = {name: _scaled(each, factor) if name in names else each for name, each in case.offers.items()}
        same = [
            known
            for other, known in choices.items()
            if (is_full(known) if other > factor else not any(known.design[name] for name in names))
        ]
        if same:
            owning = case.lifecycle.owning(offers, same[0].design)
            choices[factor] = replace(same[0], cost=same[0].running + case.standing_cost + owning)
        else:
            choices[factor] = _again(search, offers, best, names)
    return dict(sorted(choices.items()))


def _break_even(case: Case, search: Search, best: Choice, name: str) -> float | None:
    """Newton's method from below: each step raises the price until what was built at the last one gains nothing."""
    offer = case.offers[name]
    assert isinstance(offer, StorageOffer)

    def step_from(per_kwh: float) -> float:
        offers = {**case.offers, name: offer.model_copy(update={"cost_per_kwh": per_kwh})}
        # Whether its fixed cost is earned is for the step to say.
        choice = search.best(offers, held=frozenset([name, *(each for each, size in best.design.items() if size)]))
        kwh = choice.design[name].kwh
        return (best.objective - choice.objective) / (kwh * case.lifecycle.factor(offer)) if kwh > NOTHING else 0.0

    for per_kwh in (offer.cost_per_kwh / 2, offer.cost_per_kwh / 4, 0.0):
        if (step := step_from(per_kwh)) > 0:
            break
    else:
        return None
    for _ in range(MOST_STEPS):
        per_kwh += max(step, 0.0)
        if step <= CLOSE_ENOUGH * per_kwh:
            break
        step = step_from(per_kwh)
    return per_kwh
