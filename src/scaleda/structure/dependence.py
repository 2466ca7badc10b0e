"""Two measures of how much variables depend on each other in a sample, with which EDA-MCC picks those to model jointly.

Pearson's correlation is quick, but sees only linear dependence. Mutual information sees any kind, and is estimated from
ranks by adaptive partitioning (Darbellay and Vajda 1999). The loops of both are in `kernels/`.

Independent variables also look somewhat dependent in a finite sample. So each measure can say how often they pass a
threshold by chance: from the exact distribution for correlation, and from a simulation for mutual information.

Throughout, `columns` is the transposed sample, with a row for each variable and a column for each point.
"""

from functools import cache
from typing import Protocol

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.kernels.correlation import correlated_partners, standardised
from scaleda.kernels.information import information_table, informative_partners

# The simulation has so many independent variables, which make half a million pairs. More would resolve smaller chances,
# in a time that grows with the square of their number.
_SIMULATED_VARIABLES = 1000


class Measure(Protocol):
    """A measure of the dependence between two variables. It is never negative, and higher means more dependent."""

    def partners(self, columns: Matrix, threshold: float, rng: Generator) -> Indices:
        """Return for each variable another on which it depends by more than `threshold`, or -1 if there is none."""

    def table(self, columns: Matrix, rng: Generator) -> Matrix:
        """Return the dependence of every pair, with 0 on the diagonal."""

    def chance(self, count: int, threshold: float) -> float:
        """Return the probability that two independent variables pass `threshold` in a sample of `count` points."""

    def threshold(self, count: int, chance: float) -> float:
        """Return the threshold that two independent variables pass with this probability in `count` points."""


class Correlation:
    """The absolute value of Pearson's correlation r.

    For independent Gaussian variables, r² has the beta distribution with the parameters ½ and (count − 2) / 2.
    """

    def partners(self, columns: Matrix, threshold: float, rng: Generator) -> Indices:
        return correlated_partners(columns, threshold)

    def table(self, columns: Matrix, rng: Generator) -> Matrix:
        units = standardised(columns)
        table: Matrix = np.abs(units @ units.T, dtype=np.float64)
        np.fill_diagonal(table, 0)
        return table

    def chance(self, count: int, threshold: float) -> float:
        from scipy.special import betainc

        if threshold >= 1:
            return 0.0
        if count <= 2:
            return 1.0  # Two points always lie on a line.
        return float(betainc((count - 2) / 2, 0.5, 1 - threshold**2))

    def threshold(self, count: int, chance: float) -> float:
        from scipy.special import betaincinv

        return float(np.sqrt(1 - betaincinv(max(1, count - 2) / 2, 0.5, chance)))


class MutualInformation:
    """The mutual information in nats, as Darbellay and Vajda estimate it from ranks. A constant variable has none."""

    def partners(self, columns: Matrix, threshold: float, rng: Generator) -> Indices:
        varying = np.flatnonzero(np.ptp(columns, axis=1) > 0)
        found = informative_partners(_rank_order(columns[varying], rng), threshold)
        partners = np.full(len(columns), -1)
        partners[varying] = np.where(found < 0, -1, varying[found])
        return partners

    def table(self, columns: Matrix, rng: Generator) -> Matrix:
        varies = np.ptp(columns, axis=1) > 0
        return np.asarray(information_table(_rank_order(columns, rng)) * np.outer(varies, varies))

    def chance(self, count: int, threshold: float) -> float:
        return float(np.mean(_simulated_information(count) > threshold))

    def threshold(self, count: int, chance: float) -> float:
        simulated = _simulated_information(count)
        return float(simulated[int((1 - chance) * (len(simulated) - 1))])


def _rank_order(columns: Matrix, rng: Generator) -> Indices:
    """Return for each variable the numbers of the points, sorted by its value.

    Ties are broken at random. If they were broken alike in two variables, that would look like dependence.
    """
    order = np.argsort(columns, axis=1)
    ranked = np.take_along_axis(columns, order, axis=1)
    tied = np.flatnonzero((ranked[:, 1:] == ranked[:, :-1]).any(axis=1))
    if len(tied):
        tie_breakers = rng.random((len(tied), columns.shape[1]))
        order[tied] = np.lexsort((tie_breakers, columns[tied]))
    return order


@cache
def _simulated_information(count: int) -> Vector:
    """Return the estimates for many pairs of independent variables in `count` points, in ascending order."""
    sample = np.random.default_rng(0).random((_SIMULATED_VARIABLES, count))
    table = information_table(np.argsort(sample, axis=1))
    return np.sort(table[np.triu_indices(_SIMULATED_VARIABLES, 1)])


MEASURES: dict[str, Measure] = {"correlation": Correlation(), "mutual-information": MutualInformation()}
