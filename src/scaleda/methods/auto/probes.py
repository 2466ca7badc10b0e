"""The probes, as searches that the portfolio can give turns to.

The algorithms are in `structure/`. Here each becomes a local search with a single step, which looks around the best
point and ends with a finding.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.tolerances import SAME_RESULT
from scaleda.methods.auto.findings import (
    DirectionsCounted,
    Findings,
    GroupsFound,
    NeighboursFound,
    Repeated,
    SparsityFound,
    SubgroupsFound,
    TermPatternFound,
    TextureFound,
)
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import SURVEY, Iterate, LocalSearch, Scene, batch_limit, evaluate
from scaleda.methods.local.differences import tables
from scaleda.methods.local.driver import LocalMethod
from scaleda.methods.protocols import Finding
from scaleda.structure.corners import Corners
from scaleda.structure.directions import count_directions
from scaleda.structure.interactions import find_groups
from scaleda.structure.neighbours import find_neighbours, guess_neighbours
from scaleda.structure.overlaps import find_subgroups
from scaleda.structure.pattern import depends_on_few, find_pattern
from scaleda.structure.script import Script, inward
from scaleda.structure.texture import examine


@dataclass(frozen=True, kw_only=True)
class Survey(Method, tag="probe/survey"):
    """The settings of the search that runs for as long as no cost is finite."""

    findings: Findings

    def _start(self, box: Box, rng: Generator) -> Search:
        return Surveying(box, self.findings)


@dataclass
class Surveying(Search, tag="auto/survey"):
    """It asks for uniform points within any linear constraints, in batches that double."""

    box: Box
    findings: Findings
    spent: int = 0

    def ask(self, rng: Generator) -> Points:
        count = max(SURVEY, min(batch_limit(self.box), self.spent))
        points, region = self.box.uniform(count, rng), self.findings.traits.polytope
        return points if region is None else region.repair(points)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.spent += len(points)


@dataclass(frozen=True, kw_only=True)
class Probe(LocalMethod):
    """The settings of a probe: what was known when it began."""

    findings: Findings

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        raise NotImplementedError

    def _search(self, box: Box) -> "Probing":
        return Probing(box=box, probe=self)


@dataclass(kw_only=True)
class Probing(LocalSearch, tag="auto/probing"):
    """A probe at work."""

    probe: Probe
    ended: bool = False

    def step(self, scene: Scene) -> Script[None]:
        self.finding = yield from self.probe._script(self.box, scene.best, scene.rng)
        self.ended = True

    @property
    def converged(self) -> str:
        return "the probe has ended" if self.ended else ""


class RepeatProbe(Probe, tag="probe/repeat"):
    """It evaluates the best point again, to see whether the cost or a constraint is noisy."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        names = ["objective"] if best.known.excesses is None else ["objective", "excesses"]
        outputs = tables(best.known, *names)
        repeats = np.tile(best.point, (self.findings.retest_draws, 1))
        query = evaluate(repeats, lambda _, values: outputs(values))
        again = yield query._replace(afresh=self.findings.is_retest)
        varies = _differ(again, outputs(best.known))
        if varies and self.findings.start_given:  # A cost that was told from elsewhere may differ for other reasons.
            once_more = yield query._replace(afresh=True)
            varies = _differ(np.vstack([again, once_more]), again[:1])
        return Repeated(varies)


def _differ(repeats: Matrix, before: Matrix) -> bool:
    """Whether any repeat that did not fail gave other values."""
    repeats = repeats[np.isfinite(repeats[:, 0])]
    return bool(np.isfinite(before[0, 0])) and not np.allclose(repeats, before, SAME_RESULT, SAME_RESULT**2)


class TextureProbe(Probe, tag="probe/texture"):
    """It looks for noise, few digits and ripples, along a short line."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        texture = yield from examine(box, best.point, best.objective, self.findings.start_given, rng)
        return TextureFound(texture)


class GroupProbe(Probe, tag="probe/groups"):
    """It finds the groups of variables that add up separately. A later look goes on from the last."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        cost, error, earlier = best.objective, self.findings.error, self.findings.grouping
        if earlier is not None and error:  # A fixed number of decimals is a larger share of a smaller cost.
            texture = yield from examine(box, best.point, cost, False, rng)
            error = max(error, texture.error)
        grouping = yield from find_groups(box, best.point, cost, error, earlier, rng)
        return GroupsFound(grouping)


class OverlapProbe(Probe, tag="probe/overlaps"):
    """It finds the overlapping sets of which a group is a chain."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        grouping, neighbours = self.findings.grouping, self.findings.neighbours
        assert grouping is not None
        steps = inward(box, best.point, grouping.steps)
        corners = Corners(best.point, steps, np.arange(box.size), self.findings.error, grouping.straighten)
        pairs = neighbours.matrix if neighbours and neighbours.settled else None
        subgroups = yield from find_subgroups(corners, grouping.structure.groups, pairs, rng)
        return SubgroupsFound(subgroups)


class OffsetProbe(Probe, tag="probe/offsets"):
    """It guesses the neighbours on a grid or chain from the order of the variables, and checks the guess."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        neighbours = yield from guess_neighbours(box, best.point, self.findings.error, rng)
        return NeighboursFound(neighbours)


class PairProbe(Probe, tag="probe/pairs"):
    """It finds exactly the pairs of variables that interact, in any order."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        neighbours = yield from find_neighbours(box, best.point, self.findings.error, self.findings.pairs, rng)
        return NeighboursFound(neighbours)


class DirectionProbe(Probe, tag="probe/directions"):
    """It counts the directions on which the cost depends, if they are few."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        count = yield from count_directions(box, best.point, rng)
        return DirectionsCounted(count)


class PatternProbe(Probe, tag="probe/pattern"):
    """It finds which variables each term depends on. A later look adds to what the last one found."""

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        if best.known.terms is None:
            return TermPatternFound(None)
        pattern = yield from find_pattern(box, best.point, tables(best.known, "terms"), rng)
        if pattern and self.findings.pattern:
            pattern = pattern.joined(self.findings.pattern)
        return TermPatternFound(pattern)


class SparsityProbe(Probe, tag="probe/sparsity"):
    """It finds which variables the cost and each constraint depend on.

    The cost goes first. If that depends on most variables, no pattern of the constraints would save an evaluation.
    """

    def _script(self, box: Box, best: Iterate, rng: Generator) -> Script[Finding]:
        cost_is_sparse = yield from depends_on_few(box, best.point, best.objective, rng)
        if not cost_is_sparse:
            return SparsityFound(None)
        pattern = yield from find_pattern(box, best.point, tables(best.known, "objective", "excesses"), rng)
        return SparsityFound(pattern if pattern and pattern.saves else None)
