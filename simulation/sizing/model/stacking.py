"""Several programs as one, tied by the columns that they have in common."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from voltyard.controller.planner.algebra import Chain, Family, Program
from voltyard.controller.timebase import Floats


def stacked(named: Mapping[int, Program], weights: Sequence[float], shared: int) -> Program:
    """The first `shared` columns are the same in each. The first program's columns keep their places.

    It is a linear program: the either-or choices are left out.
    """
    programs = list(named.values())
    lefts = np.cumsum([0, *(len(each.lower) - shared for each in programs)]).tolist()
    tops = np.cumsum([0, *(len(each.row_lower) for each in programs)]).tolist()
    places = [
        np.append(np.arange(shared), np.arange(shared, len(each.lower)) + left)
        for each, left in zip(programs, lefts, strict=False)
    ]
    columns = {name: family for name, family in programs[0].columns.items() if family.offset < shared}
    rows: dict[str, Family] = {}
    for number, (label, each) in enumerate(named.items()):
        own = {name: family for name, family in each.columns.items() if family.offset >= shared}
        columns |= {f"{name} {label}": replace(f, offset=f.offset + lefts[number]) for name, f in own.items()}
        rows |= {f"{name} {label}": replace(f, offset=f.offset + tops[number]) for name, f in each.rows.items()}

    def joined(name: str, skipped: int = 0) -> Floats:
        return np.concatenate([getattr(each, name)[skipped * bool(number) :] for number, each in enumerate(programs)])

    def weighed(name: str) -> Floats:
        amounts = [weight * getattr(each, name) for each, weight in zip(programs, weights, strict=True)]
        return np.bincount(np.concatenate(places), np.concatenate(amounts)).astype(float)

    chains, nothing = [each.chain for each in programs], np.zeros(0, dtype=np.int64)
    return Program(
        columns=columns,
        rows=rows,
        lower=joined("lower", shared),
        upper=joined("upper", shared),
        money=weighed("money"),
        cost=weighed("cost"),
        fixed_money=sum(weight * each.fixed_money for each, weight in zip(programs, weights, strict=True)),
        row_lower=joined("row_lower"),
        row_upper=joined("row_upper"),
        row_starts=np.append(0, np.cumsum(np.concatenate([np.diff(each.row_starts) for each in programs]))),
        entries=np.concatenate([place[each.entries] for each, place in zip(programs, places, strict=True)]),
        weights=joined("weights"),
        pairs=nothing.reshape(0, 2),
        switched=nothing,
        minimum=np.zeros(0),
        chain=Chain(
            np.concatenate([place[chain.columns] for chain, place in zip(chains, places, strict=True)]),
            np.concatenate([chain.rows + top for chain, top in zip(chains, tops, strict=False)]),
            np.concatenate([chain.is_last for chain in chains]),
            np.concatenate([chain.step for chain in chains]),
            np.concatenate([chain.priced for chain in chains]),
        ),
    )
