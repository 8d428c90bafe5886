"""The dynamic programme for rewards of any shape, solved by trying every move: eq. 2 and 9 of van der Kooij et al.

    known rewards:      V_t(x) = max over u of  R_t(u) + V_t+1(x + u)
    uncertain rewards:  V_t(x) = E[ max over u of  R_t(u) + V_t+1(x + u) ]

An array of `rewards` has the moves on its last axis. There are 2n + 1 of them, from n levels down to n levels up.
"""

import numpy as np

from voltyard.controller.timebase import Floats, Ints

TIE_BREAK = 1e-12
"""A cost on every move, so that at equal profit the store moves as little energy as it can."""


def all_moves(parts: int) -> Floats:
    """Returns the moves from -1 to 1, for a store that has `parts` levels to each step."""
    return np.arange(-parts, parts + 1, dtype=float) / parts


def step_back(values: Floats, rewards: Floats) -> Floats:
    """Returns the values one interval earlier, if that interval's rewards are known."""
    return np.asarray((_values_after_moves(values, rewards.shape[-1]) + rewards[..., np.newaxis]).max(axis=-2))


def expected_step_back(values: Floats, sampled_rewards: Floats) -> Floats:
    """Returns the values one interval earlier, averaged over equally likely rewards along the first axis."""
    return np.asarray(step_back(values, sampled_rewards).mean(axis=0))


def values_before(end_values: Floats, rewards: Floats) -> Floats:
    """Returns the values before a run of intervals with known rewards. The intervals lie along the first axis."""
    values = end_values
    for interval_rewards in rewards[::-1]:
        values = step_back(values, interval_rewards)
    return values


def best_moves(levels: Ints, end_values: Floats, rewards: Floats) -> Ints:
    """Returns the best moves of several stores that start at `levels`, counted in levels, by interval and store.

    The rewards are known, and indexed by interval, store and move.
    """
    values_after = [end_values]
    for interval_rewards in rewards[1:][::-1]:
        values_after.append(step_back(values_after[-1], interval_rewards))

    stores = np.arange(len(levels))
    move_count = rewards.shape[-1]
    largest_move = move_count // 2
    tie_break = TIE_BREAK * np.abs(all_moves(largest_move))
    moves = np.zeros(rewards.shape[:2], dtype=np.int64)
    for interval, interval_rewards in enumerate(rewards):
        reached = _values_after_moves(values_after.pop(), move_count)[stores, :, levels]
        moves[interval] = (reached + interval_rewards - tie_break).argmax(axis=-1) - largest_move
        levels = levels + moves[interval]
    return moves


def _values_after_moves(values: Floats, move_count: int) -> Floats:
    """Returns V(x + u) by move and level. It is minus infinity where a move would go past empty or full."""
    level_count = values.shape[-1]
    largest_move = move_count // 2
    padded = np.full((*values.shape[:-1], level_count + 2 * largest_move), -np.inf)
    padded[..., largest_move : largest_move + level_count] = values
    # This is a view with overlapping rows. `sliding_window_view` makes the same, but takes longer than the arithmetic.
    shape = (*values.shape[:-1], move_count, level_count)
    return np.ndarray(shape, padded.dtype, padded, strides=(*padded.strides, padded.itemsize))
