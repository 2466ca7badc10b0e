"""Which searches a part gets, and with what weight. Nothing else in `auto` names a search."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from scaleda.methods.adaptive import SPREAD, AdaptiveRun
from scaleda.methods.auto import probes
from scaleda.methods.auto.findings import INDEPENDENT, PROBING
from scaleda.methods.auto.race import Racing
from scaleda.methods.auto.rows import AT_ONCE, Role, Row, Weight, when
from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Method
from scaleda.methods.differential import DifferentialEvolution
from scaleda.methods.local.coordinates import CoordinateSearch
from scaleda.methods.local.descent import QuasiNewton
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.estimating import WithErrors
from scaleda.methods.local.gauss_newton import GaussNewton
from scaleda.methods.local.moves import NeighbourSearch
from scaleda.methods.local.multistart import Multistart
from scaleda.methods.local.newton import SparseNewton
from scaleda.methods.local.sqp import SQP
from scaleda.methods.local.switching import Switching
from scaleda.methods.noise import GrowingPopulation
from scaleda.methods.surrogate import GaussianProcess
from scaleda.methods.wrappers.lagrangian import AugmentedLagrangian
from scaleda.methods.wrappers.side_by_side import SideBySide
from scaleda.methods.wrappers.transforms import InSubspace, OnLogarithms

# Weights are relative. Of searches that begin together, the heavier has its first turn sooner.
SOLE = 40  # what only a long run brings to an end, and nothing else does
SOON = 20  # a probe that others depend on
DOMINANT, AHEAD, LEADING, BEHIND = 8, 6, 4, 3.5  # what usually wins at once
STRONG, FAIR = 2, 1  # what may win late
HEDGE, GAMBLE = 0.5, 0.125  # what seldom wins, but then alone

_FADING = 3  # subspaces in vain, that halve the weight of the next
_PER_WEIGHT = 50  # variables: the probe for directions has a fixed price, so it comes sooner where gradients are dear


def _descent(s: Situation) -> DescentMethod:
    return QuasiNewton(roughness=s.findings.roughness)


def _newton(s: Situation) -> Method:
    return SparseNewton(neighbours=s.findings.pairs, pattern=s.sparse_pattern)


def _suitable_descent(s: Situation) -> DescentMethod:
    if s.words["limited"]:
        return SQP(traits=s.findings.traits, error=s.findings.roughness, pattern=s.findings.sparsity)
    return GaussNewton(pattern=s.sparse_pattern, error=s.findings.roughness) if s.words["fit"] else _descent(s)


def _plain_kind(s: Situation) -> object:
    """Beside Newton's method it begins anew, or its past gains would keep it in the lead."""
    return "hedge" if s.words["sparse"] else s.findings.roughness > 0


def _descent_kind(s: Situation) -> object:
    if s.findings.sparsity is not None:
        return "sparse", s.findings.roughness > 0
    is_fit = s.words["fit"]
    return is_fit, is_fit and s.sparse_pattern is not None and s.findings.pattern_looks, s.findings.roughness > 0


def _estimating(s: Situation) -> Method:
    """In a fit, the descent that follows the best point also measures what the standard errors need."""
    if s.findings.traits.terms != "squares" or s.findings.nested:
        return _suitable_descent(s)
    pattern = s.sparse_pattern if s.words["fit"] else None
    return WithErrors(local=_suitable_descent(s), pattern=pattern, repaired=s.findings.traits.repaired)


def _side_by_side(s: Situation) -> Method:
    assert s.findings.pattern is not None
    return SideBySide(base=s.auto, pattern=s.findings.pattern, traits=s.findings.traits)


def _on_logarithms(s: Situation) -> Method:
    """The best point so far may be a poor basin's, and taken for a fair start it would hold the search there.

    Under constraints it is at least nearer to feasibility than new points are.
    """
    is_fair = s.findings.start_given or s.findings.traits.constrained
    return OnLogarithms(base=s.auto, traits=replace(s.findings.traits, fair_start=is_fair))


def _wide(s: Situation) -> Method:
    """Three times the usual population sees past ripples."""
    is_diagonal = s.large or (s.kind == INDEPENDENT and not s.whole)
    population = s.population(growth=3, first=1 if is_diagonal and not s.whole else 3)
    return AdaptiveRun(shape="diagonal" if is_diagonal else "full", population=population)


def _near(s: Situation) -> Method:
    return AdaptiveRun(shape="limited" if s.large else "full", population=s.population())


def _growing(shape: str, s: Situation) -> Method:
    """The luckiest of a few noisy costs is a worse start than the mean of a uniform generation."""
    reach = (s.findings.texture and s.findings.texture.reach) or SPREAD
    return GrowingPopulation(shape=shape, population=s.population(), spread=reach if s.findings.start_given else None)


def _subspace(s: Situation) -> Method:
    """A roomy one reaches far within the bounds. Every third is tight, and has the patience for a global search."""
    directions = s.findings.directions or 0
    if s.restarts % 3 == 2:
        return InSubspace(base=s.auto, dimension=directions + 2, patience=300)
    return InSubspace(base=s.auto, dimension=8 * directions + 4, patience=15)


def _probe(name: str, probe: Callable[..., Method], weight: Weight, *, early: bool = False) -> Row:
    return Row(name, PROBING, lambda s: probe(findings=s.findings), weight, Role.PROBE, shared=False, early=early)


def _noise(shape: str, weight: Weight) -> Row:
    title = "adaptive Gaussians that outgrow the noise"
    return Row(f"growing {shape}", title, partial(_growing, shape), weight, warm=True, shared=False)


# fmt: off
TABLE = [
    _probe("survey", probes.Survey, when("not_started", FAIR)),
    _probe("repeat", probes.RepeatProbe, when("repeat_unknown", AT_ONCE), early=True),
    _probe("texture", probes.TextureProbe,
        when("texture_unknown", SOON, noisy=AT_ONCE, cheap_gradient=BEHIND, from_x0=AT_ONCE), early=True),
    _probe("pattern", probes.PatternProbe, when("pattern_unknown", BEHIND, awaits_pattern=AT_ONCE)),
    _probe("sparsity", probes.SparsityProbe, when("sparsity_unknown", AT_ONCE)),
    _probe("directions", probes.DirectionProbe, lambda s: when("directions_unknown", s.box.size / _PER_WEIGHT)(s)),
    _probe("groups", probes.GroupProbe, when("groups_unknown", AHEAD, rugged=FAIR, few_pairs=FAIR, many=SOON)),
    _probe("offsets", probes.OffsetProbe, when("offsets_unknown", FAIR, slow=AT_ONCE, large=SOON)),
    _probe("pairs", probes.PairProbe, when("pairs_unknown", FAIR, few_pairs=LEADING)),
    _probe("overlaps", probes.OverlapProbe, when("overlaps_unknown", FAIR)),

    Row("surrogate", "a Gaussian process", lambda s: GaussianProcess(),
        when("modelling", STRONG, exploring=AT_ONCE),
        Role.MODEL, window=8, early=True),
    Row("descent", "gradient descent", _descent,
        when("smooth", LEADING, fit=HEDGE, sparse=HEDGE, opening=AT_ONCE, from_x0=LEADING, rugged=FAIR),
        Role.REFINER, window=6, early=True, variant=_plain_kind),
    Row("newton", "Newton steps on a sparse curvature", _newton,
        when("sparse", SOLE, terms_split=FAIR),
        Role.REFINER, window=16, shared=False, variant=lambda s: (s.findings.pattern_looks, s.findings.pairs.nnz)),
    Row("gauss-newton", "Gauss–Newton", _estimating,
        when("fit", DOMINANT, terms_split=FAIR),
        Role.REFINER, window=6, shared=False, variant=_descent_kind),
    Row("sqp", "sequential quadratic programming", _estimating,
        when("limited", DOMINANT, long_descent=SOLE),
        Role.REFINER, window=12, early=True, variant=_descent_kind),
    Row("multistart", "descents from new starts",
        lambda s: Multistart(local=_suitable_descent(s), region=s.findings.traits.polytope),
        when("descends", HEDGE, fit=LEADING, long_descent=STRONG, limited=LEADING, large=GAMBLE, leads=STRONG),
        Role.MULTISTART, window=4, variant=_descent_kind),
    Row("coordinates", "searches along single variables",
        lambda s: CoordinateSearch(independent=s.kind == INDEPENDENT, error=s.findings.error),
        when("plain", 0, independent=DOMINANT, unjudged=STRONG, coarse=STRONG, probed=GAMBLE),
        Role.FOLLOWER, window=6, variant=lambda s: s.kind == INDEPENDENT),
    Row("neighbours", "changes of single discrete variables", lambda s: NeighbourSearch(),
        when("comparable discrete", AHEAD),
        Role.REFINER, window=4),
    Row("switching", "descents after a discrete change", lambda s: Switching(local=_suitable_descent(s)),
        when("descends discrete", AHEAD),
        Role.FOLLOWER, window=12, variant=_descent_kind),
    Row("side by side", "separate terms side by side", _side_by_side,
        when("plain terms_split", LEADING),
        Role.FOLLOWER, window=30, shared=False),
    Row("logarithms", "searches on a logarithmic scale", _on_logarithms,
        when("whole decades", AHEAD),
        Role.FOLLOWER, window=20, shared=False),

    Row("wide", "adaptive Gaussians over the whole range", _wide,
        when("plain", STRONG,
             fit=STRONG, decades=STRONG, from_x0=STRONG, first_run=DOMINANT, whole=STRONG, large=HEDGE)),
    Row("near", "adaptive Gaussians near the best point", _near,
        when("plain whole from_x0", STRONG, fit=0, first_run=DOMINANT), warm=True),
    Row("differences", "differential evolution", lambda s: DifferentialEvolution(),
        when("comparable whole stagnated", HEDGE, fit=FAIR, keeps_up=AHEAD)),
    Row("race", "races for the best point under noise", lambda s: Racing(),
        when("whole noisy", AT_ONCE, nested=0),
        Role.RACE, shared=False, early=True),
    _noise("full", when("whole noisy small", LEADING)),
    _noise("limited", when("whole noisy large", FAIR)),
    _noise("diagonal", when("whole noisy large", FAIR)),

    Row("subspace", "random embeddings", _subspace,
        lambda s: when("whole plain few_directions", DOMINANT / (1 + s.restarts / _FADING))(s),
        Role.NESTED, window=20, shared=False),
    Row("lagrangian", "an augmented Lagrangian", lambda s: AugmentedLagrangian(base=s.auto),
        when("constrained", DOMINANT, limited=FAIR),
        Role.NESTED, window=20, shared=False),
]
# fmt: on
