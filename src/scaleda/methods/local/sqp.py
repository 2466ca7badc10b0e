"""Sequential quadratic programming on finite differences, for smooth constraints (Powell 1978).

Each iteration measures the gradients of the cost and the constraints, and steps to the least of a quadratic model under
the linearised constraints. A damped BFGS matrix stands for the Hessian of the Lagrangian. A step is judged by its
*merit*, an exact penalty function: the objective plus a penalty for each constraint that is broken. If the whole step
does not lower the merit, it is shortened.

A constraint's *excess* is its distance beyond its limit, and a point's *violation* is its largest excess, or 0. The run
prefers any feasible point to any infeasible one, so two things keep most iterates feasible. Steps aim inside each limit
by a small *margin*. A step that breaks a curved constraint gets a second-order correction, from the excesses that it
showed.

Steps are measured in each variable's *scale*, which is as a rule its range.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import SIZEABLE, Box
from scaleda.methods.local.base import Descending, Iterate, Scene, evaluate_step, step_limits
from scaleda.methods.local.differences import UNIT_ROUNDOFF, Differences, tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.line import Trial, backtrack
from scaleda.models.limited_quadratic import LimitedHessian
from scaleda.models.quadratic import damped_update, solve_qp
from scaleda.problem.description import Traits
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes

# With more variables than this, the Jacobian is sparse and the Hessian is of limited memory. Dense matrices remember
# every step, but their memory grows with the square of the variables, and their time with the cube.
DENSE_UP_TO = 400

# The first Hessian is the multiple of the identity whose free step moves a variable by this much at most. More reaches
# a far optimum sooner, and trusts the linearised constraints further.
_FIRST_STRIDE = 0.3
# A fit begins with the Gauss–Newton Hessian, plus this share of that multiple. More gives a more cautious first step.
_FIT_DAMPING = 0.01

# Steps aim this far inside each constraint, so that rounding leaves them feasible. More costs digits of the optimum.
_MARGIN = 1e-11
# From a point where the cost does not exist they aim deeper, since it may not exist on the edge either.
_DEEP_MARGIN = 1e-3
# A margin takes at most this share of the room between a constraint's two limits, so that both margins can be kept.
_MOST_OF_ROOM = 0.25

# A correction aims further inside by this share of the excess that it mends. More lands feasible more often, and
# further from the edge on which the optimum lies.
_OVERSHOOT = 0.1
# A step gets so many corrections, and as many again for every `SIZEABLE` variables, up to `_MOST_CORRECTIONS`. Each
# costs one evaluation, which matters less beside a long gradient.
_CORRECTIONS = 2
_MOST_CORRECTIONS = 6
# A correction that is longer than this share of the step shows that the linear model is useless there, and is not
# tried. More would follow tighter curves, and waste more evaluations.
_LONGEST_CORRECTION = 0.5

# A penalty is at least this multiple of its constraint's multiplier. Above 1 the merit is exact: it is least at the
# constrained optimum. Much more would reject good steps along a curved constraint.
_PENALTY_PER_MULTIPLIER = 1.2

# A whole step must make this share of its predicted gain (Armijo's condition). More would shorten more steps.
_SUFFICIENT_GAIN = 1e-4
# From a feasible point, no step is tried that predicts less than this share of the merit. Less would chase rounding.
_SETTLED_GAIN = 1e-12

# A *crawl* is a shortened step that leaves more than this share of the violation. So many in a row show a dead end.
# Higher values persist for longer where no feasible point is near.
_CRAWL_SHARE = 0.95
_MOST_CRAWLS = 4

# No step is shortened below this length, and one so short to a feasible point ends the attempt. Less would spend
# gradients on moves within the margin. A whole step is tried even if it is far shorter, since it may reach feasibility.
_SHORTEST_STEP = 1e-11
_SHORTEST_WHOLE_STEP = _SHORTEST_STEP / 100


@dataclass(frozen=True, kw_only=True)
class SQP(DescentMethod, tag="method/sqp"):
    """The settings of the descent.

    Attributes:
        traits: What is known of the problem: whether it is a fit, and which linear constraints the engine keeps.
        error: The error of a cost, as a share of it.
        pattern: The variables that the objective and each excess depend on, if that is known and sparse.
    """

    traits: Traits
    error: float = 0.0
    pattern: Pattern | None = None

    def _search(self, box: Box) -> "ConstrainedDescent":
        return ConstrainedDescent(box=box, settings=self)


def _empty() -> Vector:
    return np.empty(0)


@dataclass(kw_only=True)
class ConstrainedDescent(Descending, tag="sqp"):
    """The state of the descent. Steps and derivatives are in the continuous variables, in units of their scales.

    Attributes:
        settings: Its settings.
        scales: The scale of each continuous variable.
        gradient: The last gradient of the objective.
        normals: The last gradients of the excesses, one in each row. They are sparse if there are many variables.
        hessian: The estimate of the Lagrangian's Hessian, or None if the next iteration is to begin a new one.
        moved: The step since those gradients.
        multipliers: The Lagrange multiplier of each excess, from the last quadratic programme.
        penalties: The factor on each excess in the merit.
        margins: How far below 0 each excess is to be kept.
        record: The best cost that its steps have reached since its start, with feasible points ranked first.
        crawls: How many steps in a row were shortened, and hardly lowered the violation.
        is_refuted: Whether the pattern has proved wrong, so that it is no longer used.
    """

    ATTEMPTS = 2  # The differences are one-sided, and then two-sided.

    settings: SQP
    scales: Vector = field(default_factory=_empty)
    gradient: Vector = field(default_factory=_empty)
    normals: Any = None
    hessian: Matrix | LimitedHessian | None = None
    moved: Vector | None = None
    multipliers: Vector = field(default_factory=_empty)
    penalties: Vector = field(default_factory=_empty)
    margins: Vector = field(default_factory=_empty)
    record: float = np.inf
    crawls: int = 0
    is_refuted: bool = False

    def step(self, scene: Scene) -> Script[None]:
        if scene.is_news and not self._is_better_off_without(scene.best):
            self.move_to(scene.best)
        return self.descend(scene)

    def _is_better_off_without(self, best: Iterate) -> bool:
        """Return whether to ignore another search's best point, since moving there would lose the Hessian.

        A long descent may be on its way to the feasible set, and a point that is merely nearer to that is no reason to
        begin again. Nor is a feasible point that costs more than the descent's merit.
        """
        if self.hessian is None or self.box.size < SIZEABLE:
            return False
        return not _is_feasible(best) or best.cost > self.outlook

    def descend(self, scene: Scene) -> Script[None]:
        yield from self._measure()
        plan = self._plan()
        if plan is None:
            self._change_spacing()
            return

        # Try the whole step and its corrections, and failing those, shorter steps.
        step, predicted_gain = plan
        trial, change = yield from self._try_with_corrections(step, predicted_gain)
        is_shortened = trial is None
        if trial is None:
            shortest = _SHORTEST_STEP / np.abs(step).max()
            trial = yield from backtrack(lambda length: self._try(length * step), -predicted_gain, change, shortest)
        if trial is None:
            self._change_spacing()
            return

        # Move there.
        old_violation = float(self.here.known.violations[0])
        violation = float(trial.found.known.violations[0])
        self._note_gain(-trial.change, self._merit(trial.found))
        self.moved = (trial.found.point - self.here.point)[self.box.continuous] / self.scales
        self.here = trial.found

        # Give up on these differences if the steps have become too short to trust, or lead nowhere.
        is_crawl = is_shortened and old_violation > 0 and violation > _CRAWL_SHARE * old_violation
        self.crawls = self.crawls + 1 if is_crawl else 0
        least_stride = _SHORTEST_STEP if self.attempt else self._spacing
        is_negligible = not violation and np.abs(self.moved).max() < least_stride
        if is_negligible or self.crawls == _MOST_CRAWLS:
            self._change_spacing()

    def _measure(self) -> Script[None]:
        """Measure the gradients, and bring the Hessian and the margins up to date with them."""
        differences = Differences(self.box, self.here, self._spacing * self.scales, sides=1 + self.attempt)
        is_large = len(self.scales) > DENSE_UP_TO
        if is_large:
            gradient, normals = yield from self._sparse_slopes(differences)
            fit_jacobian: Matrix = np.empty((0, 0))
        else:
            gradient, normals, fit_jacobian = yield from self._dense_slopes(differences)

        if self.hessian is None or not gradient.any():
            self.hessian = _first_hessian(gradient, fit_jacobian)
        elif self.moved is not None:
            lagrangian_change = gradient - self.gradient + self.multipliers @ (normals - self.normals)
            if isinstance(self.hessian, LimitedHessian):
                self.hessian = self.hessian.updated(self.moved, lagrangian_change)
            else:
                self.hessian = damped_update(self.hessian, self.moved, lagrangian_change)

        # A margin is a depth in the variables, which each constraint's steepest slope turns into its own units.
        least_depth = _MARGIN if self.here.objective < np.inf else _DEEP_MARGIN
        depth = max(least_depth, self.settings.error)
        steepest = abs(normals).max(axis=1)
        if is_large:
            steepest = steepest.toarray().ravel()
        self.margins = self._within_room(depth * steepest)
        self.gradient, self.normals = gradient, normals

    def _dense_slopes(self, differences: Differences) -> Script[tuple[Vector, Matrix, Matrix]]:
        """Return the objective's gradient, and the Jacobians of the excesses and of any residuals of a fit."""
        values, traits, continuous = self.here.known, self.settings.traits, self.box.continuous
        residuals = values.terms if traits.terms == "squares" else None
        if residuals is None:
            outputs = tables(values, "objective", "excesses")
        else:
            outputs = tables(values, "objective", "excesses", "terms")
        first_residual = 1 + len(self.here.row("excesses"))  # The rows of the Jacobian follow the order of the outputs.

        by_pattern = yield from self._jacobian_by_pattern(differences)
        if by_pattern is not None:
            jacobian = by_pattern.toarray()
        elif traits.repaired:
            jacobian = yield from differences.repaired_jacobian(outputs)
        else:
            jacobian = yield from differences.jacobian(outputs)

        if residuals is None:
            self.slopes = Slopes.unknown(self.here.point)
            self.slopes.first[continuous] = jacobian[0, continuous]
        else:
            self.slopes = differences.slopes_of_squares(residuals[0], jacobian[first_residual:], self.settings.error)
        self.slopes.normals = jacobian[1:first_residual].copy()
        scaled = jacobian[:, continuous] * self.scales
        return scaled[0], scaled[1:first_residual], scaled[first_residual:]

    def _sparse_slopes(self, differences: Differences) -> Script[tuple[Vector, Any]]:
        """Return the objective's gradient, and the excesses' Jacobian as a sparse array."""
        by_pattern = yield from self._jacobian_by_pattern(differences)
        if by_pattern is not None:
            jacobian = by_pattern[:, self.box.continuous]
        else:
            jacobian = yield from differences.compressed_jacobian(tables(self.here.known, "objective", "excesses"))
        gradient = jacobian[[0]].toarray()[0]
        self.slopes = Slopes.unknown(self.here.point)
        self.slopes.first[self.box.continuous] = gradient
        normals = jacobian[1:] @ sparse.diags_array(self.scales)
        return gradient * self.scales, normals.tocsr()

    def _jacobian_by_pattern(self, differences: Differences) -> Script[Any]:
        """Return the sparse Jacobian of the objective and the excesses, or None if there is no pattern that holds."""
        if self.settings.pattern is None or self.is_refuted:
            return None
        outputs = tables(self.here.known, "objective", "excesses")
        jacobian, self.is_refuted = yield from differences.sparse_jacobian(outputs, self.settings.pattern)
        return None if self.is_refuted else jacobian

    def _plan(self) -> tuple[Vector, float] | None:
        """Return a step and the gain in merit that it predicts, or None if no step is worth trying.

        The multipliers and the penalties are set to suit the step, and `outlook` becomes the merit here under them.
        """
        excesses = self.here.row("excesses")
        solution = self._solve(excesses + self.margins)
        if solution is None:
            return None
        step, self.multipliers = solution

        # By Powell's rule, a penalty rises at once to what is needed, but falls only halfway.
        needed = _PENALTY_PER_MULTIPLIER * self.multipliers
        self.penalties = np.maximum(needed, (self.penalties + needed) / 2) if len(self.penalties) else needed
        self.outlook = self._merit(self.here)

        penalty_saved = self._penalty(excesses) - self._penalty(excesses + self.normals @ step)
        predicted_gain = penalty_saved - float(self.gradient @ step)
        is_settled = _is_feasible(self.here) and predicted_gain <= _SETTLED_GAIN * abs(self.outlook)
        if is_settled or not np.abs(step).max() > _SHORTEST_WHOLE_STEP:
            return None
        return step, max(0.0, predicted_gain)

    def _solve(self, excesses: Vector) -> tuple[Vector, Vector] | None:
        """Solve the quadratic programme as if these were the excesses here. Return the step and the multipliers."""
        box, continuous, traits = self.box, self.box.continuous, self.settings.traits
        assert self.hessian is not None
        lower, upper = step_limits(box, self.here.point, self.scales)
        if isinstance(self.hessian, LimitedHessian):
            return self.hessian.solve_qp(self.gradient, self.normals, excesses, lower, upper)

        planes = np.empty((0, len(continuous)))
        if traits.polytope and traits.repaired:
            # The engine holds every point on these linear equalities, so differences cannot see them.
            planes = traits.polytope.planes[:, continuous] * self.scales
        return solve_qp(self.hessian, self.gradient, self.normals, excesses, planes, lower, upper)

    def _try_with_corrections(self, step: Vector, predicted_gain: float) -> Script[tuple[Trial | None, float]]:
        """Try the step, and correct it a few times while it lands on an infeasible point.

        Returns:
            The best acceptable trial or None, and the change in merit that the uncorrected step made. A trial is
            acceptable if it lowers the merit enough, or if it is the best feasible point of this descent.
        """
        most_corrections = min(_MOST_CORRECTIONS, _CORRECTIONS * (1 + len(step) // SIZEABLE))
        change_to_beat = -_SUFFICIENT_GAIN * predicted_gain
        accepted = None
        changes = []
        tried_step: Vector | None = step
        while tried_step is not None:
            record = self.record
            trial = yield from self._try(tried_step)
            changes.append(trial.change)
            lowers_merit = trial.change < change_to_beat
            if lowers_merit or (accepted is None and _is_feasible(trial.found) and trial.found.cost < record):
                accepted = trial
                change_to_beat = trial.change
            if len(changes) > most_corrections or not 0 < trial.found.known.violations[0] < np.inf:
                break
            longest = _LONGEST_CORRECTION * float(np.linalg.norm(step))
            tried_step = self._corrected(tried_step, trial.found.row("excesses"), longest)
        return accepted, changes[0]

    def _corrected(self, step: Vector, excesses: Vector, longest: float) -> Vector | None:
        """Return a step in place of one that led to these excesses, or None if none differs by less than `longest`."""
        margins = self._within_room(self.margins + _OVERSHOOT * np.maximum(0, excesses))
        # The linearised constraints are moved, so that they give the excesses that were seen at the end of the step.
        solution = self._solve(excesses - self.normals @ step + margins)
        if solution is None:
            return None
        corrected, _ = solution
        return corrected if 0 < np.linalg.norm(corrected - step) < longest else None

    def _try(self, step: Vector) -> Script[Trial]:
        """Evaluate a step, and return it with its change in merit."""
        found = yield from evaluate_step(self.box, self.here.point, step * self.scales)
        self.record = min(self.record, found.cost)
        change = np.fmin(self._merit(found) - self.outlook, np.inf)  # This turns NaN into infinity.
        return Trial(found, float(change))

    def _merit(self, iterate: Iterate) -> float:
        """Return the objective plus the penalty. While the objective does not exist `here`, only the penalty counts."""
        if iterate.known.excesses is None:
            return np.inf
        objective = iterate.objective if self.here.objective < np.inf else 0.0
        return objective + self._penalty(iterate.row("excesses"))

    def _penalty(self, excesses: Vector) -> float:
        """Return the penalty for these excesses, which begins at the margins. It is infinite in place of NaN."""
        return float(np.fmin(self.penalties @ np.maximum(0, excesses + self.margins), np.inf))

    def _within_room(self, margins: Vector) -> Vector:
        """Return the margins, cut down where a constraint's two limits are close together."""
        room = self.here.known.room
        assert room is not None
        return np.asarray(np.minimum(margins, _MOST_OF_ROOM * room))

    @property
    def _spacing(self) -> float:
        """The spacing that balances error and bias: the square root of the error on one side, its cube root on two."""
        error = max(self.settings.error, UNIT_ROUNDOFF)
        return float(error ** (1 / (2 + self.attempt)))

    def _change_spacing(self) -> None:
        """Go on to the next attempt, with a new Hessian."""
        self.attempt += 1
        self.hessian = None
        self.crawls = 0

    def move_to(self, start: Iterate) -> None:
        """Begin afresh from this point."""
        self.here = start
        self.outlook = start.cost
        self.record = start.cost
        self.scales = self.box.local_scales_at(start.point)[self.box.continuous]
        self.hessian = None
        self.attempt = 0
        self.penalties = _empty()


def _first_hessian(gradient: Vector, fit_jacobian: Matrix) -> Matrix | LimitedHessian:
    """Return the Hessian to begin with. A fit shows its curvature in the Jacobian of its residuals."""
    size = len(gradient)
    curvature = (np.abs(gradient).max() or 1) / _FIRST_STRIDE
    if size > DENSE_UP_TO:
        return LimitedHessian.of(size, curvature)
    if len(fit_jacobian):
        return np.asarray(2 * fit_jacobian.T @ fit_jacobian + _FIT_DAMPING * curvature * np.eye(size))
    return np.asarray(np.eye(size) * curvature)


def _is_feasible(iterate: Iterate) -> bool:
    """Return whether the point keeps every constraint, and its objective exists."""
    return bool(iterate.known.violations[0] == 0 and iterate.objective < np.inf)
