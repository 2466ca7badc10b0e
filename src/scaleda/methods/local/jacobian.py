"""The slopes of several outputs at once, by finite differences, in as many batches as it takes."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.kernels import differences
from scaleda.methods.local.base import batch_limit
from scaleda.structure.pattern import Pattern
from scaleda.structure.slopes import Slopes, column_norms, likely_accuracy, model_size

# A change in a term that should be still is negligible below these shares of the largest change and the largest term.
_FAINT, _ROUNDING = 1e-4, 1e-13


@dataclass
class Jacobian(Stored, tag="jacobian"):
    """At `x`, where the outputs are `origin`. With a pattern, variables that share no term move together."""

    box: Box
    x: Vector
    origin: Vector
    spacings: Vector  # of the continuous variables
    sides: int
    pattern: Pattern | None = None
    changes: list[Matrix] = field(default_factory=list)
    moves: list[Matrix] = field(default_factory=list)  # as they were made, if the engine moved any point
    # Without a pattern or moves, each variable's row of slopes takes the place of its changes, which halves the memory.
    rows: Matrix | None = None
    told: int = 0

    @cached_property
    def _sets(self) -> Indices:
        """For each continuous variable, the evaluation of each side in which it moves."""
        at = self.box.continuous
        return (
            np.arange(len(at)) if self.pattern is None else np.unique(self.pattern.colours[at], return_inverse=True)[1]
        )

    @cached_property
    def _count(self) -> int:
        return int(self._sets.max()) + 1

    @cached_property
    def _ends(self) -> Matrix:
        return differences.ends(self.x, self.box.continuous, self.box.lower, self.box.upper, self.spacings, self.sides)

    @property
    def done(self) -> bool:
        return self.told == self.sides * self._count

    def points(self) -> Points:
        rows = np.arange(self.sides * self._count)[self.told :][: batch_limit(self.box)]
        points, at = np.tile(self.x, (len(rows), 1)), self.box.continuous
        points[:, at] = np.where(self._sets == rows[:, None] % self._count, self._ends[rows // self._count], self.x[at])
        return points

    def tell(self, outputs: Matrix, moved: Points | None = None) -> None:
        """`moved` has the points as they were evaluated, where those may differ from the ones asked."""
        with np.errstate(invalid="ignore"):
            changes = outputs - self.origin
        if self.pattern is None and moved is None:
            self._fold(changes)
        else:
            self.changes.append(changes)
        self.told += len(changes)
        if moved is not None:
            self.moves.append((moved - self.x)[:, self.box.continuous])

    def _fold(self, changes: Matrix) -> None:
        self.rows = np.zeros((self.box.size, len(self.origin))) if self.rows is None else self.rows
        sides, places = np.divmod(self.told + np.arange(len(changes)), self._count)
        for side in np.unique(sides):
            at, own = self.box.continuous[places[sides == side]], changes[sides == side]
            steps = (self._ends[:, places[sides == side]] - self.x[at])[..., None]
            is_last = side == self.sides - 1
            self.rows[at] = _slopes(np.stack([self.rows[at], own]) if side else own[None], steps) if is_last else own

    def matrix(self) -> Any:
        """A column for every variable, and 0 where no side gave a finite slope. Sparse, if there is a pattern."""
        if self.rows is not None:
            return self.rows.T
        changes, at = np.vstack(self.changes), self.box.continuous
        if self.pattern is not None:
            place = np.full(self.box.size, -1)
            place[at] = np.arange(len(at))
            known = place[self.pattern.variables] >= 0
            terms, variables = self.pattern.terms[known], self.pattern.variables[known]
            by_side = changes.reshape(self.sides, self._count, -1)[:, self._sets[place[variables]], terms]
            slopes = _slopes(by_side, (self._ends - self.x[at])[:, place[variables]])
            return sparse.csr_array((slopes, (terms, variables)), (len(self.origin), self.box.size))
        matrix = np.zeros((len(self.origin), self.box.size))
        finite = np.isfinite(changes)
        sound = (finite | ~finite.any(axis=0)).all(axis=1)
        moves = np.vstack(self.moves)[sound] / self.spacings
        matrix[:, at] = np.linalg.lstsq(moves, np.where(finite, changes, 0)[sound], 1e-5)[0].T / self.spacings
        return matrix

    def of_squares(self, residuals: Vector, matrix: Any, error: float) -> Slopes:
        """`matrix` has its rows for these residuals, which may each be wrong by the share `error`."""
        at, norms = self.box.continuous, column_norms(matrix)
        size = model_size(self.x, norms, residuals)
        accuracy = likely_accuracy(norms[at] * self.spacings, size, residuals, self.sides, error)
        return Slopes.of_squares(self.x, residuals, matrix, at, accuracy)

    @property
    def belies_pattern(self) -> bool:
        """Whether some term changed that, by the pattern, depends on nothing that moved."""
        if self.pattern is None:
            return False
        changes = np.abs(np.vstack(self.changes)[: self._count])
        sets = np.full(self.box.size, -1)
        sets[self.box.continuous] = self._sets
        explained = np.zeros((self._count + 1, len(self.origin)), bool)
        explained[sets[self.pattern.variables], self.pattern.terms] = True
        changes[~np.isfinite(changes)] = 0
        return bool((changes[~explained[:-1]] > _FAINT * changes.max() + _ROUNDING * np.abs(self.origin).max()).any())


def _slopes(changes: Matrix, steps: Matrix) -> Matrix:
    """From one side, or from the parabola through two; and from the other, where one has failed."""
    with np.errstate(all="ignore"):
        each = changes / steps
        slopes = each[0] if len(each) == 1 else each[0] - steps[0] * (each[1] - each[0]) / (steps[1] - steps[0])
    for fallback in (*each, 0.0):
        slopes = np.where(np.isfinite(slopes), slopes, fallback)
    return np.asarray(slopes)
