"""The arguments that describe a problem, checked and made into one value."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.problem.bounds import read_variables
from scaleda.problem.constraints import Constraint, Limits
from scaleda.problem.given_constraints import read_constraints
from scaleda.problem.naming import Naming
from scaleda.problem.polytope import Polytope
from scaleda.problem.space import Space
from scaleda.rules import one_of

TERMS_HINT = "if they are residuals, pass terms='squares'; if they are the parts of a sum, terms='sum'"


class WrongShape(ValueError, TypeError):
    """The objective returned no cost. That is a mistake in the program, so it is never skipped."""


class Answers(NamedTuple):
    """What the user's functions returned, with a row for each point: costs or terms, and each constraint's values."""

    outputs: Vector | Matrix
    constraints: Sequence[Matrix] | None = None


@dataclass(frozen=True)
class Traits(Stored, tag="traits"):
    """What a method may know of a problem beyond its box."""

    terms: str | None = None
    constrained: bool = False
    polytope: Polytope | None = None  # of the linear constraints
    repaired: bool = False  # whether points are moved, to keep some of those
    fair_start: bool = True  # whether a point that comes before the first batch is a design, and not just a best so far


@dataclass
class Problem(Stored, tag="problem"):
    """A checkpoint holds no code, so it keeps neither `constraints` nor the `starts`, which are soon used."""

    space: Space
    limits: Limits | None
    maximize: bool
    terms: str | None = None
    naming: Naming = field(default_factory=Naming)
    term_count: int = 0  # once it is known
    screens: bool = False  # This is true if a nonlinear constraint is kept, so that only an evaluation can check it.

    def __post_init__(self) -> None:
        self.constraints: list[Constraint] = []
        self.starts: Points | None = None

    @classmethod
    def of(
        cls,
        bounds: Any,
        init_bounds: Any,
        x0: Any,
        integrality: Any,
        names: Sequence[str] | None,
        constraints: Any,
        constraint_tol: float,
        maximize: bool,
        terms: str | None,
    ) -> Self:
        terms = one_of("squares", "sum", None).check("terms", terms)
        if maximize and terms == "squares":
            raise ValueError("a sum of squares is minimised; to maximise one, return the squares with terms='sum'")
        space, naming, starts = read_variables(bounds, init_bounds, x0, integrality, names, terms == "squares")
        limits, functions = read_constraints(constraints, space, constraint_tol)
        problem = cls(space, limits, bool(maximize), terms, naming, screens=any(each.screens for each in functions))
        problem.constraints, problem.starts = functions, starts
        return problem

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    def traits(self) -> Traits:
        linear = self.limits and self.limits.linear
        polytope = Polytope.of(linear, np.ones(len(linear.kept), bool), self.space) if linear else None
        return Traits(self.terms, self.limits is not None, polytope, bool(linear and linear.kept.any()))

    def given(self, points: Points) -> Any:
        """A copy of one point or of several, in the form that the user's functions take."""
        return self.naming.params(points) if self.naming.as_dict else points.copy()

    def params(self, point: Vector) -> dict[str, Any]:
        if self.naming.parameters and np.isfinite(point).all():
            return self.naming.params(point)
        return dict(zip(self.space.labels, point.tolist(), strict=True))

    def values(self, answers: Answers) -> Values:
        """As methods see them. NaN becomes infinity here, so nothing below has to think of it."""
        outputs = -answers.outputs if self.maximize else answers.outputs
        values = self._of_terms(outputs) if outputs.ndim == 2 else Values.of(np.fmin(outputs, np.inf))
        if self.limits and answers.constraints is not None:
            values.constraints = self.limits.joined(answers.constraints)
            values.excesses, values.room = self.limits.excesses(values.constraints)
        return values

    def _of_terms(self, terms: Matrix) -> Values:
        if np.isnan(terms).all():  # failures need not know how many terms there are
            return Values.of(np.full(len(terms), np.inf))
        if self.term_count not in (0, terms.shape[1]):
            raise changed_length(self.term_count, terms.shape[1])
        self.term_count = terms.shape[1]
        costs = np.fmin(self.totals(terms), np.inf)
        return Values(costs, costs, np.fmin(terms, np.inf))

    def totals(self, outputs: Matrix) -> Vector:
        """The cost of each row of terms. Costs stay as they are."""
        if outputs.ndim == 1:
            return outputs
        with np.errstate(all="ignore"):
            return np.asarray((outputs * outputs if self.terms == "squares" else outputs).sum(axis=1))


def stacked(rows: Sequence[Vector]) -> Matrix:
    """Rows of terms as a table. A lone NaN stands for a whole row of them."""
    if len({len(row) for row in rows}) == 1:
        return np.array(rows)
    lengths = list(dict.fromkeys(len(row) for row in rows if not np.isnan(row).all())) or [1]
    if len(lengths) > 1:
        raise changed_length(*lengths[:2])
    return np.array([row if len(row) == lengths[0] else np.full(lengths[0], np.nan) for row in rows])


def changed_length(before: int, now: int) -> WrongShape:
    return WrongShape(f"the objective returned {before} terms, and now {now}; their number must not change")
