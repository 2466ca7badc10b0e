"""Sequential quadratic programming on finite differences, for smooth constraints (Powell 1978).

A damped BFGS matrix stands for the Lagrangian's Hessian, and steps are judged by an exact penalty. A
step that breaks a curved constraint is corrected by what it showed, so most iterates are feasible.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import Stepping
from scaleda.methods.local.jacobian import Jacobian
from scaleda.models.quadratic import damped_update, solve_qp
from scaleda.problem.description import Traits
from scaleda.structure.slopes import Slopes

_FIRST_STRIDE = 0.3  # of the scales
_FIT_DAMPING = 0.01  # the share of that caution which is kept where the terms give a Hessian
_MARGIN = 1e-11  # of the scales, by which steps aim inside, so that rounding leaves them feasible
_DEEP_MARGIN = 1e-3  # the same where the cost does not exist, as it may not on the edge either
_OVERSHOOT = 0.1  # of a constraint's error on a step, that the correction aims further inside
_CORRECTIONS, _BACKTRACKS = 2, 8
_LONGEST_CORRECTION = 0.5  # of the step; a longer one shows that the linear model is useless there
_PENALTY = 1.2  # times a multiplier; above 1 it is exact
_SUFFICIENT = 1e-4  # of the predicted gain
_SETTLED = 1e-12  # of the merit
_CRAWL, _CRAWLS = 0.95, 4  # so many shortened steps that leave this share of the violation show a dead end
_SHORTEST = 1e-11


@dataclass(frozen=True, kw_only=True)
class SQP(Method, tag="method/sqp"):
    """`error` is that of a cost, as a share of it."""

    traits: Traits
    error: float = 0.0

    def _start(self, box: Box, rng: Generator) -> Search:
        return Programmes(box=box, settings=self)


def _none() -> Vector:
    return np.empty(0)


@dataclass(kw_only=True)
class Programmes(Stepping, tag="sqp"):
    """It stands at `x`, where `outputs` are the objective and then the residuals. Steps are in units of `scales`."""

    settings: SQP
    x: Vector = field(default_factory=_none)
    here: Values | None = None
    scales: Vector = field(default_factory=_none)
    measuring: Jacobian | None = None
    gradients: Matrix = field(default_factory=_none)  # of the objective and the residuals
    hessian: Matrix | None = None
    multipliers: Vector = field(default_factory=_none)
    penalties: Vector = field(default_factory=_none)
    margins: Vector = field(default_factory=_none)
    step: Vector = field(default_factory=_none)  # the programme's
    trial: Vector = field(default_factory=_none)
    predicted: float = 0.0
    length: float = 1.0
    tries: int = 0
    accepted: list[Any] = field(default_factory=list)  # the best trial of this step: merit, point and values
    moved: Vector | None = None
    crawls: int = 0
    attempt: int = 0  # one-sided differences, and then two-sided ones
    slopes: Slopes | None = None

    @property
    def converged(self) -> str:
        return "no step lowers the merit" if self.attempt == 2 and not self.behind else ""

    @property
    def between_steps(self) -> bool:
        return (
            self.here is None
            or bool(self.converged)
            or self.attempt == 2
            or bool(self.measuring and not self.measuring.told)
        )

    @property
    def stumbled(self) -> bool:
        return self.attempt > 0

    @property
    def outlook(self) -> float:
        return self.cost if self.here is None or not len(self.penalties) else self._merit(self.here)

    def absorb_values(self, points: Points, values: Values) -> None:
        if values.residuals is not None:
            super().absorb_values(points, values.ranked_by(values.feasible_first))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        ranked = values.ranked_by(values.feasible_first if values.residuals is not None else values.costs)
        super().tell_values(points, ranked, rng)

    def _ask(self, best: Vector, rng: Generator) -> Points:
        if self.behind and self.between_steps:
            self.x, self.here, self.behind = best, self.values, False
            self.scales = self.box.scales_at(best)[self.box.continuous]
            self.hessian, self.moved, self.attempt, self.penalties = None, None, 0, _none()
            self._measure()
        if self.measuring is not None:
            return self.measuring.points()
        point = self.x.copy()
        point[self.box.continuous] += self.trial * self.scales
        return self.box.clip(point)[None]

    def _outputs(self, values: Values) -> Matrix:
        """The objective and the residuals; and for squares, the terms too."""
        assert self.here is not None and self.here.residuals is not None
        widths = {"residuals": self.here.residuals.shape[1]}
        if self.settings.traits.terms == "squares" and self.here.terms is not None:
            widths["terms"] = self.here.terms.shape[1]
        tables = ((getattr(values, name), width) for name, width in widths.items())
        count = len(values.costs)
        return np.column_stack(
            [values.objective, *(np.full((count, n), np.inf) if t is None else t for t, n in tables)]
        )

    @property
    def _spacing(self) -> float:
        return float(max(self.settings.error, 1e-16) ** (1 / (2 + self.attempt)))

    def _measure(self) -> None:
        assert self.here is not None
        spacings = self._spacing * self.scales
        self.measuring = Jacobian(self.box, self.x, self._outputs(self.here)[0], spacings, 1 + self.attempt)

    def _tell(self, points: Points, values: Values, rng: Generator) -> None:
        with np.errstate(all="ignore"):
            if self.measuring is None:
                self._judge(points[0], values)
                return
            self.measuring.tell(self._outputs(values), points if self.settings.traits.repaired else None)
            if self.measuring.done:
                self._measured(self.measuring)

    @property
    def _residuals(self) -> Vector:
        assert self.here is not None and self.here.residuals is not None
        return np.asarray(self.here.residuals[0])

    def _measured(self, measured: Jacobian) -> None:
        assert self.here is not None and self.here.room is not None
        matrix, self.measuring = measured.matrix(), None
        at, count = self.box.continuous, 1 + len(self._residuals)
        self.slopes = Slopes.unknown(self.x)
        self.slopes.first[at] = matrix[0, at]
        if self.here.terms is not None and len(matrix) > count:
            self.slopes = measured.of_squares(self.here.terms[0], matrix[count:], self.settings.error)
        self.slopes.normals = matrix[1:count].copy()
        gradients = matrix[:count, at] * self.scales
        if self.hessian is None or not gradients[0].any():
            self.hessian = np.eye(len(at)) * (np.abs(gradients[0]).max() or 1) / _FIRST_STRIDE
            if len(matrix) > count:  # a sum of squares shows its curvature
                terms = matrix[count:, at] * self.scales
                self.hessian = 2 * terms.T @ terms + _FIT_DAMPING * self.hessian
        elif self.moved is not None:
            change = np.append(1, self.multipliers) @ (gradients - self.gradients)
            self.hessian = damped_update(self.hessian, self.moved, change)
        self.gradients, self.moved = gradients, None
        depth = _MARGIN if self.here.objective[0] < np.inf else _DEEP_MARGIN
        self.margins = np.minimum(
            max(depth, self.settings.error) * np.abs(gradients[1:]).max(axis=1), self.here.room / 4
        )
        if (solution := self._solve(self._residuals + self.margins)) is None:
            self._stumble()
            return
        self.step, self.multipliers = solution
        needed = _PENALTY * self.multipliers
        self.penalties = np.maximum(needed, (self.penalties + needed) / 2) if len(self.penalties) else needed
        linear = np.append(0, self._residuals) + gradients @ self.step
        self.predicted = self._penalty(self._residuals) - self._penalty(linear[1:]) - float(linear[0])
        self.trial, self.length, self.tries, self.accepted = self.step, 1.0, 0, []
        settled = self.predicted <= _SETTLED * abs(self._merit(self.here)) and self._residuals.max(initial=0) <= 0
        if (settled and self.here.objective[0] < np.inf) or not np.abs(self.step).max() > _SHORTEST / 100:
            self._stumble()

    def _solve(self, residuals: Vector) -> tuple[Vector, Vector] | None:
        at, region = self.box.continuous, self.settings.traits.polytope
        assert self.hessian is not None
        lower, upper = ((end[at] - self.x[at]) / self.scales for end in (self.box.lower, self.box.upper))
        # Where the engine holds points on planes, differences cannot see them.
        planes = (
            region.planes[:, at] * self.scales if region and self.settings.traits.repaired else np.empty((0, len(at)))
        )
        return solve_qp(
            self.hessian,
            self.gradients[0],
            self.gradients[1:],
            residuals,
            planes,
            np.maximum(lower, -1),
            np.minimum(upper, 1),
        )

    def _penalty(self, residuals: Vector) -> float:
        return float(np.fmin(self.penalties @ np.maximum(0, residuals + self.margins), np.inf))

    def _merit(self, values: Values) -> float:
        """Until the cost exists, only the violation counts."""
        assert self.here is not None
        objective = float(values.objective[0]) if self.here.objective[0] < np.inf else 0.0
        return np.inf if values.residuals is None else objective + self._penalty(values.residuals[0])

    def _judge(self, point: Vector, values: Values) -> None:
        assert self.here is not None and self.here.room is not None
        merit, before, self.tries = self._merit(values), self._merit(self.here), self.tries + 1
        bar = self.accepted[0] if self.accepted else before - _SUFFICIENT * self.length * max(0, self.predicted)
        feasible = values.violations[0] == 0 and values.objective[0] < np.inf
        if merit < bar or (feasible and self.length == 1 and values.costs[0] < self.cost and not self.accepted):
            self.accepted = [merit, point.copy(), values]
        if self.length == 1 and self.tries <= _CORRECTIONS and 0 < values.violations[0] < np.inf:
            assert values.residuals is not None
            error = values.residuals[0] - self._residuals - self.gradients[1:] @ self.trial
            margins = np.minimum(self.margins + _OVERSHOOT * np.maximum(0, values.residuals[0]), self.here.room / 4)
            solution = self._solve(self._residuals + error + margins)
            if solution and 0 < np.linalg.norm(solution[0] - self.trial) < _LONGEST_CORRECTION * np.linalg.norm(
                self.step
            ):
                self.trial = solution[0]
                return
        if self.accepted:
            self._advance(before, *self.accepted)
        elif self.tries > _CORRECTIONS + _BACKTRACKS or np.abs(self.trial).max() < _SHORTEST:
            self._stumble()
        else:  # to the vertex of the parabola with the predicted slope
            promised = self.length * self.predicted
            self.length *= float(np.clip(np.nan_to_num(promised / (2 * (merit - before + promised))), 0.1, 0.5))
            self.trial = self.length * self.step

    def _advance(self, before: float, merit: float, point: Vector, values: Values) -> None:
        violation = float(self._residuals.max(initial=0))
        self.moved, self.x, self.here = (point - self.x)[self.box.continuous] / self.scales, point, values
        self._stepped(before - merit)
        crawling = self.length < 1 and values.violations[0] > _CRAWL * violation > 0
        self.crawls = (self.crawls + 1) * bool(crawling)
        if self.crawls == _CRAWLS:
            self.crawls = 0
            self._stumble()
            return
        if np.abs(self.moved).max() < (_SHORTEST if self.attempt else self._spacing) and not values.violations[0]:
            self._stumble()
        else:
            self._measure()

    def _stumble(self) -> None:
        self.attempt, self.hessian, self.moved = self.attempt + 1, None, None
        if self.attempt < 2:
            self._measure()

    def learned(self) -> dict[str, Any]:
        return {"slopes": self.slopes}
