"""Mutual information between pairs of variables, by adaptive partitioning (Darbellay and Vajda 1999).

The plane of two variables' ranks is cut into four quarters. Each quarter is cut again if a χ² test shows that its
points are spread unevenly. The information is then a sum over the *cells* that were not cut.

A cell is always cut at the middles of its two ranges of ranks. So the ranges form a fixed binary tree, in which node k
has the children 2k and 2k + 1. For each variable and node, a bit set holds the points that lie in that range. The count
of a cell is the size of the intersection of two sets, which takes one instruction for every 64 points.

Counts and positions are unsigned throughout. An unsigned index needs no test for counting from the end, but Numba gives
a mixed sum another type, so every constant is converted with `u64`.
"""

from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numba.extending import intrinsic
from numpy import uint64 as u64
from numpy.typing import NDArray

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Vector
from scaleda.kernels.jit import kernel

# The axes of the bit sets are the node, the variable and the 64-bit word.
BitSets: TypeAlias = NDArray[np.uint64]
# Only the length of this tuple matters, which is the number of words in a set. The compiler knows the length of a
# tuple, and so unrolls the loop over the words.
Words: TypeAlias = tuple[int, ...]

# A cell is cut if its χ² exceeds this, which is the 5% level for three degrees of freedom. A lower value finds finer
# dependence, and takes more chance for dependence.
CHI_SQUARE = 7.81
_CHI_SQUARE_HUNDREDTHS = u64(round(100 * CHI_SQUARE))
# A cell with at most this many points is never cut, since so few cannot show that they are uneven.
LEAF = 4
# At most this many cells wait to be cut. Each level of the tree adds no more than three.
_STACK_SIZE = 128


@intrinsic  # type: ignore[untyped-decorator]
def _popcount(_context: Any, word: Any) -> Any:
    """Count the bits that are set in a word, with the processor's own instruction."""
    return word(word), lambda context, builder, signature, args: builder.ctpop(args[0])


@cache
def _tree(count: int) -> tuple[Array, Array, Array]:
    """Return the tables that depend only on the number of points.

    Returns:
        The deepest node of each rank; the logarithm of each node's share of the ranks; and k ln (k / count) for each
        number of points k.
    """
    edges = np.array([0, count])
    widths = [np.array([count, count])]  # Node 0 is unused, and node 1 is the root.
    while len(edges) == 2 or np.diff(edges).max() > LEAF:
        middles = (edges[:-1] + edges[1:]) // 2
        edges = np.insert(edges, range(1, len(edges)), middles)
        widths.append(np.diff(edges))
    leaves = len(edges) - 1
    deepest = np.repeat(np.arange(leaves) + leaves, np.diff(edges))
    log_share = np.log(np.maximum(np.concatenate(widths), 1) / count)
    counts = np.arange(count + 1)
    return deepest, log_share, counts * np.log(np.maximum(counts, 1) / count)


@kernel
def _fill_sets(order: Indices, deepest: Indices, sets: BitSets) -> None:
    """Put each point in the deepest node of its rank, and then make each higher node the union of its children."""
    for variable in range(len(order)):
        for rank in range(order.shape[1]):
            point = order[variable, rank]
            sets[deepest[rank], variable, point >> 6] |= np.uint64(1) << np.uint64(point & 63)
    for node in range(len(sets) // 4 - 1, 0, -1):
        for variable in range(len(order)):
            for word in range(sets.shape[2]):
                sets[node, variable, word] = sets[2 * node, variable, word] | sets[2 * node + 1, variable, word]


@kernel
def _quarters(bits: BitSets, left: Any, below: Any, node_stride: Any, inside: Any, words: Words) -> tuple[Any, Any]:
    """Return the counts in the four quarters of a cell, and whether the cell is to be cut.

    Args:
        bits: All the sets, flattened.
        left: Where the set of the first variable's lower half starts.
        below: Where the set of the second variable's lower half starts.
        node_stride: The distance from the set of a lower half to that of the upper half.
        inside: The number of points in the cell.
        words: A tuple with an entry for each word of a set.
    """
    a = b = c = u64(0)
    for word in range(len(words)):
        first, second = left + u64(word), below + u64(word)
        a += _popcount(bits[first] & bits[second])
        b += _popcount(bits[first] & bits[second + node_stride])
        c += _popcount(bits[first + node_stride] & bits[second])
    d = inside - a - b - c
    # For N points, χ² is 4 (a² + b² + c² + d²) / N − N. The test is multiplied by 100 N, to need only integers.
    squares = a * a + b * b + c * c + d * d
    is_uneven = u64(400) * squares > inside * (u64(100) * inside + _CHI_SQUARE_HUNDREDTHS)
    return (a, b, c, d), is_uneven & (inside > u64(LEAF))


@kernel
def _row(x: int, wanted: Mask, sets: BitSets, words: Words, log_share: Vector, entropy: Vector, out: Vector) -> None:
    """Write into `out` the information between variable x and each later variable that is `wanted`."""
    count = len(entropy) - 1
    bits = sets.ravel()
    width, two = u64(len(words)), u64(2)
    node_stride = u64(sets.shape[1]) * width
    x_offset = u64(x) * width
    # A row of the stack is a cell that is still to be cut: its two nodes, and its four counts.
    stack = np.empty((_STACK_SIZE, 6), np.uint64)
    for y in range(x + 1, len(wanted)):
        if not wanted[y]:
            continue
        y_offset = u64(y) * width

        # The whole plane, whose nodes are both 1, is always cut.
        x_parent = y_parent = u64(1)
        left, below = two * node_stride + x_offset, two * node_stride + y_offset
        counts, _ = _quarters(bits, left, below, node_stride, u64(count), words)
        total = 0.0
        depth = 0
        while True:
            for quarter, inside in enumerate(counts):
                x_node = two * x_parent + u64(quarter >> 1)
                y_node = two * y_parent + u64(quarter & 1)
                left = two * x_node * node_stride + x_offset
                below = two * y_node * node_stride + y_offset
                parts, is_cut = _quarters(bits, left, below, node_stride, inside, words)
                if is_cut:
                    for place, value in enumerate((x_node, y_node, *parts)):
                        stack[depth, place] = value
                    depth += 1
                else:
                    total += entropy[inside] - np.int64(inside) * (log_share[x_node] + log_share[y_node])
            if not depth:
                break
            depth -= 1
            x_parent, y_parent = stack[depth, 0], stack[depth, 1]
            counts = (stack[depth, 2], stack[depth, 3], stack[depth, 4], stack[depth, 5])
        out[y] = total / count


@kernel
def _search(
    sets: BitSets, words: Words, log_share: Vector, entropy: Vector, threshold: float, partner: Indices
) -> None:
    """Fill in `partner`. A pair is skipped if both of its variables have a partner already."""
    size = len(partner)
    everyone, undecided = np.ones(size, np.bool_), np.ones(size, np.bool_)
    row = np.empty(size)
    for x in range(size):
        wanted = everyone if undecided[x] else undecided
        _row(x, wanted, sets, words, log_share, entropy, row)
        for y in range(x + 1, size):
            if row[y] > threshold and wanted[y]:
                if undecided[x]:
                    partner[x] = y
                if undecided[y]:
                    partner[y] = x
                undecided[x] = undecided[y] = False


def _prepare(order: Indices) -> tuple[BitSets, Words, Vector, Vector]:
    """Return the bit sets of a sample, and the tables that go with them."""
    size, count = order.shape
    deepest, log_share, entropy = _tree(count)
    words = (count + 63) // 64
    # An empty level lies below the deepest, so that the quarters of any cell can be looked up.
    sets = np.zeros((2 * len(log_share), size, words), np.uint64)
    _fill_sets(order, deepest, sets)
    return sets, (0,) * words, log_share, entropy


def informative_partners(order: Indices, threshold: float) -> Indices:
    """Return for each variable another with which it shares more than `threshold` nats, or -1 if there is none.

    A row of `order` lists the points by their rank in one variable.
    """
    partner = np.full(len(order), -1)
    _search(*_prepare(order), float(threshold), partner)
    return partner


def information_table(order: Indices) -> Matrix:
    """Return the mutual information of every pair of variables, in nats, with 0 on the diagonal.

    A row of `order` lists the points by their rank in one variable.
    """
    size = len(order)
    prepared = _prepare(order)
    everyone = np.ones(size, bool)
    upper = np.zeros((size, size))
    for x, row in enumerate(upper):
        _row(x, everyone, *prepared, row)
    return upper + upper.T
