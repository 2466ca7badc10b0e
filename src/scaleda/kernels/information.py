"""Mutual information by adaptive partitioning (Darbellay and Vajda 1999), on bit sets.

A cell is a range of ranks in each of two variables, and is cut in four at their middles. So the
ranges form a fixed binary tree, in which node k has the children 2k and 2k + 1. Each variable keeps
the set of points in every node, and a cell's count is the size of an intersection.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from scaleda.arrays import Indices, Matrix, Vector
from scaleda.kernels.jit import kernel
from scaleda.kernels.threads import spread

BitSets: TypeAlias = NDArray[np.uint64]

CHI_SQUARE = 7.81  # three degrees of freedom, at 5%
LEAF = 4


@intrinsic  # type: ignore[untyped-decorator]
def _popcount(_context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, args: builder.ctpop(args[0])


@cache
def _tree(count: int) -> tuple[Indices, Vector, Vector]:
    """Each rank's deepest node, the logarithm of each node's share of the ranks, and k ln k for each count."""
    edges, widths = np.array([0, count]), [np.array([count, count])]
    while len(edges) == 2 or np.diff(edges).max() > LEAF:
        edges = np.insert(edges, range(1, len(edges)), (edges[:-1] + edges[1:]) // 2)
        widths.append(np.diff(edges))
    deepest = np.repeat(np.arange(len(edges) - 1) + len(edges) - 1, np.diff(edges))
    log_share = np.log(np.maximum(np.concatenate(widths), 1) / count)
    counts = np.arange(count + 1)
    return deepest, log_share, counts * np.log(np.maximum(counts, 1) / count)


@kernel
def _fill_sets(order: Indices, deepest: Indices, sets: BitSets) -> None:
    for variable in range(len(order)):
        for rank in range(order.shape[1]):
            point, node = order[variable, rank], deepest[rank]
            while node:
                sets[variable, node, point // 64] |= np.uint64(1) << np.uint64(point % 64)
                node //= 2


@kernel
def _information(
    sets: BitSets, x: int, y: int, log_share: Vector, entropy: Vector, stack: Indices
) -> float:
    count = len(entropy) - 1
    total, depth = 0.0, 1
    stack[0, 0], stack[0, 1], stack[0, 2] = 1, 1, count
    while depth:
        depth -= 1
        i, j, inside = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        if inside > LEAF or i == 1:
            a = b = c = 0
            for word in range(sets.shape[2]):
                left, below = sets[x, 2 * i, word], sets[y, 2 * j, word]
                a += np.int64(_popcount(left & below))  # type: ignore[assignment]
                b += np.int64(_popcount(left & sets[y, 2 * j + 1, word]))  # type: ignore[assignment]
                c += np.int64(_popcount(sets[x, 2 * i + 1, word] & below))  # type: ignore[assignment]
            d = inside - a - b - c
            if i == 1 or 4 * (a * a + b * b + c * c + d * d) > inside * (inside + CHI_SQUARE):
                for quarter, held in enumerate((a, b, c, d)):
                    stack[depth, 0], stack[depth, 1] = 2 * i + quarter // 2, 2 * j + quarter % 2
                    stack[depth, 2] = held
                    depth += 1
                continue
        total += entropy[inside] - inside * (log_share[i] + log_share[j])
    return total / count


@kernel
def _search(
    start: int, stop: int, sets: BitSets, log_share: Vector, entropy: Vector, threshold: float, partner: Indices
) -> None:
    stack = np.empty((128, 3), np.int64)
    for x in range(start, stop):
        for y in range(x + 1, len(sets)):
            undecided = partner[x] < 0 or partner[y] < 0
            if undecided and _information(sets, x, y, log_share, entropy, stack) > threshold:
                partner[x] = y if partner[x] < 0 else partner[x]
                partner[y] = x if partner[y] < 0 else partner[y]


@kernel
def _table(start: int, stop: int, sets: BitSets, log_share: Vector, entropy: Vector, out: Matrix) -> None:
    stack = np.empty((128, 3), np.int64)
    for x in range(start, stop):
        for y in range(x + 1, len(sets)):
            out[x, y] = out[y, x] = _information(sets, x, y, log_share, entropy, stack)


def _prepare(order: Indices) -> tuple[BitSets, Vector, Vector]:
    size, count = order.shape
    deepest, log_share, entropy = _tree(count)
    sets = np.zeros((size, len(log_share), -(-count // 64)), np.uint64)
    _fill_sets(order, deepest, sets)
    return sets, log_share, entropy


def informative_partners(order: Indices, threshold: float) -> Indices:
    """For each variable, another with which it shares more than `threshold` nats, or -1.

    A row of `order` lists the points by their rank in one variable.
    """
    partner = np.full(len(order), -1)
    _search(0, len(order), *_prepare(order), float(threshold), partner)
    return partner


def information_table(order: Indices) -> Matrix:
    """The mutual information of every pair of variables, in nats, with 0 on the diagonal."""
    out = np.zeros((len(order), len(order)))
    spread(_table, len(order), 10 * out.size, *_prepare(order), out)
    return out
