"""Joins the programs of several periods into one, in which they are coupled only by their shared columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from voltyard.controller.planner.algebra import Chain, Family, Program
from voltyard.controller.timebase import Floats


def stack_programs(labelled: Mapping[int, Program], weights: Sequence[float], shared_count: int) -> Program:
    """Returns one linear program with all the rows, and with the weighted sum of the objectives.

    The first `shared_count` columns are the same variables in every program. The first program's columns keep their
    positions. Each family's name gains its program's label. Choices that would need binaries are left out.
    """
    programs = list(labelled.values())
    column_offsets = np.cumsum([0, *(len(each.lower) - shared_count for each in programs[:-1])]).tolist()
    row_offsets = np.cumsum([0, *(len(each.row_lower) for each in programs[:-1])]).tolist()
    # For each program, these are the positions that its columns have in the joined one.
    positions = [
        np.append(np.arange(shared_count), np.arange(shared_count, len(program.lower)) + offset)
        for program, offset in zip(programs, column_offsets, strict=True)
    ]

    columns = {name: family for name, family in programs[0].columns.items() if family.offset < shared_count}
    rows: dict[str, Family] = {}
    for (label, program), column_offset, row_offset in zip(labelled.items(), column_offsets, row_offsets, strict=True):
        for name, family in program.columns.items():
            if family.offset >= shared_count:
                columns[f"{name} {label}"] = replace(family, offset=family.offset + column_offset)
        for name, family in program.rows.items():
            rows[f"{name} {label}"] = replace(family, offset=family.offset + row_offset)

    def join_bounds(bounds: Sequence[Floats]) -> Floats:
        return np.concatenate([bounds[0], *(each[shared_count:] for each in bounds[1:])])

    def sum_costs(costs: Sequence[Floats]) -> Floats:
        weighted = [weight * each for each, weight in zip(costs, weights, strict=True)]
        return np.bincount(np.concatenate(positions), np.concatenate(weighted)).astype(float)

    chains = [each.chain for each in programs]
    no_columns = np.zeros(0, dtype=np.int64)
    return Program(
        columns=columns,
        rows=rows,
        lower=join_bounds([each.lower for each in programs]),
        upper=join_bounds([each.upper for each in programs]),
        money=sum_costs([each.money for each in programs]),
        cost=sum_costs([each.cost for each in programs]),
        fixed_money=sum(weight * each.fixed_money for each, weight in zip(programs, weights, strict=True)),
        row_lower=np.concatenate([each.row_lower for each in programs]),
        row_upper=np.concatenate([each.row_upper for each in programs]),
        row_starts=np.append(0, np.cumsum(np.concatenate([np.diff(each.row_starts) for each in programs]))),
        entries=np.concatenate([position[each.entries] for each, position in zip(programs, positions, strict=True)]),
        weights=np.concatenate([each.weights for each in programs]),
        pairs=no_columns.reshape(0, 2),
        switched=no_columns,
        minimum=np.zeros(0),
        chain=Chain(
            np.concatenate([position[chain.columns] for chain, position in zip(chains, positions, strict=True)]),
            np.concatenate([chain.rows + offset for chain, offset in zip(chains, row_offsets, strict=True)]),
            np.concatenate([chain.is_last for chain in chains]),
            np.concatenate([chain.step for chain in chains]),
            np.concatenate([chain.priced for chain in chains]),
        ),
    )
