"""Strongly dependent variables, cut into blocks. A block is a row of variables, padded with -1."""

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix


def random_blocks(strong: Indices, size: int, rng: Generator) -> Indices:
    """Dong, Chen, Tiňo and Yao (2013), Figure 4."""
    size = max(1, min(size, len(strong)))
    blocks = np.full(-(-len(strong) // size) * size, -1)
    blocks[: len(strong)] = rng.permutation(strong)
    return blocks.reshape(-1, size)


def greedy_blocks(strong: Indices, size: int, dependence: Matrix, threshold: float) -> Indices:
    """Figure 12: start from the most dependent pair left, and add whatever depends most on the block.

    `dependence` is the table of the `strong` variables. Those that join no block are left out.
    """
    size = max(1, min(size, len(strong)))
    free = np.ones(len(strong), bool)
    nearest = dependence.argmax(axis=1) if len(strong) else strong
    blocks = []
    while size > 1 and free.sum() > 1:
        stale = np.flatnonzero(free & ~free[nearest])
        nearest[stale] = (dependence[stale] * free).argmax(axis=1)
        strength = dependence[np.arange(len(strong)), nearest] * free * free[nearest]
        if strength.max() <= threshold:
            break
        block, pull, newest = np.full(size, -1), np.zeros(len(strong)), strength.argmax()
        for place in range(size):
            block[place], free[newest] = strong[newest], False
            pull = np.maximum(pull, dependence[newest]) * free
            newest = pull.argmax()
            if pull[newest] <= threshold:
                break
        blocks.append(block)
    return np.array(blocks, dtype=np.int64).reshape(-1, size)
