"""Finding which pairs of variables interact, in a problem where few pairs do. Two such variables are *neighbours*.

The pairs are the pattern of the Hessian, so they make Newton's method affordable. Every test is that of `corners.py`.

On a grid or a chain in its natural order, a few rules give all the pairs. An *offset* d joins each variable i to the
variable i + d, and a *hub* is a variable that interacts with every other. `guess_neighbours` finds such rules from a
few hundred costs, however many variables there are. It tests random sets of variables against all those that should
not be their neighbours. Whenever they do interact, it finds one pair that is responsible, and adds a rule for it.

The guess may hold too many pairs, as where an offset runs over the edge of a grid. `find_neighbours` checks it further,
and then tests its pairs one by one. If there is no guess, or the guess fails, it finds the neighbours of every variable
by bisection (`bisection.py`). That works in any order of the variables, but takes far more evaluations.
"""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array, triu

from scaleda.common.arrays import Array, Indices, Mask, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.structure.bisection import Spans, bisect, paired, with_jumps
from scaleda.structure.corners import COST, Corners, NotFinite
from scaleda.structure.script import Script, random_inward_steps
from scaleda.structure.summary import symmetric

# Steps are at most these shares of a variable's scale. Long steps show weak interactions best, but the objective is
# likelier to fail there. Each share is tried if the objective has failed with the one before.
_STEP_SHARES = (0.3, 0.03, 1e-3)

# The tests start a little way off the given point, where a factor of 0 might hide a pair. That shift is so many times
# shorter than the steps, so that the tests still describe the surroundings of the point.
_STEP_TO_SHIFT = 3

# A pattern is given up if a usual variable has more neighbours than this number, or than this share of the variables.
# Higher limits would admit denser patterns, which take longer to find and save less.
_MOST_DEGREE = 24
_MOST_DEGREE_SHARE = 0.25

# A guess is of no use if a variable has fewer neighbours than this on average, since most variables then have none.
_LEAST_MEAN_DEGREE = 0.25

# These samples stand for all the pairs or variables. Larger ones would mislead less often, and take more evaluations.
_DENSITY_PAIRS = 3  # The problem counts as dense if so many random pairs all interact.
_OFFSET_PAIRS = 5  # An offset is accepted if one of so many other pairs with that offset interacts.
_HUB_PAIRS = 2  # A hub is accepted if it interacts with one of so many other variables.
_PILOT_VARIABLES = 5  # Bisection begins with so many variables, to see whether the rest are worth their price.

# A guess is given up if more pairs than this fit no rule. Each costs a search of its own, and many of them suggest that
# the variables are in no natural order.
_MOST_EXCEPTIONS = 4

# A guess must pass so many checks in a row for each neighbour of a usual variable, first when it is made and then
# before its pairs are tested. A check takes three evaluations. A single missing pair escapes the first checks once in
# twenty times, and both rounds once in 10⁵.
_FIRST_CHECKS = 5
_LATER_CHECKS = 15


@dataclass(frozen=True, eq=False)
class Neighbours(Stored, tag="neighbour-pairs"):
    """What is known of the pairs of variables that interact.

    Attributes:
        matrix: A symmetric array of booleans that is true for every such pair, or None if no useful pattern was found.
        settled: Whether `find_neighbours` has nothing to add. If this is false, the matrix may also hold pairs that do
            not interact, and without a matrix there may still be a sparse pattern in no natural order.
    """

    matrix: csr_array | None
    settled: bool


def guess_neighbours(box: Box, point: Vector, error: float, rng: Generator) -> Script[Neighbours]:
    """Return the pairs that a few offsets and hubs give. `error` is the relative error of a cost."""
    for share in _STEP_SHARES:
        with suppress(NotFinite):
            tests = yield from _Tests.near(box, point, share, error, rng)
            return (yield from _guess(tests, rng))
    return Neighbours(None, settled=True)


def find_neighbours(
    box: Box, point: Vector, error: float, guess: csr_array | None, rng: Generator
) -> Script[Neighbours]:
    """Return exactly the pairs that interact, unless they are many. `error` is the relative error of a cost."""
    for share in _STEP_SHARES:
        with suppress(NotFinite):
            tests = yield from _Tests.near(box, point, share, error, rng)
            if guess is not None and (yield from _misses_no_pair(tests, guess, rng)):
                matrix = yield from _pruned(tests, guess)
            else:
                matrix = yield from _by_bisection(tests)
            return Neighbours(matrix, settled=True)
    return Neighbours(None, settled=True)


@dataclass
class _Tests:
    """Tests for interactions, all at the corners of one box.

    Attributes:
        corners: Those corners.
        base: The reading with no variable moved.
    """

    corners: Corners
    base: Array

    @staticmethod
    def near(box: Box, point: Vector, share: float, error: float, rng: Generator) -> Script["_Tests"]:
        """Return tests near the point, whose steps are at most `share` of each variable's scale."""
        shifted = point + random_inward_steps(box, point, share / _STEP_TO_SHIFT, rng)
        steps = random_inward_steps(box, shifted, share, rng)
        corners = Corners(shifted, steps, np.arange(box.size), error, None)
        readings = yield from corners.read_sets(np.zeros((1, box.size), bool))
        return _Tests(corners, readings[0])

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.corners.size

    @property
    def most_degree(self) -> int:
        """The most neighbours that a usual variable may have."""
        return min(_MOST_DEGREE, int(_MOST_DEGREE_SHARE * self.size))

    def _mask(self, variables: Indices | int) -> Mask:
        mask = np.zeros(self.size, bool)
        mask[variables] = True
        return mask

    def interact(self, some: Indices | int, others: Indices | int) -> Script[bool]:
        """Return whether two disjoint sets of variables interact."""
        own_mask, other_mask = self._mask(some), self._mask(others)
        both, other, own = yield from self.corners.read_sets(np.array([own_mask | other_mask, other_mask, own_mask]))
        return bool(self.corners.interacts(both, other, own, self.base))

    def partner(self, candidates: Indices, others: Indices | int) -> Script[int]:
        """Return a candidate that interacts with the others, given that one does.

        Each round tests the first half of the candidates by itself, and keeps the second half if it does not interact.
        """
        if len(candidates) == 1:
            return int(candidates[0])
        other_mask = self._mask(others)
        (other,) = yield from self.corners.read_sets(other_mask[None])
        while len(candidates) > 1:
            half, rest = np.array_split(candidates, 2)
            half_mask = self._mask(half)
            both, own = yield from self.corners.read_sets(np.array([half_mask | other_mask, half_mask]))
            candidates = half if self.corners.interacts(both, other, own, self.base) else rest
        return int(candidates[0])

    def any_pair_interacts(self, firsts: Indices, seconds: Indices) -> Script[bool]:
        """Return whether any of these pairs interacts. The tests stop at the first that does."""
        for first, second in zip(firsts, seconds, strict=True):
            if (yield from self.interact(first, second)):
                return True
        return False


@dataclass
class _Rules:
    """The rules that account for the pairs that have been found so far.

    Attributes:
        size: The number of variables.
        offsets: The differences d for which each variable i is taken to interact with the variable i + d.
        hubs: The variables that are taken to interact with every other.
        exceptions: The pairs that interact, but fit no offset or hub.
    """

    size: int
    offsets: list[int] = field(default_factory=list)
    hubs: list[int] = field(default_factory=list)
    exceptions: list[tuple[int, int]] = field(default_factory=list)

    @property
    def degree(self) -> int:
        """About how many neighbours a variable has on average."""
        return 2 * len(self.offsets) + 2 * len(self.hubs)

    @property
    def has_too_many_exceptions(self) -> bool:
        """Whether the variables seem to be in no natural order. Until a rule is found, one exception is allowed."""
        return len(self.exceptions) > min(_MOST_EXCEPTIONS, 1 + self.degree)

    def matrix(self) -> csr_array:
        """Return all the pairs that the rules give."""
        every = np.arange(self.size)
        pairs = [np.array(self.exceptions, np.int64).reshape(-1, 2).T]
        pairs += [np.array([every[:-offset], every[offset:]]) for offset in self.offsets]
        pairs += [np.array([every, np.full(self.size, hub)]) for hub in self.hubs]
        return symmetric(self.size, *np.hstack(pairs))

    def explain(self, tests: _Tests, pair: tuple[int, int], rng: Generator) -> Script[None]:
        """Add a rule for a pair that interacts: an offset or a hub if that holds elsewhere too, else an exception."""
        offset = abs(pair[0] - pair[1])
        excluded = [*pair, *self.hubs]  # These variables might interact for another reason than the offset.
        firsts = np.setdiff1d(np.arange(self.size - offset), excluded)
        firsts = firsts[~np.isin(firsts + offset, excluded)]
        firsts = rng.permutation(firsts)[:_OFFSET_PAIRS]
        if (yield from tests.any_pair_interacts(firsts, firsts + offset)):
            self.offsets.append(offset)
            return

        known = self.matrix()
        for hub in reversed(pair):
            is_neighbour = known[[hub]].toarray()[0]
            others = np.setdiff1d(np.flatnonzero(~is_neighbour), pair)
            others = rng.permutation(others)[:_HUB_PAIRS]
            if (yield from tests.any_pair_interacts(others, np.full(len(others), hub))):
                self.hubs.append(hub)
                return
        self.exceptions.append(pair)


def _guess(tests: _Tests, rng: Generator) -> Script[Neighbours]:
    """Add rules until enough checks in a row find no pair that they miss."""
    if (yield from _is_dense(tests, rng)):
        return Neighbours(None, settled=True)

    rules = _Rules(tests.size)
    matrix, passed = rules.matrix(), 0
    while passed <= _FIRST_CHECKS * (rules.degree + 1):
        # The first check takes a single variable. That shows most offsets, and its pair takes half as long to find.
        count = _check_size(tests.size, rules.degree) if passed else 1
        some, others = _sample_and_non_neighbours(matrix, count, rng)
        if not (yield from tests.interact(some, others)):
            passed += 1
            continue
        first = yield from tests.partner(some, others)
        second = yield from tests.partner(others, first)
        yield from rules.explain(tests, (first, second), rng)
        if rules.degree > tests.most_degree or rules.has_too_many_exceptions:
            return Neighbours(None, settled=False)
        matrix, passed = rules.matrix(), 0

    if matrix.nnz < _LEAST_MEAN_DEGREE * tests.size:
        return Neighbours(None, settled=True)
    return Neighbours(matrix, settled=False)


def _is_dense(tests: _Tests, rng: Generator) -> Script[bool]:
    """Return whether a few random pairs all interact."""
    pairs = rng.permutation(tests.size)[: 2 * _DENSITY_PAIRS].reshape(_DENSITY_PAIRS, 2)
    for first, second in pairs:
        if not (yield from tests.interact(first, second)):
            return False
    return True


def _check_size(size: int, degree: int) -> int:
    """Return how many variables a check samples. More would leave too few that are neighbours of none of them."""
    return size // (degree + 2)


def _sample_and_non_neighbours(matrix: csr_array, count: int, rng: Generator) -> tuple[Indices, Indices]:
    """Return `count` random variables that are not hubs, and all the variables that are neighbours of none of them."""
    size = matrix.shape[0]
    is_hub = np.diff(matrix.indptr) >= size // 2
    sample = rng.permutation(np.flatnonzero(~is_hub))[:count]
    in_sample = np.zeros(size, bool)
    in_sample[sample] = True
    is_neighbour = matrix @ in_sample
    return sample, np.flatnonzero(~in_sample & ~is_neighbour)


def _misses_no_pair(tests: _Tests, guess: csr_array, rng: Generator) -> Script[bool]:
    """Return whether the guess passes many more random checks."""
    degree = round(guess.nnz / tests.size)
    for _ in range(_LATER_CHECKS * (degree + 1)):
        some, others = _sample_and_non_neighbours(guess, _check_size(tests.size, degree), rng)
        if (yield from tests.interact(some, others)):
            return False
    return True


def _pruned(tests: _Tests, guess: csr_array) -> Script[csr_array]:
    """Return those pairs of the guess that do interact. That takes an evaluation for each variable and each pair."""
    corners, every = tests.corners, tests.corners.variables
    firsts, seconds = triu(guess).nonzero()

    def single_masks(rows: slice) -> Mask:
        return np.asarray(every == every[rows, None])

    def pair_masks(rows: slice) -> Mask:
        return np.asarray((every == firsts[rows, None]) | (every == seconds[rows, None]))

    alone = yield from corners.read(tests.size, single_masks)
    both = yield from corners.read(len(firsts), pair_masks)
    is_real = corners.interacts(both, alone[firsts], alone[seconds], tests.base)
    return symmetric(tests.size, firsts[is_real], seconds[is_real])


def _by_bisection(tests: _Tests) -> Script[csr_array | None]:
    """Return all the pairs, or None if they are too many. Each pair is found from its later variable."""
    size = tests.size
    prefixes = np.vstack([tests.base, np.full((size, 2), np.nan)])
    # The last variables go first, because all their neighbours are likely to come before them.
    pilot = yield from _earlier_neighbours(tests, np.arange(size - _PILOT_VARIABLES, size), prefixes)
    if pilot is None:
        return None
    rest = yield from _earlier_neighbours(tests, np.arange(1, size - _PILOT_VARIABLES), prefixes)
    if rest is None:
        return None
    found = pilot.joined(rest)
    return symmetric(size, found.owners, found.low)


def _earlier_neighbours(tests: _Tests, variables: Indices, prefixes: Array) -> Script[Spans | None]:
    """Return a span for each neighbour that comes before one of these variables, or None if there are too many.

    Row m of `prefixes` is the reading with the first m variables moved, or NaN. It is filled in when first needed.
    """
    corners, every = tests.corners, tests.corners.variables

    def measure(owners: Indices, lengths: Indices) -> Script[Array]:
        new_lengths = np.unique(lengths[np.isnan(prefixes[lengths, COST])])
        new_count = len(new_lengths)
        all_lengths = np.concatenate([new_lengths, lengths])
        added = np.concatenate([np.full(new_count, -1), owners])  # No variable is added to the plain prefixes.

        def masks(rows: slice) -> Mask:
            return np.asarray((every < all_lengths[rows, None]) | (every == added[rows, None]))

        readings = yield from corners.read(len(all_lengths), masks)
        prefixes[new_lengths] = readings[:new_count]
        return paired(with_owner=readings[new_count:], without_owner=prefixes[lengths])

    def choose(lower: Spans, upper: Spans) -> Spans:
        return with_jumps(corners, lower.joined(upper))

    low, high = np.zeros_like(variables), variables
    at_low = yield from measure(variables, low)
    at_high = yield from measure(variables, high)
    spans = with_jumps(corners, Spans(variables, low, high, at_low, at_high))
    most_pairs = tests.most_degree * len(variables) // 2
    return (yield from bisect(spans, measure, choose, most=most_pairs))
