"""The arguments that describe a problem, checked and made into one `Problem`.

A `Problem` also translates in both directions. It turns points into what the user's functions take, and what those
functions return into the `Values` that methods see.
"""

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
    """What the user's functions returned for some points.

    Attributes:
        outputs: A cost for each point, or a row of terms for each.
        constraints: A table for each constraint, with a row of values for each point. It is None if there are none.
    """

    outputs: Vector | Matrix
    constraints: Sequence[Matrix] | None = None


@dataclass(frozen=True)
class Traits(Stored, tag="traits"):
    """What a method may know of a problem beyond its box.

    Attributes:
        terms: "squares" or "sum" if the objective returns terms, and otherwise None.
        constrained: Whether there are constraints.
        polytope: The region that the linear constraints allow, if there is one with an inside.
        repaired: Whether the engine moves points before they are evaluated, to keep some linear constraints.
        fair_start: Whether a point that arrives before the first batch deserves the trust of a user's own start. The
            best point of another search may not, since it may lie in a poor basin.
    """

    terms: str | None = None
    constrained: bool = False
    polytope: Polytope | None = None
    repaired: bool = False
    fair_start: bool = True


@dataclass
class Problem(Stored, tag="problem"):
    """A checked description of what is to be optimised, without the objective itself.

    Attributes:
        space: The variables.
        limits: The limits of the constraints, or None if there are no constraints.
        maximize: Whether the highest value is sought.
        terms: "squares" or "sum" if the objective returns terms, and otherwise None.
        naming: The map between a vector and the values that the user knows by name.
        term_count: The number of terms, or 0 until an evaluation has shown it.
        screens: Whether a nonlinear constraint is kept, so that only evaluating it can tell if a point is allowed.
        constraints: The constraints' functions. A checkpoint holds no code, so it leaves them out.
        starts: The points to evaluate first, if any. They are soon used, so a checkpoint leaves them out too.
    """

    space: Space
    limits: Limits | None
    maximize: bool
    terms: str | None = None
    naming: Naming = field(default_factory=Naming)
    term_count: int = 0
    screens: bool = False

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
        """Return the problem that these arguments of `minimize` describe, or raise an error that names the fault."""
        terms = one_of("squares", "sum", None).check("terms", terms)
        if maximize and terms == "squares":
            raise ValueError("a sum of squares is minimised; to maximise one, return the squares with terms='sum'")
        space, naming, starts = read_variables(bounds, init_bounds, x0, integrality, names, terms == "squares")
        limits, functions = read_constraints(constraints, space, constraint_tol)
        screens = any(each.screens for each in functions)
        problem = cls(space, limits, bool(maximize), terms, naming, screens=screens)
        problem.constraints = functions
        problem.starts = starts
        return problem

    @property
    def sign(self) -> float:
        """The factor between the user's values and costs, which are always minimised."""
        return -1.0 if self.maximize else 1.0

    def traits(self) -> Traits:
        """Return what methods may know of this problem."""
        if self.limits is None or self.limits.linear is None:
            return Traits(self.terms, constrained=self.limits is not None)
        linear = self.limits.linear
        every_row = np.ones(len(linear.kept), bool)
        polytope = Polytope.of(linear, every_row, self.space)
        return Traits(self.terms, constrained=True, polytope=polytope, repaired=bool(linear.kept.any()))

    def given(self, points: Points) -> Any:
        """Return a copy of one point or of several, in the form that the user's functions take."""
        return self.naming.params(points) if self.naming.as_dict else points.copy()

    def params(self, point: Vector) -> dict[str, Any]:
        """Return a point by name. One that is not finite stays as numbers, since it stands for no option."""
        if self.naming.parameters and np.isfinite(point).all():
            return self.naming.params(point)
        return dict(zip(self.space.labels, point.tolist(), strict=True))

    def values(self, answers: Answers) -> Values:
        """Return the answers as methods see them. NaN becomes infinity here, so that no method has to deal with it."""
        outputs = -answers.outputs if self.maximize else answers.outputs
        values = self._of_terms(outputs) if outputs.ndim == 2 else Values.of(np.fmin(outputs, np.inf))
        if self.limits and answers.constraints is not None:
            values.constraints = self.limits.joined(answers.constraints)
            values.excesses, values.room = self.limits.excesses(values.constraints)
        return values

    def _of_terms(self, terms: Matrix) -> Values:
        """Return the values of rows of terms, and check that their number has not changed."""
        if np.isnan(terms).all():  # A failed evaluation need not know how many terms there are.
            return Values.of(np.full(len(terms), np.inf))
        if self.term_count not in (0, terms.shape[1]):
            raise changed_length(self.term_count, terms.shape[1])
        self.term_count = terms.shape[1]
        costs = np.fmin(self.totals(terms), np.inf)
        return Values(costs, costs, np.fmin(terms, np.inf))

    def totals(self, outputs: Matrix) -> Vector:
        """Return the cost of each row of terms. A vector holds costs already, and is returned as it is."""
        if outputs.ndim == 1:
            return outputs
        with np.errstate(all="ignore"):
            parts = outputs * outputs if self.terms == "squares" else outputs
            return np.asarray(parts.sum(axis=1))


def stacked(rows: Sequence[Vector]) -> Matrix:
    """Return rows of terms as a table. A lone NaN stands for a whole row of them."""
    if len({len(row) for row in rows}) == 1:
        return np.array(rows)
    lengths = list(dict.fromkeys(len(row) for row in rows if not np.isnan(row).all())) or [1]
    if len(lengths) > 1:
        raise changed_length(*lengths[:2])
    return np.array([row if len(row) == lengths[0] else np.full(lengths[0], np.nan) for row in rows])


def changed_length(before: int, now: int) -> WrongShape:
    """Return the error for an objective whose number of terms has changed."""
    return WrongShape(f"the objective returned {before} terms, and now {now}; their number must not change")
