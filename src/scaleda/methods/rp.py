"""Random-projection ensembles, with fixed or adapted degrees of freedom (Sanyang 2017, chapter 5)."""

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

LEAST_DF = 5  # up to 4 the kurtosis does not exist


@register("trp", "the same with Student-t entries, whose degrees of freedom adapt", df="adaptive", population=400)
@register("rp", "an ensemble of Gaussians in random projections")
@dataclass(frozen=True, kw_only=True)
class RPEDA(Generational, tag="method/rp"):
    """In the thesis, `subspace_size` is k, `projections` is M and `df` is ν."""

    population: int | None = population_option(300)
    selected: float = selected_option(0.25)
    subspace_size: int = option(3, whole(1), "dimension of each projection")
    projections: int | None = option(None, whole(1) | NONE, "how many (None: the exact limit; the thesis: 4n/k)")
    df: float | str | None = option(
        None, at_least(LEAST_DF) | one_of("adaptive", None), "degrees of freedom of the entries (None: Gaussian)"
    )
    trials: int = option(2, one_of(2, 5), "values of df tried in each generation, when it adapts")
    # One generation's best point favours light tails, which do worse in the end; so the default is low.
    max_df: int = option(8, whole(LEAST_DF), "the most that df may adapt to")

    def _start(self, box: Box, rng: Generator) -> Generations:
        if self.df != "adaptive":
            return super()._start(box, rng)
        dfs = [min(LEAST_DF + trial, self.max_df) for trial in range(self.trials)]
        return Trials(settings=self._sized(box.size), box=box, dfs=dfs)

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return self._model(Cloud.of(selected), LEAST_DF if isinstance(self.df, str) else self.df)

    def _model(self, cloud: Cloud, df: float | None) -> Model:
        size = min(self.subspace_size, len(cloud.mean))
        return Limit(cloud, size, df) if self.projections is None else Ensemble(cloud, size, self.projections, df)


def next_dfs(dfs: list[int], lowest_costs: list[float], most: int) -> list[int]:
    """Algorithms 15 and 16: close in on the best value, or spread out after a tie."""
    values = np.array(dfs, dtype=float)
    if min(lowest_costs) == max(lowest_costs):
        moved = np.concatenate([values[:1] / 2, values[1:] * 2])
    else:
        best = int(np.argmin(lowest_costs))
        between = (values[:-1] + values[1:]) / 2
        moved = np.insert(between, best, values[best] * (1.5 if best else 0.5))
    return sorted(int(df) for df in np.clip(np.floor(moved + 0.5), LEAST_DF, most))


@dataclass(kw_only=True)
class Trials(Generations, tag="rp/generations"):
    """The generational loop, with each generation shared among several degrees of freedom."""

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
