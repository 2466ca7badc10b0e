"""Which searches a part gets, and with what weight. Nothing else in `auto` names a search.

Weights are relative. 4 and more is for what usually wins at once, about 1 for what may win late, and less is a hedge.
"""

from collections.abc import Callable
from functools import partial

from scaleda.methods.adaptive import SPREAD, AdaptiveRun
from scaleda.methods.auto import probes
from scaleda.methods.auto.findings import INDEPENDENT, PROBING, UNKNOWN
from scaleda.methods.auto.nested import InSubspace, Nested, OnLogarithms, spanning_decades
from scaleda.methods.auto.rows import Row, Situation, Start
from scaleda.methods.auto.side_by_side import SideBySide
from scaleda.methods.base import Method
from scaleda.methods.differential import DifferentialEvolution
from scaleda.methods.local.coordinates import CoordinateSearch
from scaleda.methods.local.descent import QuasiNewton
from scaleda.methods.local.estimating import WithErrors
from scaleda.methods.local.gauss_newton import GaussNewton
from scaleda.methods.local.multistart import Multistart
from scaleda.methods.local.neighbours import NeighbourSearch
from scaleda.methods.local.sqp import SQP
from scaleda.methods.local.switching import Switching
from scaleda.methods.noise import GrowingPopulation
from scaleda.methods.rp import RPEDA
from scaleda.methods.wrappers.lagrangian import AugmentedLagrangian

_FIRST = 200  # a weight by which a probe goes before all else
_PROBED_FIRST = 16  # variables, from which a gradient costs more than finding out whether it can be trusted
_MANY = 64  # variables, from which it pays to ask whether only a few directions matter


# Probes


def _texture(s: Situation) -> float:
    """From a start with few variables, descent goes first."""
    waits = s.findings.start_given and s.box.size < _PROBED_FIRST
    return (s.whole and s.findings.started and s.findings.texture is None) * (3.5 if waits else 20)


def _pattern(s: Situation) -> float:
    unknown = s.findings.traits.terms and not s.findings.pattern_looks and not s.findings.traits.repaired
    return (s.whole and s.findings.started) * (_FIRST if s.awaits_pattern else 3 if unknown else 0)


def _corners_tell(s: Situation) -> bool:
    """Whether costs at far corners can show what adds up, and the terms have not shown it already."""
    findings = s.findings
    by_terms = findings.traits.terms and (not findings.pattern_looks or findings.terms_split or s.sparse_pattern)
    fine = findings.texture is not None and not findings.coarse
    return s.whole and s.comparable and fine and not (findings.traits.repaired or by_terms)


def _groups(s: Situation) -> float:
    grouping = s.findings.grouping
    return (_corners_tell(s) and (grouping is None or s.findings.level < grouping.revisit)) * (1 if s.rugged else 6)


def _overlaps(s: Situation) -> float:
    grouping = s.findings.grouping
    exact = grouping is not None and (grouping.straighten is None or grouping.straighten.exact)
    grouped = grouping is not None and bool(grouping.structure.groups)
    return _corners_tell(s) and exact and grouped and s.findings.subgroups is None and not _groups(s)


def _directions(s: Situation) -> float:
    """Its price is fixed, so it comes the sooner the more a gradient costs."""
    findings = s.findings
    unasked = findings.directions is None and findings.texture is not None and not findings.roughness
    worth = s.whole and s.smooth and s.one_group and not findings.traits.terms and len(s.box.continuous) >= _MANY
    return (unasked and worth) * s.box.size / 200


# Searches


def _local(s: Situation) -> Method:
    """The descent that suits the problem."""
    if s.programmes:
        return SQP(traits=s.findings.traits, error=s.findings.roughness)
    if s.squares:
        return GaussNewton(pattern=s.sparse_pattern, error=s.findings.roughness)
    return QuasiNewton(roughness=s.findings.roughness)


def _leading_local(s: Situation) -> Method:
    """The one that follows the best point. In a fit it also measures what the standard errors need."""
    if s.findings.traits.terms != "squares" or s.findings.nested:
        return _local(s)
    pattern = None if s.programmes else s.sparse_pattern
    return WithErrors(local=_local(s), pattern=pattern, repaired=s.findings.traits.repaired)


def _local_kind(s: Situation) -> object:
    return s.squares, bool(s.squares and s.sparse_pattern) and s.findings.pattern_looks, s.findings.roughness > 0


def _coordinates(s: Situation) -> float:
    """A gamble, unless the variables are independent, or may be for all that can be seen."""
    if s.findings.grouping is None:
        return 2 * (s.plain and s.findings.coarse)
    return s.plain * {INDEPENDENT: 8, UNKNOWN: 2}.get(s.kind, 0.1)


def _wide(s: Situation) -> Method:
    """A full shape starts with twice the usual population, which sees past ripples."""
    if s.large or (s.kind == INDEPENDENT and not s.whole):
        return AdaptiveRun(shape="diagonal", population=s.population(growth=3, first=2 if s.whole else 1))
    return AdaptiveRun(shape="full", population=s.population(growth=3, first=2))


def _near(s: Situation) -> Method:
    spread = SPREAD / 2 if s.rugged and not s.restarts else None
    return AdaptiveRun(shape="limited" if s.large else "full", population=s.population(), spread=spread)


def _subspace(s: Situation) -> Method:
    """A roomy one reaches far within the bounds. Every third is tight, and has the patience for a global search."""
    directions = s.findings.directions or 0
    if s.restarts % 3 == 2:
        return InSubspace(dimension=directions + 2, patience=300)
    return InSubspace(dimension=8 * directions + 4, patience=15)


def _growing(shape: str, s: Situation) -> Method:
    """The luckiest of a few noisy costs is a worse start than the mean of a uniform generation."""
    reach = s.findings.texture.reach if s.findings.texture else None
    return GrowingPopulation(
        shape=shape, population=s.population(), spread=(reach or SPREAD) if s.findings.start_given else None
    )


def _noisy(shape: str, s: Situation) -> float:
    noisy = s.findings.texture and s.findings.texture.noisy and not s.findings.traits.constrained
    return bool(noisy and s.whole and (shape != "full") == s.large) * (1 if s.large else 2)


def _probe(name: str, probe: type[probes.Probe], weight: Callable[[Situation], float]) -> Row:
    flags = {"generational": False, "restarts": False, "refines": True, "shared": False, "copies": False}
    return Row(name, PROBING, lambda s: probe(findings=s.findings), weight, Start.AT_BEST, **flags)  # type: ignore[arg-type]


_follower = partial(Row, start=Start.FOLLOWING, generational=False, copies=False, window=6)
_nested = partial(Row, start=Start.AT_BEST, generational=False, window=20, shared=False)

# fmt: off
TABLE = [
    _probe("survey", probes.Survey, lambda s: not s.findings.started),
    _probe("texture", probes.TextureProbe, _texture),
    _probe("pattern", probes.PatternProbe, _pattern),
    _probe("directions", probes.DirectionProbe, _directions),
    _probe("groups", probes.GroupProbe, _groups),
    _probe("overlaps", probes.OverlapProbe, _overlaps),

    _follower("descent", "gradient descent", lambda s: QuasiNewton(roughness=s.findings.roughness),
              lambda s: s.smooth * (0.5 if s.squares else 3 if s.rugged else 4),
              refines=True, variant=lambda s: s.findings.roughness > 0),
    _follower("gauss-newton", "Gauss–Newton", _leading_local,
              lambda s: s.squares * (1 if s.findings.terms_split else 8),
              refines=True, shared=False, variant=_local_kind),
    _follower("sqp", "sequential quadratic programming", _leading_local,
              lambda s: s.programmes * 8,
              refines=True, window=12, variant=_local_kind),
    _follower("multistart", "descents from new starts",
              lambda s: Multistart(local=_local(s), region=s.findings.traits.polytope),
              lambda s: 4 if s.squares or s.programmes else s.smooth * (0.1 if s.large else 0.4),
              window=4, copies=True, variant=_local_kind),
    _follower("coordinates", "searches along single variables",
              lambda s: CoordinateSearch(independent=s.kind == INDEPENDENT, error=s.findings.error),
              _coordinates,
              variant=lambda s: s.kind == INDEPENDENT),
    _follower("neighbours", "changes of single discrete variables", lambda s: NeighbourSearch(),
              lambda s: (s.comparable and len(s.box.continuous) < s.box.size) * 5,
              refines=True, window=4),
    _follower("switching", "descents after a discrete change", lambda s: Switching(local=_local(s)),
              lambda s: ((s.smooth or s.programmes) and len(s.box.continuous) < s.box.size) * 6,
              window=12, variant=_local_kind),
    _follower("side by side", "separate terms side by side", lambda s: SideBySide(findings=s.findings),
              lambda s: (s.plain and s.findings.terms_split) * 4,
              window=30, shared=False),
    _follower("logarithms", "searches on a logarithmic scale", lambda s: OnLogarithms(traits=s.findings.traits),
              lambda s: (s.whole and not s.findings.traits.repaired and len(spanning_decades(s.box)) > 0) * 6,
              window=20, shared=False),

    Row("wide", "adaptive Gaussians over the whole range", _wide,
        lambda s: s.plain * (0.5 if s.large and not s.whole else 2)),
    Row("near", "adaptive Gaussians near the best point", _near,
        lambda s: s.plain * (0.5 if s.rugged else 0.25), Start.AT_BEST),
    Row("projections", "random-projection ensembles",
        lambda s: RPEDA(population=s.population(growth=2, least=300), elites=0, df=5),
        lambda s: (s.plain and s.large) * 0.7),
    Row("differences", "differential evolution", lambda s: DifferentialEvolution(),
        lambda s: s.comparable * (1 if s.whole else 0.15), watched=False),
    *(Row(f"growing {shape}", "adaptive Gaussians that outgrow the noise", partial(_growing, shape),
          partial(_noisy, shape), Start.AT_BEST, watched=False, shared=False)
      for shape in ("full", "limited", "diagonal")),

    _nested("subspace", "random embeddings", _subspace,
            lambda s: bool(s.whole and s.plain and s.one_group and s.findings.directions) * 8, fades=True),
    _nested("lagrangian", "an augmented Lagrangian", lambda s: AugmentedLagrangian(base=Nested()),
            lambda s: (s.findings.started and s.findings.traits.constrained) * (1 if s.programmes else 8)),
]
# fmt: on
