"""Gaussian blocks beside independent variables. This is the model of EDA-MCC (Dong, Chen, Tiňo and Yao 2013).

The covariance is block-diagonal. The variables of a block have a full covariance among themselves, and a variable that
is in no block is independent of all others. A sample starts as standard normal numbers. Those of each block are
multiplied by the Cholesky factor of the block's correlation matrix, and then every variable is scaled and shifted.
"""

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
    """A Gaussian with a block-diagonal covariance.

    Attributes:
        mean: The mean of each variable.
        std: The standard deviation of each variable.
        members: A row for each block, which lists its variables and is padded with -1.
        factors: The upper Cholesky factor of each block's correlation matrix.
    """

    mean: Vector
    std: Vector
    members: Indices
    factors: Singles

    @classmethod
    def fit(cls, margins: Univariate, columns: Matrix, members: Indices, lift: bool) -> Self:
        """Return the model of some selected points.

        Args:
            margins: The mean and the standard deviation of each variable in those points.
            columns: The points minus their mean, with a variable in each row.
            members: The variables of each block, padded with -1.
            lift: Whether each block's smallest eigenvalue is raised to its largest, as in EEDA. Otherwise a block has
                the maximum-likelihood covariance, as in EMNA.
        """
        std = margins.std.copy()
        factors = factor_blocks(columns, members, std, lift)  # This also changes `std` to suit a lifted block.
        return cls(margins.mean, std, members, factors)

    @property
    def block_of(self) -> Indices:
        """The block of each variable, or -1 for an independent one."""
        places = self._places()
        return np.where(places < self.members.size, places // self.members.shape[1], -1)

    def sample(self, count: int, rng: Generator) -> Points:
        places = self._places()
        standard = deviates(rng, count, max(self.members.size, int(places.max()) + 1))
        correlate(standard, self.factors)
        return scatter(standard, places, self.mean, self.std)

    def _places(self) -> Indices:
        """Return each variable's column in a table that has the blocks first, and then the independent variables."""
        places = np.full(len(self.mean) + 1, -1)
        places[self.members.ravel()] = np.arange(self.members.size)  # The padding lands on the spare last entry.
        independent = np.flatnonzero(places[:-1] < 0)
        places[independent] = self.members.size + np.arange(len(independent))
        return places[:-1]
