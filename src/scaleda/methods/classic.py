"""The classic estimation-of-distribution algorithms (EDAs), and their forms with heavy tails.

They all run the loop of `generational.py`: select the best points, fit a distribution to them, and sample it. Each
class here chooses the distribution, and its docstring gives the source.
"""

from dataclasses import dataclass

from numpy.random import Generator

from scaleda.common.arrays import Points
from scaleda.methods.base import name_of, register, require_matrix
from scaleda.methods.generational import Generational, population_option, tails_option, with_tails
from scaleda.models import Model, full
from scaleda.models.chain import Chain
from scaleda.models.sphere import Sphere
from scaleda.models.univariate import Univariate
from scaleda.rules import one_of, option

# A full covariance has many parameters, so EMNA's default population is larger than that of the other methods. A larger
# one estimates the covariance better, and leaves fewer generations in a budget.
_EMNA_POINTS_PER_VARIABLE = 50
_EMNA_LEAST_POPULATION = 200
_EMNA_MOST_POPULATION = 2000


@register("umda", "independent variables")
@dataclass(frozen=True, kw_only=True)
class UMDA(Generational, tag="method/umda"):
    """The univariate marginal distribution algorithm, which treats the variables as independent.

    Each generation is sampled from one Gaussian for each variable, with the mean and the standard deviation of the
    selected points. It is the fastest method, and strong on ripples, but it cannot follow a valley that runs across the
    axes. Its name is "umda".

    Source: Larrañaga and Lozano (2002), Estimation of Distribution Algorithms.

    Args:
        population: The number of points in a generation, at least 2. The default, None, means 10 for each variable,
            but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
        tails: The distribution of the samples, "gaussian" or "cauchy". With "cauchy", each variable makes occasional
            long jumps of its own. The default is "gaussian".
    """

    _blas_in_ask = False

    tails: str = tails_option()

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return with_tails(Univariate.fit(selected), self.tails)


@dataclass(frozen=True, kw_only=True)
class Quadratic(Generational):
    """A method whose model holds n × n numbers, so that it must refuse very many variables."""

    def _check_size(self, size: int) -> None:
        require_matrix(size, name_of(self))


@register("ed-eda", "EMNA, with all eigenvalues shifted if one is negative", repair="shift")
@register("cauchy", "a multivariate Cauchy distribution", tails="cauchy")
@register("emna", "a Gaussian with full covariance")
@dataclass(frozen=True, kw_only=True)
class EMNA(Quadratic, tag="method/emna"):
    """The estimation of multivariate normal algorithm, which samples one Gaussian with a full covariance.

    The mean and the covariance are those of the selected points. The Gaussian shrinks faster than it moves down a
    slope, so it often stops short of the optimum; choose it as a baseline. It takes at most 10,000 variables. Its names
    are "emna", "cauchy" (with `tails="cauchy"`) and "ed-eda" (with `repair="shift"`).

    Sources: Larrañaga and Lozano (2002), Estimation of Distribution Algorithms. The heavy tails and the repairs are
    from Sanyang (2017), Large scale estimation of distribution algorithms for continuous optimisation, chapters 2 to 4.

    Args:
        population: The number of points in a generation, at least 2. The default, None, means 50 for each variable,
            but at least 200 and at most 2000.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
        tails: The distribution of the samples, "gaussian" or "cauchy". With "cauchy", whole points make occasional long
            jumps. The default is "gaussian".
        estimate: How the model is fitted. The default, "moments", takes the mean and the covariance. "em" fits a Cauchy
            distribution's own location and scatter by expectation–maximisation, and needs `tails="cauchy"`.
        repair: What is done with eigenvalues that rounding has made negative. The default, "zero", sets them to 0
            (ECMR0). "shift" raises all the eigenvalues alike until none is negative (ECMR).
    """

    population: int | None = population_option(None, "50 per variable, from 200 to 2000")
    tails: str = tails_option()
    estimate: str = option("moments", one_of("moments", "em"), "'em' fits a Cauchy distribution's own scatter")
    repair: str = option("zero", one_of("zero", "shift"), "for negative eigenvalues: ECMR0 or ECMR")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimate == "em" and self.tails != "cauchy":
            raise ValueError("estimate 'em' fits a Cauchy distribution, so it needs tails 'cauchy'")

    def _default_population(self, size: int) -> int:
        return min(_EMNA_MOST_POPULATION, max(_EMNA_LEAST_POPULATION, _EMNA_POINTS_PER_VARIABLE * size))

    def _fit(self, selected: Points, rng: Generator) -> Model:
        estimate = full.cauchy_estimate if self.estimate == "em" else full.gaussian_estimate
        repair = full.shift_negative if self.repair == "shift" else full.zero_negative
        mean, covariance = estimate(selected)
        return with_tails(full.Full.of(mean, covariance, repair), self.tails)


@register("eeda", "EMNA, with the smallest eigenvalue raised to the largest")
@dataclass(frozen=True, kw_only=True)
class EEDA(Quadratic, tag="method/eeda"):
    """The eigenspace EDA, which is EMNA with the smallest eigenvalue of the covariance raised to the largest.

    On a slope, selection leaves the least variance in the direction that leads down. Restoring it lets the Gaussian
    travel where EMNA would stop short. It takes at most 10,000 variables. Its name is "eeda".

    Source: Wagner, Auger and Schoenauer (2004), EEDA: a new robust estimation of distribution algorithm.

    Args:
        population: The number of points in a generation, at least 2. The default, None, means 10 for each variable,
            but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
        tails: The distribution of the samples, "gaussian" or "cauchy". With "cauchy", whole points make occasional long
            jumps. The default is "gaussian".
    """

    tails: str = tails_option()

    def _fit(self, selected: Points, rng: Generator) -> Model:
        mean, covariance = full.gaussian_estimate(selected)
        return with_tails(full.Full.of(mean, covariance, full.lift_smallest), self.tails)


@register("mimic", "a chain of variables, each depending on the one before")
@dataclass(frozen=True, kw_only=True)
class MIMIC(Quadratic, tag="method/mimic"):
    """Mutual-information-maximising input clustering, in which each variable depends on one other.

    In each generation the variables are put in a chain, greedily, so that each is well predicted by the one before.
    Each is then sampled from a Gaussian, given that one. Like EMNA it often stops short of the optimum; choose it as a
    baseline. It takes at most 10,000 variables. Its name is "mimic".

    Source: Larrañaga and Lozano (2002), Estimation of Distribution Algorithms.

    Args:
        population: The number of points in a generation, at least 2. The default, None, means 10 for each variable,
            but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
    """

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return Chain.fit(selected)


@register("sphere", "uniform on a sphere around the mean")
@dataclass(frozen=True, kw_only=True)
class UniformSphere(Generational, tag="method/sphere"):
    """An EDA that samples uniformly on a sphere around the mean of the selected points.

    The radius is √trace(Σ), for their covariance Σ. That is about where the samples of a Gaussian lie in many
    dimensions. It needs no matrix, but it can stall like EMNA. With one variable it samples an interval. Its name is
    "sphere".

    Source: Sanyang (2017), Large scale estimation of distribution algorithms for continuous optimisation, chapter 4.

    Args:
        population: The number of points in a generation, at least 2. The default, None, means 10 for each variable,
            but at least 100 and at most 500.
        selected: The share of the population that the model is fitted to, above 0 and at most 1. The default is 0.5.
        elites: The number of best points that are carried into the next generation without being evaluated again.
            With "all", parents and children compete together. The default is 1.
    """

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return Sphere.fit(selected)
