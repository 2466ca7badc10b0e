"""The parts of a problem, and the arms that each kind of part gets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Indices
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.methods.adaptive import FULL_UP_TO, Evolution, usual_population
from scaleda.methods.auto.arm import Arm
from scaleda.methods.auto.gradient_arms import Focus, Hops, Polish
from scaleda.methods.auto.population_arms import Funnel, Near, Patient, Subspace, Wide
from scaleda.methods.auto.sweep import Sweep
from scaleda.structure.summary import Structure

WHOLE, GROUPS, INDEPENDENT = "all variables at once", "the groups", "the independent variables"
_MOST_GROUPS = 200  # more are bundled, since each part keeps several models
_MANY = 64  # variables, from which it pays to look for the few that matter


@dataclass
class Part(Stored):
    """Variables whose share of the cost simply adds to the rest. `gained` is how far that share has fallen."""

    kind: str
    variables: Indices
    gained: float = 0.0
    few_directions: bool = False


def parts_of(structure: Structure) -> list[Part]:
    bundles = np.array_split(np.arange(len(structure.groups)), min(_MOST_GROUPS, len(structure.groups) or 1))
    groups = [[variable for group in bundle for variable in structure.groups[group]] for bundle in bundles]
    sets = [*((GROUPS, group) for group in groups), (INDEPENDENT, structure.independent)]
    return [Part(kind, np.array(variables)) for kind, variables in sets if variables]


@dataclass(frozen=True)
class Outfitter(Stored):
    """Makes arms, each with its weight: its share of the turns that are not won by gains."""

    box: Box
    batch: int
    rough: bool = False  # whether tiny steps show noise or rounding, and not the slope

    @cached_property
    def rows(self) -> int:
        """The most rows in an arm's batch. More would leave the processor's cache, and delay the other arms."""
        return max(8, min(self.box.batch_rows, max(256, self.batch)))

    @property
    def _most(self) -> int:
        return max(8, self.box.batch_rows)

    def _population(self, size: int) -> int:
        return max(usual_population(size), min(self.batch, self._most))

    def arms(self, part: Part) -> list[tuple[Arm, float]]:
        box = self.box if part.kind == WHOLE else self.box.part(part.variables)
        count, large = self._population(box.size), box.size > FULL_UP_TO
        arms: list[tuple[Arm, float]] = [
            (
                Wide(box, "diagonal" if large or part.kind == INDEPENDENT else "full", count, self._most),
                0.5 if large else 1,
            ),
            (Near(box, "limited" if large else "full", count, self._most), 0.25),
        ]
        if large:
            arms.append((Funnel(box, "", max(count, min(300, self._most)), self._most), 0.7))
        if box.size >= _MANY:
            arms.append((Subspace(box, "full", max(8, min(self.batch, self._most)), self._most), 0.08))
        if continuous := int((box.step == 0).sum()):
            arms += [
                (Polish(box, self.rows, rough=self.rough), 4),
                (Hops(box, self.rows, rough=self.rough), 0.1 if large else 0.3),
            ]
        if continuous >= _MANY and part.kind != INDEPENDENT:
            arms.append((Focus(box, self.rows, rough=self.rough), 0.1))
        return arms

    def sweep(self, part: Part) -> tuple[Arm, float]:
        independent = part.kind == INDEPENDENT
        weight = 8 if independent else 2 if self.rough else 0.1  # roughness hides whether they are independent
        return Sweep(self.box.part(part.variables), self.rows, independent), weight

    def arms_for_noise(self) -> list[tuple[Arm, float]]:
        shapes = ["limited", "diagonal"] if self.box.size > FULL_UP_TO else ["full"]
        count = self._population(self.box.size)
        return [(Patient(Evolution(self.box, shape, count), self._most), 2 / len(shapes)) for shape in shapes]
