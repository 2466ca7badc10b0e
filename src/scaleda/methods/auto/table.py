"""The table of all the searches that `auto` may use. Nothing else in `auto` names a particular search.

Each row gives a search's settings for a situation, and its role among the others. Its weight comes from `policy.py`.
A new search needs only a row here. `rows.py` explains the columns.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from scaleda.methods.adaptive import SPREAD, AdaptiveRun
from scaleda.methods.auto import policy, probes
from scaleda.methods.auto.findings import PROBING
from scaleda.methods.auto.race import Racing
from scaleda.methods.auto.rows import Role, Row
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

# A Gaussian from the whole box has so many times the usual population, and so many times more after each restart.
# A larger population sees past more ripples, and takes longer to converge.
_WIDE_POPULATION = 3

# A roomy subspace has many dimensions for each direction that matters, so that it reaches the optimum within the
# bounds. A tight one has only two to spare, so that a global search is cheap, and it gets the patience for one.
_ROOMY_PER_DIRECTION, _ROOMY_SPARE, _ROOMY_PATIENCE = 8, 4, 15
_TIGHT_SPARE, _TIGHT_PATIENCE = 2, 300
_TIGHT_EVERY = 3  # Every third subspace is tight.


def _descent(situation: Situation) -> DescentMethod:
    return QuasiNewton(roughness=situation.findings.roughness)


def _descent_variant(situation: Situation) -> object:
    """Beside Newton's method the descent begins anew, or its past gains would keep it in the lead."""
    return "hedge" if situation.has_sparse_hessian else situation.findings.roughness > 0


def _newton(situation: Situation) -> Method:
    return SparseNewton(neighbours=situation.findings.pairs, pattern=situation.sparse_pattern)


def _newton_variant(situation: Situation) -> object:
    return situation.findings.pattern_looks, situation.findings.pairs.nnz


def _best_descent(situation: Situation) -> DescentMethod:
    """Return the descent that suits the problem: for constraints, for a sum of squares, or for any cost."""
    findings = situation.findings
    if situation.allows_sqp:
        return SQP(traits=findings.traits, error=findings.roughness, pattern=findings.sparsity)
    if situation.allows_gauss_newton:
        return GaussNewton(pattern=situation.sparse_pattern, error=findings.roughness)
    return _descent(situation)


def _best_descent_variant(situation: Situation) -> object:
    """Return all that `_best_descent` depends on and that may change in a run."""
    findings = situation.findings
    is_rough = findings.roughness > 0
    if findings.sparsity is not None:
        return "sparse constraints", is_rough
    if not situation.allows_gauss_newton:
        return "general", is_rough
    if situation.sparse_pattern is None:
        return "dense fit", is_rough
    return "sparse fit", findings.pattern_looks, is_rough


def _best_descent_with_errors(situation: Situation) -> Method:
    """In the user's own fit, the descent that follows the best point also measures what the standard errors need."""
    if situation.traits.terms != "squares" or situation.findings.nested:
        return _best_descent(situation)
    pattern = situation.sparse_pattern if situation.allows_gauss_newton else None
    return WithErrors(local=_best_descent(situation), pattern=pattern, repaired=situation.traits.repaired)


def _multistart(situation: Situation) -> Method:
    return Multistart(local=_best_descent(situation), region=situation.traits.polytope)


def _coordinates(situation: Situation) -> Method:
    return CoordinateSearch(independent=situation.is_independent, error=situation.findings.error)


def _side_by_side(situation: Situation) -> Method:
    assert situation.findings.pattern is not None
    return SideBySide(base=situation.auto, pattern=situation.findings.pattern, traits=situation.traits)


def _on_logarithms(situation: Situation) -> Method:
    """The best point so far may lie in a poor basin. If it were taken for a fair start, it would hold the search there.

    Under constraints it is a fair start all the same, because it is nearer to feasibility than new points are.
    """
    is_fair = situation.findings.start_given or situation.traits.constrained
    return OnLogarithms(base=situation.auto, traits=replace(situation.traits, fair_start=is_fair))


def _subspace(situation: Situation) -> Method:
    directions = situation.findings.directions or 0
    if (situation.restarts + 1) % _TIGHT_EVERY == 0:
        return InSubspace(base=situation.auto, dimension=directions + _TIGHT_SPARE, patience=_TIGHT_PATIENCE)
    dimension = _ROOMY_PER_DIRECTION * directions + _ROOMY_SPARE
    return InSubspace(base=situation.auto, dimension=dimension, patience=_ROOMY_PATIENCE)


def _wide(situation: Situation) -> Method:
    """A diagonal Gaussian on a part begins with the usual population, because it has little to learn."""
    is_diagonal = situation.is_large or (situation.is_independent and not situation.is_whole)
    first = 1 if is_diagonal and not situation.is_whole else _WIDE_POPULATION
    population = situation.population(growth=_WIDE_POPULATION, first=first)
    return AdaptiveRun(shape="diagonal" if is_diagonal else "full", population=population)


def _near(situation: Situation) -> Method:
    return AdaptiveRun(shape="limited" if situation.is_large else "full", population=situation.population())


def _growing(shape: str, situation: Situation) -> Method:
    """It begins at the user's start or else uniformly, since the luckiest of a few noisy costs is a poor start."""
    findings = situation.findings
    spread = None
    if findings.start_given:
        spread = (findings.texture and findings.texture.reach) or SPREAD
    return GrowingPopulation(shape=shape, population=situation.population(), spread=spread)


def _probe_row(
    name: str, probe: Callable[..., Method], weight: Callable[[Situation], float], *, in_opening: bool = False
) -> Row:
    def method(situation: Situation) -> Method:
        return probe(findings=situation.findings)

    return Row(name, PROBING, method, weight, Role.PROBE, yields_to_parts=False, in_opening=in_opening)


def _growing_row(shape: str, weight: Callable[[Situation], float]) -> Row:
    title = "adaptive Gaussians that outgrow the noise"
    return Row(f"growing {shape}", title, partial(_growing, shape), weight, warm=True, yields_to_parts=False)


# Of two rows that are due at the same moment, the earlier has its turn first.
TABLE = [
    _probe_row("survey", probes.Survey, policy.survey_weight),
    _probe_row("repeat", probes.RepeatProbe, policy.repeat_weight, in_opening=True),
    _probe_row("texture", probes.TextureProbe, policy.texture_weight, in_opening=True),
    _probe_row("pattern", probes.PatternProbe, policy.pattern_weight),
    _probe_row("sparsity", probes.SparsityProbe, policy.sparsity_weight),
    _probe_row("directions", probes.DirectionProbe, policy.directions_weight),
    _probe_row("groups", probes.GroupProbe, policy.groups_weight),
    _probe_row("offsets", probes.OffsetProbe, policy.offsets_weight),
    _probe_row("pairs", probes.PairProbe, policy.pairs_weight),
    _probe_row("overlaps", probes.OverlapProbe, policy.overlaps_weight),
    Row(
        name="surrogate",
        title="a Gaussian process",
        method=lambda situation: GaussianProcess(),
        weight=policy.surrogate_weight,
        role=Role.MODEL,
        window=8,
        in_opening=True,
    ),
    Row(
        name="descent",
        title="gradient descent",
        method=_descent,
        weight=policy.descent_weight,
        role=Role.REFINER,
        window=6,
        in_opening=True,
        variant=_descent_variant,
    ),
    Row(
        name="newton",
        title="Newton steps on a sparse curvature",
        method=_newton,
        weight=policy.newton_weight,
        role=Role.REFINER,
        window=16,
        yields_to_parts=False,
        variant=_newton_variant,
    ),
    Row(
        name="gauss-newton",
        title="Gauss–Newton",
        method=_best_descent_with_errors,
        weight=policy.gauss_newton_weight,
        role=Role.REFINER,
        window=6,
        yields_to_parts=False,
        variant=_best_descent_variant,
    ),
    Row(
        name="sqp",
        title="sequential quadratic programming",
        method=_best_descent_with_errors,
        weight=policy.sqp_weight,
        role=Role.REFINER,
        window=12,
        in_opening=True,
        variant=_best_descent_variant,
    ),
    Row(
        name="multistart",
        title="descents from new starts",
        method=_multistart,
        weight=policy.multistart_weight,
        role=Role.MULTISTART,
        window=4,
        variant=_best_descent_variant,
    ),
    Row(
        name="coordinates",
        title="searches along single variables",
        method=_coordinates,
        weight=policy.coordinates_weight,
        role=Role.FOLLOWER,
        window=6,
        variant=lambda situation: situation.is_independent,
    ),
    Row(
        name="neighbours",
        title="changes of single discrete variables",
        method=lambda situation: NeighbourSearch(),
        weight=policy.neighbours_weight,
        role=Role.REFINER,
        window=4,
    ),
    Row(
        name="switching",
        title="descents after a discrete change",
        method=lambda situation: Switching(local=_best_descent(situation)),
        weight=policy.switching_weight,
        role=Role.FOLLOWER,
        window=12,
        variant=_best_descent_variant,
    ),
    Row(
        name="side by side",
        title="separate terms side by side",
        method=_side_by_side,
        weight=policy.side_by_side_weight,
        role=Role.FOLLOWER,
        window=30,
        yields_to_parts=False,
    ),
    Row(
        name="logarithms",
        title="searches on a logarithmic scale",
        method=_on_logarithms,
        weight=policy.logarithms_weight,
        role=Role.FOLLOWER,
        window=20,
        yields_to_parts=False,
    ),
    Row(
        name="wide",
        title="adaptive Gaussians over the whole range",
        method=_wide,
        weight=policy.wide_weight,
    ),
    Row(
        name="near",
        title="adaptive Gaussians near the best point",
        method=_near,
        weight=policy.near_weight,
        warm=True,
    ),
    Row(
        name="differences",
        title="differential evolution",
        method=lambda situation: DifferentialEvolution(),
        weight=policy.evolution_weight,
    ),
    Row(
        name="race",
        title="races for the best point under noise",
        method=lambda situation: Racing(),
        weight=policy.race_weight,
        role=Role.RACE,
        yields_to_parts=False,
        in_opening=True,
    ),
    _growing_row("full", policy.full_growing_weight),
    _growing_row("limited", policy.large_growing_weight),
    _growing_row("diagonal", policy.large_growing_weight),
    Row(
        name="subspace",
        title="random embeddings",
        method=_subspace,
        weight=policy.subspace_weight,
        role=Role.NESTED,
        window=20,
        yields_to_parts=False,
    ),
    Row(
        name="lagrangian",
        title="an augmented Lagrangian",
        method=lambda situation: AugmentedLagrangian(base=situation.auto),
        weight=policy.lagrangian_weight,
        role=Role.NESTED,
        window=20,
        yields_to_parts=False,
    ),
]
