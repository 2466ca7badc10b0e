"""EDA with model complexity control (Dong, Chen, Tiňo and Yao 2013, Figure 6)."""

from dataclasses import dataclass
from math import ceil
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points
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


@register("cauchy-mcc", "EDA-MCC with a Cauchy distribution in each block", population=300, tails="cauchy", **_THESIS)
@register("eda-mcc-mi", "EDA-MCC by mutual information", population=1000, dependence="mutual-information", **_THESIS)
@register("eda-mcc-gc", "EDA-MCC with blocks found by greedy clustering", partition="greedy")
@register("eda-mcc", "independent weak variables, and small Gaussian blocks of the others")
@dataclass(frozen=True, kw_only=True)
class EDAMCC(Generational, tag="method/eda-mcc"):
    """In the paper, `threshold` is θ, `sample_size` is m_corr and `subspace_size` is c."""

    population: int | None = population_option(200)
    threshold: float = option(0.3, at_least(0), "dependence above which a variable is strong")
    sample_size: int = option(100, whole(3), "selected points used to measure dependence")
    subspace_size: int | None = option(20, whole(1) | NONE, "variables in a block (None: min(n/5, population/15))")
    block_model: str = option("eeda", one_of("eeda", "mle"), "how a block's covariance is estimated")
    dependence: str = option("correlation", one_of(*MEASURES), "the measure of dependence")
    partition: str = option("random", one_of("random", "greedy"), "how strong variables are put in blocks")
    tails: str = tails_option()

    def _check_size(self, size: int) -> None:
        if self.partition == "greedy":
            require_matrix(size, "the greedy partition")
        require_matrix(min(size, self.subspace_size or 1), "a block of this subspace_size")

    def _start(self, box: Box, rng: Generator) -> Generations:
        return RecordedGenerations(settings=self._sized(box.size), box=box, record=DependenceRecord.empty(box.size))

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return self._fit_with_partners(selected, rng)[0]

    def _fit_with_partners(self, selected: Points, rng: Generator) -> tuple[Model, Indices]:
        margins = Univariate.fit(selected)
        sample = columns = centred_columns(selected, margins.mean)
        if len(selected) > self.sample_size:
            sample = columns.take(rng.choice(len(selected), self.sample_size, replace=False), axis=1)
        partners = MEASURES[self.dependence].partners(sample, self.threshold, rng)
        members = self._blocks(np.flatnonzero(partners >= 0), sample, rng)
        model = Blocks.fit(margins, columns, members, lift=self.block_model == "eeda")
        return with_tails(model, self.tails), partners

    def _blocks(self, strong: Indices, sample: Matrix, rng: Generator) -> Indices:
        assert self.population is not None
        size = self.subspace_size or min(ceil(len(sample) / 5), ceil(self.population / 15))
        if self.partition == "random":
            return random_blocks(strong, size, rng)
        return greedy_blocks(strong, size, MEASURES[self.dependence].table(sample[strong], rng), self.threshold)


@dataclass(kw_only=True)
class RecordedGenerations(Generations, tag="eda-mcc/generations"):
    """The generational loop, noting which variables were strong."""

    settings: EDAMCC
    record: DependenceRecord

    def model(self, rng: Generator) -> Model:
        model, partners = self.settings._fit_with_partners(self.selected, rng)
        # Where costs tie, as at the limit of precision, selection is blind and dependence is only drift.
        if np.count_nonzero(self.costs[1:] == self.costs[:-1]) < len(self.costs) / 10:
            self.record.add(partners, self.evaluations)
        return model

    def learned(self) -> dict[str, Any]:
        count = min(self.settings.sample_size, self._selected_count)
        chance = MEASURES[self.settings.dependence].chance(count, self.settings.threshold)
        return {"structure": self.record.structure(chance)}
