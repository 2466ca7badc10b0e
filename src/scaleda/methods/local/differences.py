"""Finite differences in the continuous variables: the gradient of the cost, or the Jacobian of several outputs.

Each variable steps away from the point by its *spacing*, to one *side* or more. One side gives a forward difference.
Two give a parabola, and so a central difference and a second derivative. A step that would cross a bound goes the other
way, and a side whose evaluation fails is left out.

The *outputs* are whatever is to be differentiated, such as the terms of a fit or the constraints' excesses. If it is
known which variables each output depends on, many variables can step in one evaluation (Curtis, Powell and Reid 1974).
The methods that evaluate are scripts (see `base.py`), and split their points into batches that fit in memory.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Array, Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import CANCELLATION
from scaleda.common.values import Values
from scaleda.kernels import differences as kernels
from scaleda.methods.local.base import Iterate, batch_limit
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Query, Script
from scaleda.structure.slopes import Slopes, column_norms, likely_accuracy, model_size

# Even an exact output is wrong by about this share of itself, since it is rounded to a double.
UNIT_ROUNDOFF = 1e-16

# An output that should be still may change by this share of the largest change, without refuting the pattern. More
# would overlook real dependences, and less would give up a pattern for one that hardly matters.
_FAINT_CHANGE = 1e-4

# Where the engine moves points, a direction gets a slope only if they moved along it by this share of the most. Less
# would take rounding for a slope across a constraint, and more would lose directions that are merely narrow.
_LEAST_MOVE = 1e-5

Outputs = Callable[[Values], Matrix]  # This reads the outputs from a batch's values, with a row for each point.


class Stencil(NamedTuple):
    """The points of one batch of differences, each of which moves one variable.

    Attributes:
        point: The point that they step away from.
        variables: The numbers of the variables that move.
        ends: The values that those variables step to, with a row for each side.
    """

    point: Vector
    variables: Indices
    ends: Matrix

    def points(self, rows: slice | None = None) -> Points:
        """Return all the points, one side after another. A query passes `rows`, but never divides a stencil."""
        return kernels.stencil(self.point, self.variables, self.ends)

    def parabolas(self, changes: Array) -> Array:
        """Return the slopes and the curvatures, each by variable and output, from the changes at the points."""
        steps = self.ends - self.point[self.variables]
        return kernels.parabolas(steps, changes.reshape(*self.ends.shape, -1))


class Differences(NamedTuple):
    """Finite differences at one point.

    Attributes:
        box: The box of all the search's variables.
        here: The point.
        spacings: The length of a step in each continuous variable.
        sides: The number of steps in each variable: 1 for forward differences, and 2 for central ones.
    """

    box: Box
    here: Iterate
    spacings: Vector
    sides: int

    def _stencil(self, some: slice, sides: int) -> Stencil:
        """Return the stencil for this slice of the continuous variables."""
        box, point = self.box, self.here.point
        variables = box.continuous[some]
        ends = kernels.ends(point, variables, box.lower, box.upper, self.spacings[some], sides)
        return Stencil(point, variables, ends)

    @property
    def steps(self) -> Vector:
        """The signed step of each continuous variable to its first side."""
        first_ends = self._stencil(slice(None), self.sides).ends[0]
        return np.asarray(first_ends - self.here.point[self.box.continuous])

    def _batches(self, workers: int = 1, spare_sides: int = 0) -> Iterator[Stencil]:
        """Yield stencils that cover the continuous variables. Each leaves room in its batch for the point itself."""
        count = (batch_limit(self.box, workers) - 1) // self.sides
        for first in range(0, len(self.spacings), count):
            yield self._stencil(slice(first, first + count), self.sides + spare_sides)

    def gradient(self, workers: int, spare_sides: int) -> Script[Matrix | None]:
        """Measure the derivatives of the cost, and bring the cost of `here` up to date.

        Args:
            workers: How many workers are free.
            spare_sides: How many more sides to ask for than are needed. In an asynchronous run, the sides that are back
                first then serve, so that a slow evaluation does not hold up the rest.

        Returns:
            A row of slopes and a row of curvatures, with a column for each continuous variable. A curvature is 0 where
            only one side is known. The result is None if the cost at the point itself is not finite.
        """
        found = []
        for stencil in self._batches(workers, spare_sides):
            wanted = partial(self._missing_sides, len(stencil.ends))
            costs = yield from self.here.costs_beside(stencil.ends.size, stencil.points, wanted)
            if not abs(self.here.cost) < np.inf:
                return None
            found.append(stencil.parabolas(costs - self.here.cost)[..., 0])
        return np.hstack(found) if len(found) > 1 else found[0]

    def _missing_sides(self, asked_sides: int, answered: Mask) -> Mask:
        """Return the unanswered rows of the variables that do not yet have enough sides."""
        by_side = answered.reshape(asked_sides, -1)
        needs_more = by_side.sum(axis=0) < self.sides
        return np.ravel(~by_side & needs_more)

    def jacobian(self, outputs: Outputs) -> Script[Matrix]:
        """Measure the Jacobian. It has a column for every variable, and is 0 where no side gave a finite slope."""
        transposed = np.zeros((self.box.size, outputs(self.here.known).shape[1]))
        for stencil in self._batches():
            transposed[stencil.variables] = yield self._slopes_query(stencil, outputs, np.array)
        return transposed.T

    def compressed_jacobian(self, outputs: Outputs) -> Script[Any]:
        """Measure the Jacobian one variable at a time, but keep it as a sparse array of the continuous columns."""
        blocks = []
        for stencil in self._batches():
            block = yield self._slopes_query(stencil, outputs, sparse.csr_array)
            blocks.append(block)
        return sparse.vstack(blocks).T.tocsr()

    def _slopes_query(self, stencil: Stencil, outputs: Outputs, as_array: Callable[[Matrix], Any]) -> Query:
        """Return a query whose answer has a row of the outputs' slopes for each variable of the stencil."""

        def slopes(points: Points, values: Values) -> Any:
            changes = outputs(values) - outputs(self.here.known)
            return as_array(stencil.parabolas(changes)[0])

        return Query(stencil.ends.size, stencil.points, slopes, divisible=False)

    def repaired_jacobian(self, outputs: Outputs) -> Script[Matrix]:
        """Measure the Jacobian where the engine may move points to keep linear constraints.

        A point may then differ in many variables, so the slopes are fitted by least squares to the moves as they were
        made. The Jacobian has a column for every variable.
        """
        outputs_here = outputs(self.here.known)[0]
        continuous = self.box.continuous

        def moves_and_changes(points: Points, values: Values) -> Matrix:
            moves = (points - self.here.point)[:, continuous] / self.spacings
            return np.hstack([moves, outputs(values) - outputs_here])

        answers = []
        for stencil in self._batches():
            answer = yield Query(stencil.ends.size, stencil.points, moves_and_changes, divisible=False)
            answers.append(answer)
        moves, changes = np.hsplit(np.vstack(answers), [len(continuous)])

        # A point is left out if an output failed there, unless that output failed at every point.
        is_finite = np.isfinite(changes)
        is_usable = (is_finite | ~is_finite.any(axis=0)).all(axis=1)
        changes = np.where(is_finite, changes, 0)
        per_spacing = np.linalg.lstsq(moves[is_usable], changes[is_usable], _LEAST_MOVE)[0]
        jacobian = np.zeros((len(outputs_here), self.box.size))
        jacobian[:, continuous] = per_spacing.T / self.spacings
        return jacobian

    def sparse_jacobian(self, outputs: Outputs, pattern: Pattern) -> Script[tuple[Any, bool]]:
        """Measure the Jacobian with one evaluation for each colour and side.

        Args:
            outputs: The outputs, which the pattern calls terms.
            pattern: The variables that each term depends on. Variables of one *colour* share no term, so they can step
                together.

        Returns:
            The Jacobian, as a sparse array with a column for every variable, and whether the pattern is refuted. It is
            refuted if a term changed that should depend on none of the variables that moved.
        """
        outputs_here = outputs(self.here.known)[0]
        point, variables, ends = self._stencil(slice(None), self.sides)
        colours = np.unique(pattern.colours[variables], return_inverse=True)[1]  # These are numbered without gaps.
        colour_count = int(colours.max()) + 1
        point_count = self.sides * colour_count

        def points(rows: slice) -> Points:
            sides, moving_colours = np.divmod(np.arange(point_count)[rows], colour_count)
            made = np.tile(point, (len(sides), 1))
            made[:, variables] = np.where(colours == moving_colours[:, None], ends[sides], point[variables])
            return made

        changes = yield Query(point_count, points, lambda _, values: outputs(values) - outputs_here)
        changes = changes.reshape(self.sides, colour_count, -1)

        # Each entry of the Jacobian links a term to a continuous variable, which is given by its place in `variables`.
        place_of_variable = np.full(len(point), -1)
        place_of_variable[variables] = np.arange(len(variables))
        is_continuous = place_of_variable[pattern.variables] >= 0
        terms = pattern.terms[is_continuous]
        places = place_of_variable[pattern.variables[is_continuous]]
        entry_steps = (ends - point[variables]).take(places, axis=1)
        entry_changes = np.ascontiguousarray(changes[:, colours[places], terms])
        slopes = kernels.parabolas(entry_steps, entry_changes[..., None])[0, :, 0].copy()
        jacobian = sparse.csr_array((slopes, (terms, variables[places])), (len(outputs_here), len(point)))

        # The changes that the pattern explains are struck out, and the rest should be negligible.
        sizes = np.nan_to_num(np.abs(changes[0]), posinf=0)
        negligible = _FAINT_CHANGE * sizes.max() + CANCELLATION * np.abs(outputs_here).max()
        sizes[colours[places], terms] = 0
        return jacobian, sizes.max() > negligible

    def slopes_of_squares(self, residuals: Vector, jacobian: Any, error: float) -> Slopes:
        """Return the derivatives of a sum of squares, with an estimate of their accuracy, for the run's result.

        Args:
            residuals: The residuals at the point.
            jacobian: Their Jacobian, as these differences measured it.
            error: The share of itself by which a residual may be wrong.
        """
        point, continuous = self.here.point, self.box.continuous
        norms = column_norms(jacobian)
        size = model_size(point, norms, residuals)
        accuracy = likely_accuracy(norms[continuous] * self.spacings, size, residuals, self.sides, error)
        return Slopes.of_squares(point, residuals, jacobian, continuous, accuracy)


def tables(like: Values, *names: str) -> Outputs:
    """Return a function that reads some tables of a batch's values, side by side.

    Args:
        like: Values that have all of those tables. A batch in which every evaluation failed has none, and is read as
            infinite tables of the same widths.
        names: The tables' names in `Values`, such as "objective", "terms" and "excesses".
    """

    def table(values: Values, name: str) -> Matrix:
        given = getattr(values, name)
        if given is None:
            return np.full((len(values.costs), getattr(like, name).shape[1]), np.inf)
        return np.asarray(given).reshape(len(values.costs), -1)

    if len(names) == 1:
        return partial(table, name=names[0])
    return lambda values: np.hstack([table(values, name) for name in names])
