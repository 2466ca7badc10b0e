"""Sets of terms that share no variable are separate problems, and one evaluation serves them all."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.axes import Axes
from scaleda.methods.protocols import Claim, Cooperative, Elastic
from scaleda.methods.wrappers import start
from scaleda.problem.description import Traits
from scaleda.structure.pattern import Pattern
from scaleda.structure.slopes import Slopes

_MOST_PIECES = 500  # more are bundled, since each has a search of its own
_LEAST_WAIT, _WAIT = 4, 0.02  # between evaluations of all the best values together: a count, and a share of the run
_SPENT = 0.002  # of its weight, once it has nothing left to try
_MISMATCH = 1e-6  # of a piece's cost there, against what it was alone


@dataclass(frozen=True, kw_only=True)
class SideBySide(Method, tag="method/side-by-side"):
    """Each piece gets a search of `base`. Single continuous variables are searched together, by arrays."""

    base: Method
    pattern: Pattern
    traits: Traits

    def _start(self, box: Box, rng: Generator) -> Search:
        (of_variables, of_terms), squares = self.pattern.labels, self.traits.terms == "squares"
        used = np.bincount(of_terms, minlength=of_variables.max() + 1)[of_variables] > 0
        single = used & (np.bincount(of_variables)[of_variables] == 1) & (box.step == 0) & ~box.unscaled
        grouped, alone = np.flatnonzero(used & ~single), np.flatnonzero(single)
        # Each label gets the number of its piece, and the single variables come after the pieces.
        labels, numbers = np.unique(of_variables[grouped]), np.full(box.size + len(of_terms), -1)
        count = min(len(labels), _MOST_PIECES)
        numbers[labels] = np.arange(len(labels)) * count // max(1, len(labels))
        numbers[of_variables[alone]] = count + np.arange(len(alone))
        pieces, traits = [], Traits("squares" if squares else None)
        for number in range(count):
            variables, terms = (np.flatnonzero(numbers[labels] == number) for labels in (of_variables, of_terms))
            pieces.append(Piece(variables, terms, start(self.base, box.part(variables), traits, rng)))
        costs = np.full(count + len(alone), np.inf)
        return Pieces(box, squares, pieces, alone, Axes.of(box.part(alone)), numbers[of_terms], box.centre, costs)


@dataclass
class Piece(Stored, tag="auto/piece"):
    """Its search's batch is evaluated a row at a time, so that no piece waits for another."""

    variables: Indices
    terms: Indices
    search: Search
    asked: Points | None = None
    values: Values | None = None
    done: int = 0

    def waiting(self, rng: Generator) -> Points:
        if self.asked is None:
            self.asked, self.done = self.search.ask(rng), 0
            self.values = Values.unknown(len(self.asked))
        return self.asked[self.done :]

    def answer(self, values: Values, rng: Generator) -> None:
        assert self.asked is not None and self.values is not None
        self.values.put(slice(self.done, self.done + len(values.costs)), values)
        self.done += len(values.costs)
        if self.done == len(self.asked):
            self.search.tell_values(self.asked, self.values, rng)
            self.asked = self.values = None


@dataclass
class Pieces(Search, Cooperative, Elastic, tag="auto/pieces"):
    """`best` has every piece's best values, which cost `costs` each. `owners` gives each term's piece, or -1."""

    box: Box
    squares: bool
    pieces: list[Piece]
    alone: Indices
    singles: Axes
    owners: Indices
    best: Vector
    costs: Vector
    counts: list[int] = field(default_factory=list)  # each piece's rows in the batch that is out
    assembling: bool = False  # whether that batch is `best` itself
    spent: int = 0
    due: float = np.inf  # when to evaluate `best`
    gain: float = 0.0
    workers: int = 1
    refuted: bool = False

    @cached_property
    def _sums(self) -> Any:
        terms = np.flatnonzero(self.owners >= 0)
        return sparse.csr_array((np.ones(len(terms)), (self.owners[terms], terms)), (len(self.costs), len(self.owners)))

    def _shares(self, values: Values) -> tuple[Matrix, Matrix]:
        """The terms, and each piece's cost, in each row."""
        terms = np.full((len(values.costs), len(self.owners)), np.inf) if values.terms is None else values.terms
        with np.errstate(over="ignore"):
            return terms, np.fmin((self._sums @ (terms**2 if self.squares else terms).T).T, np.inf)

    def _own(self, number: int, terms: Matrix, shares: Matrix, rows: Any) -> Values:
        costs = shares[rows, number]
        return Values(costs, costs, terms[rows][:, self.pieces[number].terms] if self.squares else None)

    def absorb_values(self, points: Points, values: Values) -> None:
        terms, shares = self._shares(values)
        if self.costs.min() == np.inf:
            self.best = points[0].copy()
        for number in np.flatnonzero(shares[0, : len(self.pieces)] < self.costs[: len(self.pieces)]).tolist():
            piece = self.pieces[number]
            piece.search.absorb_values(points[:1, piece.variables], self._own(number, terms, shares, slice(1)))
        self.singles.add(points[0, self.alone], shares[0, len(self.pieces) :])
        self._keep(points[:1], shares[:1])

    def _keep(self, points: Points, shares: Matrix) -> None:
        rows, least = shares.argmin(axis=0) if len(shares) > 1 else np.zeros(shares.size, int), shares.min(axis=0)
        if not (better := least < self.costs).any():
            return
        self.gain, self.best = float(np.sum(self.costs - least, where=better & (self.costs < np.inf))), self.best.copy()
        for number in np.flatnonzero(better[: len(self.pieces)]).tolist():
            at = self.pieces[number].variables
            self.best[at] = points[rows[number], at]
        moved = np.flatnonzero(better[len(self.pieces) :])
        self.best[self.alone[moved]] = points[rows[len(self.pieces) + moved], self.alone[moved]]
        self.costs = np.minimum(self.costs, least)
        self.due = min(self.due, self.spent + max(_LEAST_WAIT, _WAIT * self.spent))

    def widen(self, workers: int, *, racing: bool) -> None:
        self.workers = workers

    def ask(self, rng: Generator) -> Points:
        self.assembling = self.spent >= self.due
        if self.assembling:
            return self.best[None].copy()
        waiting = [piece.waiting(rng) for piece in self.pieces]
        lengths = list(map(len, waiting)) or [1]
        count = min(self.box.batch_rows, max(1 if len(self.alone) else min(lengths), min(self.workers, max(lengths))))
        points, self.counts = np.tile(self.best, (count, 1)), [min(count, length) for length in lengths]
        for piece, rows in zip(self.pieces, waiting, strict=True):
            points[: len(rows), piece.variables] = rows[:count]
        points[0, self.alone] = self.singles.trials(rng)
        return points

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        (terms, shares), self.gain, self.spent = self._shares(values), 0.0, self.spent + len(points)
        if self.assembling:
            scale = np.abs(self.costs) + _MISMATCH * np.abs(self.costs).mean()
            differs = np.abs(shares[0] - self.costs) > _MISMATCH * scale + 1e-25
            self.refuted = bool(differs.any() and values.costs[0] < np.inf)
            self.due = np.inf
            return
        for number, (piece, count) in enumerate(zip(self.pieces, self.counts, strict=False)):
            piece.answer(self._own(number, terms, shares, slice(count)), rng)
        self.singles.add(points[0, self.alone], shares[0, len(self.pieces) :])
        self._keep(self.box.clip(points), shares)

    @property
    def claim(self) -> Claim:
        return Claim(_SPENT if self.singles.exhausted and not self.pieces else 1, promise=self.gain)

    def discoveries(self) -> dict[str, Any]:
        refuted, self.refuted = self.refuted, False
        return {"pattern_refuted": True} if refuted else {}

    def learned(self) -> dict[str, Any]:
        slopes = Slopes.unknown(self.best)
        for piece in self.pieces:
            if own := piece.search.learned().get("slopes"):
                slopes.fill(piece.variables, own)
        return {"slopes": slopes}
