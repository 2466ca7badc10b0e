"""Finite differences in the continuous variables: the gradient of the cost, or the Jacobian of several outputs."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.kernels import differences as kernels
from scaleda.methods.local.base import Iterate, batch_limit
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Query, Script
from scaleda.structure.slopes import Slopes, column_norms, likely_accuracy, model_size

# A change in a term that should be still is negligible below these shares of the largest change and the largest term.
_FAINT, _ROUNDING = 1e-4, 1e-13

Outputs = Callable[[Values], Matrix]


class Stencil(NamedTuple):
    """Steps from `point`, in each of the `variables` alone. `ends` has a row of their values for each side."""

    point: Vector
    variables: Indices
    ends: Matrix

    def points(self, rows: slice | None = None) -> Points:
        return kernels.stencil(*self)

    def parabolas(self, changes: Array) -> Array:
        """The slopes and the curvatures, by variable and output."""
        return kernels.parabolas(self.ends - self.point[self.variables], changes.reshape(*self.ends.shape, -1))


class Differences(NamedTuple):
    """Each variable steps by its spacing, to one side or to more."""

    box: Box
    here: Iterate
    spacings: Vector
    sides: int

    def _stencil(self, some: slice, sides: int) -> Stencil:
        box, point, at = self.box, self.here.point, self.box.continuous[some]
        return Stencil(point, at, kernels.ends(point, at, box.lower, box.upper, self.spacings[some], sides))

    @property
    def steps(self) -> Vector:
        """To the first side."""
        return np.asarray(self._stencil(slice(None), self.sides).ends[0] - self.here.point[self.box.continuous])

    def _batches(self, workers: int = 1, spare_sides: int = 0) -> Iterator[Stencil]:
        count = (batch_limit(self.box, workers) - 1) // self.sides
        for first in range(0, len(self.spacings), count):
            yield self._stencil(slice(first, first + count), self.sides + spare_sides)

    def gradient(self, workers: int, spare_sides: int) -> Script[Matrix | None]:
        """The cost's slopes and curvatures, from the sides that are back first. None if it fails at the point."""
        found = []
        for stencil in self._batches(workers, spare_sides):
            wanted = partial(self._missing_sides, len(stencil.ends))
            costs = yield from self.here.costs_beside(stencil.ends.size, stencil.points, wanted)
            if not abs(self.here.cost) < np.inf:
                return None
            found.append(stencil.parabolas(costs - self.here.cost)[..., 0])
        return np.hstack(found) if len(found) > 1 else found[0]

    def _missing_sides(self, sides: int, answered: Mask) -> Mask:
        by_side = answered.reshape(sides, -1)
        return np.ravel(~by_side & (by_side.sum(axis=0) < self.sides))

    def jacobian(self, outputs: Outputs) -> Script[Matrix]:
        """A column for every variable, and 0 where no side gave a finite slope."""
        rows = np.zeros((self.box.size, outputs(self.here.known).shape[1]))
        for stencil in self._batches():
            rows[stencil.variables] = yield self._columns(stencil, outputs, np.array)
        return rows.T

    def compressed_jacobian(self, outputs: Outputs) -> Script[Any]:
        """The same in the continuous variables alone, as a sparse array."""
        blocks = []
        for stencil in self._batches():
            blocks.append((yield self._columns(stencil, outputs, sparse.csr_array)))
        return sparse.vstack(blocks).T.tocsr()

    def _columns(self, stencil: Stencil, outputs: Outputs, kind: Callable[[Matrix], Any]) -> Query:
        def slopes(points: Points, values: Values) -> Any:
            return kind(stencil.parabolas(outputs(values) - outputs(self.here.known))[0])

        return Query(stencil.ends.size, stencil.points, slopes, divisible=False)

    def repaired_jacobian(self, outputs: Outputs) -> Script[Matrix]:
        """The same where the engine may move points: by least squares on the moves as they were made."""
        origin, at, found = outputs(self.here.known)[0], self.box.continuous, []

        def moves_and_changes(points: Points, values: Values) -> Matrix:
            return np.hstack([(points - self.here.point)[:, at] / self.spacings, outputs(values) - origin])

        for stencil in self._batches():
            found.append((yield Query(stencil.ends.size, stencil.points, moves_and_changes, divisible=False)))
        moves, changes = np.hsplit(np.vstack(found), [len(at)])
        finite, matrix = np.isfinite(changes), np.zeros((len(origin), self.box.size))
        sound = (finite | ~finite.any(axis=0)).all(axis=1)
        matrix[:, at] = np.linalg.lstsq(moves[sound], np.where(finite, changes, 0)[sound], 1e-5)[0].T / self.spacings
        return matrix

    def sparse_jacobian(self, outputs: Outputs, pattern: Pattern) -> Script[tuple[Any, bool]]:
        """Variables that share no term move together (Curtis, Powell and Reid 1974).

        Also returns whether the pattern is refuted: a term changed that should depend on nothing that moved.
        """
        origin, (point, at, ends) = outputs(self.here.known)[0], self._stencil(slice(None), self.sides)
        colours = np.unique(pattern.colours[at], return_inverse=True)[1]
        count, places = int(colours.max()) + 1, np.full(len(point), -1)

        def points(rows: slice) -> Points:
            sides, moving = np.divmod(np.arange(self.sides * count)[rows], count)
            made = np.tile(point, (len(sides), 1))
            made[:, at] = np.where(colours == moving[:, None], ends[sides], point[at])
            return made

        changes = yield Query(self.sides * count, points, lambda _, values: outputs(values) - origin)
        changes, places[at] = changes.reshape(self.sides, count, -1), np.arange(len(at))
        continuous = places[pattern.variables] >= 0
        terms, columns = pattern.terms[continuous], places[pattern.variables[continuous]]
        steps, linked = (ends - point[at]).take(columns, axis=1), changes[:, colours[columns], terms]
        slopes = kernels.parabolas(steps, np.ascontiguousarray(linked)[..., None])[0, :, 0].copy()
        sizes = np.nan_to_num(np.abs(changes[0]), posinf=0)
        negligible = _FAINT * sizes.max() + _ROUNDING * np.abs(origin).max()
        sizes[colours[columns], terms] = 0
        return sparse.csr_array((slopes, (terms, at[columns])), (len(origin), len(point))), sizes.max() > negligible

    def slopes_of_squares(self, residuals: Vector, jacobian: Any, error: float) -> Slopes:
        """From the Jacobian that was measured, of residuals that may each be wrong by the share `error`."""
        point, at, norms = self.here.point, self.box.continuous, column_norms(jacobian)
        size = model_size(point, norms, residuals)
        accuracy = likely_accuracy(norms[at] * self.spacings, size, residuals, self.sides, error)
        return Slopes.of_squares(point, residuals, jacobian, at, accuracy)


def tables(like: Values, *names: str) -> Outputs:
    """Reads these tables of some values side by side. Where every evaluation failed they are infinite."""

    def table(values: Values, name: str) -> Matrix:
        if (given := getattr(values, name)) is None:
            return np.full((len(values.costs), getattr(like, name).shape[1]), np.inf)
        return np.asarray(given).reshape(len(values.costs), -1)

    if len(names) == 1:
        return partial(table, name=names[0])
    return lambda values: np.hstack([table(values, name) for name in names])
