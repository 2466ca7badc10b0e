"""Random points for Bayesian optimisation, in the unit cube: in the whole box, or in a trust region."""

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Vector
from scaleda.kernels.surrogate import scatter
from scaleda.methods.surrogate.known import SAME_POINT
from scaleda.models.unit_cube import UnitCube

# A candidate moves at most its *width*, which is log-uniform in one of these ranges, and capped at 1. In the first
# round it is a share of the trust region. In a refinement it is a share of the best candidate's distance from the best
# point. A wider range covers more scales, and each more thinly.
_WIDTHS = 0.01, 10.0
_REFINEMENT_WIDTHS = 0.03, 1.0

# A refinement also steps downhill from the best candidate, by these multiples of its distance from the best point. The
# first is the candidate itself. More steps would search that line more finely, and leave fewer random neighbours.
_LINE_STEPS = np.array([0, *np.geomspace(0.05, 4, 8)])[:, None]

# A candidate changes some number of variables in this range, on average. Beyond `_MANY_VARIABLES`, it changes the same
# share as it would there. Changing fewer keeps more of what is good in the best point, and follows valleys less well.
_MOVING_VARIABLES = 1.5, 7.5
_MANY_VARIABLES = 20

_SHORTEST_DIRECTION = 1e-200  # This keeps a step finite where the model is flat.


def latin_hypercube(cube: UnitCube, count: int, rng: Generator) -> Matrix:
    """Return points in the whole box, with one in each of `count` equal strata of every variable."""
    return completion(cube, np.empty((0, cube.box.size)), count, count, rng)


def completion(cube: UnitCube, taken: Matrix, count: int, strata: int, rng: Generator) -> Matrix:
    """Return points that share no stratum of any variable with each other, or with those that are taken.

    Each range is cut into so many equal strata, which must be at least as many as all the points together.
    """
    priorities = rng.random((strata, cube.box.size))
    strata_taken = (taken * strata).clip(0, strata - 1).astype(np.int64)
    priorities[strata_taken, np.arange(cube.box.size)] = np.inf
    chosen = priorities.argsort(axis=0)[:count]
    return cube.snapped((chosen + rng.random(chosen.shape)) / strata)


class TrustRegion:
    """A box around the best point, in which candidates are drawn.

    Args:
        cube: The unit cube.
        centre: The best point.
        radii: The distance from the centre to the side, in each variable.
    """

    def __init__(self, cube: UnitCube, centre: Vector, radii: Vector) -> None:
        self._cube, self._centre, self._radii = cube, centre, radii
        self._limits = cube.limits.copy()
        np.maximum(self._limits[0], centre - radii, out=self._limits[0])
        np.minimum(self._limits[1], centre + radii, out=self._limits[1])
        size = min(len(centre), _MANY_VARIABLES)
        self._chances = _MOVING_VARIABLES[0] / size, _MOVING_VARIABLES[1] / size

    def candidates(self, count: int, rng: Generator) -> Matrix:
        """Return random points at many scales of distance from the centre."""
        return self._around(self._centre, _WIDTHS, count, rng)

    def refinements(self, point: Vector, downhill: Vector, count: int, rng: Generator) -> Matrix:
        """Return `count` points: this one, some on the line that leads downhill from it, and random neighbours.

        All their moves are in proportion to the point's distance from the centre.
        """
        distance = max(SAME_POINT, self._length(point - self._centre))
        widths = distance * _REFINEMENT_WIDTHS[0], distance * _REFINEMENT_WIDTHS[1]
        units = self._around(point.copy(), widths, count, rng)
        units[: len(_LINE_STEPS)] = self._line(point, downhill, distance)
        return units

    def _line(self, point: Vector, direction: Vector, distance: float) -> Matrix:
        """Return the points at multiples of the distance in this direction. A variable stops at its limit."""
        lower, upper = self._limits
        can_move = np.where(direction > 0, point < upper, point > lower)
        direction = direction * can_move
        step = direction * (distance / max(self._length(direction), _SHORTEST_DIRECTION))
        units = np.minimum(np.maximum(point + _LINE_STEPS * step, lower), upper)
        return self._cube.snapped(units) if self._cube.has_cells else units

    def _length(self, move: Vector) -> float:
        """Return the largest share of its radius by which a variable moves."""
        return float(max(map(abs, (move / self._radii).tolist())))

    def _around(self, point: Vector, widths: tuple[float, float], count: int, rng: Generator) -> Matrix:
        """Return random neighbours of the point, whose widths lie in this range.

        Only some variables move. One with an order moves by up to the width, as a share of its radius. A choice is
        drawn afresh, with the width as the chance of that.
        """
        cube, size = self._cube, len(point)
        columns = rng.random((size + 2, count))
        scatter(point, self._radii, self._limits, widths, self._chances, columns)
        units = columns[:size].T
        if cube.has_choices:
            own_widths, own_chances = columns[size:]
            draws, positions = rng.random((2, count, size))
            is_redrawn = draws < (own_chances * own_widths)[:, None]
            choices = np.where(is_redrawn, positions, point)
            units = np.where(cube.is_choice, choices, units)
        return cube.snapped(units) if cube.has_cells else units
