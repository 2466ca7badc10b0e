"""EDA-MCC, the EDA with model complexity control (Dong, Chen, Tiňo and Yao 2013, Figure 6).

A population is too small to support a full covariance of many variables, so the model is kept simple. Each generation
measures the dependence between the variables, in a sample of the selected points. A variable is *strong* if it depends
on some other, its *partner*, by more than a threshold. The strong variables are cut into small blocks, and each block
gets a Gaussian with a full covariance. The other variables are *weak*, and are modelled as independent.

The automatic threshold is our addition. Blocks keep their spread, which the mean needs while it travels down a slope.
Independent variables lose theirs, which lets the mean settle among ripples. So the threshold falls while the mean's
steps point the same way, and rises when they do not.
"""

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

# The variants from Sanyang's thesis (2017) have maximum-likelihood blocks of min(n/5, population/15) variables.
_THESIS: dict[str, Any] = {"block_model": "mle", "subspace_size": None}
_THESIS_BLOCKS = 5
_THESIS_POPULATION_PER_VARIABLE = 15

_AUTO = one_of("auto")

# An automatic block has one variable for so many selected points, as in the paper's 20 for 100. Fewer points would
# allow larger blocks, with poorer covariances.
_POINTS_PER_VARIABLE = 5

# An automatic threshold is the one that a certain share of independent variables would pass by chance. That share stays
# between these limits. The higher it is, the more variables are in blocks.
_LEAST_SHARE = 0.02
_MOST_SHARE = 0.5

# The mean is travelling if the cosine between its last two steps is above this. A higher value lets it settle sooner,
# and stall on more slopes.
_TRAVELLING_COSINE = 0.07

# In each generation the share changes by this rate times the cosine's distance from that value. A higher rate reacts
# sooner, and follows chance more.
_SHARE_RATE = 0.1

_LEAST_DEVIATION = 1e-150  # This keeps a variable that has collapsed from causing a division by 0.

# A generation is left out of the record if one in so many of its survivors ties with the next. Allowing more ties would
# record more generations, and more dependence that is only drift.
_SURVIVORS_PER_TIE = 10


@register("cauchy-mcc", "EDA-MCC with a Cauchy distribution in each block", population=300, tails="cauchy", **_THESIS)
@register("eda-mcc-mi", "EDA-MCC by mutual information", population=1000, dependence="mutual-information", **_THESIS)
@register("eda-mcc-gc", "EDA-MCC with blocks found by greedy clustering", partition="greedy")
@register("eda-mcc", "independent weak variables, and small Gaussian blocks of the others")
@dataclass(frozen=True, kw_only=True)
class EDAMCC(Generational, tag="method/eda-mcc"):
    """The EDA with model complexity control, which models only the variables that depend on others jointly.

    In each generation, a variable is *strong* if its dependence on some other passes a threshold. The strong variables
    are cut into small blocks, each with a Gaussian of its own, and the rest are sampled independently. Choose it for
    unimodal problems with interactions. `result.structure` reports the dependences that it saw.

    The defaults below are those of the name "eda-mcc". "eda-mcc-gc" has `partition="greedy"`. "eda-mcc-mi" has
    `dependence="mutual-information"` and a population of 1000, and "cauchy-mcc" has `tails="cauchy"` and a population
    of 300. Those two also have `block_model="mle"` and `subspace_size=None`.

    Sources: Dong, Chen, Tiňo and Yao (2013), Scaling up estimation of distribution algorithms for continuous
    optimization. Mutual information is from Xu, Sanyang and Kabán (2016), and the heavy tails from Sanyang (2017).

    Args:
        population: The number of points in a generation, at least 2. The default is 200. None means 10 for each
            variable, but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
        threshold: The dependence above which a variable is strong. It is the paper's θ, and the default is 0.3. With
            "auto" it falls while the mean travels steadily, and rises when it does not.
        sample_size: The most selected points in which the dependence is measured, at least 3. It is the paper's m_corr,
            and the default is 100.
        subspace_size: The most variables in a block. It is the paper's c, and the default is 20. "auto" allows one
            variable for every five selected points. None means min(n/5, population/15), for n variables.
        block_model: How a block's covariance is estimated. "mle" is maximum likelihood. The default, "eeda", also
            raises the smallest eigenvalue to the largest.
        dependence: The measure of dependence. The default, "correlation", is the absolute value of Pearson's.
            "mutual-information" is in nats. It also sees dependence that is not linear, and takes longer.
        partition: How the strong variables are put in blocks. The default is "random". "greedy" puts the most dependent
            ones together. It needs an n × n table, and so takes at most 10,000 variables.
        tails: The distribution of the samples, "gaussian" or "cauchy". With "cauchy", each block makes occasional long
            jumps, and the weak variables stay Gaussian. The default is "gaussian".
    """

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
        """Return the most variables that a block may have, in a problem of `size` variables."""
        population = self.population or self._default_population(size)
        if self.subspace_size is None:
            return min(ceil(size / _THESIS_BLOCKS), ceil(population / _THESIS_POPULATION_PER_VARIABLE))
        if isinstance(self.subspace_size, str):
            return max(2, round(self.selected * population / _POINTS_PER_VARIABLE))
        return self.subspace_size

    def _threshold(self, selected: Points, share: float = _MOST_SHARE) -> float:
        """Return the threshold. An automatic one is what this `share` of independent variables would pass by chance."""
        if not isinstance(self.threshold, str):
            return self.threshold
        count, size = selected.shape
        # A variable is strong if any of its n − 1 pairs passes.
        chance_of_pair = 1 - (1 - share) ** (1 / max(1, size - 1))
        return MEASURES[self.dependence].threshold(min(count, self.sample_size), chance_of_pair)

    def _fit(self, selected: Points, rng: Generator) -> Model:
        model, _ = self._fit_with_partners(selected, Univariate.fit(selected), self._threshold(selected), rng)
        return model

    def _fit_with_partners(
        self, selected: Points, margins: Univariate, threshold: float, rng: Generator
    ) -> tuple[Model, Indices]:
        """Return the model of the selected points, and each variable's partner, which is -1 for a weak variable."""
        columns = centred_columns(selected, margins.mean)
        sample = columns
        if len(selected) > self.sample_size:
            sample = columns.take(rng.choice(len(selected), self.sample_size, replace=False), axis=1)
        partners = MEASURES[self.dependence].partners(sample, threshold, rng)
        strong = np.flatnonzero(partners >= 0)
        members = self._blocks(strong, sample, threshold, rng)
        model = Blocks.fit(margins, columns, members, lift=self.block_model == "eeda")
        return with_tails(model, self.tails), partners

    def _blocks(self, strong: Indices, sample: Matrix, threshold: float, rng: Generator) -> Indices:
        """Return the strong variables of each block as a row, padded with -1. `sample` has a variable in each row."""
        size = self._block_size(len(sample))
        if self.partition == "random":
            return random_blocks(strong, size, rng)
        dependences = MEASURES[self.dependence].table(sample[strong], rng)
        return greedy_blocks(strong, size, dependences, threshold)


@dataclass(kw_only=True)
class RecordedGenerations(Generations, tag="eda-mcc/generations"):
    """The generational loop of EDA-MCC, which also records the dependences and adapts an automatic threshold.

    Attributes:
        settings: The method's settings, with a definite population.
        record: The partners that the variables have had, for `result.structure`.
        share: The share of independent variables that an automatic threshold lets pass by chance.
        last_mean: The mean of the last model, if the threshold is automatic.
        last_step: The direction in which it had moved, as a unit vector, with each variable measured in its deviation.
    """

    settings: EDAMCC
    record: DependenceRecord
    share: float = _MOST_SHARE
    last_mean: Vector | None = None
    last_step: Vector | None = None

    def _adapt_share(self, margins: Univariate) -> None:
        """Raise the share while the mean's steps point the same way, and lower it otherwise."""
        if self.last_mean is not None:
            step = (margins.mean - self.last_mean) / np.maximum(margins.std, _LEAST_DEVIATION)
            step /= np.linalg.norm(step) or 1
            if self.last_step is not None:
                cosine = float(step @ self.last_step)
                share = self.share + _SHARE_RATE * (cosine - _TRAVELLING_COSINE)
                self.share = min(_MOST_SHARE, max(_LEAST_SHARE, share))
            self.last_step = step
        self.last_mean = margins.mean

    def model(self, rng: Generator) -> Model:
        margins = Univariate.fit(self.selected)
        if self.settings.threshold == "auto":
            self._adapt_share(margins)
        threshold = self.settings._threshold(self.selected, self.share)
        model, partners = self.settings._fit_with_partners(self.selected, margins, threshold, rng)
        # Where costs tie, as at the limit of precision, selection is blind and dependence is only drift.
        ties = np.count_nonzero(self.costs[1:] == self.costs[:-1])
        if ties < len(self.costs) / _SURVIVORS_PER_TIE:
            self.record.add(partners, self.evaluations)
        return model

    def learned(self) -> dict[str, Any]:
        count = min(self.settings.sample_size, self._selected_count)
        threshold = self.settings._threshold(self.selected, self.share)
        chance = MEASURES[self.settings.dependence].chance(count, threshold)
        return {"structure": self.record.structure(chance)}
