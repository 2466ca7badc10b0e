"""The region that linear constraints allow, in the coordinates that methods see, and the repair of points outside it.

The exact projection of a point on the region would take a quadratic program. A repair is cheaper, and has two stages.
A few sweeps project the point on each constraint in turn, which brings it close. If it is still outside, it is then
drawn along the straight line to a centre that is known to be inside. That centre is found once, by a linear program.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.problem.constraints import Linear
from scaleda.problem.space import Space

# A repair makes this many sweeps of projections. More leave the point nearer to where it was, and take longer.
_SWEEPS = 3
# A point ends inside by this share of the way by which it was outside, since the cost may not exist on the edge. A
# larger share makes an optimum on the edge harder to reach.
_REBOUND = 0.1
# A point is drawn in by this further share, so that rounding does not leave it outside.
_ROUNDING_MARGIN = 1e-14
# A projection misses its plane by less than this share of the numbers that it adds up.
_ON_PLANE = 1e-14
# A region has no inside if no ball of this radius fits into it.
_THINNEST = 1e-9
# A limit of the box beyond this counts as infinite in the linear program.
_LARGEST_LIMIT = FAR / 1e80


@dataclass(frozen=True)
class Polytope(Stored, tag="polytope"):
    """The points x of a box for which `rows @ x <= ends` and `planes @ x == levels`.

    Attributes:
        box: The box.
        rows: The normal of each inequality, with length 1.
        ends: The upper limit of each inequality.
        planes: The normal of each equality, with length 1.
        levels: The value of each equality.
        centre: A point that is on all the planes, and well inside the inequalities and the box.
    """

    box: Box
    rows: Matrix
    ends: Vector
    planes: Matrix
    levels: Vector
    centre: Vector

    @classmethod
    def of(cls, linear: Linear, chosen: Mask, space: Space) -> "Polytope | None":
        """Return the region of the `chosen` rows, or None if no row can be used or the region has no inside.

        A row can be used only if its free variables are continuous and not logarithmic. Otherwise it is not linear in
        the coordinates that methods see.
        """
        is_free = space.lower < space.upper
        stays_linear = np.array([space.are_plain((row != 0) & is_free) for row in linear.matrix])
        matrix = linear.matrix[:, space.free] * space.scale
        norms = np.linalg.norm(matrix, axis=1)
        chosen = chosen & stays_linear & (norms > 0)
        if not chosen.any():
            return None

        # The fixed variables move into the limits, and each row is scaled to length 1.
        fixed = linear.matrix @ np.where(space.lower == space.upper, space.lower, 0)
        norms = np.where(norms > 0, norms, 1)
        matrix = matrix / norms[:, None]
        lower = (linear.lower - fixed) / norms
        upper = (linear.upper - fixed) / norms

        # A lower limit becomes an upper limit of the negated row.
        has_upper = chosen & ~linear.equal & np.isfinite(upper)
        has_lower = chosen & ~linear.equal & np.isfinite(lower)
        rows = np.vstack([matrix[has_upper], -matrix[has_lower]])
        ends = np.concatenate([upper[has_upper], -lower[has_lower]])
        equal = chosen & linear.equal
        planes = matrix[equal]
        levels = (lower[equal] + upper[equal]) / 2
        centre = _centre(space.box, rows, ends, planes, levels)
        return None if centre is None else cls(space.box, rows, ends, planes, levels, centre)

    @cached_property
    def _onto_planes(self) -> Matrix:
        """The matrix that turns the misses of the planes into the shortest move that has them."""
        return np.asarray(np.linalg.pinv(self.planes).T)

    def repair(self, points: Points) -> Points:
        """Return each point as it is if it is inside, and otherwise one nearby that is.

        A point that was repaired before does not move again, so a repeat of it is exactly the same experiment.
        """
        points = self.box.clip(points)
        outside = ~self._contains(points)
        points[outside] = self._moved_inside(points[outside])
        return points

    def _contains(self, points: Points) -> Mask:
        """Return whether each point is on the planes, up to rounding, and strictly inside the inequalities."""
        misses = np.abs(points @ self.planes.T - self.levels)
        rounding = _ON_PLANE * ((np.abs(points) + np.abs(self.centre)) @ np.abs(self.planes.T))
        is_on_planes = (misses <= rounding).all(axis=1)
        is_inside_rows = (points @ self.rows.T < self.ends).all(axis=1)
        return np.asarray(is_on_planes & is_inside_rows)

    def _projected_on_planes(self, points: Points) -> Points:
        return np.asarray(points - (points @ self.planes.T - self.levels) @ self._onto_planes)

    def _moved_inside(self, points: Points) -> Points:
        """Return a point inside for each of these, which may be overwritten."""
        if len(self.planes) or len(self.rows) > 1:
            for _ in range(_SWEEPS):
                for row, end in zip(self.rows, self.ends, strict=True):
                    excess = np.maximum(0, points @ row - end)
                    points -= excess[:, None] * (1 + _REBOUND) * row
                points = self.box.clip(self._projected_on_planes(points))
        return self._drawn_to_centre(self._projected_on_planes(points))

    def _drawn_to_centre(self, points: Points) -> Points:
        """Move each point that is outside towards the centre, in place, until it is inside. It stays on the planes."""
        # A point's reach is its distance from the centre, as a multiple of the distance to the edge in its direction.
        away = points - self.centre
        reach_in_box = np.maximum(away / (self.box.upper - self.centre), away / (self.box.lower - self.centre))
        reach_in_rows = away @ self.rows.T / (self.ends - self.rows @ self.centre)
        reach = np.maximum(reach_in_box.max(axis=1), reach_in_rows.max(axis=1, initial=0))
        outside = reach > 1
        to_edge = 1 / reach[outside, None]
        short_of_edge = 1 - _REBOUND * (1 - to_edge) - _ROUNDING_MARGIN
        points[outside] = self.centre + away[outside] * to_edge * short_of_edge
        return points


def _centre(box: Box, rows: Matrix, ends: Vector, planes: Matrix, levels: Vector) -> Vector | None:
    """Return Chebyshev's centre, which is that of the largest ball inside, or None if the region has no inside.

    The unknowns of the linear program are the centre and then the radius. The radius is at most 1, which is about that
    of the starting box, so that an unbounded region has a centre too.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    identity = sparse.eye_array(box.size, format="csr")
    has_upper = box.upper < _LARGEST_LIMIT
    has_lower = box.lower > -_LARGEST_LIMIT
    walls = sparse.vstack([sparse.csr_array(rows), identity[has_upper], -identity[has_lower]])
    solution = linprog(
        c=np.append(np.zeros(box.size), -1),
        A_ub=sparse.hstack([walls, np.ones((walls.shape[0], 1))]),
        b_ub=np.concatenate([ends, box.upper[has_upper], -box.lower[has_lower]]),
        A_eq=np.hstack([planes, np.zeros((len(planes), 1))]),
        b_eq=levels,
        bounds=[*[(None, None)] * box.size, (0, 1)],
    )
    if not solution.success or solution.x[-1] < _THINNEST:
        return None
    # The solver meets the equalities only to its own tolerance, so its answer is projected on them.
    centre = solution.x[:-1]
    return np.asarray(centre - np.linalg.pinv(planes) @ (planes @ centre - levels))
