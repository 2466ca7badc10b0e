"""A fit's local search, which measures a Jacobian for the standard errors when it has settled.

A search's own differences suit its next step. These suit the answer: they start as wide as the residuals
allow and shrink, as in Ridders's method, and how well two in a row agree says how accurate they are.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Mask, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.methods.local.base import Descending, Iterate, LocalSearch, Scene
from scaleda.methods.local.differences import Differences, tables
from scaleda.methods.local.driver import DescentMethod, LocalMethod
from scaleda.methods.protocols import Prospects
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Script
from scaleda.structure.slopes import Slopes, column_norms, model_size

_SETTLED = 1e-8  # of the cost: after a smaller gain, the estimates move by far less than their errors
_FIRST_CHANGE = 0.1  # of the residuals' norm, that the widest step is to make
_LEAST_CHANGE = 1e-6  # of the model's values, which stands clear of rounding where a fit is perfect
_WIDEST = 0.1  # of a variable's scale
_SHRINK = 10  # of the steps from one round to the next
_MOST_ROUNDS = 15  # which span the digits of a double
_HURRIED = 30  # times its weight, at a twin: the answer had standard errors, and has lost them
_EXACT = 1e-9  # a disagreement that no narrower step would lower
_PLAUSIBLE = 0.03  # above this disagreement the steps are too wide, even if narrower ones were no better


@dataclass(frozen=True, kw_only=True)
class WithErrors(LocalMethod, tag="method/with-errors"):
    """`repaired` says that the engine may move points."""

    local: DescentMethod
    pattern: Pattern | None = None
    repaired: bool = False

    def _search(self, box: Box) -> "Estimating":
        return Estimating(box=box, settings=self, local=self.local._search(box))


@dataclass
class Refinement(Stored, tag="refinement"):
    """Rounds of central differences, of the terms and then any constraints. `kept` has each variable's best column."""

    here: Iterate
    residuals: Vector
    spacings: Vector
    errors: Vector  # of those columns, as shares of them
    improving: Mask
    kept: Any = None
    rounds: int = 0
    best_spacings: Vector | float = np.inf  # of the columns that are plausible

    @classmethod
    def at(cls, box: Box, here: Iterate, norms: Vector) -> Self:
        """`norms` are those of a rough Jacobian's columns."""
        point, residuals = here.point, here.row("terms")
        change = max(_FIRST_CHANGE * np.linalg.norm(residuals), _LEAST_CHANGE * model_size(point, norms, residuals))
        widest = _WIDEST * np.minimum(np.maximum(box.scales_at(point), box.unit), box.upper - box.lower)
        spacings = np.fmin(change / norms if change else np.inf, widest)[box.continuous]
        return cls(here, residuals, spacings, np.ones(box.size), box.step == 0)

    def measure(self, box: Box, settings: WithErrors) -> Script[None]:
        """One round."""
        values, differences = self.here.known, Differences(box, self.here, self.spacings, sides=2)
        outputs = tables(values, "terms", *([] if values.excesses is None else ["excesses"]))
        if settings.pattern is not None:
            new, _ = yield from differences.sparse_jacobian(outputs, settings.pattern)
        else:
            new = yield from (differences.repaired_jacobian if settings.repaired else differences.jacobian)(outputs)
        self.spacings, terms = self.spacings / _SHRINK, slice(len(self.residuals))
        self.rounds += 1
        if self.kept is None:
            self.kept = new
            return
        errors = _disagreements(self.kept[terms], new[terms])
        better = self.improving & ((errors < self.errors) | (self.errors > _PLAUSIBLE))
        # Rounding has swallowed a step that changes nothing, where a wider one did.
        blank = column_norms(new[terms]) == 0
        better &= ~blank | (errors == 0)
        # Steps that span a whole peak see nothing either, so a column is not known to be 0 until the last round.
        errors[blank] = self.rounds < _MOST_ROUNDS
        self.errors = np.where(better, errors, self.errors)
        is_sound = (better & ~blank & (errors < _PLAUSIBLE))[box.continuous]
        self.best_spacings = np.where(is_sound, differences.spacings, self.best_spacings)
        self.improving &= np.where(better, errors > _EXACT, self.errors > _PLAUSIBLE)
        if sparse.issparse(new):
            self.kept = (new.multiply(better) + self.kept.multiply(~better)).tocsr()
        else:
            np.copyto(new, self.kept, where=~better)
            self.kept = new

    @property
    def done(self) -> bool:
        return not self.improving.any() or self.rounds == _MOST_ROUNDS

    def slopes(self, box: Box) -> Slopes:
        count, at = len(self.residuals), box.continuous
        slopes = Slopes.of_squares(self.here.point, self.residuals, self.kept[:count], at, self.errors[at].max())
        return replace(slopes, normals=self.kept[count:].copy() if self.kept.shape[0] > count else None)


def _disagreements(wider: Any, narrower: Any) -> Vector:
    if sparse.issparse(wider):
        gaps = column_norms(wider - narrower)
    else:  # a column at a time, since the matrices may be large
        gaps = np.array([np.linalg.norm(one - other) for one, other in zip(wider.T, narrower.T, strict=True)])
    return np.where(gaps == 0, 0, np.fmin(gaps / column_norms(wider), 1))


@dataclass(kw_only=True)
class Estimating(LocalSearch, tag="estimating"):
    settings: WithErrors
    local: Descending
    best: Iterate | None = None  # when the last step began
    is_behind: bool = False  # whether the local search has yet to move there
    is_done: bool = False
    refinement: Refinement | None = None
    slopes: Slopes | None = None

    def step(self, scene: Scene) -> Script[None]:
        self.best, self.is_done = scene.best, False
        self.is_behind = self.is_behind or scene.is_news
        if self.refinement is None and self._is_due(scene.best):
            assert self.local.slopes is not None
            self.refinement = Refinement.at(self.box, scene.best, column_norms(self.local.slopes.jacobian))
        if (refinement := self.refinement) is not None:
            cost = refinement.here.cost
            self.is_behind = self.is_behind or scene.best.cost < cost - _SETTLED * abs(cost)
            yield from refinement.measure(self.box, self.settings)
            self.slopes = refinement.slopes(self.box) if refinement.rounds > 1 else self.slopes
            self.refinement, self.local.widest = None if refinement.done else refinement, refinement.best_spacings
        elif self.is_behind or not self.local.converged:
            is_news, self.is_behind = self.is_behind, False
            yield from self.local.step(replace(scene, is_news=is_news))
            self.finding, self.local.finding = self.local.finding, None
        else:
            self.is_done = True

    def _is_due(self, best: Iterate) -> bool:
        local = self.local
        if local.slopes is None or local.slopes.jacobian is None:
            return False
        is_settled = local.has_failed or (bool(local.gains) and local.gains[-1] < _SETTLED * abs(best.cost))
        if self.is_behind:  # a twin of the settled point needs no steps
            is_settled = self.slopes is not None and self.slopes.cost - best.objective < _SETTLED * best.objective
        is_sound = best.objective < np.inf and not best.known.violations[0]
        return is_settled and is_sound and not self._holds()

    def _holds(self) -> bool:
        """Whether the refined Jacobian is one for the best point."""
        if self.slopes is None or self.best is None:
            return False
        point, cost = self.best.point, self.best.objective
        return self.slopes.jacobian_holds_at(point, cost, self.box.scales_at(point))

    @property
    def converged(self) -> str:
        return self.local.converged if self.is_done else ""

    @property
    def prospects(self) -> Prospects:
        return Prospects(_HURRIED if self.is_behind else 1) if self.refinement else self.local.prospects

    def learned(self) -> dict[str, Any]:
        rough, refined = self.local.slopes, self.slopes
        is_better = rough and refined and self._holds() and refined.accuracy <= max(rough.accuracy, _PLAUSIBLE)
        return {"slopes": refined if is_better else rough}
