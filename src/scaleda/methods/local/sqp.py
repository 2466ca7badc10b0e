"""Sequential quadratic programming on finite differences, for smooth constraints (Powell 1978).

A damped BFGS matrix stands for the Lagrangian's Hessian, and steps are judged by an exact penalty. A
step that breaks a curved constraint is corrected by what it showed, so most iterates are feasible.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import SIZEABLE, Box
from scaleda.methods.local.base import Descending, Iterate, Scene, best_of
from scaleda.methods.local.differences import Differences, tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.line import Trial, backtrack
from scaleda.models.limited_quadratic import LimitedHessian
from scaleda.models.quadratic import damped_update, solve_qp
from scaleda.problem.description import Traits
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes

DENSE_UP_TO = 400  # variables; beyond, the Jacobian is sparse and the Hessian is of limited memory
_FIRST_STRIDE = 0.3  # of the scales
_FIT_DAMPING = 0.01  # the share of that caution which is kept where the terms give a Hessian
_MARGIN = 1e-11  # of the scales, by which steps aim inside, so that rounding leaves them feasible
_DEEP_MARGIN = 1e-3  # the same where the cost does not exist, as it may not on the edge either
_OVERSHOOT = 0.1  # of a constraint's error on a step, that the correction aims further inside
_CORRECTIONS = 2
_LONGEST_CORRECTION = 0.5  # of the step; a longer one shows that the linear model is useless there
_PENALTY = 1.2  # times a multiplier; above 1 it is exact
_SUFFICIENT = 1e-4  # of the predicted gain
_SETTLED = 1e-12  # of the merit
_CRAWL, _CRAWLS = 0.95, 4  # so many shortened steps that leave this share of the violation show a dead end
_SHORTEST = 1e-11  # of the scales


@dataclass(frozen=True, kw_only=True)
class SQP(DescentMethod, tag="method/sqp"):
    """`error` is that of a cost, as a share of it. `pattern` is that of the cost and the constraints' excesses."""

    traits: Traits
    error: float = 0.0
    pattern: Pattern | None = None

    def _search(self, box: Box) -> "ConstrainedDescent":
        return ConstrainedDescent(box=box, settings=self)


def _none() -> Vector:
    return np.empty(0)


@dataclass(kw_only=True)
class ConstrainedDescent(Descending, tag="sqp"):
    """Steps are in units of `scales`."""

    ATTEMPTS = 2  # one-sided differences, and then two-sided ones

    settings: SQP
    scales: Vector = field(default_factory=_none)
    gradient: Vector = field(default_factory=_none)
    normals: Any = None  # the gradients of the constraints' excesses
    hessian: Matrix | LimitedHessian | None = None
    moved: Vector | None = None  # since those gradients
    multipliers: Vector = field(default_factory=_none)
    penalties: Vector = field(default_factory=_none)
    margins: Vector = field(default_factory=_none)
    record: float = np.inf  # its best cost
    crawls: int = 0
    is_refuted: bool = False  # the pattern

    def step(self, scene: Scene) -> Script[None]:
        """On its way to the feasible set, a point that is merely nearer to it is no reason to begin again."""
        best, is_working = scene.best, self.hessian is not None and self.box.size >= SIZEABLE
        if scene.is_news and not (is_working and (not _is_feasible(best) or best.cost > self.outlook)):
            self.move_to(best)
        return self.descend(scene)

    def descend(self, scene: Scene) -> Script[None]:
        yield from self._measure()
        if (plan := self._plan()) is None:
            self._change_spacing()
            return
        step, predicted = plan
        trial, change = yield from self._try_with_corrections(step, predicted)
        is_shortened = trial is None
        if trial is None:
            shortest = _SHORTEST / np.abs(step).max()
            trial = yield from backtrack(lambda length: self._try(length * step), -predicted, change, shortest)
        if trial is None:
            self._change_spacing()
            return
        before, after = (float(at.known.violations[0]) for at in (self.here, trial.found))
        self._gained(-trial.change, self._merit(trial.found))
        self.moved, self.here = (trial.found.point - self.here.point)[self.box.continuous] / self.scales, trial.found
        self.crawls = self.crawls + 1 if is_shortened and after > _CRAWL * before > 0 else 0
        is_negligible = not after and np.abs(self.moved).max() < (_SHORTEST if self.attempt else self._spacing)
        if is_negligible or self.crawls == _CRAWLS:
            self._change_spacing()

    def _measure(self) -> Script[None]:
        """The gradients, and from them the Hessian and the margins."""
        differences = Differences(self.box, self.here, self._spacing * self.scales, 1 + self.attempt)
        is_large, size = len(self.scales) > DENSE_UP_TO, len(self.scales)
        gradient, normals, of_terms = yield from (self._sparse_slopes if is_large else self._dense_slopes)(differences)
        if self.hessian is None or not gradient.any():
            scale = (np.abs(gradient).max() or 1) / _FIRST_STRIDE
            self.hessian = LimitedHessian.of(size, scale) if is_large else np.eye(size) * scale
            if len(of_terms):  # a sum of squares shows its curvature
                self.hessian = 2 * of_terms.T @ of_terms + _FIT_DAMPING * scale * np.eye(size)
        elif self.moved is not None:
            change = gradient - self.gradient + self.multipliers @ (normals - self.normals)
            if isinstance(self.hessian, LimitedHessian):
                self.hessian = self.hessian.updated(self.moved, change)
            else:
                self.hessian = damped_update(self.hessian, self.moved, change)
        depth = max(_MARGIN if self.here.objective < np.inf else _DEEP_MARGIN, self.settings.error)
        steepest = abs(normals).max(axis=1)
        self.margins = self._within_room(depth * (steepest.toarray().ravel() if is_large else steepest))
        self.gradient, self.normals = gradient, normals

    def _dense_slopes(self, differences: Differences) -> Script[tuple[Vector, Matrix, Matrix]]:
        """Of the cost, of the constraints' excesses, and of any squared terms."""
        values, traits, at = self.here.known, self.settings.traits, self.box.continuous
        count, terms = 1 + len(self.here.row("excesses")), values.terms if traits.terms == "squares" else None
        outputs = tables(values, "objective", "excesses", *([] if terms is None else ["terms"]))
        if (matrix := (yield from self._by_pattern(differences))) is not None:
            matrix = matrix.toarray()
        else:
            matrix = yield from (differences.repaired_jacobian if traits.repaired else differences.jacobian)(outputs)
        if terms is None:
            self.slopes = Slopes.unknown(self.here.point)
            self.slopes.first[at] = matrix[0, at]
        else:
            self.slopes = differences.slopes_of_squares(terms[0], matrix[count:], self.settings.error)
        self.slopes.normals, scaled = matrix[1:count].copy(), matrix[:, at] * self.scales
        return scaled[0], scaled[1:count], scaled[count:]

    def _sparse_slopes(self, differences: Differences) -> Script[tuple[Vector, Any, Matrix]]:
        if (matrix := (yield from self._by_pattern(differences))) is not None:
            matrix = matrix[:, self.box.continuous]
        else:
            matrix = yield from differences.compressed_jacobian(tables(self.here.known, "objective", "excesses"))
        self.slopes, first = Slopes.unknown(self.here.point), matrix[[0]].toarray()[0]
        self.slopes.first[self.box.continuous] = first
        return first * self.scales, (matrix[1:] @ sparse.diags_array(self.scales)).tocsr(), np.empty((0, 0))

    def _by_pattern(self, differences: Differences) -> Script[Any]:
        """The Jacobian, unless there is no pattern that holds."""
        if self.settings.pattern is None or self.is_refuted:
            return None
        outputs = tables(self.here.known, "objective", "excesses")
        matrix, self.is_refuted = yield from differences.sparse_jacobian(outputs, self.settings.pattern)
        return None if self.is_refuted else matrix

    def _plan(self) -> tuple[Vector, float] | None:
        """A step that is worth trying, and the gain in merit that it predicts. The penalties are raised to suit it."""
        excesses = self.here.row("excesses")
        if (solution := self._solve(excesses + self.margins)) is None:
            return None
        step, self.multipliers = solution
        needed = _PENALTY * self.multipliers
        self.penalties = np.maximum(needed, (self.penalties + needed) / 2) if len(self.penalties) else needed
        self.outlook = self._merit(self.here)
        relief = self._penalty(excesses) - self._penalty(excesses + self.normals @ step)
        predicted = relief - float(self.gradient @ step)
        is_settled = _is_feasible(self.here) and predicted <= _SETTLED * abs(self.outlook)
        return None if is_settled or not np.abs(step).max() > _SHORTEST / 100 else (step, max(0.0, predicted))

    def _solve(self, excesses: Vector) -> tuple[Vector, Vector] | None:
        box, at, traits = self.box, self.box.continuous, self.settings.traits
        assert self.hessian is not None
        lower, upper = np.clip((np.array([box.lower, box.upper]) - self.here.point)[:, at] / self.scales, -1, 1)
        if isinstance(self.hessian, LimitedHessian):
            return self.hessian.solve_qp(self.gradient, self.normals, excesses, lower, upper)
        planes = np.empty((0, len(at)))
        if traits.polytope and traits.repaired:  # the engine holds points on these, so differences cannot see them
            planes = traits.polytope.planes[:, at] * self.scales
        return solve_qp(self.hessian, self.gradient, self.normals, excesses, planes, lower, upper)

    def _try_with_corrections(self, step: Vector, predicted: float) -> Script[tuple[Trial | None, float]]:
        """The best trial that is acceptable, if any; and the change in merit that the step itself made."""
        accepted, changes, corrected, bar = None, [], step, -_SUFFICIENT * predicted
        corrections = _CORRECTIONS * (1 + min(2, len(step) // SIZEABLE))
        while True:
            record, trial = self.record, (yield from self._try(corrected))
            changes.append(trial.change)
            if trial.change < bar or (accepted is None and _is_feasible(trial.found) and trial.found.cost < record):
                accepted, bar = trial, trial.change
            if len(changes) > corrections or not 0 < trial.found.known.violations[0] < np.inf:
                return accepted, changes[0]
            excesses = trial.found.row("excesses")
            margins = self._within_room(self.margins + _OVERSHOOT * np.maximum(0, excesses))
            solution = self._solve(excesses - self.normals @ corrected + margins)
            longest = _LONGEST_CORRECTION * np.linalg.norm(step)
            if solution is None or not 0 < np.linalg.norm(solution[0] - corrected) < longest:
                return accepted, changes[0]
            corrected = solution[0]

    def _try(self, step: Vector) -> Script[Trial]:
        point = self.here.point.copy()
        point[self.box.continuous] += step * self.scales
        found = yield from best_of(self.box, self.box.clip(point)[None])
        self.record = min(self.record, found.cost)
        return Trial(found, float(np.fmin(self._merit(found) - self.outlook, np.inf)))

    def _merit(self, at: Iterate) -> float:
        """Until the cost exists, only the violation counts."""
        if at.known.excesses is None:
            return np.inf
        objective = at.objective if self.here.objective < np.inf else 0.0
        return objective + self._penalty(at.row("excesses"))

    def _penalty(self, excesses: Vector) -> float:
        return float(np.fmin(self.penalties @ np.maximum(0, excesses + self.margins), np.inf))

    def _within_room(self, margins: Vector) -> Vector:
        room = self.here.known.room
        assert room is not None
        return np.asarray(np.minimum(margins, room / 4))

    @property
    def _spacing(self) -> float:
        return float(max(self.settings.error, 1e-16) ** (1 / (2 + self.attempt)))

    def _change_spacing(self) -> None:
        self.attempt, self.hessian, self.crawls = self.attempt + 1, None, 0

    def move_to(self, start: Iterate) -> None:
        self.here, self.outlook, self.record = start, start.cost, start.cost
        self.scales = self.box.local_scales_at(start.point)[self.box.continuous]
        self.hessian, self.attempt, self.penalties = None, 0, _none()


def _is_feasible(at: Iterate) -> bool:
    return bool(at.known.violations[0] == 0 and at.objective < np.inf)
