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

# A block's stage is the number of the column that it measures next, or else one of these.
_STARTING = -1
_STEPPING = -2

# The damping is a share of the diagonal of JᵀJ. It falls by `_DAMPING_FACTOR` after a gain, and rises after a loss.
_FIRST_DAMPING = 0.01
_DAMPING_FACTOR = 6
_LEAST_DAMPING = 1e-12  # This keeps the system regular where the data cannot fix a variable.
_MOST_DAMPING = 1e4  # A step that fails though it is damped so much shows that the descent has ended.

_SETTLED = 1e-10  # A descent ends at a gain below this share of its cost. Smaller gains would only change last digits.
_HOPELESS = 0.03  # It also ends at a gain below this share of its gap to the block's best cost.
_NOTABLE = 1e-6  # A descent is fruitless unless it lowers the block's best cost by this share.

# A difference spans this share of a variable's scale. Later descents draw theirs between these powers of ten, so that
# some of them see through residuals that have few digits.
_FIRST_SPACING = 1e-7
_SPACING_DECADES = (-8, -3)

_REDRAWN = 0.5  # A new start draws each variable afresh with this chance, or else draws all. The others stay the best.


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
        fruitless: How many descents each block has begun since its last notable gain.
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
        table, rows, count = _padded(variables), _padded(terms), len(variables)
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
        if (starting := self.stages == _STARTING).any():
            trials[starting] = self._new_starts(point, rng)[starting]
        if (stepping := self.stages == _STEPPING).any():
            trials[stepping] += self._steps(stepping)
        point[self.variables[self.is_variable]] = trials[self.is_variable]

        measuring = np.flatnonzero(self.stages >= 0)
        moved = self.variables[measuring, self.stages[measuring]]
        lengths = self.spacings[measuring] * self.box.scales_at(point)[moved]
        point[moved] += np.where(point[moved] + lengths <= self.box.upper[moved], lengths, -lengths)

    def _new_starts(self, best: Vector, rng: Generator) -> Matrix:
        uniform = self.box.uniform(1, rng)[0]
        if self.box.has_unscaled and rng.random() < 0.5:  # Where a range is a mere guess, the best value is a scale.
            uniform = np.where(self.box.unscaled, best * np.exp(rng.standard_normal(len(best))), uniform)
        chance = 1 if rng.random() < 0.5 else _REDRAWN
        return np.where(rng.random(len(best)) < chance, uniform, best)[self.variables]

    def _steps(self, blocks: Mask) -> Matrix:
        """Solve the damped normal equations. A variable that is pressed against its bound stays there."""
        here, at, jacobians = self.here[blocks], self.variables[blocks], self.jacobians[blocks]
        gradients = np.vecdot(jacobians, self.residuals[blocks, None])
        is_held = np.where(gradients > 0, here <= self.box.lower[at], here >= self.box.upper[at])
        norms = np.linalg.norm(jacobians, axis=2)
        norms[is_held | (norms == 0)] = np.inf
        scaled = jacobians / norms[..., None]
        systems = scaled @ scaled.mT + self.dampings[blocks, None, None] * np.eye(at.shape[1])
        return np.asarray(-np.linalg.solve(systems, (gradients / norms)[..., None])[..., 0] / norms)

    def learn(self, point: Vector, terms: Vector, best_costs: Vector, rng: Generator) -> None:
        """Take the residuals at the last trials. `best_costs` are the blocks' best before them."""
        residuals, stages = self._residuals_in(terms), self.stages.copy()
        costs, before = np.vecdot(residuals, residuals), np.vecdot(self.residuals, self.residuals)
        is_finite = costs < FAR**2
        self._note_columns(np.flatnonzero(stages >= 0), point, residuals, is_finite)

        has_gained = (stages == _STEPPING) & (costs < before)
        has_lost = (stages == _STEPPING) & ~has_gained
        self._stand_at(has_gained | ((stages == _STARTING) & is_finite), point, residuals)
        self.dampings[has_gained] = np.maximum(self.dampings[has_gained] / _DAMPING_FACTOR, _LEAST_DAMPING)
        self.dampings[has_lost] = np.maximum(self.dampings[has_lost] * _DAMPING_FACTOR, _FIRST_DAMPING**2)
        self.fruitless[costs < (1 - _NOTABLE) * best_costs] = 0

        least_gain = np.maximum(_SETTLED * costs, _HOPELESS * (costs - best_costs))
        has_ended = (has_gained & (before - costs < least_gain)) | (self.dampings > _MOST_DAMPING)
        self.stages[has_ended], self.dampings[has_ended] = _STARTING, _FIRST_DAMPING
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
        self.here[blocks], self.residuals[blocks] = point[self.variables[blocks]], residuals[blocks]
        self.stages[blocks] = 0

    def _residuals_in(self, terms: Vector) -> Matrix:
        """Sort all the residuals by block. They are limited in size, so that their squares do not overflow."""
        return np.where(self.terms >= 0, terms.clip(-FAR, FAR)[self.terms], 0)


def _padded(rows: list[Indices]) -> Indices:
    table = np.full((len(rows), max(map(len, rows))), -1)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table
