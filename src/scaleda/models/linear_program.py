"""A linear program that is solved several times, under changing bounds on its unknowns.

A large one goes to HiGHS, through SciPy. That takes half a millisecond even for a handful of unknowns, nearly all of it
in setting up. So a small one goes to DAQP, a dense active-set solver, which then takes tens of microseconds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector
from scaleda.models.quadratic import DAQP_EQUALITY, DAQP_INFINITY

# DAQP solves programs of up to so many unknowns, where it is at least three times as fast as HiGHS. Its time grows with
# the cube of their number, and it is the slower of the two from about 120.
_MOST_DENSE_UNKNOWNS = 64

# Where several vertices have the same cost, DAQP would return a point between them, which has more unknowns to round.
# So each price is enlarged by a different share of itself, which is at most this. A larger share would overturn more
# true differences between prices. With a smaller one, DAQP stops before it reaches a vertex.
_TIE_BREAK = 1e-3

# The fractional parts of this number's multiples are spread evenly from 0 to 1, and never repeat.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class LinearProgram:
    """Minimise `prices @ x` subject to `matrix @ x <= limits`."""

    prices: Vector
    matrix: Matrix
    limits: Vector

    def solve(self, lower: Vector, upper: Vector) -> Vector | None:
        """Return the best x between these bounds, or None if none is feasible or the solver fails.

        Of two vertices whose costs are nearly the same, either may be returned.
        """
        if len(self.prices) <= _MOST_DENSE_UNKNOWNS:
            return self._solve_dense(lower, upper)
        return self._solve_sparse(lower, upper)

    def _solve_dense(self, lower: Vector, upper: Vector) -> Vector | None:
        import daqp

        # DAQP takes the limits of the unknowns first, and then those of the rows.
        above = np.concatenate([upper, self.limits]).clip(max=DAQP_INFINITY)
        below = np.concatenate([lower, np.full(len(self.limits), -DAQP_INFINITY)])
        kinds = (above == below) * DAQP_EQUALITY
        distinct_fractions = np.arange(len(self.prices)) * _GOLDEN_RATIO % 1
        prices = self.prices * (1 + _TIE_BREAK * distinct_fractions)
        x, _, status, _ = daqp.solve(None, prices, np.ascontiguousarray(self.matrix), above, below, kinds)
        return np.asarray(x).clip(lower, upper) if status > 0 else None

    def _solve_sparse(self, lower: Vector, upper: Vector) -> Vector | None:
        from scipy.optimize import Bounds, LinearConstraint, milp

        # With no integrality, this is SciPy's quickest way to its linear solver.
        rows = LinearConstraint(self._sparse_matrix, ub=self.limits)
        solution = milp(self.prices, constraints=rows, bounds=Bounds(lower, upper), options={"presolve": False})
        return None if solution.x is None else np.asarray(solution.x)

    @cached_property
    def _sparse_matrix(self) -> sparse.csc_array:
        return sparse.csc_array(self.matrix)
