"""The probes of `structure/`, each as a local search of one step that ends with a discovery."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.methods.auto.findings import Findings
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import SURVEY, Iterate, LocalSearch, Scene, batch_limit, evaluate
from scaleda.methods.local.differences import tables
from scaleda.methods.local.driver import LocalMethod
from scaleda.structure.corners import Corners
from scaleda.structure.directions import count_directions
from scaleda.structure.interactions import find_groups
from scaleda.structure.neighbours import find_neighbours, guess_neighbours
from scaleda.structure.overlaps import find_subgroups
from scaleda.structure.pattern import depends_on_few, find_pattern
from scaleda.structure.script import Script, inward
from scaleda.structure.texture import examine

_ROUNDING = 1e-9  # of a value

Discoveries = Script[dict[str, Any]]


@dataclass(frozen=True, kw_only=True)
class Survey(Method, tag="probe/survey"):
    """Uniform points, ever more of them, for as long as no cost is finite."""

    findings: Findings

    def _start(self, box: Box, rng: Generator) -> Search:
        return Surveying(box, self.findings)


@dataclass
class Surveying(Search, tag="auto/survey"):
    box: Box
    findings: Findings
    spent: int = 0

    def ask(self, rng: Generator) -> Points:
        points = self.box.uniform(max(SURVEY, min(batch_limit(self.box), self.spent)), rng)
        return points if (region := self.findings.traits.polytope) is None else region.repair(points)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.spent += len(points)


@dataclass(frozen=True, kw_only=True)
class Probe(LocalMethod):
    findings: Findings

    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        raise NotImplementedError

    def _search(self, box: Box) -> "Probing":
        return Probing(box=box, probe=self)


@dataclass(kw_only=True)
class Probing(LocalSearch, tag="auto/probing"):
    probe: Probe
    ended: bool = False

    def step(self, scene: Scene) -> Script[None]:
        self.found = yield from self.probe._script(self.box, scene.best, scene.rng)
        self.ended = True

    @property
    def converged(self) -> str:
        return "the probe has ended" if self.ended else ""


class RepeatProbe(Probe, tag="probe/repeat"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        outputs = tables(at.known, "objective", *([] if at.known.residuals is None else ["residuals"]))
        repeats = np.tile(at.point, (self.findings.draws, 1))
        query = evaluate(repeats, lambda _, values: outputs(values))._replace(afresh=self.findings.is_retest)
        varies = _differ(again := (yield query), outputs(at.known))
        if varies and self.findings.start_given:  # a cost that was told from elsewhere may differ for other reasons
            varies = _differ(np.vstack([again, (yield query._replace(afresh=True))]), again[:1])
        return {"varies": varies}


def _differ(again: Matrix, before: Matrix) -> bool:
    """Whether any repeat that did not fail gave other values."""
    again = again[np.isfinite(again[:, 0])]
    return bool(np.isfinite(before[0, 0])) and not np.allclose(again, before, _ROUNDING, _ROUNDING**2)


class TextureProbe(Probe, tag="probe/texture"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        return {"texture": (yield from examine(box, at.point, at.objective, self.findings.start_given, rng))}


class GroupProbe(Probe, tag="probe/groups"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        cost, error, earlier = at.objective, self.findings.error, self.findings.grouping
        if earlier is not None and error:  # a fixed number of decimals is a larger share of a smaller cost
            error = max(error, (yield from examine(box, at.point, cost, False, rng)).error)
        return {"grouping": (yield from find_groups(box, at.point, cost, error, earlier, rng))}


class OverlapProbe(Probe, tag="probe/overlaps"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        grouping = self.findings.grouping
        assert grouping is not None
        steps = inward(box, at.point, grouping.steps)
        corners = Corners(at.point, steps, np.arange(box.size), self.findings.error, grouping.straighten)
        pairs = found.matrix if (found := self.findings.neighbours) and found.settled else None
        return {"subgroups": (yield from find_subgroups(corners, grouping.structure.groups, pairs, rng))}


class OffsetProbe(Probe, tag="probe/offsets"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        return {"neighbours": (yield from guess_neighbours(box, at.point, self.findings.error, rng))}


class PairProbe(Probe, tag="probe/pairs"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        found = yield from find_neighbours(box, at.point, self.findings.error, self.findings.pairs, rng)
        return {"neighbours": found}


class DirectionProbe(Probe, tag="probe/directions"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        return {"directions": (yield from count_directions(box, at.point, rng))}


class PatternProbe(Probe, tag="probe/pattern"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        pattern = (
            None if at.known.terms is None else (yield from find_pattern(box, at.point, tables(at.known, "terms"), rng))
        )
        if pattern and self.findings.pattern:
            pattern = pattern.joined(self.findings.pattern)
        return {"pattern": pattern, "pattern_looks": self.findings.pattern_looks + 1, "pattern_refuted": False}


class SparsityProbe(Probe, tag="probe/sparsity"):
    def _script(self, box: Box, at: Iterate, rng: Generator) -> Discoveries:
        """The cost goes first: where it depends on most variables, its gradient alone takes as many evaluations."""
        pattern = None
        if (yield from depends_on_few(box, at.point, at.objective, rng)):
            pattern = yield from find_pattern(box, at.point, tables(at.known, "objective", "residuals"), rng)
        return {"sparsity": pattern if pattern and pattern.saves else None, "sparsity_known": True}
