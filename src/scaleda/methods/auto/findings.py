"""What `auto` knows of the problem so far, and the parts into which that splits it.

Probes and searches report one `Finding` at a time. `Findings.updated` adds it to what was known. The policy reads the
result, through a `Situation`, to decide which searches run.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from scaleda.common.arrays import Indices, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.protocols import Finding, PatternRefuted, SlowDescent
from scaleda.problem.description import Traits
from scaleda.structure.interactions import Grouping
from scaleda.structure.neighbours import Neighbours
from scaleda.structure.pattern import Pattern
from scaleda.structure.straightening import Straightening
from scaleda.structure.summary import Structure
from scaleda.structure.texture import Texture

# These are the kinds of part, in the words that `result.effort` shows.
WHOLE = "all variables at once"
GROUPS = "the groups"
SUBGROUPS = "the overlapping sets"
INDEPENDENT = "the independent variables"
UNKNOWN = "the variables not yet judged"
PROBING = "probing"

# These are the stages of a run. `opening.py` explains the first two.
EXPLORING = "exploring"
MODELLING = "modelling"
OVER = ""

_MOST_PARTS = 200  # More parts of one kind are bundled, because each keeps several models in memory.
_COARSE = 0.01  # A cost that is wrong by this share hides most interactions.
_LARGEST_UNSPLIT = 4  # Up to so many variables, parts would save less than a wrong split costs.
_LEAST_SUBGROUP = 24  # Smaller overlapping sets are bundled, or gains would crawl along their chain.
_LEAST_CHAIN = 3 * _LEAST_SUBGROUP  # A group must have more variables than this to be searched by its overlapping sets.
_PATTERN_LOOKS = 3  # A pattern of terms that is refuted after so many looks is given up, since each look has its price.


@dataclass(frozen=True)
class Repeated(Finding, tag="finding/repeated"):
    """The best point was evaluated again. It `varies` if that gave other values."""

    varies: bool


@dataclass(frozen=True)
class TextureFound(Finding, tag="finding/texture"):
    """The cost's noise, digits and ripples were examined."""

    texture: Texture


@dataclass(frozen=True)
class NoiseMeasured(Finding, tag="finding/noise"):
    """Draws at one point had this deviation, as a share of their cost."""

    deviation: float


@dataclass(frozen=True)
class GroupsFound(Finding, tag="finding/groups"):
    """The variables were sorted into groups that add up separately."""

    grouping: Grouping


@dataclass(frozen=True)
class SubgroupsFound(Finding, tag="finding/subgroups"):
    """The groups are chains of these overlapping sets. The list is empty if none is."""

    subgroups: list[list[int]]


@dataclass(frozen=True)
class NeighboursFound(Finding, tag="finding/neighbours"):
    """The pairs of variables that interact were sought."""

    neighbours: Neighbours


@dataclass(frozen=True)
class DirectionsCounted(Finding, tag="finding/directions"):
    """The cost depends on only so many directions. The count is 0 if there are many."""

    count: int


@dataclass(frozen=True)
class TermPatternFound(Finding, tag="finding/pattern"):
    """It was tried which variables each term depends on. The pattern is None if that could not be told."""

    pattern: Pattern | None


@dataclass(frozen=True)
class SparsityFound(Finding, tag="finding/sparsity"):
    """It was tried which variables the cost and each constraint depend on. The pattern is None unless they are few."""

    pattern: Pattern | None


@dataclass(frozen=True)
class Stagnated(Finding, tag="finding/stagnated"):
    """A population on all the variables has run to its end."""


@dataclass(frozen=True)
class Stalled(Finding, tag="finding/stalled"):
    """The best cost has all but stood still for a good part of the run."""


@dataclass(frozen=True)
class Findings(Stored, tag="auto/findings"):
    """All that is known. Where a field is None, nobody has looked yet.

    Attributes:
        traits: What the user declared: terms and constraints.
        started: Whether any cost has been finite.
        start_given: Whether the first finite cost was that of the user's own start.
        cost_size: The absolute value of the best cost when the table was last consulted.
        evaluations: How many evaluations the run had made then.
        stage: `EXPLORING`, `MODELLING` or `OVER`.
        texture: The cost's noise, digits and ripples.
        varies: Whether a point that was evaluated again gave other values.
        is_retest: Whether that question has been asked before in this run.
        retest_draws: How many evaluations it takes to answer it.
        stagnated: Whether a population on all the variables has run to its end.
        grouping: The groups of variables that add up separately.
        subgroups: The overlapping sets of which those groups are chains.
        directions: How many directions the cost depends on, or 0 for many.
        slow: Whether a descent's gains have stopped falling fast.
        neighbours: The pairs of variables that interact in the cost.
        pattern: Which variables each term depends on.
        pattern_looks: How often that has been probed.
        pattern_refuted: Whether a term has since changed that should not have.
        sparsity: Which variables the cost and each constraint depend on, if that saves most of their Jacobian.
        sparsity_known: Whether that has been probed.
        nested: Whether this `auto` runs inside a search of another.
        backbone_only: Whether the run does without the specialists.
        is_analysis: Whether the user wants the structure itself, so that no probe need be worth its price.
        optima: How many distinct optima the user wants.
        has_stalled: Whether the best cost has ever all but stood still for a good part of the run.
    """

    traits: Traits = field(default_factory=Traits)
    started: bool = False
    start_given: bool = False
    cost_size: float = np.inf
    evaluations: int = 0
    stage: str = OVER
    texture: Texture | None = None
    varies: bool | None = None
    is_retest: bool = False
    retest_draws: int = 1
    stagnated: bool = False
    grouping: Grouping | None = None
    subgroups: list[list[int]] | None = None
    directions: int | None = None
    slow: bool = False
    neighbours: Neighbours | None = None
    pattern: Pattern | None = None
    pattern_looks: int = 0
    pattern_refuted: bool = False
    sparsity: Pattern | None = None
    sparsity_known: bool = False
    nested: bool = False
    backbone_only: bool = False
    is_analysis: bool = False
    optima: int = 1
    has_stalled: bool = False

    def updated(self, finding: Finding | None) -> Self:
        """Return what is known after this finding."""
        match finding:
            case Repeated(varies):
                return replace(self, varies=varies)
            case TextureFound(texture):
                return replace(self, texture=texture)
            case NoiseMeasured(deviation) if self.texture is not None:
                return replace(self, texture=self.texture.under(deviation))
            case GroupsFound(grouping):
                is_same = self.grouping is not None and self.grouping.structure.groups == grouping.structure.groups
                return replace(self, grouping=grouping, subgroups=self.subgroups if is_same else None)
            case SubgroupsFound(subgroups):
                return replace(self, subgroups=subgroups)
            case NeighboursFound(neighbours):
                return replace(self, neighbours=neighbours)
            case DirectionsCounted(count):
                return replace(self, directions=count)
            case TermPatternFound(pattern):
                return replace(self, pattern=pattern, pattern_looks=self.pattern_looks + 1, pattern_refuted=False)
            case PatternRefuted() if self.pattern_looks >= _PATTERN_LOOKS:
                return replace(self, pattern=None)
            case PatternRefuted():
                return replace(self, pattern_refuted=True)
            case SparsityFound(pattern):
                return replace(self, sparsity=pattern, sparsity_known=True)
            case SlowDescent():
                return replace(self, slow=True)
            case Stalled():
                return replace(self, has_stalled=True)
            case Stagnated():
                return replace(self, stagnated=True)
        return self

    @property
    def error(self) -> float:
        """The most by which a cost is wrong through noise or few digits, as a share of it."""
        return self.texture.error if self.texture else 0.0

    @property
    def roughness(self) -> float:
        """What a difference must overcome to show the trend, as a share of the cost. It includes ripples."""
        return self.texture.roughness if self.texture else 0.0

    @property
    def noisy(self) -> bool:
        """Whether the same point gives other values each time, however slightly."""
        return bool(self.varies or (self.texture and self.texture.noisy))

    @property
    def loud(self) -> bool:
        """Whether the noise is so large that single costs cannot be compared."""
        return bool(self.texture and self.texture.loud)

    @property
    def coarse(self) -> bool:
        """Whether the cost has so few digits, or such plateaus, that small steps do not change it."""
        return self.error >= _COARSE

    @property
    def smooth(self) -> bool:
        """Whether the cost was examined, and showed no kinks, ripples or plateaus.

        Noise in its last digits is allowed.
        """
        return self.texture is not None and not (self.texture.kinked or self.texture.ripples or self.coarse)

    @property
    def trusted_pattern(self) -> Pattern | None:
        """The pattern of the terms, unless it has been refuted."""
        return None if self.pattern_refuted else self.pattern

    @property
    def terms_split(self) -> bool:
        """Whether the terms fall into sets that share no variable, and can be searched side by side."""
        if self.trusted_pattern is None or self.traits.constrained or self.nested:
            return False
        structure = self.trusted_pattern.structure
        return len(structure.groups) + len(structure.independent) > 1

    @property
    def straighten(self) -> Straightening | None:
        """An increasing map that turns the cost into a sum over the groups, if it needs one and has one."""
        straighten = self.grouping and self.grouping.straighten
        # A new scale would make every search begin again, and the search for several optima lose its archive.
        if straighten and straighten.exact and not self.traits.constrained and self.optima == 1:
            return straighten
        return None

    def merits(self, values: Values) -> Vector:
        """Return what the searches are to minimise in place of the objective. It has the same best point."""
        if self.traits.constrained:
            return values.feasible_first
        straighten = self.straighten
        return straighten(values.objective) if straighten else values.objective

    @property
    def pairs(self) -> Any:
        """The pairs of variables that interact, as a sparse array. It is None unless they are known to be few."""
        if self.trusted_pattern is not None:
            return self.trusted_pattern.neighbours
        return self.neighbours and self.neighbours.matrix

    @property
    def structure(self) -> Structure | None:
        """The groups as the user is to see them, from the costs or else from the terms."""
        if self.grouping is None:
            return self.pattern.structure if self.pattern else None
        return replace(self.grouping.structure, subgroups=self.subgroups or [])

    def parts(self, size: int) -> list[tuple[str, Indices]]:
        """Return the kind and the variables of each part that is to be searched.

        The whole comes first. If all its variables are of one kind, it has that kind.
        """
        everything = np.arange(size)
        if self.grouping is None or self.traits.constrained or self.loud:
            return [(WHOLE, everything)]
        structure = self.grouping.structure
        parts = [(GROUPS, variables) for variables in _bundled(structure.groups, 1)]
        for kind, variables in ((INDEPENDENT, structure.independent), (UNKNOWN, structure.unknown)):
            if variables:
                parts.append((kind, np.array(variables)))

        if len(parts) == 1:
            parts = [(parts[0][0], everything)]
        elif size <= _LARGEST_UNSPLIT:
            return [(WHOLE, everything)]
        else:
            parts.insert(0, (WHOLE, everything))

        in_chains = {variable for group in structure.groups if len(group) > _LEAST_CHAIN for variable in group}
        subgroups = [subgroup for subgroup in self.subgroups or [] if subgroup[0] in in_chains]
        return parts + [(SUBGROUPS, variables) for variables in _bundled(subgroups, _LEAST_SUBGROUP)]


def _bundled(sets: list[list[int]], least: int) -> list[Indices]:
    """Join neighbouring sets, until each has `least` variables and they are not too many."""
    if len(sets) > _MOST_PARTS:
        least = max(least, sum(map(len, sets)) // _MOST_PARTS)
    bundles: list[set[int]] = []
    for variables in sets:
        if not bundles or len(bundles[-1]) >= least:
            bundles.append(set())
        bundles[-1].update(variables)
    return [np.array(sorted(bundle)) for bundle in bundles]
