"""The EDA with random-projection ensembles (Sanyang 2017, chapter 5).

It runs the loop of `generational.py` with a model of `models/projections.py`, which averages Gaussians that are fitted
in many small random subspaces. The entries of the projections are Gaussian, or follow Student's t. Fewer degrees of
freedom (`df`) give the entries heavier tails, and the samples a wider spread.

The degrees of freedom can adapt. Each generation is then split among a few values, called *trials*, and the next values
are chosen around the one that gave the best point. The thesis gives each trial a whole population instead.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.common.trace import Trace
from scaleda.methods.base import register
from scaleda.methods.generational import Generational, Generations, population_option, selected_option
from scaleda.models import Model
from scaleda.models.projections import Cloud, Ensemble, Limit
from scaleda.rules import NONE, at_least, one_of, option, whole

LEAST_DF = 5  # With 4 degrees of freedom or fewer, the kurtosis of Student's t does not exist.

# These are the factors of the thesis's Algorithms 15 and 16. After a tie, the values move apart by the first. Otherwise
# the best value is multiplied by the second if it is the lowest, and by the third if it is not.
_AFTER_TIE = 2
_DOWNWARDS = 0.5
_UPWARDS = 1.5


@register("trp", "the same with Student-t entries, whose degrees of freedom adapt", df="adaptive", population=400)
@register("rp", "an ensemble of Gaussians in random projections")
@dataclass(frozen=True, kw_only=True)
class RPEDA(Generational, tag="method/rp"):
    """An EDA that fits Gaussians in many small random projections of the selected points, and averages their samples.

    That gives a smoothed covariance which few points can support, without an n × n matrix. The defaults below are those
    of the name "rp". The name "trp" has `df="adaptive"` and a population of 400. Choose that for one large funnel with
    ripples.

    Sources: Kabán, Bootkrajang and Durrant (2016). The entries with heavy tails are from Sanyang (2017), Large scale
    estimation of distribution algorithms for continuous optimisation, chapter 5.

    Args:
        population: The number of points in a generation, at least 2. The default is 300. None means 10 for each
            variable, but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.25.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
        subspace_size: The dimension of each projection. It is the thesis's k, and the default is 3.
        projections: The number of projections, M. The thesis has 4n/k, for n variables. The default, None, samples the
            exact limit of infinitely many, for which no projection is needed.
        df: The degrees of freedom ν of the projections' entries, which then follow Student's t. It is a number of at
            least 5, or "adaptive". The default, None, means Gaussian entries.
        trials: The number of values of `df` that share each generation when it adapts, 2 or 5. The default is 2.
        max_df: The highest value to which `df` may adapt, at least 5. The default of 8 is low, because light tails look
            better in one generation, and do worse in the end.
    """

    population: int | None = population_option(300)
    selected: float = selected_option(0.25)
    subspace_size: int = option(3, whole(1), "dimension of each projection")
    projections: int | None = option(None, whole(1) | NONE, "how many (None: the exact limit; the thesis: 4n/k)")
    df: float | str | None = option(
        None, at_least(LEAST_DF) | one_of("adaptive", None), "degrees of freedom of the entries (None: Gaussian)"
    )
    trials: int = option(2, one_of(2, 5), "values of df tried in each generation, when it adapts")
    max_df: int = option(8, whole(LEAST_DF), "the most that df may adapt to")

    def _start(self, box: Box, rng: Generator) -> Generations:
        if self.df != "adaptive":
            return super()._start(box, rng)
        dfs = [min(LEAST_DF + trial, self.max_df) for trial in range(self.trials)]
        return Trials(settings=self._sized(box.size), box=box, dfs=dfs)

    def _fit(self, selected: Points, rng: Generator) -> Model:
        df = LEAST_DF if isinstance(self.df, str) else self.df
        return self._model(Cloud.of(selected), df)

    def _model(self, cloud: Cloud, df: float | None) -> Model:
        size = min(self.subspace_size, len(cloud.mean))
        if self.projections is None:
            return Limit(cloud, size, df)
        return Ensemble(cloud, size, self.projections, df)


def next_dfs(dfs: list[int], lowest_costs: list[float], most: int) -> list[int]:
    """Return the degrees of freedom of the next trials, in ascending order (Algorithms 15 and 16).

    Args:
        dfs: Those of the last trials, in ascending order.
        lowest_costs: The lowest cost of each of those trials.
        most: The highest value that is allowed.
    """
    values = np.array(dfs, dtype=float)
    if min(lowest_costs) == max(lowest_costs):
        moved = np.concatenate([values[:1] / _AFTER_TIE, values[1:] * _AFTER_TIE])
    else:
        best = int(np.argmin(lowest_costs))
        factor = _UPWARDS if best else _DOWNWARDS
        midpoints = (values[:-1] + values[1:]) / 2
        moved = np.insert(midpoints, best, values[best] * factor)
    rounded = np.floor(moved + 0.5)
    return sorted(int(df) for df in np.clip(rounded, LEAST_DF, most))


@dataclass(kw_only=True)
class Trials(Generations, tag="rp/generations"):
    """The generational loop, with each generation split evenly among several degrees of freedom.

    Attributes:
        settings: The method's settings, with a definite population.
        dfs: The degrees of freedom of each trial, in ascending order.
        trace: The value that gave the best point of each generation.
    """

    settings: RPEDA
    dfs: list[int]
    trace: Trace = field(default_factory=Trace)

    def ask(self, rng: Generator) -> Points:
        if not self.ready or self.offspring < len(self.dfs):
            return super().ask(rng)
        cloud = Cloud.of(self.selected)
        shares = np.array_split(np.arange(self.offspring), len(self.dfs))
        models = [self.settings._model(cloud, df) for df in self.dfs]
        return np.concatenate([model.sample(len(rows), rng) for model, rows in zip(models, shares, strict=True)])

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        if self.ready and len(costs) >= len(self.dfs):
            lowest = [float(share.min()) for share in np.array_split(costs, len(self.dfs))]
            self.trace.add(self.evaluations + len(costs), self.dfs[int(np.argmin(lowest))])
            self.dfs = next_dfs(self.dfs, lowest, self.settings.max_df)
        super().tell(points, costs, rng)

    def learned(self) -> dict[str, Any]:
        return {"traces": {"df": self.trace.table()}}
