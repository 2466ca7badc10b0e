"""Mutual information by adaptive partitioning (Darbellay and Vajda 1999), on bit sets.

A cell is a range of ranks in each of two variables, and is cut in four at their middles. So the
ranges form a fixed binary tree, in which node k has the children 2k and 2k + 1. Each variable keeps
the set of points in every node, and a cell's count is the size of an intersection.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numba.extending import intrinsic
from numpy import uint64 as u64
from numpy.typing import NDArray

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Vector
from scaleda.kernels.jit import kernel

BitSets: TypeAlias = NDArray[np.uint64]  # by node, variable and word
Words: TypeAlias = tuple[int, ...]  # as long as a set has words: the compiler knows a tuple's length, and unrolls

CHI_SQUARE = 7.81  # three degrees of freedom, at 5%
_CRITICAL = u64(round(100 * CHI_SQUARE))
LEAF = 4


@intrinsic  # type: ignore[untyped-decorator]
def _popcount(_context: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, args: builder.ctpop(args[0])


@cache
def _tree(count: int) -> tuple[Array, Array, Array]:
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
            point = order[variable, rank]
            sets[deepest[rank], variable, point >> 6] |= np.uint64(1) << np.uint64(point & 63)
    for node in range(len(sets) // 4 - 1, 0, -1):
        for variable in range(len(order)):
            for word in range(sets.shape[2]):
                sets[node, variable, word] = sets[2 * node, variable, word] | sets[2 * node + 1, variable, word]


@kernel
def _quarters(bits: BitSets, left: Any, below: Any, level: Any, inside: Any, words: Words) -> tuple[Any, Any]:
    """A cell's four counts, and whether it is cut. `left` and `below` are where its lower halves' sets start."""
    a = b = c = u64(0)
    for word in range(len(words)):
        first, second = left + u64(word), below + u64(word)
        a += _popcount(bits[first] & bits[second])
        b += _popcount(bits[first] & bits[second + level])
        c += _popcount(bits[first + level] & bits[second])
    d = inside - a - b - c
    uneven = u64(400) * (a * a + b * b + c * c + d * d) > inside * (u64(100) * inside + _CRITICAL)
    return (a, b, c, d), uneven & (inside > u64(LEAF))


@kernel
def _row(x: int, wanted: Mask, sets: BitSets, words: Words, log_share: Vector, entropy: Vector, out: Vector) -> None:
    """The information of x with each later variable that is wanted.

    The stack holds cells that are known to be cut, each with its four counts.
    """
    count, width = len(entropy) - 1, u64(len(words))
    bits, stack, two = sets.ravel(), np.empty((128, 6), np.uint64), u64(2)
    level, own = u64(sets.shape[1]) * width, u64(x) * width
    for y in range(x + 1, len(wanted)):
        if not wanted[y]:
            continue
        other = u64(y) * width
        counts, _ = _quarters(bits, two * level + own, two * level + other, level, u64(count), words)
        i = j = u64(1)
        total, depth = 0.0, 0
        while True:
            for quarter, inside in enumerate(counts):
                column, row = two * i + u64(quarter >> 1), two * j + u64(quarter & 1)
                parts, cut = _quarters(
                    bits, two * column * level + own, two * row * level + other, level, inside, words
                )
                if cut:
                    for place, value in enumerate((column, row, *parts)):
                        stack[depth, place] = value
                    depth += 1
                else:
                    total += entropy[inside] - np.int64(inside) * (log_share[column] + log_share[row])
            if not depth:
                break
            depth -= 1
            i, j = stack[depth, 0], stack[depth, 1]
            counts = (stack[depth, 2], stack[depth, 3], stack[depth, 4], stack[depth, 5])
        out[y] = total / count


@kernel
def _search(
    sets: BitSets, words: Words, log_share: Vector, entropy: Vector, threshold: float, partner: Indices
) -> None:
    size = len(partner)
    everyone, undecided, row = np.ones(size, np.bool_), np.ones(size, np.bool_), np.empty(size)
    for x in range(size):
        wanted = everyone if undecided[x] else undecided
        _row(x, wanted, sets, words, log_share, entropy, row)
        for y in range(x + 1, size):
            if row[y] > threshold and wanted[y]:
                partner[x] = y if undecided[x] else partner[x]
                partner[y] = x if undecided[y] else partner[y]
                undecided[x] = undecided[y] = False


def _prepare(order: Indices) -> tuple[BitSets, Words, Vector, Vector]:
    size, count = order.shape
    deepest, log_share, entropy = _tree(count)
    words = -(-count // 64)
    sets = np.zeros((2 * len(log_share), size, words), np.uint64)  # with an empty level below the deepest
    _fill_sets(order, deepest, sets)
    return sets, (0,) * words, log_share, entropy


def informative_partners(order: Indices, threshold: float) -> Indices:
    """For each variable, another with which it shares more than `threshold` nats, or -1.

    A row of `order` lists the points by their rank in one variable.
    """
    partner = np.full(len(order), -1)
    _search(*_prepare(order), float(threshold), partner)
    return partner


def information_table(order: Indices) -> Matrix:
    """The mutual information of every pair of variables, in nats, with 0 on the diagonal."""
    prepared, everyone, upper = _prepare(order), np.ones(len(order), bool), np.zeros((len(order), len(order)))
    for x, row in enumerate(upper):
        _row(x, everyone, *prepared, row)
    return upper + upper.T
