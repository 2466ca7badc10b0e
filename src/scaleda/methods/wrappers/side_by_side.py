"""A search of several separate problems at once, for an objective that returns its terms.

Sets of terms that share no variable are separate problems. One evaluation gives the cost of every set, so each set can
try values of its own in the same point. A set is searched in one of three ways:

- A *single* is one continuous variable. All the singles are searched together, by arrays (see `local/axes.py`).
- A *block* is a small set of continuous variables in a least-squares fit. If there are many, they too are searched
  together by arrays (see `local/block_fits.py`).
- A *piece* is any other set. It has a search of the base method to itself.

The best values of the sets come from different evaluations. So from time to time they are *assembled* into one point,
which is evaluated. That makes the gains real, and it tests the pattern: every set must cost there what it cost before.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.axes import FIRST_TURNS, Axes
from scaleda.methods.local.block_fits import BlockFits
from scaleda.methods.protocols import Cooperative, Elastic, Finding, PatternRefuted, Prospects
from scaleda.methods.wrappers import start
from scaleda.methods.wrappers.transforms import from_logarithms, logarithmic_box, to_logarithms
from scaleda.problem.description import Traits
from scaleda.structure.pattern import Pattern
from scaleda.structure.slopes import Slopes

# Beyond so many pieces, several sets are bundled into one. More pieces would be smaller problems, but the search of
# each takes its own time in every batch.
_MOST_PIECES = 500

# A search of its own finds more in a hard block, but takes a hundred times as long as a row of an array. So the blocks
# of a fit are searched by arrays if there are at least so many, of at most so many variables.
_LEAST_BLOCKS = 10
_LARGEST_BLOCK = 10
_MOST_BLOCK_TERMS = 2_000_000  # This limits the memory of those arrays, which are padded to the longest block.

# After so many fruitless descents in every block, the blocks ask for half of their weight. More would search them for
# longer, at the expense of the other searches.
_DESCENTS_TO_HALF_PRIORITY = 3

# A search that has nothing left to try keeps this share of its weight. More would take more from the other searches.
_EXHAUSTED_PRIORITY = 0.002

# After a gain, the best values are assembled within so many evaluations, or within this share of all so far if that is
# more. A shorter wait shows the gains sooner, and spends more evaluations on points that try nothing new.
_LEAST_WAIT = 4
_WAIT_SHARE = 0.02

# In the assembled point, a set's cost may differ from its best by this share, plus a tiny amount for costs of 0. A
# wider tolerance forgives more rounding, and overlooks weaker links between the sets.
_MISMATCH = 1e-6
_ABSOLUTE_MISMATCH = 1e-25


@dataclass(frozen=True, kw_only=True)
class SideBySide(Method, tag="method/side-by-side"):
    """The settings of a search of all the separate sets of terms at once.

    Attributes:
        base: The method that searches each piece.
        pattern: The variables on which each term depends.
        traits: The traits of the problem, which say whether the terms are summed or squared, and whether the
            first point is a fair start.
    """

    base: Method
    pattern: Pattern
    traits: Traits

    def _start(self, box: Box, rng: Generator) -> Search:
        variable_labels, term_labels = self.pattern.labels  # The variables and the terms of one set share a label.
        squares = self.traits.terms == "squares"
        is_piece, is_single, is_block = _kinds_of_sets(box, variable_labels, term_labels, squares)
        piece_labels, block_labels = np.flatnonzero(is_piece), np.flatnonzero(is_block)
        alone = np.flatnonzero(is_single[variable_labels])

        # The pieces are numbered first, then the singles, and then the blocks. Bundled pieces share a number.
        piece_count = min(len(piece_labels), _MOST_PIECES)
        first_block = piece_count + len(alone)
        numbers = np.full(len(is_piece), -1)
        numbers[piece_labels] = np.arange(len(piece_labels)) * piece_count // max(1, len(piece_labels))
        numbers[variable_labels[alone]] = piece_count + np.arange(len(alone))
        numbers[block_labels] = first_block + np.arange(len(block_labels))
        variable_owners, term_owners = numbers[variable_labels], numbers[term_labels]

        traits = Traits("squares" if squares else None, fair_start=self.traits.fair_start)
        pieces = []
        for number in range(piece_count):
            variables = np.flatnonzero(variable_owners == number)
            terms = np.flatnonzero(term_owners == number)
            pieces.append(Piece(variables, terms, start(self.base, box.part(variables), traits, rng)))
        singles = Axes.of(logarithmic_box(box.part(alone)))
        costs = np.full(first_block + len(block_labels), np.inf)
        search = Pieces(box, squares, pieces, alone, singles, term_owners, box.centre, costs)
        if len(block_labels):
            block_variables = _members(variable_labels, block_labels)
            search.blocks = BlockFits.of(box, block_variables, _members(term_labels, block_labels))
        return search


def _kinds_of_sets(box: Box, variable_labels: Indices, term_labels: Indices, squares: bool) -> tuple[Mask, Mask, Mask]:
    """Return whether each label is that of a piece, a single or a block. One with no variable or no term is none."""
    label_count = box.size + len(term_labels)
    sizes = np.bincount(variable_labels, minlength=label_count)
    term_counts = np.bincount(term_labels, minlength=label_count)
    is_used = (sizes > 0) & (term_counts > 0)
    is_continuous = is_used & (np.bincount(variable_labels, box.step, minlength=label_count) == 0)
    is_single = is_continuous & (sizes == 1)
    is_block = is_continuous & ~is_single & (sizes <= _LARGEST_BLOCK) & squares
    if is_block.sum() < _LEAST_BLOCKS or is_block.sum() * term_counts[is_block].max() > _MOST_BLOCK_TERMS:
        is_block[:] = False
    return is_used & ~is_single & ~is_block, is_single, is_block


def _members(labels: Indices, wanted: Indices) -> list[Indices]:
    """Return the places that have each of the wanted labels."""
    order = np.argsort(labels, kind="stable")
    firsts, stops = (np.searchsorted(labels[order], wanted, side) for side in ("left", "right"))
    return [order[first:stop] for first, stop in zip(firsts, stops, strict=True)]


@dataclass
class Piece(Stored, tag="auto/piece"):
    """A set of terms with a search of its own.

    That search's batch may be spread over several batches of whole points, so that no piece waits for another.

    Attributes:
        variables: The variables of the set.
        terms: The terms of the set.
        search: The search of those variables.
        asked: Its batch, or None between batches.
        values: The values of that batch, as far as they are known.
        done: The number of its rows that have been answered.
    """

    variables: Indices
    terms: Indices
    search: Search
    asked: Points | None = None
    values: Values | None = None
    done: int = 0

    def waiting(self, rng: Generator) -> Points:
        """Return the rows that have yet to be evaluated. If there are none, the search is asked for a new batch."""
        if self.asked is None:
            self.asked, self.done = self.search.ask(rng), 0
            self.values = Values.unknown(len(self.asked))
        return self.asked[self.done :]

    def answer(self, values: Values, rng: Generator) -> None:
        """Take the values of the next rows, and tell the search once its batch is complete."""
        assert self.asked is not None and self.values is not None
        self.values.put(slice(self.done, self.done + len(values.costs)), values)
        self.done += len(values.costs)
        if self.done == len(self.asked):
            self.search.tell_values(self.asked, self.values, rng)
            self.asked = self.values = None


@dataclass
class Pieces(Search, Cooperative, Elastic, tag="auto/pieces"):
    """The state of the searches of all the sets. The pieces are numbered first, then the singles, then the blocks.

    Attributes:
        box: The box of all the variables.
        squares: Whether the cost is the sum of the squared terms, and not of the terms themselves.
        pieces: The pieces.
        alone: The variable of each single.
        singles: The search of all the singles, on logarithms where a variable spans decades.
        owners: The number of each term's set, or -1 for a *stray* term, which seemed to depend on no variable.
        best: The point that has the best values of every set.
        costs: The best cost of each set.
        counts: The number of rows that each piece has in the batch that is out.
        assembling: Whether that batch is `best` itself.
        spent: The number of evaluations so far.
        due: The number of evaluations at which `best` is to be evaluated. It is infinite while there is no new gain.
        gain: How far the last batch lowered the sum of `costs`.
        workers: The number of workers that are free for the next batch.
        refuted: Whether the assembled point has contradicted the pattern, and that has yet to be reported.
        blocks: The search of all the blocks, if there are any.
        stray_cost: What the stray terms cost in the first assembled point.
    """

    box: Box
    squares: bool
    pieces: list[Piece]
    alone: Indices
    singles: Axes
    owners: Indices
    best: Vector
    costs: Vector
    counts: list[int] = field(default_factory=list)
    assembling: bool = False
    spent: int = 0
    due: float = np.inf
    gain: float = 0.0
    workers: int = 1
    refuted: bool = False
    blocks: BlockFits | None = None
    stray_cost: float | None = None

    @cached_property
    def _box_of_singles(self) -> Box:
        return self.box.part(self.alone)

    @property
    def _first_block(self) -> int:
        """The place of the first block in `costs`."""
        return len(self.pieces) + len(self.alone)

    def _add_to_singles(self, point: Vector, set_costs: Vector) -> None:
        """Tell the search of the singles what each of them costs at this point."""
        box = self._box_of_singles
        costs = set_costs[len(self.pieces) : self._first_block].copy()
        # Over decades the costs grow so large that they would hide the small differences near the best point.
        costs[box.spanning_decades] = np.arcsinh(costs[box.spanning_decades])
        self.singles.add(to_logarithms(box, point[self.alone]), costs)

    @cached_property
    def _has_open_lines(self) -> bool:
        """Whether the limits of some single variable lie beyond the box in which its search starts."""
        box = self._box_of_singles
        return bool(((box.lower < box.low) | (box.high < box.upper)).any())

    def _trials_of_singles(self, rng: Generator) -> Vector:
        """Return the next value of each single."""
        box = self._box_of_singles
        trials = self.singles.trials(rng)
        if self.singles.turn > FIRST_TURNS and self._has_open_lines:
            trials = self.singles.outward(trials)
        return from_logarithms(box, trials) if len(box.spanning_decades) else trials

    @cached_property
    def _membership(self) -> Any:
        """A sparse matrix with a row for each set, which has a 1 for each of that set's terms."""
        terms = np.flatnonzero(self.owners >= 0)
        shape = len(self.costs), len(self.owners)
        return sparse.csr_array((np.ones(len(terms)), (self.owners[terms], terms)), shape)

    def _terms_and_set_costs(self, values: Values) -> tuple[Matrix, Matrix]:
        """Return the terms of each point, and the cost of each set there. A failure makes them infinite."""
        terms = values.terms
        if terms is None:
            terms = np.full((len(values.costs), len(self.owners)), np.inf)
        with np.errstate(over="ignore"):
            term_costs = terms**2 if self.squares else terms
            set_costs = (self._membership @ term_costs.T).T
            return terms, np.fmin(set_costs, np.inf)

    def _values_of_piece(self, number: int, terms: Matrix, set_costs: Matrix, count: int) -> Values:
        """Return the first `count` rows as this piece's search sees them: its own cost, and in a fit its residuals."""
        costs = set_costs[:count, number]
        residuals = terms[:count][:, self.pieces[number].terms] if self.squares else None
        return Values(costs, costs, residuals)

    def absorb_values(self, points: Points, values: Values) -> None:
        """Learn from the first of these points. A piece or a block takes it only if it beats that set's best."""
        terms, set_costs = self._terms_and_set_costs(values)
        if self.costs.min() == np.inf:
            self.best = points[0].copy()
        is_better = set_costs[0] < self.costs
        for number in np.flatnonzero(is_better[: len(self.pieces)]).tolist():
            piece = self.pieces[number]
            piece.search.absorb_values(points[:1, piece.variables], self._values_of_piece(number, terms, set_costs, 1))
        self._add_to_singles(points[0], set_costs[0])
        if self.blocks is not None:
            self.blocks.move_to(is_better[self._first_block :], points[0], terms[0])
        self._keep_best(points[:1], set_costs[:1])

    def _keep_best(self, points: Points, set_costs: Matrix) -> None:
        """Copy into `best` the values of each set that one of these points has improved, and plan an assembly."""
        least = set_costs.min(axis=0)
        is_better = least < self.costs
        if not is_better.any():
            return
        best_rows = set_costs.argmin(axis=0) if len(set_costs) > 1 else np.zeros(set_costs.size, int)
        self.gain = float(np.sum(self.costs - least, where=is_better & (self.costs < np.inf)))
        self.best = self.best.copy()
        first_single, first_block = len(self.pieces), self._first_block

        for number in np.flatnonzero(is_better[:first_single]).tolist():
            variables = self.pieces[number].variables
            self.best[variables] = points[best_rows[number], variables]

        singles = np.flatnonzero(is_better[first_single:first_block])
        variables = self.alone[singles]
        self.best[variables] = points[best_rows[first_single + singles], variables]

        if self.blocks is not None:
            blocks, places = np.nonzero(self.blocks.is_variable & is_better[first_block:, None])
            variables = self.blocks.variables[blocks, places]
            self.best[variables] = points[best_rows[first_block + blocks], variables]

        self.costs = np.minimum(self.costs, least)
        self.due = min(self.due, self.spent + max(_LEAST_WAIT, _WAIT_SHARE * self.spent))

    def widen(self, workers: int, *, asynchronous: bool) -> None:
        self.workers = workers

    def ask(self, rng: Generator) -> Points:
        self.assembling = self.spent >= self.due
        if self.assembling:
            return self.best[None].copy()

        # The singles and the blocks have one trial at a time, and each piece has its waiting rows. The batch ends where
        # the first set runs out of trials, unless that would leave workers idle.
        waiting = [piece.waiting(rng) for piece in self.pieces]
        lengths = list(map(len, waiting)) or [1]
        fewest_trials = 1 if len(self.alone) or self.blocks else min(lengths)
        for_workers = min(self.workers, max(lengths))
        count = min(self.box.batch_rows, max(fewest_trials, for_workers))
        self.counts = [min(count, length) for length in lengths]

        points = np.tile(self.best, (count, 1))
        for piece, rows in zip(self.pieces, waiting, strict=True):
            points[: len(rows), piece.variables] = rows[:count]
        points[0, self.alone] = self._trials_of_singles(rng)
        if self.blocks is not None:
            self.blocks.write_trials(points[0], rng)
        return points

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        terms, set_costs = self._terms_and_set_costs(values)
        self.gain = 0.0
        self.spent += len(points)
        if self.assembling:
            has_cost = bool(values.costs[0] < np.inf)
            self.refuted = has_cost and self._contradicts_pattern(terms[0], set_costs[0])
            self.due = np.inf
            return

        for number, (piece, count) in enumerate(zip(self.pieces, self.counts, strict=False)):
            piece.answer(self._values_of_piece(number, terms, set_costs, count), rng)
        self._add_to_singles(points[0], set_costs[0])
        points = self.box.clip(points)
        if self.blocks is not None:
            self.blocks.learn(points[0], terms[0], self.costs[self._first_block :], rng)
        self._keep_best(points, set_costs)

    def _contradicts_pattern(self, terms: Vector, set_costs: Vector) -> bool:
        """Whether some cost in the assembled point differs from what it would be if the sets were separate."""
        # The mean gives a set whose cost is near 0 some tolerance too.
        scales = np.abs(self.costs) + _MISMATCH * np.abs(self.costs).mean()
        differs = np.abs(set_costs - self.costs) > _MISMATCH * scales + _ABSOLUTE_MISMATCH
        return bool(differs.any() or self._have_strays_changed(terms))

    def _have_strays_changed(self, terms: Vector) -> bool:
        """Whether terms that seemed to depend on no variable have changed, by more than the sets have left to gain.

        A narrow peak has such terms: those that it did not reach where the pattern was found.
        """
        strays = terms[self.owners < 0]
        cost = float(strays @ strays if self.squares else strays.sum())
        if self.stray_cost is None:
            self.stray_cost = cost
        return abs(cost - self.stray_cost) > max(np.abs(self.costs).sum(), _MISMATCH * abs(cost))

    @property
    def prospects(self) -> Prospects:
        has_trials = self.pieces or (len(self.alone) and not self.singles.exhausted)
        priority = 1.0 if has_trials else _EXHAUSTED_PRIORITY
        if self.blocks is not None:
            fruitless_descents = int(self.blocks.fruitless.min())
            priority = max(priority, 1 / (1 + fruitless_descents / _DESCENTS_TO_HALF_PRIORITY))
        return Prospects(priority, pending_gain=self.gain)

    def take_finding(self) -> Finding | None:
        refuted, self.refuted = self.refuted, False
        return PatternRefuted() if refuted else None

    def learned(self) -> dict[str, Any]:
        slopes = Slopes.unknown(self.best)
        for piece in self.pieces:
            own = piece.search.learned().get("slopes")
            if own:
                slopes.fill(piece.variables, own)
        return {"slopes": slopes}
