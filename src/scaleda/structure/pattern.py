"""Finding which terms depend on which variables, for an objective that returns its terms or its constraints.

That *pattern* is the sparsity pattern of the Jacobian, and each of its entries is a *link* between a term and a
variable. With it, one evaluation can measure the slopes of many variables (Curtis, Powell and Reid 1974).

The search is a form of group testing: a term that does not change when some variables move depends on none of them. It
keeps a pattern between the terms and *buckets* of consecutive variables. At first there is one bucket, on which every
term may depend. Each round halves the buckets, moves them in a few sets, and removes the links that this rules out. In
the end each bucket is one variable. With s variables in a term, that takes about 4 s log₂ n evaluations. If it is
cheaper, the variables are moved one at a time instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from scaleda.common.arrays import Array, Indices, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.tolerances import SUM_ROUNDING
from scaleda.common.values import Values
from scaleda.kernels.colouring import colour
from scaleda.structure.script import Query, Script, inward, random_inward_steps
from scaleda.structure.summary import Structure, components, groups_and_rest, symmetric

# Steps are at most these shares of a variable's scale. Long steps show weak links best, but the objective is likelier
# to fail there. Each share is tried if the objective has failed with the one before.
_STEP_SHARES = (0.3, 0.03, 1e-3, 1e-5)

# The steps start a little way off the given point, where a factor of 0 might hide what it multiplies. That shift is so
# many times shorter than the steps, so that the pattern still describes the surroundings of the point.
_STEP_TO_SHIFT = 3

# The variables are moved one at a time if there are no more than this, or if a term depends on all of so many buckets.
# A lower number would give up on sparse patterns too soon, and a higher one would waste more rounds on dense ones.
_MANY_BUCKETS = 32

# A round is reckoned to take so many evaluations for each bucket of the widest term. A higher estimate turns sooner to
# moving the variables one at a time.
_EVALUATIONS_PER_BUCKET = 6

# `depends_on_few` moves so many variables, by at most this share of their scales. More variables would make its answer
# surer, at an evaluation each. The answer is yes if at least this share of them leave the cost unchanged.
_SAMPLED_VARIABLES = 8
_SAMPLE_STEP_SHARE = 0.03
_LEAST_UNUSED_SHARE = 0.5

# A point that fails is tried so many more times. More would outlast more chance failures, and waste more evaluations
# where the objective does not exist.
_RETRIES = 2

# A pattern must pass so many checks in a row at random values of the discrete variables. A missing link to a binary
# variable shows in about one check of five, and each check takes two evaluations.
_DISCRETE_CHECKS = 16

# A repair takes an evaluation for every discrete variable, so a pattern that needs more than these is given up.
_MOST_REPAIRS = 6

# These limits bound the memory, and a pattern that would exceed one is given up. The second counts terms times
# evaluations, each of which takes one bit.
_MOST_LINKS = 30_000_000
_MOST_ANSWER_BITS = 4 * 10**9

# Neighbours are reported only if at most this share of all pairs share a term. A denser pattern would save too little.
_MOST_NEIGHBOUR_SHARE = 0.25

# A function of this type picks the terms out of some values. It returns a row for each point.
Outputs: TypeAlias = Callable[[Values], Array]


@dataclass(frozen=True, eq=False)
class Pattern(Stored, tag="pattern"):
    """Which terms depend on which variables, as a list of links.

    Attributes:
        terms: The term of each link.
        variables: The variable of each link. The term `terms[i]` depends on the variable `variables[i]`.
        term_count: The number of terms.
        size: The number of variables.
    """

    terms: Indices
    variables: Indices
    term_count: int
    size: int

    @cached_property
    def matrix(self) -> csr_array:
        """The links as an array of booleans, with a row for each term and a column for each variable."""
        links = np.ones(len(self.terms), bool)
        return csr_array((links, (self.terms, self.variables)), (self.term_count, self.size))

    def colours_within(self, most: int) -> Indices:
        """Return a colour for each variable, such that no term has two variables of one colour.

        The array is empty if a greedy colouring needs more than `most` colours.
        """
        if self.widest > most:
            return np.empty(0, np.int64)
        by_row, by_column = self.matrix, self.matrix.tocsc()
        return colour(
            by_column.indptr.astype(np.int64),
            by_column.indices.astype(np.int64),
            by_row.indptr.astype(np.int64),
            by_row.indices.astype(np.int64),
            most,
        )

    @cached_property
    def colours(self) -> Indices:
        """A colour for each variable. If the colours would be more than half as many, each variable has its own."""
        colours = self.colours_within(self.size // 2)
        return colours if len(colours) else np.arange(self.size)

    @property
    def saves(self) -> bool:
        """Whether the pattern saves at least half of the evaluations of a Jacobian."""
        return bool(self.colours.max() < self.size // 2)

    @cached_property
    def widest(self) -> int:
        """The largest number of variables in one term."""
        return int(np.diff(self.matrix.indptr).max(initial=0))

    @cached_property
    def labels(self) -> tuple[Indices, Indices]:
        """A label for each variable and for each term. Those that a chain of links connects have the same label."""
        labels = components(self.size + self.term_count, self.variables, self.size + self.terms)
        return labels[: self.size], labels[self.size :]

    @cached_property
    def neighbours(self) -> csr_array | None:
        """The pairs of variables that share a term, as a symmetric array. It is None if there are none, or many."""
        widths = np.diff(self.matrix.indptr)
        if (widths**2.0).sum() > _MOST_LINKS:
            return None
        matrix = symmetric(self.size, *(self.matrix.T @ self.matrix).nonzero())
        return matrix if 0 < matrix.nnz <= _MOST_NEIGHBOUR_SHARE * self.size**2 else None

    @cached_property
    def structure(self) -> Structure:
        """The groups that the terms tie together. A variable that is in no term counts as unknown."""
        variable_labels, _ = self.labels
        groups, rest = groups_and_rest(variable_labels)
        single = np.array(rest, np.int64)
        is_unused = np.bincount(self.variables, minlength=self.size)[single] == 0
        return Structure(
            groups,
            independent=single[~is_unused].tolist(),
            unknown=single[is_unused].tolist(),
            note="no term changed when they were tried" if is_unused.any() else "",
            neighbours=self.neighbours,
        )

    def joined(self, other: "Pattern") -> "Pattern":
        """Return the pattern that has the links of both."""
        terms, variables = (self.matrix + other.matrix).nonzero()
        return Pattern(terms.astype(np.int64), variables.astype(np.int64), self.term_count, self.size)


def depends_on_few(box: Box, point: Vector, cost: float, rng: Generator) -> Script[bool]:
    """Return whether the cost seems to depend on few variables, by moving a few random ones one at a time."""
    sample = rng.permutation(box.size)[:_SAMPLED_VARIABLES]
    is_moved = np.arange(box.size) == sample[:, None]
    steps = random_inward_steps(box, point, _SAMPLE_STEP_SHARE, rng)
    costs = yield Query.of(point + is_moved * steps)
    return bool(np.mean(costs == cost) >= _LEAST_UNUSED_SHARE)


def find_pattern(box: Box, point: Vector, outputs: Outputs, rng: Generator) -> Script[Pattern | None]:
    """Return the pattern of the terms that `outputs` picks.

    Return None if the terms are noisy, if they fail around the point, or if they have too many links to record.
    """
    try:
        pattern = yield from _by_halving(box, point, outputs, rng)
        if pattern is None or np.count_nonzero(box.step) < 2:
            return pattern
        return (yield from _with_discrete_links(pattern, box, point, outputs, rng))
    except _Failed:
        return None


class _Failed(Exception):
    """The objective failed at one point again and again."""


@dataclass(frozen=True)
class _Comparison:
    """The terms at a base point and at one other point. Further points are compared with the base.

    Attributes:
        outputs: The function that picks the terms.
        base: The base point.
        other: The other point.
        before: The terms at the base point.
        after: The terms at the other point.
    """

    outputs: Outputs
    base: Vector
    other: Vector
    before: Vector
    after: Vector

    @staticmethod
    def of(outputs: Outputs, base: Vector, other: Vector) -> Script["_Comparison"]:
        """Evaluate the two points."""
        before, after = yield Query.of(np.array([base, other]), lambda _, values: outputs(values))
        return _Comparison(outputs, base, other, before, after)

    @cached_property
    def _tolerances(self) -> Vector:
        """The change in each term that rounding could explain."""
        return np.asarray(SUM_ROUNDING * (np.abs(self.before) + np.abs(self.after)))

    def differs(self, terms: Array) -> Mask:
        """Return whether each of these terms differs from its value at the base point."""
        with np.errstate(invalid="ignore"):
            return np.asarray(np.abs(terms - self.before) > self._tolerances)

    def changes(self, count: int, points: Callable[[Indices], Points]) -> Script[Array]:
        """Return a row of packed bits for each of `count` points, with a bit set for each term that changes there.

        The function `points` makes the points that have the given numbers.

        Raises:
            _Failed: The objective keeps failing at some point, where every term would seem to have changed.
        """

        def read(_: Points, values: Values) -> Array:
            terms = self.outputs(values)
            has_failed = ~np.isfinite(terms).any(axis=1)
            return np.column_stack([np.packbits(self.differs(terms), axis=1), has_failed])

        def query(numbers: Indices) -> Query:
            return Query(len(numbers), lambda rows: points(numbers[rows]), read)

        # The answer is copied because the driver keeps it, and the retries write into it.
        answers = np.array((yield query(np.arange(count))))
        bits, has_failed = answers[:, :-1], answers[:, -1]
        for _ in range(_RETRIES):
            failed = np.flatnonzero(has_failed)
            if len(failed):
                answers[failed] = yield query(failed)._replace(afresh=True)
        if has_failed.any():
            raise _Failed
        return bits


def _by_halving(box: Box, point: Vector, outputs: Outputs, rng: Generator) -> Script[Pattern | None]:
    """Return the pattern that shows near the point, by halving buckets of variables."""
    for share in _STEP_SHARES:
        base = point + random_inward_steps(box, point, share / _STEP_TO_SHIFT, rng) * (box.step == 0)
        steps = random_inward_steps(box, base, share, rng)
        comparison = yield from _Comparison.of(outputs, base, base + steps)
        if np.isfinite(comparison.before).all() and np.isfinite(comparison.after).all():
            break
    else:
        return None
    term_count, every = len(comparison.before), np.arange(box.size)

    def move(sets: Indices, count: int) -> Script[Array]:
        """Move each of `count` sets in turn, and return the changes. `sets` has the number of each variable's set."""
        return comparison.changes(count, lambda numbers: base + steps * (sets == numbers[:, None]))

    changes_without_moving = yield from move(np.full(box.size, -1), 1)
    if changes_without_moving.any():
        return None  # The terms are noisy.

    # Until the last round, the "variables" of this pattern are buckets. Variable i is in the bucket i >> rounds_left.
    varying = np.flatnonzero(comparison.differs(comparison.after))
    if not len(varying):
        return Pattern(varying, varying, term_count, box.size)
    pattern = Pattern(varying, np.zeros(len(varying), np.int64), term_count, 1)
    rounds_left = (box.size - 1).bit_length()
    while rounds_left:
        if _is_cheaper_one_at_a_time(pattern, box.size, rounds_left):
            if box.size * term_count > _MOST_ANSWER_BITS:
                return None
            changes = yield from move(every, box.size)
            return _pattern_of(changes, term_count)
        if 2 * len(pattern.terms) > _MOST_LINKS:
            return None

        rounds_left -= 1
        buckets = every >> rounds_left
        most_width = 2 * pattern.widest
        pattern = _halved(pattern, bucket_count=int(buckets[-1]) + 1)
        # If no term has two buckets in one set, the round decides every link. If such a colouring takes too many sets,
        # random sets still rule out many of the false links.
        sets = pattern.colours_within(2 * most_width)
        is_decisive = len(sets) > 0
        if not is_decisive:
            sets = rng.integers(most_width, size=pattern.size)
        changes = yield from move(sets[buckets], int(sets.max()) + 1)
        pattern = _without_refuted_links(pattern, sets, changes)

        if not rounds_left and not is_decisive:
            changes = yield from move(pattern.colours, int(pattern.colours.max()) + 1)
            pattern = _without_refuted_links(pattern, pattern.colours, changes)
    return pattern


def _is_cheaper_one_at_a_time(buckets: Pattern, size: int, rounds_left: int) -> bool:
    """Return whether moving each of `size` variables alone is likely to take fewer evaluations than more halving."""
    has_dense_term = buckets.widest == buckets.size and buckets.size >= _MANY_BUCKETS
    price_of_halving = _EVALUATIONS_PER_BUCKET * buckets.widest * rounds_left
    return size <= _MANY_BUCKETS or has_dense_term or price_of_halving > size


def _halved(pattern: Pattern, bucket_count: int) -> Pattern:
    """Return the pattern in which each link to a bucket has become a link to each of its halves."""
    terms = np.repeat(pattern.terms, 2)
    halves = (2 * pattern.variables[:, None] + np.arange(2)).ravel()
    exists = halves < bucket_count  # The last bucket may have no second half.
    return Pattern(terms[exists], halves[exists], pattern.term_count, bucket_count)


def _without_refuted_links(pattern: Pattern, sets: Indices, changes: Array) -> Pattern:
    """Keep only the links whose term changed when the set of their bucket moved. `changes` has a row for each set."""
    # `np.packbits` puts eight terms in a byte, with the first in the highest bit.
    packed = changes[sets[pattern.variables], pattern.terms >> 3]
    place_in_byte = 7 - (pattern.terms & 7)
    has_changed = ((packed >> place_in_byte) & 1) > 0
    return Pattern(pattern.terms[has_changed], pattern.variables[has_changed], pattern.term_count, pattern.size)


def _pattern_of(changes: Array, term_count: int) -> Pattern | None:
    """Return the pattern from the changes that each variable caused alone, or None if it has too many links."""
    if np.bitwise_count(changes).sum() > _MOST_LINKS:
        return None
    terms = [np.flatnonzero(np.unpackbits(bits, count=term_count)) for bits in changes]
    variables = np.repeat(np.arange(len(terms)), list(map(len, terms)))
    return Pattern(np.concatenate(terms), variables, term_count, len(terms))


def _with_discrete_links(
    pattern: Pattern, box: Box, point: Vector, outputs: Outputs, rng: Generator
) -> Script[Pattern | None]:
    """Check the pattern at random values of the discrete variables, and add the links that it lacks.

    Steps of discrete variables can cancel, as in the difference of two binary variables that both flip. And in a
    product of binary variables, one is hidden while the other is 0. Return None if the pattern cannot be repaired.
    """
    for _ in range(_MOST_REPAIRS + 1):
        counterexample = yield from _counterexample(pattern, box, point, outputs, rng)
        if counterexample is None:
            return pattern
        links = yield from _discrete_links(counterexample, box)
        if links is None:
            return None
        pattern = pattern.joined(links)
    return None


def _counterexample(
    pattern: Pattern, box: Box, point: Vector, outputs: Outputs, rng: Generator
) -> Script[_Comparison | None]:
    """Return two points between which a term changes though the pattern says that it cannot, or None if none show.

    Each check moves the discrete variables of a random half of the pattern's groups, and watches the other terms.
    """
    variable_labels, term_labels = pattern.labels
    for _ in range(_DISCRETE_CHECKS):
        base, other = np.where(box.step > 0, box.uniform(2, rng), point)
        label_is_moved = rng.random(box.size + pattern.term_count) < 0.5
        other = np.where(label_is_moved[variable_labels], other, base)
        comparison = yield from _Comparison.of(outputs, base, other)
        if (comparison.differs(comparison.after) & ~label_is_moved[term_labels]).any():
            return comparison
    return None


def _discrete_links(comparison: _Comparison, box: Box) -> Script[Pattern | None]:
    """Return the links that show when each discrete variable moves alone from the base, or None if they are too many.

    A variable moves to its value at the other point, or by one value if that is the same.
    """
    discrete, term_count = np.flatnonzero(box.step), len(comparison.before)
    if len(discrete) * term_count > _MOST_ANSWER_BITS:
        return None
    base, other = comparison.base, comparison.other
    next_values = base + inward(box, base, np.zeros(box.size))
    targets = np.where(other == base, next_values, other)

    def points(numbers: Indices) -> Points:
        return np.where(np.arange(box.size) == discrete[numbers, None], targets, base)

    changes = yield from comparison.changes(len(discrete), points)
    found = _pattern_of(changes, term_count)
    if found is None:
        return None
    return Pattern(found.terms, discrete[found.variables], term_count, box.size)
