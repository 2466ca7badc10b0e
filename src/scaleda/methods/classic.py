"""The classic EDAs, and their heavy-tailed forms."""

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


@register("umda", "independent variables")
@dataclass(frozen=True, kw_only=True)
class UMDA(Generational, tag="method/umda"):
    """The univariate marginal distribution algorithm."""

    _blas_in_ask = False

    tails: str = tails_option()

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return with_tails(Univariate.fit(selected), self.tails)


@dataclass(frozen=True, kw_only=True)
class Quadratic(Generational):
    """A method whose model takes n × n numbers."""

    def _check_size(self, size: int) -> None:
        require_matrix(size, name_of(self))


@register("ed-eda", "EMNA, with all eigenvalues shifted if one is negative", repair="shift")
@register("cauchy", "a multivariate Cauchy distribution", tails="cauchy")
@register("emna", "a Gaussian with full covariance")
@dataclass(frozen=True, kw_only=True)
class EMNA(Quadratic, tag="method/emna"):
    """The estimation of multivariate normal algorithm."""

    population: int | None = population_option(None, "50 per variable, from 200 to 2000")
    tails: str = tails_option()
    estimate: str = option("moments", one_of("moments", "em"), "'em' fits a Cauchy distribution's own scatter")
    repair: str = option("zero", one_of("zero", "shift"), "for negative eigenvalues: ECMR0 or ECMR")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.estimate == "em" and self.tails != "cauchy":
            raise ValueError("estimate 'em' fits a Cauchy distribution, so it needs tails 'cauchy'")

    def _default_population(self, size: int) -> int:
        return min(2000, max(200, 50 * size))

    def _fit(self, selected: Points, rng: Generator) -> Model:
        estimate = full.cauchy_estimate(selected) if self.estimate == "em" else full.gaussian_estimate(selected)
        repair = full.shift_negative if self.repair == "shift" else full.zero_negative
        return with_tails(full.Full.of(*estimate, repair), self.tails)


@register("eeda", "EMNA, with the smallest eigenvalue raised to the largest")
@dataclass(frozen=True, kw_only=True)
class EEDA(Quadratic, tag="method/eeda"):
    """The eigenspace EDA."""

    tails: str = tails_option()

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return with_tails(full.Full.of(*full.gaussian_estimate(selected), full.lift_smallest), self.tails)


@register("mimic", "a chain of variables, each depending on the one before")
@dataclass(frozen=True, kw_only=True)
class MIMIC(Quadratic, tag="method/mimic"):
    """Mutual-information-maximising input clustering, with Gaussians."""

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return Chain.fit(selected)


@register("sphere", "uniform on a sphere around the mean")
@dataclass(frozen=True, kw_only=True)
class UniformSphere(Generational, tag="method/sphere"):
    """Samples at the radius √trace(Σ)."""

    def _fit(self, selected: Points, rng: Generator) -> Model:
        return Sphere.fit(selected)
