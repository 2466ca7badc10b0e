"""The search behind `scaleda.analyze`: a portfolio that runs for the sake of its findings.

Its probes go before all searches. The searches run only where light variables hide behind heavy ones: they lower the
heavy variables' share of the cost, until the probe for groups can take another look.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points
from scaleda.common.box import Box
from scaleda.methods.auto.entry import Part
from scaleda.methods.auto.findings import INDEPENDENT, UNKNOWN, Findings
from scaleda.methods.auto.portfolio import Portfolio
from scaleda.methods.auto.rows import Role
from scaleda.methods.base import Method, Search
from scaleda.problem.description import Traits

_MOST_FAILURES = 1000  # The analysis gives up after so many evaluations without a finite cost.

# The searches go on only while the cost halves within so many evaluations for each variable. More patience would
# uncover more light variables on hard problems, at a price that nobody expects of an analysis.
_PATIENCE = 300


@dataclass(frozen=True, kw_only=True)
class Analysis(Method, tag="method/analysis"):
    """The settings of an analysis. There are none to choose."""

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Analysing.of(box, Findings(traits, directions=0, nested=True, is_analysis=True))


@dataclass
class Analysing(Portfolio, tag="auto/analysing"):
    """`halved_to` is the size of the cost when it last halved or a probe last ran, after `halved_at` evaluations."""

    halved_to: float = np.inf
    halved_at: int = 0

    @property
    def _probes(self) -> list[int]:
        return self.roster.with_role(Role.PROBE)

    def _revise(self, findings: Findings) -> None:
        super()._revise(findings)
        light_parts = filter(self._is_light, self.roster.parts[1:])
        self.roster.scheduler.first = self._probes
        self.roster.scheduler.spare = [number for part in light_parts for number in part.entries]

    def _is_light(self, part: Part) -> bool:
        """Whether no search of this part could lower the cost enough for another look."""
        grouping = self.findings.grouping
        if grouping is None or part.kind not in (INDEPENDENT, UNKNOWN):
            return False
        return bool(grouping.effects[part.variables].sum() < grouping.revisit)

    def ask(self, rng: Generator) -> Points:
        if self._probes or abs(self.context.cost) < self.halved_to / 2:
            self.halved_to, self.halved_at = abs(self.context.cost), self.tally.evaluations
        return super().ask(rng)

    @property
    def converged(self) -> str:
        evaluations = self.tally.evaluations
        if not self.findings.started:
            return "no cost is finite" if evaluations > _MOST_FAILURES else ""
        awaits_another_look = self.findings.grouping and self.findings.grouping.revisit
        is_gaining = evaluations < self.halved_at + _PATIENCE * self.roster.box.size
        return "" if self._probes or (awaits_another_look and is_gaining) else "the probes have ended"
