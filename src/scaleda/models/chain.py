"""A chain of Gaussians, each conditioned on the one before. This is the model of MIMIC (Larrañaga and Lozano 2002).

The order is chosen greedily, so that the chain's entropy is low. It starts with the variable of least variance. Each
next variable is the one with the least variance given the last, which is σ² (1 − r²) for a correlation r.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import centred_columns, moments


@dataclass(frozen=True)
class Chain:
    """A Gaussian in which each variable depends directly on one other.

    Attributes:
        mean: The mean of each variable.
        std: The standard deviation of each variable.
        order: The variables, in the order of the chain.
        correlation: For each place in the chain, its correlation with the place before. The first is 0.
    """

    mean: Vector
    std: Vector
    order: Indices
    correlation: Vector

    @classmethod
    def fit(cls, selected: Points) -> Self:
        mean, std = moments(selected)
        size, variance = len(mean), std**2
        standardised = centred_columns(selected, mean) / np.where(std > 0, std, 1)[:, None]
        all_correlations = np.clip(standardised @ standardised.T / len(selected), -1, 1)

        order, correlation = np.empty(size, np.int64), np.empty(size)
        exclusion = np.zeros(size)  # This is infinite for the variables that are in the chain already.
        with_last = np.zeros(size)
        for place in range(size):
            chosen = np.argmin(variance * (1 - with_last**2) + exclusion)
            order[place] = chosen
            correlation[place] = with_last[chosen]
            exclusion[chosen] = np.inf
            with_last = all_correlations[chosen]
        return cls(mean, std, order, correlation)

    def sample(self, count: int, rng: Generator) -> Points:
        # Each row is a place in the chain. Its own noise and its share of the row before have a variance of 1 together.
        standard = deviates(rng, len(self.mean), count) * np.sqrt(1 - self.correlation**2)[:, None]
        for place in range(1, len(standard)):
            standard[place] += self.correlation[place] * standard[place - 1]
        by_variable = standard[np.argsort(self.order)].T
        return np.ascontiguousarray(self.mean + self.std * by_variable)
