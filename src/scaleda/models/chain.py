"""A chain of Gaussians, each conditioned on the one before: MIMIC (Larrañaga and Lozano 2002)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.kernels.normal import deviates
from scaleda.kernels.passes import centred_columns, moments


@dataclass(frozen=True)
class Chain:
    mean: Vector
    std: Vector
    order: Indices
    correlation: Vector  # of each variable in `order` with the one before

    @classmethod
    def fit(cls, selected: Points) -> Self:
        """Start at the least variance, and go on to the least conditional variance: the least entropy."""
        mean, std = moments(selected)
        units = centred_columns(selected, mean) / np.where(std > 0, std, 1)[:, None]
        table = np.clip(units @ units.T / len(selected), -1, 1)
        order, correlation = np.empty(len(mean), np.int64), np.empty(len(mean))
        variance, used, with_last = std**2, np.zeros(len(mean)), np.zeros(len(mean))
        for place in range(len(mean)):
            chosen = np.argmin(variance * (1 - with_last**2) + used)
            order[place], correlation[place], used[chosen] = chosen, with_last[chosen], np.inf
            with_last = table[chosen]
        return cls(mean, std, order, correlation)

    def sample(self, count: int, rng: Generator) -> Points:
        standard = deviates(rng, len(self.mean), count) * np.sqrt(1 - self.correlation**2)[:, None]
        for place in range(1, len(standard)):
            standard[place] += self.correlation[place] * standard[place - 1]
        return np.ascontiguousarray(self.mean + self.std * standard[np.argsort(self.order)].T)
