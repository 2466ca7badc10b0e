"""A wrapper round the descent of a fit, which measures an accurate Jacobian for the standard errors.

A descent's own differences are only good enough for its next step. So once the descent has settled, the wrapper pauses
it and *refines* the Jacobian at the best point. That takes rounds of central differences, whose spacings start as wide
as the residuals allow and shrink from round to round, as in Ridders's method but without its extrapolation. A column's
*disagreement* is its relative distance from the column that was kept before, and estimates its error. Each variable
keeps the column that disagreed least.

If the best point later moves so far that the Jacobian no longer holds there, it is refined again.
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

# A fit has settled at a gain below this share of its cost: the estimates then move by far less than their errors. More
# would give standard errors sooner, and more often have to measure them again.
_SETTLED_GAIN = 1e-8

# The first spacing is to change the residuals by this share of their norm. More stands clearer of their errors, and
# takes more rounds where the model curves.
_FIRST_CHANGE = 0.1
# Where a fit is perfect, it is to change them by this share of the model's values instead, to stand clear of rounding.
_LEAST_CHANGE = 1e-6
_WIDEST_SPACING = 0.1  # No spacing exceeds this share of its variable's scale, however little the variable matters.

# Each round divides the spacings by this. More needs fewer rounds, and may skip the best spacing.
_SHRINK = 10
_MOST_ROUNDS = 15  # So many rounds span all the digits of a double.

# A column with this disagreement is finished. Less would spend rounds on digits that no standard error needs.
_EXACT_DISAGREEMENT = 1e-9
# Above this disagreement a spacing is taken to be too wide, so it goes on shrinking even if the last round was no
# better. More would end sooner, and may take a spacing that spans the model's features for the best one.
_PLAUSIBLE_DISAGREEMENT = 0.03

# A refinement has this priority after the best point has moved, as to an equivalent optimum. The result had standard
# errors, and lacks them until the refinement is done. More restores them sooner, and holds up the other searches.
_URGENT_PRIORITY = 30


@dataclass(frozen=True, kw_only=True)
class WithErrors(LocalMethod, tag="method/with-errors"):
    """The settings of a descent that also gives standard errors.

    Attributes:
        local: The descent. It must measure the Jacobian of the residuals.
        pattern: The variables that each residual depends on, if that is known and sparse.
        repaired: Whether the engine may move points to keep linear constraints.
    """

    local: DescentMethod
    pattern: Pattern | None = None
    repaired: bool = False

    def _search(self, box: Box) -> "Estimating":
        return Estimating(box=box, settings=self, local=self.local._search(box))


@dataclass
class Refinement(Stored, tag="refinement"):
    """The rounds of differences at one point.

    Attributes:
        here: The point.
        residuals: The residuals there.
        spacings: The next round's spacing for each continuous variable.
        errors: The disagreement of each kept column, from 0 to 1.
        improving: Which variables may still get a better column from a narrower spacing.
        kept: The Jacobian of each variable's best column. Its rows are the residuals, and then any excesses.
        rounds: How many rounds have been made.
        best_spacings: The spacing of each continuous variable's kept column, or infinity until that is plausible.
    """

    here: Iterate
    residuals: Vector
    spacings: Vector
    errors: Vector
    improving: Mask
    kept: Any = None
    rounds: int = 0
    best_spacings: Vector | float = np.inf

    @classmethod
    def at(cls, box: Box, here: Iterate, norms: Vector) -> Self:
        """Return a refinement before its first round. The `norms` of a rough Jacobian's columns set its spacings."""
        point, residuals = here.point, here.row("terms")
        change = max(_FIRST_CHANGE * np.linalg.norm(residuals), _LEAST_CHANGE * model_size(point, norms, residuals))
        wanted = change / norms if change else np.inf
        scales = np.minimum(np.maximum(box.scales_at(point), box.unit), box.upper - box.lower)
        spacings = np.fmin(wanted, _WIDEST_SPACING * scales)[box.continuous]
        return cls(here, residuals, spacings, errors=np.ones(box.size), improving=box.step == 0)

    def measure(self, box: Box, settings: WithErrors) -> Script[None]:
        """Make one round."""
        values = self.here.known
        outputs = tables(values, "terms") if values.excesses is None else tables(values, "terms", "excesses")
        differences = Differences(box, self.here, self.spacings, sides=2)
        if settings.pattern is not None:
            jacobian, _ = yield from differences.sparse_jacobian(outputs, settings.pattern)
        elif settings.repaired:
            jacobian = yield from differences.repaired_jacobian(outputs)
        else:
            jacobian = yield from differences.jacobian(outputs)

        self.rounds += 1
        if self.kept is None:
            self.kept = jacobian
        else:
            self._keep_better_columns(box, jacobian)
        self.spacings = self.spacings / _SHRINK

    def _keep_better_columns(self, box: Box, new: Any) -> None:
        """Compare this round's Jacobian with the kept one, and decide which variables need another round."""
        residual_rows = slice(len(self.residuals))
        errors = _disagreements(self.kept[residual_rows], new[residual_rows])
        is_better = self.improving & ((errors < self.errors) | (self.errors > _PLAUSIBLE_DISAGREEMENT))
        # Rounding has swallowed a step that changes nothing, where a wider one did.
        is_blank = column_norms(new[residual_rows]) == 0
        is_better &= ~is_blank | (errors == 0)
        # Steps that span a whole peak see nothing either, so a column is not known to be 0 until the last round.
        errors[is_blank] = 1 if self.rounds < _MOST_ROUNDS else 0

        self.errors = np.where(is_better, errors, self.errors)
        is_plausible = is_better & ~is_blank & (errors < _PLAUSIBLE_DISAGREEMENT)
        self.best_spacings = np.where(is_plausible[box.continuous], self.spacings, self.best_spacings)
        self.improving &= np.where(is_better, errors > _EXACT_DISAGREEMENT, self.errors > _PLAUSIBLE_DISAGREEMENT)
        if sparse.issparse(new):
            self.kept = (new.multiply(is_better) + self.kept.multiply(~is_better)).tocsr()
        else:
            np.copyto(new, self.kept, where=~is_better)
            self.kept = new

    @property
    def done(self) -> bool:
        """Whether no further round is to be made."""
        return not self.improving.any() or self.rounds == _MOST_ROUNDS

    def slopes(self, box: Box) -> Slopes:
        """Return the derivatives by the kept Jacobian, for the run's result. The worst column sets their accuracy."""
        count = len(self.residuals)
        accuracy = self.errors[box.continuous].max()
        slopes = Slopes.of_squares(self.here.point, self.residuals, self.kept[:count], box.continuous, accuracy)
        has_constraints = self.kept.shape[0] > count
        return replace(slopes, normals=self.kept[count:].copy() if has_constraints else None)


def _disagreements(wider: Any, narrower: Any) -> Vector:
    """Return the distance between each pair of columns, as a share of the one from the wider spacing, and at most 1."""
    if sparse.issparse(wider):
        gaps = column_norms(wider - narrower)
    else:  # The matrices may be large, so they are subtracted a column at a time.
        gaps = np.array([np.linalg.norm(one - other) for one, other in zip(wider.T, narrower.T, strict=True)])
    return np.where(gaps == 0, 0, np.fmin(gaps / column_norms(wider), 1))


@dataclass(kw_only=True)
class Estimating(LocalSearch, tag="estimating"):
    """The state of the wrapper. Each of its steps is a round of a refinement, or else a step of the descent.

    Attributes:
        settings: Its settings.
        local: The descent.
        best: The best point when the last step began.
        is_behind: Whether the descent has yet to move to the best point.
        is_done: Whether the last step found nothing to do.
        refinement: The refinement under way, if any.
        slopes: The derivatives from the latest refinement that has had two rounds or more.
    """

    settings: WithErrors
    local: Descending
    best: Iterate | None = None
    is_behind: bool = False
    is_done: bool = False
    refinement: Refinement | None = None
    slopes: Slopes | None = None

    def step(self, scene: Scene) -> Script[None]:
        self.best = scene.best
        self.is_done = False
        self.is_behind = self.is_behind or scene.is_news
        if self.refinement is None and self._is_refinement_due(scene.best):
            assert self.local.slopes is not None
            self.refinement = Refinement.at(self.box, scene.best, column_norms(self.local.slopes.jacobian))

        if self.refinement is not None:
            yield from self._refine(self.refinement, scene.best)
        elif self.is_behind or not self.local.converged:
            scene = replace(scene, is_news=self.is_behind)
            self.is_behind = False
            yield from self.local.step(scene)
            self.finding = self.local.finding
            self.local.finding = None
        else:
            self.is_done = True

    def _refine(self, refinement: Refinement, best: Iterate) -> Script[None]:
        """Make one round of the refinement, and tell the descent which spacings have proved best."""
        cost = refinement.here.cost
        # One of the refinement's own points may have been better, and that does not come as news.
        self.is_behind = self.is_behind or best.cost < cost - _SETTLED_GAIN * abs(cost)
        yield from refinement.measure(self.box, self.settings)
        if refinement.rounds > 1:
            self.slopes = refinement.slopes(self.box)
        self.local.widest = refinement.best_spacings
        if refinement.done:
            self.refinement = None

    def _is_refinement_due(self, best: Iterate) -> bool:
        """Return whether the fit has settled at a feasible point, for which no refined Jacobian holds."""
        local = self.local
        if local.slopes is None or local.slopes.jacobian is None:
            return False
        if self.is_behind:
            # A new best point that costs the same as the refined one is an equivalent optimum, and needs no descent.
            is_settled = self.slopes is not None and self.slopes.cost - best.objective < _SETTLED_GAIN * best.objective
        else:
            has_small_gain = bool(local.gains) and local.gains[-1] < _SETTLED_GAIN * abs(best.cost)
            is_settled = local.has_failed or has_small_gain
        is_feasible = best.objective < np.inf and not best.known.violations[0]
        return is_settled and is_feasible and not self._refined_jacobian_holds()

    def _refined_jacobian_holds(self) -> bool:
        """Return whether there is a refined Jacobian, and it is valid at the best point."""
        if self.slopes is None or self.best is None:
            return False
        point = self.best.point
        return self.slopes.jacobian_holds_at(point, self.best.objective, self.box.scales_at(point))

    @property
    def converged(self) -> str:
        return self.local.converged if self.is_done else ""

    @property
    def prospects(self) -> Prospects:
        if self.refinement is None:
            return self.local.prospects
        return Prospects(_URGENT_PRIORITY if self.is_behind else 1)

    def learned(self) -> dict[str, Any]:
        """Return the refined derivatives, unless they are out of date, or implausible and worse than the descent's."""
        rough, refined = self.local.slopes, self.slopes
        if rough is None or refined is None or not self._refined_jacobian_holds():
            return {"slopes": rough}
        is_accurate = refined.accuracy <= max(rough.accuracy, _PLAUSIBLE_DISAGREEMENT)
        return {"slopes": refined if is_accurate else rough}
