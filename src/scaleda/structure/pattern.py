"""Which terms depend on which variables.

A term that does not change when some variables move depends on none of them. The variables start in
one bucket, on which every term may depend. Each round halves the buckets, moves them in a few sets, and
strikes out what it can. With s variables a term, that takes about 4 s log₂ n evaluations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from scaleda.common.arrays import Array, Indices, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.kernels.colouring import colour
from scaleda.structure.script import Query, Script, inward, random_steps
from scaleda.structure.summary import Structure, components, groups_and_rest, symmetric

_STEPS = (0.3, 0.03, 1e-3, 1e-5)  # of a variable's scale, each tried if the objective fails at the last
_ROUNDING = 1e-14
_CROWDED = 32  # buckets; a term that depends on all of so many is cheapest to test one variable at a time
_WITNESSES = 8  # variables that stand for all
_RETRIES = 2  # A point that fails so many more times is taken to lie where the objective does not exist.
_CHECKS = 16  # A missing link between switches shows in about one check of five, and each takes two evaluations.
_MOST_REPAIRS = 6  # Each takes an evaluation for every discrete variable, so after these the pattern is given up.
_MOST_LINKS = 30_000_000
_MOST_ANSWERS = 4 * 10**9  # terms times evaluations, each of which takes a bit


@dataclass(frozen=True, eq=False)
class Pattern(Stored, tag="pattern"):
    """The term `terms[i]` depends on the variable `variables[i]`."""

    terms: Indices
    variables: Indices
    term_count: int
    size: int

    @cached_property
    def matrix(self) -> Any:
        links = np.ones(len(self.terms), bool)
        return sparse.csr_array((links, (self.terms, self.variables)), (self.term_count, self.size))

    def colours_within(self, most: int) -> Indices:
        """A colour for each variable, such that no term has two of one colour. Empty if `most` are too few."""
        if self.widest > most:
            return np.empty(0, np.int64)
        rows, columns = self.matrix, self.matrix.tocsc()
        arrays = [array.astype(np.int64) for array in (columns.indptr, columns.indices, rows.indptr, rows.indices)]
        return colour(arrays[0], arrays[1], arrays[2], arrays[3], most)

    @cached_property
    def colours(self) -> Indices:
        colours = self.colours_within(self.size // 2)
        return colours if len(colours) else np.arange(self.size)

    @property
    def saves(self) -> bool:
        """Whether a Jacobian takes under half of the evaluations with it."""
        return bool(self.colours.max() < self.size // 2)

    @cached_property
    def widest(self) -> int:
        """The most variables in a term."""
        return int(np.diff(self.matrix.indptr).max(initial=0))

    @cached_property
    def labels(self) -> tuple[Indices, Indices]:
        """For each variable and for each term, one that it shares with all that it is connected to."""
        labels = components(self.size + self.term_count, self.variables, self.size + self.terms)
        return labels[: self.size], labels[self.size :]

    @cached_property
    def neighbours(self) -> Any:
        """The pairs of variables that share a term, or None if a usual variable has many partners."""
        if (np.diff(self.matrix.indptr) ** 2.0).sum() > _MOST_LINKS:
            return None
        matrix = symmetric(self.size, *(self.matrix.T @ self.matrix).nonzero())
        return matrix if 0 < matrix.nnz <= self.size**2 / 4 else None

    @cached_property
    def structure(self) -> Structure:
        groups, rest = groups_and_rest(self.labels[0])
        alone = np.array(rest, np.int64)
        inert = np.bincount(self.variables, minlength=self.size)[alone] == 0
        note = "no term changed when they were tried" if inert.any() else ""
        return Structure(groups, alone[~inert].tolist(), alone[inert].tolist(), note, neighbours=self.neighbours)

    def joined(self, other: "Pattern") -> "Pattern":
        terms, variables = (self.matrix + other.matrix).nonzero()
        return Pattern(terms.astype(np.int64), variables.astype(np.int64), self.term_count, self.size)


def depends_on_few(box: Box, point: Vector, cost: float, rng: Generator) -> Script[bool]:
    """Whether most of some variables leave the cost as it is."""
    moved = np.arange(box.size) == rng.permutation(box.size)[:_WITNESSES, None]
    costs = yield Query.of(point + moved * inward(box, point, random_steps(box, point, _STEPS[1], rng)))
    return bool(np.mean(costs == cost) >= 0.5)


class _Failed(Exception):
    """The objective failed at one point again and again."""


def find_pattern(box: Box, point: Vector, outputs: Callable[[Values], Array], rng: Generator) -> Script[Pattern | None]:
    """Return None if the terms are noisy, fail around the point, or depend on too much to record."""
    try:
        pattern = yield from _by_bisection(box, point, outputs, rng)
        if pattern is None or np.count_nonzero(box.step) < 2:
            return pattern
        return (yield from _with_discrete_links(pattern, box, point, outputs, rng))
    except _Failed:
        return None


def _changes(
    count: int,
    points: Callable[[Indices], Points],
    outputs: Callable[[Values], Array],
    before: Vector,
    rounding: Vector,
) -> Script[Array]:
    """Return a bit for each term that changes, at each of `count` points. `points` makes those of some numbers.

    A failed evaluation would seem to change every term, so it is tried again.
    """

    def read(_: Points, values: Values) -> Array:
        terms = outputs(values)
        bits = np.packbits(np.abs(terms - before) > rounding, axis=1)
        return np.column_stack([bits, ~np.isfinite(terms).any(axis=1)])

    def query(numbers: Indices) -> Query:
        return Query(len(numbers), lambda rows: points(numbers[rows]), read)

    answers = np.array((yield query(np.arange(count))))
    for _ in range(_RETRIES):
        if len(failed := np.flatnonzero(answers[:, -1])):
            answers[failed] = yield query(failed)._replace(afresh=True)
    if answers[:, -1].any():
        raise _Failed
    return answers[:, :-1]


def _with_discrete_links(
    pattern: Pattern, box: Box, point: Vector, outputs: Callable[[Values], Array], rng: Generator
) -> Script[Pattern | None]:
    """Check the pattern at random values of the discrete variables, and add the links that it lacks.

    Whole steps can cancel, as in the difference of two switches that both flip, and a product of switches hides one
    while the other is off. So each check moves a random half of the pattern's separate sets. If a term of another
    set changes, every discrete variable is tried alone there.
    """
    discrete, checks = np.flatnonzero(box.step), 0
    for _ in range(_MOST_REPAIRS + 1):
        while checks < _CHECKS:
            base, other = np.where(box.step > 0, box.uniform(2, rng), point)
            of_variables, of_terms = pattern.labels
            is_moved = rng.random(box.size + pattern.term_count) < 0.5
            other = np.where(is_moved[of_variables], other, base)
            before, after = yield Query.of(np.array([base, other]), lambda _, values: outputs(values))
            rounding = _ROUNDING * (np.abs(before) + np.abs(after))
            with np.errstate(invalid="ignore"):
                if ((np.abs(after - before) > rounding) & ~is_moved[of_terms]).any():
                    break
            checks += 1
        else:
            return pattern
        if len(discrete) * pattern.term_count > _MOST_ANSWERS:
            break
        ends = np.where(other == base, base + inward(box, base, np.zeros(box.size)), other)
        alone = partial(_one_at_a_time, base, ends, discrete)
        found = _unpacked((yield from _changes(len(discrete), alone, outputs, before, rounding)), pattern.term_count)
        if found is None:
            break
        pattern, checks = pattern.joined(Pattern(found.terms, discrete[found.variables], found.term_count, box.size)), 0
    return None


def _one_at_a_time(base: Vector, ends: Vector, variables: Indices, numbers: Indices) -> Points:
    return np.where(np.arange(len(base)) == variables[numbers, None], ends, base)


def _by_bisection(
    box: Box, point: Vector, outputs: Callable[[Values], Array], rng: Generator
) -> Script[Pattern | None]:
    def terms(points: Points, values: Values) -> Array:
        return outputs(values)

    for share in _STEPS:
        # Off the point, at which an amplitude of 0 may hide what it multiplies.
        base = point + inward(box, point, random_steps(box, point, share / 3, rng)) * (box.step == 0)
        steps = inward(box, base, random_steps(box, base, share, rng))
        before, after = yield Query.of(np.array([base, base + steps]), terms)
        if np.isfinite(before).all() and np.isfinite(after).all():
            break
    else:
        return None
    term_count, rounding = len(before), _ROUNDING * (np.abs(before) + np.abs(after))

    def moving(sets: Indices, count: int) -> Script[Array]:
        """For each set, a bit for each term that changes. `sets` gives each variable's."""
        return _changes(count, lambda numbers: base + steps * (sets == numbers[:, None]), outputs, before, rounding)

    if (yield from moving(np.full(box.size, -1), 1)).any():
        return None
    varying = np.flatnonzero(np.abs(after - before) > rounding)
    pattern, shift = Pattern(varying, np.zeros(len(varying), np.int64), term_count, 1), (box.size - 1).bit_length()
    while shift:
        if box.size <= _CROWDED or pattern.widest == pattern.size >= _CROWDED or 6 * pattern.widest * shift > box.size:
            if box.size * term_count > _MOST_ANSWERS:
                return None
            return _unpacked((yield from moving(np.arange(box.size), box.size)), term_count)
        if 2 * len(pattern.terms) > _MOST_LINKS:
            return None
        shift, enough = shift - 1, 2 * pattern.widest
        pattern = _halved(pattern, ((box.size - 1) >> shift) + 1)
        sets = pattern.colours_within(2 * enough)
        exact, sets = len(sets) > 0, sets if len(sets) else rng.integers(enough, size=pattern.size)
        pattern = _struck(pattern, sets, (yield from moving(sets[np.arange(box.size) >> shift], int(sets.max()) + 1)))
        if not shift and not exact:
            pattern = _struck(
                pattern, pattern.colours, (yield from moving(pattern.colours, int(pattern.colours.max()) + 1))
            )
    return pattern


def _halved(pattern: Pattern, buckets: int) -> Pattern:
    halves = (2 * pattern.variables[:, None] + np.arange(2)).ravel()
    return Pattern(np.repeat(pattern.terms, 2)[halves < buckets], halves[halves < buckets], pattern.term_count, buckets)


def _struck(pattern: Pattern, sets: Indices, changed: Array) -> Pattern:
    kept = changed[sets[pattern.variables], pattern.terms >> 3] >> (7 - (pattern.terms & 7)) & 1 > 0
    return Pattern(pattern.terms[kept], pattern.variables[kept], pattern.term_count, pattern.size)


def _unpacked(changed: Array, term_count: int) -> Pattern | None:
    if np.bitwise_count(changed).sum() > _MOST_LINKS:
        return None
    terms = [np.flatnonzero(np.unpackbits(bits, count=term_count)) for bits in changed]
    variables = np.repeat(np.arange(len(terms)), list(map(len, terms)))
    return Pattern(np.concatenate(terms), variables, term_count, len(terms))
