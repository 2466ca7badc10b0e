"""Gaussian blocks beside independent variables: the model of EDA-MCC (Dong, Chen, Tiňo and Yao 2013)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Singles, Vector
from scaleda.kernels.blocks import correlate, factor_blocks, scatter
from scaleda.kernels.normal import deviates
from scaleda.models.univariate import Univariate


@dataclass(frozen=True)
class Blocks:
    mean: Vector
    std: Vector
    members: Indices  # a block in each row, padded with -1
    factors: Singles  # of the blocks' correlation matrices

    @classmethod
    def fit(cls, margins: Univariate, columns: Matrix, members: Indices, lift: bool) -> Self:
        """`columns` holds the centred variables. With `lift` a block is EEDA's, and otherwise EMNA's."""
        std = margins.std.copy()
        return cls(margins.mean, std, members, factor_blocks(columns, members, std, lift))

    @property
    def block_of(self) -> Indices:
        places = self._places()
        return np.where(places < self.members.size, places // self.members.shape[1], -1)

    def sample(self, count: int, rng: Generator) -> Points:
        places = self._places()
        standard = deviates(rng, count, max(self.members.size, int(places.max()) + 1))
        correlate(standard, self.factors)
        return scatter(standard, places, self.mean, self.std)

    def _places(self) -> Indices:
        """Where each variable stands when the blocks come first, and then the weak variables."""
        places = np.full(len(self.mean) + 1, -1)
        places[self.members.ravel()] = np.arange(self.members.size)  # the padding lands on the spare place
        weak = np.flatnonzero(places[:-1] < 0)
        places[weak] = self.members.size + np.arange(len(weak))
        return places[:-1]
