"""Which pairs of variables interact, where few do. All tests are the additive one of `corners.py`.

On a grid or a chain in its natural order, the same few offsets join all pairs, but for some hubs that meet every
variable. `guess_neighbours` finds those from a few hundred costs, however many variables there are.
`find_neighbours` then tests each pair of that guess; or without one, it bisects for every variable's neighbours.
"""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from scaleda.common.arrays import Array, Indices, Mask, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.structure.corners import Corners, NotFinite
from scaleda.structure.script import Script, inward, random_steps
from scaleda.structure.summary import symmetric

_STEPS = (0.3, 0.03, 1e-3)  # of a variable's scale, each tried if the objective fails at the last
_MOST_DEGREE = 24  # neighbours of a usual variable, and no more than a quarter of all
_SAMPLES = 5  # pairs or variables that stand for all
_MOST_EXCEPTIONS = 4  # pairs that no offset or hub explains
# Clean checks in a row, for each neighbour. One missing pair passes the first lot once in twenty, and both once in 10⁵.
_CHECKS, _LATER_CHECKS = 5, 15


@dataclass(frozen=True, eq=False)
class Neighbours(Stored, tag="neighbour-pairs"):
    """`matrix` has all pairs that interact, and if `settled` no others. Without one, settled means that many do."""

    matrix: Any
    settled: bool


def guess_neighbours(box: Box, point: Vector, error: float, rng: Generator) -> Script[Neighbours]:
    for share in _STEPS:
        with suppress(NotFinite):
            return (yield from _guess((yield from _Tests.near(box, point, share, error, rng)), rng))
    return Neighbours(None, settled=True)


def find_neighbours(box: Box, point: Vector, error: float, guess: Any, rng: Generator) -> Script[Neighbours]:
    for share in _STEPS:
        with suppress(NotFinite):
            tests = yield from _Tests.near(box, point, share, error, rng)
            is_whole = guess is not None and (yield from _holds(tests, guess, rng))
            pairs = yield from _pruned(tests, guess) if is_whole else _in_any_order(tests)
            return Neighbours(None if pairs is None else symmetric(box.size, *pairs), settled=True)
    return Neighbours(None, settled=True)


@dataclass
class _Tests:
    corners: Corners
    base: Array  # the reading with no variable moved

    @staticmethod
    def near(box: Box, point: Vector, share: float, error: float, rng: Generator) -> Script["_Tests"]:
        """Off the point, at which a factor of 0 may hide a pair."""
        first = point + inward(box, point, random_steps(box, point, share / 3, rng))
        steps = inward(box, first, random_steps(box, first, share, rng))
        corners = Corners(first, steps, np.arange(box.size), error, None)
        return _Tests(corners, (yield from corners.read_sets(np.zeros((1, box.size), bool)))[0])

    @property
    def most_degree(self) -> int:
        return min(_MOST_DEGREE, self.corners.size // 4)

    def mask(self, variables: Any) -> Mask:
        mask = np.zeros(self.corners.size, bool)
        mask[variables] = True
        return mask

    def interact(self, some: Any, others: Any) -> Script[bool]:
        some, others = self.mask(some), self.mask(others)
        both, other, own = yield from self.corners.read_sets(np.array([some | others, others, some]))
        return bool(self.corners.interacts(both, other, own, self.base))

    def partner(self, among: Indices, others: Any) -> Script[int]:
        """One that interacts with the others, as some do."""
        others = self.mask(others)
        alone = (yield from self.corners.read_sets(others[None]))[0] if len(among) > 1 else self.base
        while len(among) > 1:
            half, rest = np.array_split(among, 2)
            both, own = yield from self.corners.read_sets(np.array([self.mask(half) | others, self.mask(half)]))
            among = half if self.corners.interacts(both, alone, own, self.base) else rest
        return int(among[0])

    def any_pair(self, firsts: Indices, seconds: Indices) -> Script[bool]:
        for first, second in zip(firsts, seconds, strict=True):
            if (yield from self.interact(first, second)):
                return True
        return False


@dataclass
class _Rules:
    """What explains the pairs that were found."""

    size: int
    offsets: list[int] = field(default_factory=list)
    hubs: list[int] = field(default_factory=list)
    exceptions: list[tuple[int, int]] = field(default_factory=list)

    @property
    def degree(self) -> int:
        return 2 * len(self.offsets) + 2 * len(self.hubs)

    def matrix(self) -> Any:
        every = np.arange(self.size)
        pairs = [np.array(self.exceptions, np.int64).reshape(-1, 2).T]
        pairs += [np.array([every[:-offset], every[offset:]]) for offset in self.offsets]
        pairs += [np.array([every, np.full(self.size, hub)]) for hub in self.hubs]
        return symmetric(self.size, *np.hstack(pairs))

    def explain(self, tests: _Tests, pair: tuple[int, int], rng: Generator) -> Script[None]:
        """By the first rule that holds elsewhere too."""
        offset, known = abs(pair[0] - pair[1]), self.matrix()
        firsts = np.setdiff1d(np.arange(self.size - offset), [*pair, *self.hubs])
        firsts = rng.permutation(firsts[~np.isin(firsts + offset, [*pair, *self.hubs])])[:_SAMPLES]
        if (yield from tests.any_pair(firsts, firsts + offset)):
            self.offsets.append(offset)
            return
        for hub in pair[::-1]:
            others = rng.permutation(np.setdiff1d(np.flatnonzero(~known[[hub]].toarray()[0]), pair))[:2]
            if (yield from tests.any_pair(others, np.full(len(others), hub))):
                self.hubs.append(hub)
                return
        self.exceptions.append(pair)


def _guess(tests: _Tests, rng: Generator) -> Script[Neighbours]:
    """Tests sets of variables against all that should be strangers to them, and explains each pair that is not."""
    size, rules, clean = tests.corners.size, _Rules(tests.corners.size), 0
    if (yield from _is_dense(tests, rng)):
        return Neighbours(None, settled=True)
    matrix = rules.matrix()
    while clean <= _CHECKS * (rules.degree + 1):
        # One variable shows most offsets, and its partner takes half as long to find.
        some, strangers = _strangers(matrix, size // (rules.degree + 2) if clean else 1, rng)
        if not (yield from tests.interact(some, strangers)):
            clean += 1
            continue
        first = yield from tests.partner(some, strangers)
        yield from rules.explain(tests, (first, (yield from tests.partner(strangers, first))), rng)
        matrix, clean = rules.matrix(), 0
        if rules.degree > tests.most_degree or len(rules.exceptions) > min(_MOST_EXCEPTIONS, 1 + rules.degree):
            return Neighbours(None, settled=False)
    return Neighbours(matrix, settled=False) if matrix.nnz >= size / 4 else Neighbours(None, settled=True)


def _strangers(matrix: Any, count: int, rng: Generator) -> tuple[Indices, Indices]:
    """So many variables that are no hubs, and all that should interact with none of them."""
    size = matrix.shape[0]
    some, near = rng.permutation(np.flatnonzero(np.diff(matrix.indptr) < size // 2))[:count], np.zeros(size, bool)
    near[some] = True
    return some, np.flatnonzero(~near & ~(matrix @ near))


def _holds(tests: _Tests, guess: Any, rng: Generator) -> Script[bool]:
    degree = round(guess.nnz / tests.corners.size)
    for _ in range(_LATER_CHECKS * (degree + 1)):
        if (yield from tests.interact(*_strangers(guess, tests.corners.size // (degree + 2), rng))):
            return False
    return True


def _is_dense(tests: _Tests, rng: Generator) -> Script[bool]:
    for first, second in rng.permutation(tests.corners.size)[:6].reshape(3, 2):
        if not (yield from tests.interact(first, second)):
            return False
    return True


def _pruned(tests: _Tests, guess: Any) -> Script[tuple[Indices, Indices]]:
    corners, (firsts, seconds) = tests.corners, sparse.triu(guess).nonzero()
    every = corners.variables
    alone = yield from corners.read(corners.size, lambda rows: every == every[rows, None])
    both = yield from corners.read(
        len(firsts), lambda rows: (every == firsts[rows, None]) | (every == seconds[rows, None])
    )
    real = corners.interacts(both, alone[firsts], alone[seconds], tests.base)
    return firsts[real], seconds[real]


def _in_any_order(tests: _Tests) -> Script[tuple[Indices, Indices] | None]:
    """A few variables go first, to show whether the rest are worth it."""
    size, found = tests.corners.size, []
    prefixes = np.vstack([tests.base, np.full((size, 2), np.nan)])
    for variables in (np.arange(size - _SAMPLES, size), np.arange(1, size - _SAMPLES)):
        if (pairs := (yield from _earlier_neighbours(tests, variables, prefixes))) is None:
            return None
        found.append(pairs)
    firsts, seconds = np.hstack(found)
    return firsts, seconds


def _earlier_neighbours(tests: _Tests, variables: Indices, prefixes: Array) -> Script[Array | None]:
    """As the first m variables move, a later one's effect jumps wherever m passes a neighbour. None if they are many.

    `prefixes` has the readings of the first m variables, as far as they are known.
    """
    corners, every = tests.corners, tests.corners.variables

    def read(owners: Indices, counts: Indices) -> Script[Array]:
        """For each owner, the readings of a prefix with it and without."""
        new = np.unique(counts[np.isnan(prefixes[counts, 0])])
        ends, moved = np.concatenate([new, counts]), np.concatenate([np.full(len(new), -1), owners])
        readings = yield from corners.read(
            len(ends), lambda rows: (every < ends[rows, None]) | (every == moved[rows, None])
        )
        prefixes[new] = readings[: len(new)]
        return np.stack([readings[len(new) :], prefixes[counts]], axis=1)

    owners, low, high, found = variables, np.zeros_like(variables), variables, []
    at_low, at_high = (yield from read(owners, low)), (yield from read(owners, high))
    while len(owners):
        jumps = corners.interacts(at_high[:, 0], at_high[:, 1], at_low[:, 0], at_low[:, 1])
        found += [np.array([owners, low])[:, jumps & (high - low == 1)]]
        if jumps.sum() + sum(pairs.shape[1] for pairs in found[:-1]) > tests.most_degree * len(variables) // 2:
            return None
        owners, low, high, at_low, at_high = (a[jumps & (high - low > 1)] for a in (owners, low, high, at_low, at_high))
        at_middle = yield from read(owners, middle := (low + high) // 2)
        owners, low, high = np.tile(owners, 2), np.concatenate([low, middle]), np.concatenate([middle, high])
        at_low, at_high = np.concatenate([at_low, at_middle]), np.concatenate([at_middle, at_high])
    return np.hstack(found)
