"""The head start: what `auto` does with points that were evaluated before the run.

The probes and descents spend many evaluations near one point before they gain anything. A run that is handed data may
have only a few, so it begins with the searches that use all the data:

1. The Gaussian process has the first turns, if the run has an opening. A fit begins with steps by a regression instead.
2. If the best point is then still an earlier one, and its cost looks rounded, it is evaluated again. Otherwise the
   probes would take the rounding for noise, and differences would be taken from a wrong cost.
3. The first population starts from the best of the data, if there is more of that than a uniform generation would give.

The earlier points also count towards the opening, as far as its first stage goes.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.adaptive import usual_population
from scaleda.methods.auto import opening
from scaleda.methods.auto.findings import OVER, Findings
from scaleda.methods.evolution import Evolution
from scaleda.methods.regression import RegressionSteps
from scaleda.methods.search import Known, Search
from scaleda.methods.warm import fitted_gaussian

TITLE = "steps from earlier evaluations"  # This is its name in `result.arms`.

# The Gaussian process has at least so many points before any other search. More suit a short continuation, and delay
# the descents in a long one.
_MODEL_POINTS = 10

# A population starts from the data if they have so many times the usual population. With fewer, its own uniform
# generation gives a better mean.
_POPULATIONS_OF_DATA = 4

# If another point lies this near to the best, as a mean share of the scales, some search has refined it. A larger
# distance would trust more points as starts, and neglect other basins for longer.
_REFINED = 0.01

_ROUNDED_DIGITS = 12  # A number with no more significant digits than this has probably been rounded.


@dataclass
class HeadStart(Stored, tag="auto/head-start"):
    """What is left of the head start. The defaults stand for none.

    Attributes:
        evaluations: How many earlier points count towards the opening.
        model_points: How many more points the Gaussian process has before any other search.
        steps: The steps by regression, while they go on.
        rounded_cost: The cost of the best earlier point if that looks rounded, and otherwise NaN.
        mean: The mean with which the first population starts, or None if it starts as usual.
        spreads: Its deviations, as shares of the scales.
    """

    evaluations: int = 0
    model_points: int = 0
    steps: RegressionSteps | None = None
    rounded_cost: float = np.nan
    mean: Vector | None = None
    spreads: Vector | None = None

    @classmethod
    def of(cls, known: Known, box: Box, findings: Findings) -> Self:
        """Return the head start that these points give. Their costs are the merits that the searches minimise."""
        head = cls()
        if findings.stage != OVER:
            head.evaluations = min(int(known.is_fit.sum()), opening.exploring_length(box.size, findings))
            head.model_points = _MODEL_POINTS
        if findings.traits.terms == "squares" and not (findings.traits.constrained or findings.backbone_only):
            head.steps = RegressionSteps.of(box, known)
        if known.is_fit.any():
            fit_values = known.values[known.is_fit]
            best = fit_values.one(int(fit_values.costs.argmin()))
            if best.costs[0] < np.inf and _looks_rounded(best):
                head.rounded_cost = float(best.costs[0])
        gaussian = fitted_gaussian(known, box, _POPULATIONS_OF_DATA * usual_population(box.size))
        if gaussian is not None:
            head.mean, head.spreads = gaussian
        return head

    def start_population(self, search: Search | None) -> None:
        """Give the data's Gaussian to the first population that would otherwise begin uniformly."""
        if self.mean is None or self.spreads is None or not isinstance(search, Evolution):
            return
        if search.model is None:
            search.start_at(self.mean, self.spreads)
        self.mean = self.spreads = None


def _looks_rounded(values: Values) -> bool:
    numbers = values.objective if values.terms is None else values.terms[0]
    return all(float(f"{number:.{_ROUNDED_DIGITS}g}") == number for number in numbers.tolist())


def is_fair_start(known: Known, box: Box, findings: Findings) -> bool:
    """Return whether the run is to trust the basin of its best point, as it does that of the user's own start.

    The best of some scattered points deserves no such trust. Nor need a run with an opening decide, since its Gaussian
    process weighs the data.
    """
    if findings.stage != OVER or not known.is_fit.any():
        return False
    if known.has_start or len(known.points) == 1:
        return True
    best = known.points[np.where(known.is_fit, known.values.costs, np.inf).argmin()]
    distances = (np.abs(known.points - best) / box.scales_at(best)).mean(axis=1)
    return bool(((distances > 0) & (distances < _REFINED)).any())
