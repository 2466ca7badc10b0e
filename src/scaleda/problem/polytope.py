"""The region that linear constraints allow, in the coordinates that methods see."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.stored import Stored
from scaleda.problem.constraints import Linear
from scaleda.problem.space import Space

_SWEEPS = 3  # of projections on the rows in turn, which bring a point close before it is drawn to the centre
_REBOUND = 0.1  # of the way by which a point was outside, that it ends inside: costs may not exist on the edge
_ON_PLANE = 1e-14  # A projection misses its plane by less than this share of the numbers that it adds up.
_THINNEST = 1e-9  # a region with no more room than this has no inside


@dataclass(frozen=True)
class Polytope(Stored, tag="polytope"):
    """The points of `box` with `rows` x ≤ `ends` and `planes` x = `levels`. `centre` is well inside."""

    box: Box
    rows: Matrix
    ends: Vector
    planes: Matrix
    levels: Vector
    centre: Vector

    @classmethod
    def of(cls, linear: Linear, chosen: Mask, space: Space) -> "Polytope | None":
        """Of those chosen rows that involve only plain variables. None if there are none, or they leave no inside."""
        chosen = chosen & np.array([space.are_plain((row != 0) & (space.lower < space.upper)) for row in linear.matrix])
        fixed = linear.matrix @ np.where(space.lower == space.upper, space.lower, 0)
        matrix = linear.matrix[:, space.free] * space.scale
        norms = np.linalg.norm(matrix, axis=1)
        chosen, norms = chosen & (norms > 0), np.where(norms > 0, norms, 1)
        if not chosen.any():
            return None
        matrix, lower, upper = matrix / norms[:, None], (linear.lower - fixed) / norms, (linear.upper - fixed) / norms
        above, below = (chosen & ~linear.equal & np.isfinite(end) for end in (upper, lower))
        equal = chosen & linear.equal
        rows, ends = np.vstack([matrix[above], -matrix[below]]), np.concatenate([upper[above], -lower[below]])
        planes, levels = matrix[equal], (lower[equal] + upper[equal]) / 2
        centre = _centre(space.box, rows, ends, planes, levels)
        return None if centre is None else cls(space.box, rows, ends, planes, levels, centre)

    @cached_property
    def _onto_planes(self) -> Matrix:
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
        misses = np.abs(points @ self.planes.T - self.levels)
        rounding = _ON_PLANE * ((np.abs(points) + np.abs(self.centre)) @ np.abs(self.planes.T))
        return np.asarray((misses <= rounding).all(axis=1) & (points @ self.rows.T < self.ends).all(axis=1))

    def _moved_inside(self, points: Points) -> Points:
        for _ in range(_SWEEPS if len(self.planes) or len(self.rows) > 1 else 0):
            for row, end in zip(self.rows, self.ends, strict=True):
                points -= np.maximum(0, points @ row - end)[:, None] * (1 + _REBOUND) * row
            points = self.box.clip(points - (points @ self.planes.T - self.levels) @ self._onto_planes)
        points -= (points @ self.planes.T - self.levels) @ self._onto_planes
        away = points - self.centre
        beyond = np.maximum(away / (self.box.upper - self.centre), away / (self.box.lower - self.centre)).max(axis=1)
        beyond = np.maximum(beyond, (away @ self.rows.T / (self.ends - self.rows @ self.centre)).max(axis=1, initial=0))
        outside = beyond > 1
        share = 1 / beyond[outside, None]
        points[outside] = self.centre + away[outside] * share * (1 - _REBOUND * (1 - share) - 1e-14)
        return points


def _centre(box: Box, rows: Matrix, ends: Vector, planes: Matrix, levels: Vector) -> Vector | None:
    """Chebyshev's centre: that of the largest ball inside, up to the size of the starting box."""
    from scipy import sparse
    from scipy.optimize import linprog

    identity = sparse.eye_array(box.size, format="csr")
    capped, floored = box.upper < FAR / 1e80, box.lower > -FAR / 1e80
    walls = sparse.vstack([sparse.csr_array(rows), identity[capped], -identity[floored]])
    solution = linprog(
        np.append(np.zeros(box.size), -1),
        sparse.hstack([walls, np.ones((walls.shape[0], 1))]),
        np.concatenate([ends, box.upper[capped], -box.lower[floored]]),
        np.hstack([planes, np.zeros((len(planes), 1))]),
        levels,
        bounds=[*[(None, None)] * box.size, (0, 1)],
    )
    if not solution.success or solution.x[-1] < _THINNEST:
        return None
    centre = solution.x[:-1]
    return np.asarray(centre - np.linalg.pinv(planes) @ (planes @ centre - levels))
