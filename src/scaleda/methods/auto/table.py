"""The table of all the searches that `auto` may use. Nothing else in `auto` names a particular search.

Each row gives a search's settings for a situation, and its role among the others. Its weight comes from `policy.py`.
A new search needs only a row here, and a weight there. `rows.py` explains the columns.

A search works on one *part*, which is the whole or a set of variables that a probe has found. A row's *variant* is any
value that sums up what its settings depend on. The search is started anew whenever that value changes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from scaleda.methods.adaptive import AdaptiveRun
from scaleda.methods.auto import policy, probes
from scaleda.methods.auto.findings import PROBING
from scaleda.methods.auto.race import Racing
from scaleda.methods.auto.rows import Role, Row
from scaleda.methods.auto.situation import Situation
from scaleda.methods.base import Method
from scaleda.methods.basins.finishers import MixedDescent
from scaleda.methods.basins.hopping import BasinHopping
from scaleda.methods.basins.niching import Niches
from scaleda.methods.differential import DifferentialEvolution
from scaleda.methods.evolution import SPREAD
from scaleda.methods.local.backtracking import Backtracking
from scaleda.methods.local.coordinates import CoordinateSearch
from scaleda.methods.local.descent import QuasiNewton
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.local.estimating import WithErrors
from scaleda.methods.local.gauss_newton import GaussNewton
from scaleda.methods.local.integer_descent import IntegerDescent
from scaleda.methods.local.neighbourhood import NeighbourhoodSearch
from scaleda.methods.local.newton import SparseNewton
from scaleda.methods.local.sqp import SQP
from scaleda.methods.local.sweep import CoordinateSweep
from scaleda.methods.noise import GrowingPopulation
from scaleda.methods.surrogate import GaussianProcess
from scaleda.methods.wrappers.side_by_side import SideBySide
from scaleda.methods.wrappers.transforms import InSubspace, OnLogarithms

# A Gaussian from the whole box has so many times the usual population, and so many times more after each restart.
# A larger population sees past more ripples, and takes longer to converge.
_WIDE_POPULATION = 3
_MOST_GROWTHS = 10  # A population has reached its limit by then anyway.

_BASINS_MET = 20  # A run that seeks one optimum remembers so many basins. With more, telling them apart is dearer.

# A roomy subspace has many dimensions for each direction that matters, so that it reaches the optimum within the
# bounds. A tight one has only two to spare, so that a global search is cheap, and it gets the patience for one.
_ROOMY_PER_DIRECTION, _ROOMY_SPARE, _ROOMY_PATIENCE = 8, 4, 15
_TIGHT_SPARE, _TIGHT_PATIENCE = 2, 300
_TIGHT_EVERY = 3  # Every third subspace is tight.


def _descent(situation: Situation) -> DescentMethod:
    return QuasiNewton(roughness=situation.findings.roughness, may_measure_hessian=not situation.is_whole)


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


def _to_the_bottom(situation: Situation) -> DescentMethod:
    """Return the local search with which a global search takes a start to the bottom of its basin."""
    if situation.has_discrete_variables:
        has_choices = bool(situation.box.options.any())
        by_programs = situation.traits.constrained or has_choices  # Only integer programs can handle either.
        of_reals = _best_descent(situation) if situation.allows_descent or situation.allows_sqp else None
        return MixedDescent(of_discrete=IntegerDescent(by_programs=by_programs), of_reals=of_reals)
    if situation.is_large and situation.is_unconstrained and not (situation.looks_smooth or situation.traits.terms):
        return CoordinateSweep()
    return _best_descent(situation)


def _hops_can_follow_kinks(situation: Situation) -> bool:
    """Whether hops should end with the descent that follows kinks, which penalties put where no probe has looked.

    Its first steps are long, which does no harm here, because a hop need not stay in its basin.
    """
    if not situation.is_unconstrained or situation.has_discrete_variables or situation.allows_gauss_newton:
        return False  # These problems have descents of their own.
    if situation.is_large:
        return False  # Its dense Hessian would take too long.
    return not situation.findings.roughness  # Its narrow differences mean nothing under noise or ripples.


def _hopping(situation: Situation) -> Method:
    local = Backtracking() if _hops_can_follow_kinks(situation) else _to_the_bottom(situation)
    return BasinHopping(local=local, region=situation.traits.polytope, capacity=_BASINS_MET)


def _niching(situation: Situation) -> Method:
    return Niches(local=_to_the_bottom(situation), region=situation.traits.polytope, capacity=situation.findings.optima)


def _coordinates(situation: Situation) -> Method:
    return CoordinateSearch(independent=situation.is_independent, error=situation.findings.error)


def _side_by_side(situation: Situation) -> Method:
    """The best of a few uniform points says nothing of any one set, so the sets trust only a start from the user."""
    assert situation.findings.pattern is not None
    traits = replace(situation.traits, fair_start=situation.findings.start_given)
    return SideBySide(base=situation.auto, pattern=situation.findings.pattern, traits=traits)


def _on_logarithms(situation: Situation) -> Method:
    """Return `auto` on a logarithmic scale, and tell it whether to trust the best point as it would a user's start.

    That point may lie in a poor basin, and would then hold the search there. Under constraints it is trusted all the
    same, because it is nearer to feasibility than new points are.
    """
    is_fair = situation.findings.start_given or situation.traits.constrained
    return OnLogarithms(base=situation.auto, traits=replace(situation.traits, fair_start=is_fair))


def _subspace(situation: Situation) -> Method:
    directions = situation.findings.directions or 0
    if (situation.restarts + 1) % _TIGHT_EVERY == 0:
        return InSubspace(base=situation.auto, dimension=directions + _TIGHT_SPARE, patience=_TIGHT_PATIENCE)
    dimension = _ROOMY_PER_DIRECTION * directions + _ROOMY_SPARE
    return InSubspace(base=situation.auto, dimension=dimension, patience=_ROOMY_PATIENCE)


def _population(situation: Situation) -> Method:
    """Return the settings of the next run of the population.

    With a start from the user, every other run begins near the best point. The others begin in the whole box, with
    ever larger populations.
    """
    if situation.is_whole and situation.findings.noisy:
        return _under_noise(situation)
    takes_turns = situation.is_whole and situation.findings.start_given and not situation.allows_gauss_newton
    is_near = takes_turns and situation.restarts % 2 == 0
    if situation.is_large and situation.is_whole and (is_near or not situation.restarts):
        return AdaptiveRun(shape="limited", population=situation.population(), is_near=is_near, follows=True)
    if is_near:
        return AdaptiveRun(shape="full", population=situation.population(), is_near=True)

    is_diagonal = situation.is_large or (situation.is_independent and not situation.is_whole)
    wide_runs = situation.restarts // 2 if takes_turns else situation.restarts
    # The usual population suffices for a diagonal covariance on a part, which has little to learn. Where no descent can
    # finish the work, the first run must converge by itself, and is small too.
    is_first_small = (
        (is_diagonal and not situation.is_whole) or situation.has_discrete_variables or situation.traits.constrained
    )
    population = situation.population(_WIDE_POPULATION ** min(wide_runs + (not is_first_small), _MOST_GROWTHS))
    return AdaptiveRun(shape="diagonal" if is_diagonal else "full", population=population)


def _under_noise(situation: Situation) -> Method:
    """It begins at the user's start or else uniformly, since the luckiest of a few noisy costs is a poor start."""
    findings = situation.findings
    spread = None
    if findings.start_given:
        spread = (findings.texture and findings.texture.reach) or SPREAD
    shape = "limited" if situation.is_large else "full"
    return GrowingPopulation(
        shape=shape, population=situation.population(), spread=spread, tests_mean=situation.is_large
    )


def _neighbourhood(situation: Situation) -> Method:
    has_descent = situation.allows_descent or situation.allows_sqp
    return NeighbourhoodSearch(of_reals=_best_descent(situation) if has_descent else None)


def _integer_descent(situation: Situation) -> Method:
    of_reals = _best_descent(situation) if situation.allows_sqp else None
    return IntegerDescent(by_programs=situation.traits.constrained, of_reals=of_reals)


def _probe_row(name: str, probe: Callable[..., Method], weight: Callable[[Situation], float], **columns: Any) -> Row:
    def method(situation: Situation) -> Method:
        return probe(findings=situation.findings)

    return Row(name, PROBING, method, weight, Role.PROBE, yields_to_parts=False, **columns)


# Of two rows that are due at the same moment, the earlier has its turn first.
TABLE = [
    _probe_row("survey", probes.Survey, policy.survey_weight, in_backbone=True),
    _probe_row("repeat", probes.RepeatProbe, policy.repeat_weight, in_opening=True, in_backbone=True),
    _probe_row("texture", probes.TextureProbe, policy.texture_weight, in_opening=True, in_backbone=True),
    _probe_row("pattern", probes.PatternProbe, policy.pattern_weight),
    _probe_row("sparsity", probes.SparsityProbe, policy.sparsity_weight),
    _probe_row("directions", probes.DirectionProbe, policy.directions_weight),
    _probe_row("groups", probes.GroupProbe, policy.groups_weight, price=policy.groups_price),
    _probe_row("offsets", probes.OffsetProbe, policy.offsets_weight),
    _probe_row("pairs", probes.PairProbe, policy.pairs_weight, price=policy.pairs_price),
    _probe_row("overlaps", probes.OverlapProbe, policy.overlaps_weight, price=policy.groups_price),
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
        price=policy.gradient_price,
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
        name="niching",
        title="searches for distinct optima",
        method=_niching,
        weight=policy.niching_weight,
        role=Role.GLOBAL,
        window=4,
        yields_to_parts=False,
    ),
    Row(
        name="hopping",
        title="hops between basins",
        method=_hopping,
        weight=policy.hopping_weight,
        price=policy.passes_price,
        role=Role.GLOBAL,
        window=4,
        variant=_best_descent_variant,
    ),
    Row(
        name="coordinates",
        title="searches along single variables",
        method=_coordinates,
        weight=policy.coordinates_weight,
        price=policy.passes_price,
        role=Role.FOLLOWER,
        window=6,
        variant=lambda situation: situation.is_independent,
    ),
    Row(
        name="whole steps",
        title="descents by whole steps",
        method=_integer_descent,
        weight=policy.integer_descent_weight,
        role=Role.REFINER,
        window=8,
        in_opening=True,
    ),
    Row(
        name="neighbourhood",
        title="annealing of the discrete variables",
        method=_neighbourhood,
        weight=policy.neighbourhood_weight,
        role=Role.FOLLOWER,
        window=30,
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
        name="sweep",
        title="sweeps through the variables",
        method=lambda situation: CoordinateSweep(),
        weight=policy.sweep_weight,
        role=Role.FOLLOWER,
        window=16,
        finishes_steps=True,
        in_backbone=True,
    ),
    Row(
        name="population",
        title="adaptive Gaussians",
        method=_population,
        weight=policy.population_weight,
        warm=True,
        in_backbone=True,
        variant=lambda situation: situation.is_whole and situation.findings.noisy,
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
        in_backbone=True,
        yields_to_parts=False,
        in_opening=True,
    ),
    Row(
        name="subspace",
        title="random embeddings",
        method=_subspace,
        weight=policy.subspace_weight,
        role=Role.NESTED,
        window=20,
        yields_to_parts=False,
    ),
]
