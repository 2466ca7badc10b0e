"""Which variables interact, found from costs alone.

Take two points, and let F(S) be the cost of the first with the variables S taken from the second.
Disjoint sets S and T add up separately if F(S ∪ T) − F(T) = F(S) − F(∅), to within rounding: the
test of differential grouping (Omidvar, Li, Mei and Yao 2014). The stages are:

survey   find a point with a finite cost
texture  repeat it, and take tiny steps from it, to see noise and coarse values
halves   cut the variables in two by each bit of their numbers; if every cut adds up, all are independent
closure  test each set of linked variables against all the rest
search   for each set that failed, bisect on m to find the first variable m that it interacts with

The last two alternate until every set is closed. All sets are treated at once, so batches are wide.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.structure.summary import Structure, components, groups_and_rest

_SURVEY, _STEPS, _TINY = 8, 7, 1e-9
_ROUGH = 1e-11  # of the costs' size: above this, differences between neighbours are not rounding
_FAINT = 3e-3  # of the costs' size: below this, wide differences still show a slope
_INERT = 0.25  # if more variables than this share show no effect, the two points have not told us enough


def _empty() -> Vector:
    return np.empty(0)


def _none() -> Indices:
    return np.empty(0, np.int64)


@dataclass
class Probe(Stored):
    """In the last two stages, a query (m, label, moved) is the set of the first m variables, with
    those under the label added or removed. Arrays named by set are indexed by label.
    """

    box: Box
    rows: int  # the most in a batch
    first: Vector
    second: Vector
    labels: Indices
    prefixes: Vector  # F of the first m variables; NaN if not asked yet
    stage: str = "survey"
    verdict: Structure | None = None
    noisy: bool = False
    evaluations: int = 0
    scale: float = 0.0  # of the costs
    roughness: float = 0.0
    queries: Indices = field(default_factory=_none)
    answers: list[float] = field(default_factory=list)
    inert: Indices = field(default_factory=_none)
    # For each set under test: its label, F of it alone, and an m without and an m with an interaction.
    sets: Indices = field(default_factory=_none)
    alone: Vector = field(default_factory=_empty)
    low: Indices = field(default_factory=_none)
    high: Indices = field(default_factory=_none)
    middle: Indices = field(default_factory=_none)
    rough: bool = False  # whether tiny steps showed noise, ripples or no change
    faint: bool = False  # whether that leaves the first digits of the costs alone

    @classmethod
    def of(cls, box: Box, rows: int) -> Self:
        return cls(box, rows, _empty(), _empty(), np.arange(box.size), np.full(box.size + 1, np.nan))

    @property
    def opening(self) -> bool:
        """Whether it has yet to find out if the objective is noisy."""
        return self.verdict is None and self.stage in ("survey", "texture")

    @property
    def loud(self) -> bool:
        """Whether there is so much noise that single costs cannot be compared."""
        return self.noisy and not self.faint

    def ask(self, rng: Generator) -> Points:
        if self.stage == "survey":
            return self.box.uniform(max(_SURVEY, min(self.rows, self.evaluations)), rng)
        if self.stage == "texture":
            steps = _TINY * np.arange(-1, _STEPS).clip(0)[:, None]
            return np.asarray(self.first + steps * (self.second - self.first) * (self.box.step == 0))
        queries, numbers = self.queries[len(self.answers) :][: self.rows], np.arange(self.box.size)
        m, label, moved = (column[:, None] for column in queries.T)
        if self.stage == "halves":
            return np.where((numbers >> m) & 1 == moved, self.second, self.first)
        return np.where(np.where(self.labels == label, moved == 1, numbers < m), self.second, self.first)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.evaluations += len(costs)
        if self.stage == "survey":
            self._surveyed(points, costs, rng)
        elif not np.isfinite(costs).all():
            self.give_up("some costs are not finite")
        elif self.stage == "texture":
            self._judge_texture(costs / 8)
        else:
            self.answers += (costs / 8).tolist()  # so that a sum of four cannot overflow
            if len(self.answers) == len(self.queries):
                answers, self.answers = np.array(self.answers), []
                {"halves": self._halved, "closure": self._closed, "search": self._searched}[self.stage](answers)

    def give_up(self, reason: str) -> None:
        self.verdict = self.so_far(reason)

    def so_far(self, reason: str) -> Structure:
        """What can be said now: after the first closure test, which variables are independent."""
        unknown = np.ones(self.box.size, bool)
        if self.stage == "search":
            unknown = np.isin(self.labels, self.sets) | (np.bincount(self.labels)[self.labels] > 1)
            unknown[self.inert] = True
        return Structure(
            [], np.flatnonzero(~unknown).tolist(), np.flatnonzero(unknown).tolist(), reason, self.evaluations
        )

    def _surveyed(self, points: Points, costs: Vector, rng: Generator) -> None:
        if len(finite := np.flatnonzero(np.isfinite(costs))):
            box, self.first = self.box, points[finite[costs[finite].argmin()]].copy()
            turn = np.where(box.step > 0, 0.5, rng.uniform(0.3, 0.7, box.size))
            self.second = box.low + (self.first - box.low + turn * box.width) % box.width
            self.scale, self.stage = (
                float(np.abs(costs[finite] / 8).min() + np.ptp(costs[finite] / 8) / 100),
                "texture",
            )

    def _judge_texture(self, costs: Vector) -> None:
        # Over such short steps a smooth cost is a straight line, so second differences are its noise.
        self.roughness = float(np.abs(np.diff(costs[1:], 2)).max())
        self.noisy = bool(abs(costs[0] - costs[1]) > _ROUGH * self.scale)
        coarse = not np.ptp(costs) and not self.box.step.all()
        self.rough = self.noisy or coarse or self.roughness > _ROUGH * self.scale
        self.faint = self.roughness < _FAINT * self.scale
        if self.box.size == 1:
            self.verdict = Structure([], [0], nfev=self.evaluations)
        elif self.noisy:
            self.give_up("the objective is noisy")
        elif self.roughness > _ROUGH * self.scale:
            self.give_up("the objective is too rough")
        elif coarse:
            self.give_up("the objective is flat or coarse: tiny steps do not change it")
        else:
            self.prefixes[0], self.stage = costs[0], "halves"
            bits = (self.box.size - 1).bit_length()  # no number has the bit after these, which gives F of all
            self.queries = np.array([(bit, 0, moved) for bit in range(bits + 1) for moved in (0, 1)][:-1])

    def _interacts(self, both: Vector | float, other: Vector, own: Vector) -> Mask:
        base = float(self.prefixes[0])
        rounding = (np.sqrt(self.box.size) + 8) * 2.0**-53 * (np.abs(both) + abs(other) + abs(own) + abs(base))
        return np.asarray(np.abs((both - other) - (own - base)) > np.maximum(rounding, 16 * self.roughness))

    def _halved(self, answers: Vector) -> None:
        self.prefixes[-1] = answers[-1]
        if self._interacts(answers[-1], answers[:-1:2], answers[1::2]).any():
            self._test_closure(self.labels)
        else:
            self._conclude()

    def _test_closure(self, sets: Indices) -> None:
        self.stage, self.sets = "closure", sets
        self.queries = np.vstack([_queries(0, sets, 1), _queries(self.box.size, sets, 0)])

    def _closed(self, answers: Vector) -> None:
        alone, rest = answers.reshape(2, -1)
        if len(self.sets) == self.box.size:
            inert = np.flatnonzero((alone == self.prefixes[0]) & (rest == self.prefixes[-1]))
            self.inert = inert if len(inert) > _INERT * self.box.size else _none()
        unclosed = self._interacts(self.prefixes[-1], rest, alone)
        if unclosed.sum() < 2:
            return self._conclude()
        self.stage, self.sets, self.alone = "search", self.sets[unclosed], alone[unclosed]
        first = int(np.isin(self.labels, self.sets).argmax())
        self.low, self.high = np.full(len(self.sets), first), np.full(len(self.sets), self.box.size)
        # The first of them comes first: if all interact with all, that ends the search at once.
        return self._bisect(self.low + 1)

    def _extents(self) -> tuple[Mask, Mask, Mask]:
        """Which searches go on; and whether the set lies wholly before its m, or wholly after."""
        numbers = np.arange(self.box.size)
        first, last = np.full(len(numbers), len(numbers)), np.zeros(len(numbers), np.int64)
        np.minimum.at(first, self.labels, numbers)
        np.maximum.at(last, self.labels, numbers)
        return self.high - self.low > 1, last[self.sets] < self.middle, first[self.sets] >= self.middle

    def _bisect(self, middle: Indices) -> None:
        """Ask for F with and without each set, except where that is a plain prefix, which sets share."""
        self.middle = middle
        going, before, after = self._extents()
        plain = np.unique(middle[going & (before | after)])
        self.queries = np.vstack(
            [
                _queries(middle[going & ~before], self.sets[going & ~before], 1),
                _queries(middle[going & ~after], self.sets[going & ~after], 0),
                _queries(plain[np.isnan(self.prefixes[plain])], -1, 0),
            ]
        )

    def _searched(self, answers: Vector) -> None:
        m, label, moved = self.queries.T
        self.prefixes[m[label < 0]] = answers[label < 0]
        going, before, after = self._extents()
        both, other = self.prefixes[self.middle], self.prefixes[self.middle]
        both[going & ~before], other[going & ~after] = answers[moved == 1], answers[(moved == 0) & (label >= 0)]
        found = self._interacts(both, other, self.alone)
        self.low = np.where(going & ~found, self.middle, self.low)
        self.high = np.where(going & found, self.middle, self.high)
        if (self.high - self.low > 1).any():
            return self._bisect((self.low + self.high) // 2)
        # A partner that tested as closed is the work of rounding.
        partners = self.labels[self.low]
        real = np.isin(partners, self.sets) & (partners != self.sets)
        merged = components(self.box.size, self.sets[real], partners[real])
        self.labels, grown = merged[self.labels], np.unique(merged[self.sets])
        return self._test_closure(grown) if real.any() and len(grown) > 1 else self._conclude()

    def _conclude(self) -> None:
        groups, single = groups_and_rest(self.labels)
        independent, unknown = np.setdiff1d(single, self.inert).astype(int).tolist(), self.inert.tolist()
        self.verdict = Structure(
            groups, independent, unknown, "they showed no effect" if unknown else "", self.evaluations
        )


def _queries(m: Indices | int, labels: Indices | int, moved: int) -> Indices:
    return np.column_stack(np.broadcast_arrays(m, labels, moved))
