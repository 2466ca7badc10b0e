"""The two ways in which EDA-MCC cuts its strongly dependent variables into blocks.

Each block gets a full covariance matrix, and dependence between blocks is ignored. So small blocks keep the model cheap
and need few points. The blocks are drawn either at random, or greedily so that dependent variables stay together. Both
ways are from Dong, Chen, Tiňo and Yao (2013), Figures 4 and 12.

The result has a row for each block, which lists its variables and is padded with -1.
"""

from math import ceil

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Matrix


def random_blocks(strong: Indices, size: int, rng: Generator) -> Indices:
    """Return the `strong` variables in a random order, cut into blocks of `size`. The last block may be smaller."""
    size = max(1, min(size, len(strong)))
    block_count = ceil(len(strong) / size)
    blocks = np.full(block_count * size, -1)
    blocks[: len(strong)] = rng.permutation(strong)
    return blocks.reshape(-1, size)


def greedy_blocks(strong: Indices, size: int, dependence: Matrix, threshold: float) -> Indices:
    """Return blocks that each begin with the most dependent pair that is left, and grow by what depends most on them.

    Args:
        strong: The strongly dependent variables. Those that join no block are left out of the result.
        size: The most variables in a block.
        dependence: The dependence of each pair of the strong variables, with 0 on the diagonal.
        threshold: A variable joins a block only if its dependence on some member exceeds this.
    """
    size = max(1, min(size, len(strong)))
    if size == 1:
        return np.empty((0, 1), np.int64)
    is_free = np.ones(len(strong), bool)
    partners = dependence.argmax(axis=1)
    blocks = []
    while is_free.sum() > 1:
        # Each free variable keeps the free partner on which it depends most, and needs a new one when that is taken.
        outdated = np.flatnonzero(is_free & ~is_free[partners])
        partners[outdated] = (dependence[outdated] * is_free).argmax(axis=1)
        on_partner = dependence[np.arange(len(strong)), partners] * is_free * is_free[partners]
        if on_partner.max() <= threshold:
            break
        members = _take_block(int(on_partner.argmax()), is_free, size, dependence, threshold)
        block = np.full(size, -1)
        block[: len(members)] = strong[members]
        blocks.append(block)
    return np.array(blocks, dtype=np.int64).reshape(-1, size)


def _take_block(first: int, is_free: Mask, size: int, dependence: Matrix, threshold: float) -> list[int]:
    """Grow a block from its first member, and return its rows of `dependence`. They are cleared in `is_free`."""
    members: list[int] = []
    newest = first
    on_block = np.zeros(len(is_free))  # This is each free variable's highest dependence on any member.
    while len(members) < size:
        members.append(newest)
        is_free[newest] = False
        on_block = np.maximum(on_block, dependence[newest]) * is_free
        newest = int(on_block.argmax())
        if on_block[newest] <= threshold:
            break
    return members
