"""A fit's local search, which measures a Jacobian for the standard errors when it has settled.

A search's own differences suit its next step. These suit the answer: they start as wide as the residuals
allow and shrink, as in Ridders's method, and how well two in a row agree says how accurate they are.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from scipy import sparse

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import Stepping
from scaleda.methods.local.jacobian import Jacobian
from scaleda.structure.pattern import Pattern
from scaleda.structure.slopes import Slopes, column_norms, model_size

_SETTLED = 1e-8  # of the cost: after a smaller gain, the estimates move by far less than their errors
_FIRST_CHANGE = 0.1  # of the residuals' norm, that the widest step is to make
_LEAST_CHANGE = 1e-6  # of the model's values, which stands clear of rounding where a fit is perfect
_WIDEST = 0.1  # of a variable's scale
_SHRINK = 10  # of the steps from one round to the next
_MOST_ROUNDS = 15  # which span the digits of a double
_EXACT = 1e-9  # a disagreement that no narrower step would lower
_PLAUSIBLE = 0.03  # above this disagreement the steps are too wide, even if narrower ones were no better


@dataclass(frozen=True, kw_only=True)
class WithErrors(Method, tag="method/with-errors"):
    """`repaired` says that the engine may move points."""

    local: Method
    pattern: Pattern | None = None
    repaired: bool = False

    def _start(self, box: Box, rng: Generator) -> Search:
        local = self.local._start(box, rng)
        assert isinstance(local, Stepping)
        return Estimating(self, local)


@dataclass
class Refinement(Stored, tag="refinement"):
    """Rounds of central differences, of the terms and then any constraints. `kept` has each variable's best column."""

    measuring: Jacobian
    terms: int
    errors: Vector  # of those columns, as shares of them
    improving: Any
    kept: Any = None
    rounds: int = 0

    @classmethod
    def at(cls, box: Box, point: Vector, values: Values, norms: Vector, pattern: Pattern | None) -> Self:
        """`norms` are those of a rough Jacobian's columns."""
        assert values.terms is not None
        residuals = values.terms[0]
        change = max(_FIRST_CHANGE * np.linalg.norm(residuals), _LEAST_CHANGE * model_size(point, norms, residuals))
        widest = _WIDEST * np.minimum(np.maximum(box.scales_at(point), box.unit), box.upper - box.lower)
        spacings = np.fmin(change / norms if change else np.inf, widest)[box.continuous]
        jacobian = Jacobian(box, point, _outputs(values)[0], spacings, 2, pattern)
        return cls(jacobian, len(residuals), np.ones(box.size), box.step == 0)

    def finish_round(self) -> None:
        new, old = self.measuring.matrix(), self.measuring
        self.measuring = Jacobian(old.box, old.x, old.origin, old.spacings / _SHRINK, 2, old.pattern)
        self.rounds += 1
        if self.kept is None:
            self.kept = new
            return
        errors = _disagreements(self.kept[: self.terms], new[: self.terms])
        better = self.improving & ((errors < self.errors) | (self.errors > _PLAUSIBLE))
        # Rounding has swallowed a step that changes nothing, where a wider one did.
        blank = column_norms(new[: self.terms]) == 0
        better &= ~blank | (errors == 0)
        # Steps that span a whole peak see nothing either, so a column is not known to be 0 until the last round.
        errors[blank] = self.rounds < _MOST_ROUNDS
        self.errors, self.improving = np.where(better, errors, self.errors), better & (errors > _EXACT)
        if sparse.issparse(new):
            self.kept = (new.multiply(better) + self.kept.multiply(~better)).tocsr()
        else:
            np.copyto(new, self.kept, where=~better)
            self.kept = new

    @property
    def done(self) -> bool:
        return not self.improving.any() or self.rounds == _MOST_ROUNDS

    def slopes(self) -> Slopes:
        x, origin, at = self.measuring.x, self.measuring.origin, self.measuring.box.continuous
        slopes = Slopes.of_squares(x, origin[: self.terms], self.kept[: self.terms], at, self.errors[at].max())
        return replace(slopes, normals=self.kept[self.terms :].copy() if len(origin) > self.terms else None)


def _outputs(values: Values) -> Matrix:
    assert values.terms is not None
    return values.terms if values.residuals is None else np.hstack([values.terms, values.residuals])


def _disagreements(wider: Any, narrower: Any) -> Vector:
    if sparse.issparse(wider):
        gaps = column_norms(wider - narrower)
    else:  # a column at a time, since the matrices may be large
        gaps = np.array([np.linalg.norm(one - other) for one, other in zip(wider.T, narrower.T, strict=True)])
    return np.where(gaps == 0, 0, np.fmin(gaps / column_norms(wider), 1))


@dataclass
class Estimating(Search, tag="estimating"):
    settings: WithErrors
    local: Stepping
    refinement: Refinement | None = None
    slopes: Slopes | None = None

    def _holds(self) -> bool:
        """Whether the refined Jacobian is one for the best point."""
        best, values = self.local.best, self.local.values
        if self.slopes is None or best is None or values is None:
            return False
        return self.slopes.jacobian_holds_at(best, float(values.objective[0]), self.local.box.scales_at(best))

    @property
    def _is_due(self) -> bool:
        local, rough = self.local, self.local.learned()["slopes"]
        if local.behind or not local.between_steps or rough is None or rough.jacobian is None:
            return False
        settled = local.stumbled or (bool(local.gains) and local.gains[-1] < _SETTLED * abs(local.cost))
        sound = local.values is not None and local.values.objective[0] < np.inf and not local.values.violations[0]
        return settled and sound and not self._holds()

    def ask(self, rng: Generator) -> Points:
        local = self.local
        if self.refinement is None and self._is_due:
            assert local.best is not None and local.values is not None
            with np.errstate(all="ignore"):
                norms = column_norms(local.learned()["slopes"].jacobian)
                self.refinement = Refinement.at(local.box, local.best, local.values, norms, self.settings.pattern)
        return local.ask(rng) if self.refinement is None else self.refinement.measuring.points()

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if (refinement := self.refinement) is None:
            self.local.tell_values(points, values, rng)
            return
        failed = np.full((len(points), len(refinement.measuring.origin)), np.inf) if values.terms is None else None
        with np.errstate(all="ignore"):
            outputs = _outputs(values) if failed is None else failed
            refinement.measuring.tell(outputs, points if self.settings.repaired else None)
            if refinement.measuring.done:
                refinement.finish_round()
                self.slopes = refinement.slopes() if refinement.rounds > 1 else self.slopes
        self.refinement = None if refinement.done else refinement
        if values.costs.min() < self.local.cost - _SETTLED * abs(self.local.cost):
            self.local.absorb_values(points, values)

    def absorb_values(self, points: Points, values: Values) -> None:
        self.local.absorb_values(points, values)

    @property
    def converged(self) -> str:
        return "" if not self.local.converged or self.refinement or self._is_due else self.local.converged

    @property
    def priority(self) -> float:
        return 1.0 if self.refinement else self.local.priority

    def discoveries(self) -> dict[str, Any]:
        return self.local.discoveries()

    def learned(self) -> dict[str, Any]:
        rough = self.local.learned()["slopes"]
        refined = self.slopes is not None and self._holds() and self.slopes.accuracy <= max(rough.accuracy, _PLAUSIBLE)
        return {"slopes": self.slopes if refined else rough}
