"""What is known of the problem so far, and the parts that it falls into."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from scaleda.common.arrays import Indices, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.auto.opening import OVER
from scaleda.problem.description import Traits
from scaleda.structure.interactions import Grouping
from scaleda.structure.neighbours import Neighbours
from scaleda.structure.pattern import Pattern
from scaleda.structure.straightening import Straightening
from scaleda.structure.summary import Structure
from scaleda.structure.texture import Texture

WHOLE, GROUPS, SUBGROUPS = "all variables at once", "the groups", "the overlapping sets"
INDEPENDENT, UNKNOWN = "the independent variables", "the variables not yet judged"
PROBING = "probing"

_MOST_PARTS = 200  # of one kind; more are bundled, since each part keeps several models
_COARSE = 0.01  # an error, as a share of the cost, that hides most interactions
_UNSPLIT = 4  # variables, up to which parts would save less than a wrong split costs
_LEAST_SUBGROUP = 24  # variables; smaller sets are bundled along their chain, or gains would crawl along it
_PATTERN_LOOKS = 3  # after which a pattern that keeps being refuted is given up

Piece = tuple[str, Indices]  # a kind, and its variables


@dataclass(frozen=True)
class Findings(Stored, tag="auto/findings"):
    """Probes and searches write it, by their `discoveries`. None means that nobody has looked yet."""

    traits: Traits = field(default_factory=Traits)
    started: bool = False  # whether any cost is finite
    start_given: bool = False  # whether that came from the user
    level: float = np.inf  # the size of the best cost, when the findings were last reviewed
    stage: str = OVER  # of the opening
    texture: Texture | None = None
    varies: bool | None = None  # whether a point that was tried again gave other values
    is_retest: bool = False  # whether that is being asked anew
    draws: int = 1  # The test for that takes so many evaluations.
    stagnated: bool = False  # whether a population on all the variables has run to its end
    grouping: Grouping | None = None
    subgroups: list[list[int]] | None = None
    directions: int | None = None  # how many matter, or 0 for many
    slow: bool = False  # whether a descent's gains have stopped falling fast
    neighbours: Neighbours | None = None
    pattern: Pattern | None = None
    pattern_looks: int = 0
    pattern_refuted: bool = False
    sparsity: Pattern | None = None  # of the cost and the constraints, if it saves most of their Jacobian
    sparsity_known: bool = False
    nested: bool = False  # whether this `auto` is a search of another

    def revised(self, discoveries: dict[str, Any]) -> Self:
        if "noise" in discoveries:
            texture = self.texture and self.texture.under(discoveries["noise"])
            discoveries = {name: value for name, value in discoveries.items() if name != "noise"} | {"texture": texture}
        if "grouping" in discoveries:
            same = self.grouping and self.grouping.structure.groups == discoveries["grouping"].structure.groups
            discoveries = {"subgroups": self.subgroups if same else None} | discoveries
        if discoveries.get("pattern_refuted") and self.pattern_looks >= _PATTERN_LOOKS:
            discoveries = {"pattern": None}
        return replace(self, **discoveries)

    @property
    def error(self) -> float:
        return self.texture.error if self.texture else 0.0

    @property
    def roughness(self) -> float:
        return self.texture.roughness if self.texture else 0.0

    @property
    def noisy(self) -> bool:
        return bool(self.varies or (self.texture and self.texture.noisy))

    @property
    def loud(self) -> bool:
        return bool(self.texture and self.texture.loud)

    @property
    def trusted_pattern(self) -> Pattern | None:
        return None if self.pattern_refuted else self.pattern

    @property
    def terms_split(self) -> bool:
        """Whether the terms fall into sets that share no variable, and can be searched side by side."""
        if self.trusted_pattern is None or self.traits.constrained or self.nested:
            return False
        structure = self.trusted_pattern.structure
        return len(structure.groups) + len(structure.independent) > 1

    @property
    def coarse(self) -> bool:
        return self.error >= _COARSE

    @property
    def straighten(self) -> Straightening | None:
        straighten = self.grouping and self.grouping.straighten
        return straighten if straighten and straighten.exact and not self.traits.constrained else None

    def merits(self, values: Values) -> Vector:
        """What the searches minimise."""
        if self.traits.constrained:
            return values.feasible_first
        return values.objective if self.grouping is None or not self.straighten else self.straighten(values.objective)

    @property
    def pairs(self) -> Any:
        """Of variables that interact, as a sparse array, if they are known to be few."""
        if self.trusted_pattern is not None:
            return self.trusted_pattern.neighbours
        return self.neighbours and self.neighbours.matrix

    @property
    def structure(self) -> Structure | None:
        if self.grouping is None:
            return self.pattern.structure if self.pattern else None
        return replace(self.grouping.structure, subgroups=self.subgroups or [])

    def pieces(self, size: int) -> list[Piece]:
        """The whole comes first. If it is all of one kind, it has that kind."""
        everything = np.arange(size)
        if self.grouping is None or self.traits.constrained:
            return [(WHOLE, everything)]
        structure = self.grouping.structure
        sets: list[tuple[str, Any]] = [(GROUPS, group) for group in _bundled(structure.groups, 1)]
        sets += [(INDEPENDENT, structure.independent), (UNKNOWN, structure.unknown)]
        pieces = [(kind, np.array(variables)) for kind, variables in sets if len(variables)]
        if len(pieces) > 1 and size <= _UNSPLIT:
            return [(WHOLE, everything)]
        pieces = [(WHOLE, everything), *pieces] if len(pieces) > 1 else [(pieces[0][0], everything)]
        large = {variable for group in structure.groups if len(group) > 3 * _LEAST_SUBGROUP for variable in group}
        chained = [subgroup for subgroup in self.subgroups or [] if subgroup[0] in large]
        return pieces + [(SUBGROUPS, variables) for variables in _bundled(chained, _LEAST_SUBGROUP)]


def _bundled(sets: list[list[int]], least: int) -> list[Indices]:
    """Neighbouring sets joined, until each has `least` variables and they are not too many."""
    least = max(least, sum(map(len, sets)) // _MOST_PARTS if len(sets) > _MOST_PARTS else 0)
    bundles: list[set[int]] = []
    for variables in sets:
        if not bundles or len(bundles[-1]) >= least:
            bundles.append(set())
        bundles[-1].update(variables)
    return [np.array(sorted(bundle)) for bundle in bundles]
