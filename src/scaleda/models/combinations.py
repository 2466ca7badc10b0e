"""Three ways to make one model from several (Muelas, Mendiburu, LaTorre and Peña 2014, section 2.4).

A mixture takes each point from one of the models, and suits models of any kind. A weighted sum and a patchwork combine
independent Gaussians, variable by variable. The weights always sum to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.models import Model
from scaleda.models.univariate import Univariate


@dataclass(frozen=True)
class Mixture:
    """A distribution in which each point comes from one of several models.

    Attributes:
        models: The models.
        weights: The probability of each.
    """

    models: Sequence[Model]
    weights: Vector

    def sample(self, count: int, rng: Generator) -> Points:
        shares = zip(self.models, rng.multinomial(count, self.weights), strict=True)
        return np.concatenate([model.sample(int(share), rng) for model, share in shares if share])


def weighted_sum(models: Sequence[Univariate], weights: Vector) -> Univariate:
    """Return the distribution of a weighted sum of one draw from each model: the paper's UMDA combination."""
    means, stds = np.array([model.mean for model in models]), np.array([model.std for model in models])
    return Univariate(weights @ means, np.sqrt(weights**2 @ stds**2))


def patchwork(models: Sequence[Univariate], weights: Vector, rng: Generator) -> Univariate:
    """Return a model that takes each variable from one of the models, at random: the paper's uniform combination."""
    means, stds = np.array([model.mean for model in models]), np.array([model.std for model in models])
    variables = np.arange(means.shape[1])
    sources = rng.choice(len(models), len(variables), p=weights)
    return Univariate(means[sources, variables], stds[sources, variables])
