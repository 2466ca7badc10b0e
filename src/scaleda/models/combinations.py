"""One model from those of several islands (Muelas, Mendiburu, LaTorre and Peña 2014, section 2.4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.models import Model
from scaleda.models.univariate import Univariate


@dataclass(frozen=True)
class Mixture:
    """Each point comes from one of the models."""

    models: Sequence[Model]
    weights: Vector

    def sample(self, count: int, rng: Generator) -> Points:
        shares = zip(self.models, rng.multinomial(count, self.weights), strict=True)
        return np.concatenate([model.sample(int(share), rng) for model, share in shares if share])


def weighted_sum(models: Sequence[Univariate], weights: Vector) -> Univariate:
    """The paper's UMDA combination: the distribution of a weighted sum of one draw from each model."""
    means, stds = np.array([model.mean for model in models]), np.array([model.std for model in models])
    return Univariate(weights @ means, np.sqrt(weights**2 @ stds**2))


def patchwork(models: Sequence[Univariate], weights: Vector, rng: Generator) -> Univariate:
    """The paper's uniform combination: each variable's mean and deviation come from one of the models."""
    means, stds = np.array([model.mean for model in models]), np.array([model.std for model in models])
    chosen = rng.choice(len(models), means.shape[1], p=weights), np.arange(means.shape[1])
    return Univariate(means[chosen], stds[chosen])
