"""EDA with model complexity control (Dong, Chen, Tiňo and Yao 2013, Figure 6)."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.kernels.passes import centred_columns
from scaleda.methods.base import register, require_matrix
from scaleda.methods.generational import Generational, Generations, population_option, tails_option, with_tails
from scaleda.models import Model
from scaleda.models.blocks import Blocks
from scaleda.models.univariate import Univariate
from scaleda.rules import NONE, at_least, one_of, option, whole
from scaleda.structure.dependence import MEASURES
from scaleda.structure.partition import greedy_blocks, random_blocks
from scaleda.structure.record import DependenceRecord

_THESIS: dict[str, Any] = {"block_model": "mle", "subspace_size": None}
_AUTO = one_of("auto")
_POINTS_PER_VARIABLE = 5  # selected points for each variable of a block, as in the paper's 100 for 20
_LEAST_SHARE, _MOST_SHARE = 0.02, 0.5  # of variables that an automatic threshold lets pass by chance
_STEADY = 0.07  # the cosine between the mean's steps above which it is travelling
_PACE = 0.1  # of the excess over that, which is added to the share in a generation


@register("cauchy-mcc", "EDA-MCC with a Cauchy distribution in each block", population=300, tails="cauchy", **_THESIS)
@register("eda-mcc-mi", "EDA-MCC by mutual information", population=1000, dependence="mutual-information", **_THESIS)
@register("eda-mcc-gc", "EDA-MCC with blocks found by greedy clustering", partition="greedy")
@register("eda-mcc", "independent weak variables, and small Gaussian blocks of the others")
@dataclass(frozen=True, kw_only=True)
class EDAMCC(Generational, tag="method/eda-mcc"):
    """In the paper, `threshold` is θ, `sample_size` is m_corr and `subspace_size` is c."""

    population: int | None = population_option(200)
    threshold: float | str = option(0.3, at_least(0) | _AUTO, "dependence above which a variable is strong")
    sample_size: int = option(100, whole(3), "selected points used to measure dependence")
    subspace_size: int | str | None = option(
        20, whole(1) | _AUTO | NONE, "variables in a block (None: min(n/5, population/15))"
    )
    block_model: str = option("eeda", one_of("eeda", "mle"), "how a block's covariance is estimated")
    dependence: str = option("correlation", one_of(*MEASURES), "the measure of dependence")
    partition: str = option("random", one_of("random", "greedy"), "how strong variables are put in blocks")
    tails: str = tails_option()

    def _check_size(self, size: int) -> None:
        if self.partition == "greedy":
            require_matrix(size, "the greedy partition")
        require_matrix(min(size, self._block_size(size)), "a block of this subspace_size")

    def _start(self, box: Box, rng: Generator) -> Generations:
        return RecordedGenerations(settings=self._sized(box.size), box=box, record=DependenceRecord.empty(box.size))

    def _block_size(self, size: int) -> int:
        population = self.population or self._default_population(size)
        if self.subspace_size is None:
            return min(ceil(size / 5), ceil(population / 15))
        supported = max(2, round(self.selected * population / _POINTS_PER_VARIABLE))
        return supported if isinstance(self.subspace_size, str) else self.subspace_size

    def _threshold(self, selected: Points, share: float = _MOST_SHARE) -> float:
        """If it is automatic, the one that this `share` of independent variables would pass."""
        if not isinstance(self.threshold, str):
            return self.threshold
        count, size = selected.shape
        return MEASURES[self.dependence].threshold(
            min(count, self.sample_size), 1 - (1 - share) ** (1 / max(1, size - 1))
        )

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return self._fit_with_partners(selected, Univariate.fit(selected), self._threshold(selected), rng)[0]

    def _fit_with_partners(
        self, selected: Points, margins: Univariate, threshold: float, rng: Generator
    ) -> tuple[Model, Indices]:
        sample = columns = centred_columns(selected, margins.mean)
        if len(selected) > self.sample_size:
            sample = columns.take(rng.choice(len(selected), self.sample_size, replace=False), axis=1)
        partners = MEASURES[self.dependence].partners(sample, threshold, rng)
        members = self._blocks(np.flatnonzero(partners >= 0), sample, threshold, rng)
        model = Blocks.fit(margins, columns, members, lift=self.block_model == "eeda")
        return with_tails(model, self.tails), partners

    def _blocks(self, strong: Indices, sample: Matrix, threshold: float, rng: Generator) -> Indices:
        size = self._block_size(len(sample))
        if self.partition == "random":
            return random_blocks(strong, size, rng)
        return greedy_blocks(strong, size, MEASURES[self.dependence].table(sample[strong], rng), threshold)


@dataclass(kw_only=True)
class RecordedGenerations(Generations, tag="eda-mcc/generations"):
    """The generational loop, noting which variables were strong."""

    settings: EDAMCC
    record: DependenceRecord
    share: float = _MOST_SHARE  # with the next two, for an automatic threshold
    last_mean: Vector | None = None
    last_step: Vector | None = None

    def _steer(self, margins: Univariate) -> None:
        """Blocks keep their spread, which a mean needs while it travels, and which keeps it from settling."""
        if self.last_mean is not None:
            step = (margins.mean - self.last_mean) / np.maximum(margins.std, 1e-150)
            step /= np.linalg.norm(step) or 1
            if self.last_step is not None:
                excess = float(step @ self.last_step) - _STEADY
                self.share = min(_MOST_SHARE, max(_LEAST_SHARE, self.share + _PACE * excess))
            self.last_step = step
        self.last_mean = margins.mean

    def model(self, rng: Generator) -> Model:
        margins = Univariate.fit(self.selected)
        if self.settings.threshold == "auto":
            self._steer(margins)
        threshold = self.settings._threshold(self.selected, self.share)
        model, partners = self.settings._fit_with_partners(self.selected, margins, threshold, rng)
        # Where costs tie, as at the limit of precision, selection is blind and dependence is only drift.
        if np.count_nonzero(self.costs[1:] == self.costs[:-1]) < len(self.costs) / 10:
            self.record.add(partners, self.evaluations)
        return model

    def learned(self) -> dict[str, Any]:
        count = min(self.settings.sample_size, self._selected_count)
        chance = MEASURES[self.settings.dependence].chance(count, self.settings._threshold(self.selected, self.share))
        return {"structure": self.record.structure(chance)}
