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
from scaleda.methods.local.axes import OPENING_TURNS, Axes
from scaleda.methods.local.block_fits import BlockFits
from scaleda.methods.protocols import Cooperative, Elastic, Finding, PatternRefuted, Prospects
from scaleda.methods.wrappers import start
from scaleda.methods.wrappers.transforms import from_logarithms, logarithmic_box, to_logarithms
from scaleda.problem.description import Traits
from scaleda.structure.pattern import Pattern
from scaleda.structure.slopes import Slopes

_MOST_PIECES = 500  # more are bundled, since each has a search of its own
# A search of its own finds more in a hard block, but takes a hundred times as long as a row of an array. So the blocks
# of a fit are searched by arrays if there are at least so many, of at most so many variables.
_LEAST_BLOCKS, _LARGEST_BLOCK = 10, 10
_MOST_BLOCK_TERMS = 2_000_000  # This limits the memory of those arrays, which are padded to the longest block.
_FADING = 3  # After so many fruitless descents in every block, the blocks ask for half of their weight.
_LEAST_WAIT, _WAIT = 4, 0.02  # between evaluations of all the best values together: a count, and a share of the run
_SPENT = 0.002  # of its weight, once it has nothing left to try
_MISMATCH = 1e-6  # of a piece's cost there, against what it was alone


@dataclass(frozen=True, kw_only=True)
class SideBySide(Method, tag="method/side-by-side"):
    """The settings of a search of all the separate sets of terms at once.

    Single continuous variables are searched together, by arrays, and so are the small blocks of a fit that has many.
    Each other set is a piece, with a search of `base` to itself.
    """

    base: Method
    pattern: Pattern
    traits: Traits

    def _start(self, box: Box, rng: Generator) -> Search:
        (of_variables, of_terms), squares = self.pattern.labels, self.traits.terms == "squares"
        labels = box.size + len(of_terms)
        sizes, term_counts = np.bincount(of_variables, minlength=labels), np.bincount(of_terms, minlength=labels)
        is_used = (sizes > 0) & (term_counts > 0)
        is_continuous = is_used & (np.bincount(of_variables, box.step, minlength=labels) == 0)
        is_single = is_continuous & (sizes == 1)
        is_block = is_continuous & ~is_single & (sizes <= _LARGEST_BLOCK) & squares
        if is_block.sum() < _LEAST_BLOCKS or is_block.sum() * term_counts[is_block].max() > _MOST_BLOCK_TERMS:
            is_block[:] = False

        # The pieces are numbered first, then the single variables, and then the blocks.
        others, blocks = np.flatnonzero(is_used & ~is_single & ~is_block), np.flatnonzero(is_block)
        alone, numbers = np.flatnonzero(is_single[of_variables]), np.full(labels, -1)
        count = min(len(others), _MOST_PIECES)
        numbers[others] = np.arange(len(others)) * count // max(1, len(others))
        numbers[of_variables[alone]] = count + np.arange(len(alone))
        numbers[blocks] = count + len(alone) + np.arange(len(blocks))

        pieces, traits = [], Traits("squares" if squares else None)
        for number in range(count):
            variables, terms = (np.flatnonzero(numbers[each] == number) for each in (of_variables, of_terms))
            pieces.append(Piece(variables, terms, start(self.base, box.part(variables), traits, rng)))
        singles, costs = Axes.of(logarithmic_box(box.part(alone))), np.full(count + len(alone) + len(blocks), np.inf)
        search = Pieces(box, squares, pieces, alone, singles, numbers[of_terms], box.centre, costs)
        if len(blocks):
            search.blocks = BlockFits.of(box, _members(of_variables, blocks), _members(of_terms, blocks))
        return search


def _members(labels: Indices, wanted: Indices) -> list[Indices]:
    """Return the places that have each of the wanted labels."""
    order = np.argsort(labels, kind="stable")
    firsts, stops = (np.searchsorted(labels[order], wanted, side) for side in ("left", "right"))
    return [order[first:stop] for first, stop in zip(firsts, stops, strict=True)]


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
    blocks: BlockFits | None = None
    stray_cost: float | None = None  # This is what the terms of no piece first added up to.

    @cached_property
    def _box_of_singles(self) -> Box:
        return self.box.part(self.alone)

    @property
    def _first_block(self) -> int:
        """The place of the first block in `costs`."""
        return len(self.pieces) + len(self.alone)

    def _add_to_singles(self, point: Vector, shares: Vector) -> None:
        box, costs = self._box_of_singles, shares[len(self.pieces) : self._first_block].copy()
        # Over decades the costs grow so large that they would hide the small differences near the best point.
        costs[box.spanning_decades] = np.arcsinh(costs[box.spanning_decades])
        self.singles.add(to_logarithms(box, point[self.alone]), costs)

    @cached_property
    def _has_open_lines(self) -> bool:
        """Whether the limits of some single variable lie beyond the box in which its search starts."""
        box = self._box_of_singles
        return bool(((box.lower < box.low) | (box.high < box.upper)).any())

    def _trials_of_singles(self, rng: Generator) -> Vector:
        box, trials = self._box_of_singles, self.singles.trials(rng)
        if self.singles.turn > OPENING_TURNS and self._has_open_lines:
            trials = self.singles.outward(trials)
        return from_logarithms(box, trials) if len(box.spanning_decades) else trials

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
        self._add_to_singles(points[0], shares[0])
        if self.blocks is not None:
            self.blocks.move_to((shares[0] < self.costs)[self._first_block :], points[0], terms[0])
        self._keep(points[:1], shares[:1])

    def _keep(self, points: Points, shares: Matrix) -> None:
        rows, least = shares.argmin(axis=0) if len(shares) > 1 else np.zeros(shares.size, int), shares.min(axis=0)
        if not (better := least < self.costs).any():
            return
        self.gain, self.best = float(np.sum(self.costs - least, where=better & (self.costs < np.inf))), self.best.copy()
        for number in np.flatnonzero(better[: len(self.pieces)]).tolist():
            at = self.pieces[number].variables
            self.best[at] = points[rows[number], at]
        if self.blocks is not None:
            blocks, places = np.nonzero(self.blocks.is_variable & better[self._first_block :, None])
            at = self.blocks.variables[blocks, places]
            self.best[at] = points[rows[self._first_block + blocks], at]
        moved = np.flatnonzero(better[len(self.pieces) : self._first_block])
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
        count = min(
            self.box.batch_rows,
            max(1 if len(self.alone) or self.blocks else min(lengths), min(self.workers, max(lengths))),
        )
        points, self.counts = np.tile(self.best, (count, 1)), [min(count, length) for length in lengths]
        for piece, rows in zip(self.pieces, waiting, strict=True):
            points[: len(rows), piece.variables] = rows[:count]
        points[0, self.alone] = self._trials_of_singles(rng)
        if self.blocks is not None:
            self.blocks.write_trials(points[0], rng)
        return points

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        (terms, shares), self.gain, self.spent = self._shares(values), 0.0, self.spent + len(points)
        if self.assembling:
            scale = np.abs(self.costs) + _MISMATCH * np.abs(self.costs).mean()
            differs = np.abs(shares[0] - self.costs) > _MISMATCH * scale + 1e-25
            self.refuted = bool(values.costs[0] < np.inf and (differs.any() or self._has_stray_terms(terms[0])))
            self.due = np.inf
            return
        for number, (piece, count) in enumerate(zip(self.pieces, self.counts, strict=False)):
            piece.answer(self._own(number, terms, shares, slice(count)), rng)
        self._add_to_singles(points[0], shares[0])
        points = self.box.clip(points)
        if self.blocks is not None:
            self.blocks.learn(points[0], terms[0], self.costs[self._first_block :], rng)
        self._keep(points, shares)

    def _has_stray_terms(self, terms: Vector) -> bool:
        """Whether terms that seemed to depend on no variable have changed, by more than the pieces have left to gain.

        A narrow peak has such terms: those that it did not reach where the pattern was found.
        """
        strays = terms[self.owners < 0]
        cost = float(strays @ strays if self.squares else strays.sum())
        if self.stray_cost is None:
            self.stray_cost = cost
        return abs(cost - self.stray_cost) > max(np.abs(self.costs).sum(), _MISMATCH * abs(cost))

    @property
    def prospects(self) -> Prospects:
        priority = 1.0 if self.pieces or (len(self.alone) and not self.singles.exhausted) else _SPENT
        if self.blocks is not None:
            priority = max(priority, 1 / (1 + int(self.blocks.fruitless.min()) / _FADING))
        return Prospects(priority, pending_gain=self.gain)

    def take_finding(self) -> Finding | None:
        refuted, self.refuted = self.refuted, False
        return PatternRefuted() if refuted else None

    def learned(self) -> dict[str, Any]:
        slopes = Slopes.unknown(self.best)
        for piece in self.pieces:
            if own := piece.search.learned().get("slopes"):
                slopes.fill(piece.variables, own)
        return {"slopes": slopes}
