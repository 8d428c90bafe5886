"""The programme for rewards of any shape, by trying every move: the paper's eq. 2 and 9.

`rewards` has the moves on its last axis, an odd number of them: from so many levels down to as many up.
"""

import numpy as np

from voltyard.controller.timebase import Floats, Ints


def all_moves(parts: int) -> Floats:
    """As shares of full power."""
    return np.arange(-parts, parts + 1, dtype=float) / parts


def _reached(values: Floats, moves: int) -> Floats:
    """The value after each move from each level; minus infinity past empty and full."""
    levels, reach = values.shape[-1], moves // 2
    padded = np.full((*values.shape[:-1], levels + 2 * reach), -np.inf)
    padded[..., reach : reach + levels] = values
    # A view with overlapping rows. `sliding_window_view` makes the same, in more time than the arithmetic takes.
    shape, strides = (*values.shape[:-1], moves, levels), (*padded.strides, padded.itemsize)
    return np.ndarray(shape, padded.dtype, padded, strides=strides)


def step_back(values: Floats, rewards: Floats) -> Floats:
    """The values one interval earlier, if its rewards are known."""
    return np.asarray((_reached(values, rewards.shape[-1]) + rewards[..., np.newaxis]).max(axis=-2))


def expected_step_back(values: Floats, sampled_rewards: Floats) -> Floats:
    """The same before they are seen. The first axis holds equally likely samples."""
    return np.asarray(step_back(values, sampled_rewards).mean(axis=0))


def values_before(end_values: Floats, rewards: Floats) -> Floats:
    """Over a run of known intervals, which lie along the first axis."""
    values = end_values
    for each in rewards[::-1]:
        values = step_back(values, each)
    return values


def best_moves(levels: Ints, end_values: Floats, rewards: Floats) -> Ints:
    """In levels, by interval and store. Known rewards go by interval, store and move."""
    values_after = [end_values]
    for each in rewards[:0:-1]:
        values_after.append(step_back(values_after[-1], each))
    stores, count = np.arange(len(levels)), rewards.shape[-1]
    moves = np.zeros(rewards.shape[:2], dtype=np.int64)
    # At equal profit, move no energy for nothing.
    reluctance = 1e-12 * np.abs(all_moves(count // 2))
    for at, each in enumerate(rewards):
        totals = _reached(values_after.pop(), count)[stores, :, levels] + each - reluctance
        moves[at] = totals.argmax(axis=-1) - count // 2
        levels = levels + moves[at]
    return moves
