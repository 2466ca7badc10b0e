"""Two measures of dependence between variables in a sample. `columns` holds a variable in each row."""

from functools import cache
from typing import Protocol

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.kernels.correlation import correlated_partners, standardised
from scaleda.kernels.information import information_table, informative_partners


class Measure(Protocol):
    def partners(self, columns: Matrix, threshold: float, rng: Generator) -> Indices:
        """For each variable, one on which it depends by more than `threshold`, or -1."""

    def table(self, columns: Matrix, rng: Generator) -> Matrix:
        """The dependence of every pair, with 0 on the diagonal."""

    def chance(self, count: int, threshold: float) -> float:
        """The probability that two independent variables pass `threshold` in `count` points."""

    def threshold(self, count: int, chance: float) -> float:
        """The inverse of `chance`."""


class Correlation:
    """The absolute value of Pearson's correlation."""

    def partners(self, columns: Matrix, threshold: float, rng: Generator) -> Indices:
        return correlated_partners(columns, threshold)

    def table(self, columns: Matrix, rng: Generator) -> Matrix:
        units = standardised(columns)
        table: Matrix = np.abs(units @ units.T, dtype=np.float64)
        np.fill_diagonal(table, 0)
        return table

    def chance(self, count: int, threshold: float) -> float:
        from scipy.special import betainc

        # For Gaussians, r² follows the beta distribution with ½ and (count − 2)/2.
        if threshold >= 1 or count <= 2:
            return float(threshold < 1)
        return float(betainc((count - 2) / 2, 0.5, 1 - threshold**2))

    def threshold(self, count: int, chance: float) -> float:
        from scipy.special import betaincinv

        return float(np.sqrt(1 - betaincinv(max(1, count - 2) / 2, 0.5, chance)))


class MutualInformation:
    """Darbellay and Vajda's estimate from ranks, in nats."""

    def partners(self, columns: Matrix, threshold: float, rng: Generator) -> Indices:
        varying = np.flatnonzero(np.ptp(columns, axis=1) > 0)
        found = informative_partners(_rank_order(columns[varying], rng), threshold)
        partner = np.full(len(columns), -1)
        partner[varying] = np.where(found < 0, -1, varying[found])
        return partner

    def table(self, columns: Matrix, rng: Generator) -> Matrix:
        varying = np.ptp(columns, axis=1) > 0
        return np.asarray(information_table(_rank_order(columns, rng)) * np.outer(varying, varying))

    def chance(self, count: int, threshold: float) -> float:
        return float(np.mean(_by_chance(count) > threshold))

    def threshold(self, count: int, chance: float) -> float:
        return float(_by_chance(count)[int((1 - chance) * (len(_by_chance(count)) - 1))])


def _rank_order(columns: Matrix, rng: Generator) -> Indices:
    """Each variable's points by rank. Ties fall at random: broken alike, they would look like dependence."""
    order = np.argsort(columns, axis=1)
    ranked = np.take_along_axis(columns, order, axis=1)
    tied = np.flatnonzero((ranked[:, 1:] == ranked[:, :-1]).any(axis=1))
    if len(tied):
        order[tied] = np.lexsort((rng.random((len(tied), columns.shape[1])), columns[tied]))
    return order


@cache
def _by_chance(count: int) -> Vector:
    """The estimate for independent pairs, ascending."""
    size = 1000  # half a million pairs
    order = np.argsort(np.random.default_rng(0).random((size, count)), axis=1)
    return np.sort(information_table(order)[np.triu_indices(size, 1)])


MEASURES: dict[str, Measure] = {"correlation": Correlation(), "mutual-information": MutualInformation()}
