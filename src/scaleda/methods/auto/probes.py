"""The probes of `structure/`, each as a search that ends with a discovery."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.auto.findings import Findings
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import SURVEY, batch_limit
from scaleda.structure.corners import Corners
from scaleda.structure.directions import count_directions
from scaleda.structure.interactions import find_groups
from scaleda.structure.overlaps import find_subgroups
from scaleda.structure.pattern import find_pattern
from scaleda.structure.script import Query, Script, inward
from scaleda.structure.texture import examine

Discoveries = Script[dict[str, Any]]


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
class Probe(Method):
    """It looks around the point that it is shown first."""

    findings: Findings

    def _script(self, box: Box, point: Vector, values: Values, rng: Generator) -> Discoveries:
        raise NotImplementedError

    def _start(self, box: Box, rng: Generator) -> Search:
        return Probing(self, box, int(rng.integers(2**63)))


class Survey(Probe, tag="probe/survey"):
    """Uniform points, ever more of them, for as long as no cost is finite."""

    def _start(self, box: Box, rng: Generator) -> Search:
        return Surveying(box, self.findings)


class TextureProbe(Probe, tag="probe/texture"):
    def _script(self, box: Box, point: Vector, values: Values, rng: Generator) -> Discoveries:
        return {"texture": (yield from examine(box, point, float(values.objective[0]), self.findings.start_given, rng))}


class GroupProbe(Probe, tag="probe/groups"):
    def _script(self, box: Box, point: Vector, values: Values, rng: Generator) -> Discoveries:
        cost, error, earlier = float(values.objective[0]), self.findings.error, self.findings.grouping
        if earlier is not None and error:  # a fixed number of decimals is a larger share of a smaller cost
            error = max(error, (yield from examine(box, point, cost, False, rng)).error)
        return {"grouping": (yield from find_groups(box, point, cost, error, earlier, rng))}


class OverlapProbe(Probe, tag="probe/overlaps"):
    def _script(self, box: Box, point: Vector, values: Values, rng: Generator) -> Discoveries:
        grouping = self.findings.grouping
        assert grouping is not None
        steps = inward(box, point, grouping.steps)
        corners = Corners(point, steps, np.arange(box.size), self.findings.error, grouping.straighten)
        return {"subgroups": (yield from find_subgroups(corners, grouping.structure.groups, rng))}


class DirectionProbe(Probe, tag="probe/directions"):
    def _script(self, box: Box, point: Vector, values: Values, rng: Generator) -> Discoveries:
        return {"directions": (yield from count_directions(box, point, rng))}


class PatternProbe(Probe, tag="probe/pattern"):
    def _script(self, box: Box, point: Vector, values: Values, rng: Generator) -> Discoveries:
        pattern = None if values.terms is None else (yield from find_pattern(box, point, values.terms.shape[1], rng))
        if pattern and self.findings.pattern:
            pattern = pattern.joined(self.findings.pattern)
        return {"pattern": pattern, "pattern_looks": self.findings.pattern_looks + 1, "pattern_belied": False}


@dataclass
class Probing(Search, tag="auto/probing"):
    """A running script is no plain data. So its `answers` are kept, and it is played again when it has been stored."""

    probe: Probe
    box: Box
    seed: int
    point: Vector | None = None
    values: Values | None = None
    answers: list[Array] = field(default_factory=list)
    parts: list[Array] = field(default_factory=list)  # of the answer to the present query
    ended: bool = False
    workers: int = 1

    def __post_init__(self) -> None:
        self._running: tuple[Discoveries, Query] | None = None
        self._found: dict[str, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_running": None}

    def absorb_values(self, points: Points, values: Values) -> None:
        if self.point is None:
            self.point, self.values = points[0], replace(values)

    def _query(self) -> Query | None:
        if self._running is None and not self.ended:
            assert self.point is not None and self.values is not None
            script = self.probe._script(self.box, self.point, self.values, np.random.default_rng(self.seed))
            answers, self.answers = self.answers, []
            self._resume(script, None)
            for answer in answers:
                # Another machine's rounding may lead the script another way. It then goes on from there.
                if self._running is None or len(answer) != self._running[1].length:
                    self.parts = []
                    break
                self._resume(script, answer)
        return self._running and self._running[1]

    def _resume(self, script: Discoveries, answer: Any) -> None:
        self.answers += [] if answer is None else [answer]
        try:
            with np.errstate(all="ignore"):
                self._running = script, script.send(answer)
        except StopIteration as end:
            self._running, self._found, self.answers, self.ended = None, end.value, [], True

    def widen(self, workers: int, racing: bool) -> None:
        self.workers = workers

    def ask(self, rng: Generator) -> Points:
        if (query := self._query()) is None:
            return np.empty((0, self.box.size))
        done = sum(map(len, self.parts))
        return query.points(slice(done, min(query.length, done + batch_limit(self.box, self.workers))))

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if (query := self._query()) is None or self._running is None:
            return
        with np.errstate(invalid="ignore"):
            self.parts.append(query.read(values))
        if sum(map(len, self.parts)) == query.length:
            answer, self.parts = np.concatenate(self.parts), []
            self._resume(self._running[0], answer)

    def discoveries(self) -> dict[str, Any]:
        found, self._found = self._found, {}
        return found

    @property
    def converged(self) -> str:
        return "the probe has ended" if self.ended else ""
