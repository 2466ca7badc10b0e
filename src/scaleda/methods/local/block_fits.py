"""Many small least-squares fits that share no variable, advanced together by operations on arrays.

Each fit is a block of variables with its own residuals. It runs the method of Levenberg and Marquardt on forward
differences, and begins again from a new start whenever it has settled. One evaluation serves every block, each at
its own stage: trying a start, measuring a column of its Jacobian, or trying a step. So the time that we spend on an
evaluation hardly grows with the number of blocks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.common.tolerances import NOTABLE_GAIN

# A block's stage is the number of the column that it measures next, or else one of these.
_STARTING = -1
_STEPPING = -2

# The damping is a share of the diagonal of JᵀJ. More of it gives shorter and safer steps. It falls by `_DAMPING_FACTOR`
# after a gain, and rises by it after a loss. A larger factor adapts faster, and overshoots.
_FIRST_DAMPING = 0.01
_DAMPING_FACTOR = 6
_LEAST_DAMPING = 1e-12  # This keeps the system regular where the data cannot fix a variable.
_LEAST_DAMPING_AFTER_LOSS = _FIRST_DAMPING**2  # With much less, the next step would be nearly the one that failed.
_MOST_DAMPING = 1e4  # A step that fails though it is damped so much shows that the descent has ended.

# A descent ends at a gain below this share of its gap to the block's best cost. More leaves time for more starts, and
# gives up on more descents that would have won.
_HOPELESS_GAIN = 0.03
# A descent is fruitless unless it lowers the block's best cost by this share. Less would count a return to the same
# optimum as progress, and more would overlook a slightly better one.
_FRUITFUL_GAIN = 1e-6

# A difference spans this share of a variable's scale. Later descents draw theirs between these powers of ten. The
# narrow ones are the less biased, and the wide ones see through residuals that have few digits.
_FIRST_SPACING = 1e-7
_SPACING_DECADES = (-8, -3)

# With the first chance, a new start draws all its variables afresh. Otherwise it draws each with the second chance, and
# leaves the others at their best values. Higher chances explore more, and keep less of what is already right.
_WHOLLY_NEW_CHANCE = 0.5
_REDRAW_CHANCE = 0.5
# Where a range is a mere guess, the best value is a better scale. With this chance, the draws are random multiples of
# it. More would stay nearer its size, and never change its sign.
_MULTIPLYING_CHANCE = 0.5


@dataclass
class BlockFits(Stored, tag="block-fits"):
    """The state of all the fits. Each table has a row for each block, padded to the size of the largest.

    Attributes:
        box: The box of all the variables.
        variables: The numbers of each block's variables, and -1 as padding.
        terms: The numbers of each block's residuals, and -1 as padding.
        here: The values at which each block's descent stands.
        residuals: The residuals there.
        jacobians: The Jacobians there, by block, variable and residual.
        stages: What each block does in the next evaluation.
        dampings: Each block's damping.
        spacings: The length of each block's differences, as a share of the variables' scales.
        fruitless: How many descents each block has begun since it last lowered its best cost by `_FRUITFUL_GAIN`.
    """

    box: Box
    variables: Indices
    terms: Indices
    here: Matrix
    residuals: Matrix
    jacobians: Array
    stages: Indices
    dampings: Vector
    spacings: Vector
    fruitless: Indices

    @classmethod
    def of(cls, box: Box, variables: list[Indices], terms: list[Indices]) -> Self:
        """Return the fits of these blocks, before any evaluation."""
        table, rows = _padded(variables), _padded(terms)
        count = len(variables)
        return cls(
            box,
            table,
            rows,
            here=box.centre[table],
            residuals=np.zeros(rows.shape),
            jacobians=np.zeros((*table.shape, rows.shape[1])),
            stages=np.full(count, _STARTING),
            dampings=np.full(count, _FIRST_DAMPING),
            spacings=np.full(count, _FIRST_SPACING),
            fruitless=np.zeros(count, np.int64),
        )

    @cached_property
    def is_variable(self) -> Mask:
        """Which entries of `variables` are not padding."""
        return self.variables >= 0

    def move_to(self, blocks: Mask, point: Vector, terms: Vector) -> None:
        """Begin the descents of these blocks at a point whose residuals are known."""
        self._stand_at(blocks, point, self._residuals_in(terms))
        self.dampings[blocks] = _FIRST_DAMPING

    def write_trials(self, point: Vector, rng: Generator) -> None:
        """Write each block's next values into the point, which holds the best values on entry."""
        trials = self.here.copy()
        starting = self.stages == _STARTING
        if starting.any():
            trials[starting] = self._new_starts(point, rng)[starting]
        stepping = self.stages == _STEPPING
        if stepping.any():
            trials[stepping] += self._steps(stepping)
        point[self.variables[self.is_variable]] = trials[self.is_variable]

        # A block that measures a column moves one variable forwards, or backwards if that would cross its bound.
        measuring = np.flatnonzero(self.stages >= 0)
        moved = self.variables[measuring, self.stages[measuring]]
        lengths = self.spacings[measuring] * self.box.scales_at(point)[moved]
        point[moved] += np.where(point[moved] + lengths <= self.box.upper[moved], lengths, -lengths)

    def _new_starts(self, best: Vector, rng: Generator) -> Matrix:
        """Return a new start for every block."""
        draws = self.box.uniform(1, rng)[0]
        if self.box.has_unscaled and rng.random() < _MULTIPLYING_CHANCE:
            multiples = best * np.exp(rng.standard_normal(len(best)))
            draws = np.where(self.box.unscaled, multiples, draws)
        chance = 1 if rng.random() < _WHOLLY_NEW_CHANCE else _REDRAW_CHANCE
        is_redrawn = rng.random(len(best)) < chance
        return np.where(is_redrawn, draws, best)[self.variables]

    def _steps(self, blocks: Mask) -> Matrix:
        """Solve the damped normal equations. A variable that is pressed against its bound stays there."""
        here, variables, jacobians = self.here[blocks], self.variables[blocks], self.jacobians[blocks]
        gradients = np.vecdot(jacobians, self.residuals[blocks, None])
        is_held = np.where(gradients > 0, here <= self.box.lower[variables], here >= self.box.upper[variables])
        norms = np.linalg.norm(jacobians, axis=2)
        norms[is_held | (norms == 0)] = np.inf  # This gives such a variable a step of 0.
        scaled = jacobians / norms[..., None]
        systems = scaled @ scaled.mT + self.dampings[blocks, None, None] * np.eye(variables.shape[1])
        solutions = np.linalg.solve(systems, (gradients / norms)[..., None])[..., 0]
        return np.asarray(-solutions / norms)

    def learn(self, point: Vector, terms: Vector, best_costs: Vector, rng: Generator) -> None:
        """Take the residuals at the last trials, and move each block on to its next stage.

        Args:
            point: The point that was evaluated.
            terms: All the residuals there.
            best_costs: Each block's best cost before this evaluation.
            rng: The source of the spacings for new descents.
        """
        residuals = self._residuals_in(terms)
        stages = self.stages.copy()
        costs = np.vecdot(residuals, residuals)
        before = np.vecdot(self.residuals, self.residuals)
        is_finite = costs < FAR**2
        self._note_columns(np.flatnonzero(stages >= 0), point, residuals, is_finite)

        # A block moves to a step that has gained, or to a start that has a cost. After a loss it steps again.
        has_gained = (stages == _STEPPING) & (costs < before)
        has_lost = (stages == _STEPPING) & ~has_gained
        self._stand_at(has_gained | ((stages == _STARTING) & is_finite), point, residuals)
        self.dampings[has_gained] = np.maximum(self.dampings[has_gained] / _DAMPING_FACTOR, _LEAST_DAMPING)
        self.dampings[has_lost] = np.maximum(self.dampings[has_lost] * _DAMPING_FACTOR, _LEAST_DAMPING_AFTER_LOSS)
        self.fruitless[costs < (1 - _FRUITFUL_GAIN) * best_costs] = 0

        # A descent ends when it gains only last digits, cannot catch up with the block's best, or finds no step.
        least_gain = np.maximum(NOTABLE_GAIN * costs, _HOPELESS_GAIN * (costs - best_costs))
        has_ended = (has_gained & (before - costs < least_gain)) | (self.dampings > _MOST_DAMPING)
        self.stages[has_ended] = _STARTING
        self.dampings[has_ended] = _FIRST_DAMPING
        self.spacings[has_ended] = 10 ** rng.uniform(*_SPACING_DECADES, np.count_nonzero(has_ended))
        self.fruitless += has_ended

    def _note_columns(self, blocks: Indices, point: Vector, residuals: Matrix, is_finite: Mask) -> None:
        """Enter a column in the Jacobian of each of these blocks. It is 0 where the evaluation failed."""
        columns = self.stages[blocks]
        lengths = point[self.variables[blocks, columns]] - self.here[blocks, columns]
        lengths[~is_finite[blocks] | (lengths == 0)] = np.inf
        self.jacobians[blocks, columns] = (residuals[blocks] - self.residuals[blocks]) / lengths[:, None]
        is_last = columns + 1 == self.is_variable[blocks].sum(axis=1)
        self.stages[blocks] = np.where(is_last, _STEPPING, columns + 1)

    def _stand_at(self, blocks: Mask, point: Vector, residuals: Matrix) -> None:
        """Move these blocks to the point, where each measures the first column of its Jacobian next."""
        self.here[blocks] = point[self.variables[blocks]]
        self.residuals[blocks] = residuals[blocks]
        self.stages[blocks] = 0

    def _residuals_in(self, terms: Vector) -> Matrix:
        """Sort all the residuals by block. They are limited in size, so that their squares do not overflow."""
        return np.where(self.terms >= 0, terms.clip(-FAR, FAR)[self.terms], 0)


def _padded(rows: list[Indices]) -> Indices:
    """Return the rows as one table, with the shorter ones filled up with -1."""
    table = np.full((len(rows), max(map(len, rows))), -1)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table
