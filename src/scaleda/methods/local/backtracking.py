"""A descent that follows kinks: dense BFGS, which shortens a failed step and never refines one that has gained.

A penalty such as |supply − demand| puts the optimum on a kink. A line search that finds the least cost along its line
ends exactly on that kink, where differences give no useful slope, and the descent stops. Taking the first gain leaves
the points beside the kink, now on one side and now on the other. BFGS reads the jump of the gradient as a huge
curvature, and its steps turn along the kink (Lewis and Overton 2013). That takes a matrix which forgets nothing.

Steps are measured in each variable's *scale*, which is as a rule its range.
"""

from dataclasses import dataclass, field

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import Box
from scaleda.methods.local.base import Descending, Iterate, Scene, evaluate_step, step_limits
from scaleda.methods.local.differences import UNIT_ROUNDOFF, Differences
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.line import Trial, backtrack
from scaleda.models.quadratic import damped_update, solve_qp
from scaleda.structure.script import Script

# The first Hessian is so flat that its free step would move a variable by so many scales. BFGS raises a curvature in
# one step, but lowers it slowly. So with a steeper one, the descent closes in on a kink before it has moved along it.
_FIRST_STRIDE = 1000

# The descent ends with a gain below this share of the cost. That suffices to rank basins, and `auto`'s main descent
# refines the best of them.
_LEAST_GAIN = 1e-9

_SPACING = UNIT_ROUNDOFF**0.5  # This spacing of the differences balances their rounding against their bias.


@dataclass(frozen=True, kw_only=True)
class Backtracking(DescentMethod, tag="method/backtracking"):
    """The descent has no settings. It is for exact costs."""

    def _search(self, box: Box) -> "BacktrackingDescent":
        return BacktrackingDescent(box=box)


@dataclass(kw_only=True)
class BacktrackingDescent(Descending, tag="backtracking"):
    """The state of the descent. Steps and derivatives are in the continuous variables, in units of their scales.

    Attributes:
        scales: The scale of each continuous variable.
        gradient: The last gradient.
        moved: The step since that gradient.
        hessian: The estimate of the second derivatives, or None before the first gradient.
    """

    scales: Vector = field(default_factory=lambda: np.empty(0))
    gradient: Vector = field(default_factory=lambda: np.empty(0))
    moved: Vector = field(default_factory=lambda: np.empty(0))
    hessian: Matrix | None = None

    def move_to(self, start: Iterate) -> None:
        """Begin afresh from this point."""
        self.here, self.outlook = start, start.cost
        self.attempt = 0
        self.hessian = None
        self.scales = self.box.local_scales_at(start.point)[self.box.continuous]

    def descend(self, scene: Scene) -> Script[None]:
        differences = Differences(self.box, self.here, _SPACING * self.scales, sides=1)
        measured = yield from differences.gradient(workers=1, spare_sides=0)
        step = None if measured is None else self._learn_and_plan(measured[0] * self.scales)
        trial = None if step is None else (yield from self._first_gain(step))
        if trial is None:
            self.attempt = self.ATTEMPTS
            return
        self.moved = (trial.found.point - self.here.point)[self.box.continuous] / self.scales
        self.here = trial.found
        self._note_gain(-trial.change, self.here.cost)
        if -trial.change < _LEAST_GAIN * abs(self.here.cost):
            self.attempt = self.ATTEMPTS

    def _learn_and_plan(self, gradient: Vector) -> Vector | None:
        """Update the Hessian, and return the step to the least of the model within the bounds, if there is one."""
        if not 0 < np.abs(gradient).max() < np.inf:
            return None
        if self.hessian is None:
            self.hessian = np.eye(len(gradient)) * np.abs(gradient).max() / _FIRST_STRIDE
        else:
            self.hessian = damped_update(self.hessian, self.moved, gradient - self.gradient)
        self.gradient = gradient

        lower, upper = step_limits(self.box, self.here.point, self.scales)
        no_rows = np.empty((0, len(gradient)))  # There are no constraints but the bounds.
        solution = solve_qp(self.hessian, gradient, no_rows, np.empty(0), no_rows, lower, upper)
        return solution[0] if solution is not None and gradient @ solution[0] < 0 else None

    def _first_gain(self, step: Vector) -> Script[Trial | None]:
        """Try the whole step, and then shorter ones down to the spacing of the differences."""

        def trial_at(length: float) -> Script[Trial]:
            found = yield from evaluate_step(self.box, self.here.point, length * step * self.scales)
            return Trial(found, found.cost - self.here.cost)

        whole = yield from trial_at(1.0)
        if whole.change < 0:
            return whole
        shortest = _SPACING / np.abs(step).max()
        return (yield from backtrack(trial_at, float(self.gradient @ step), whole.change, shortest))
