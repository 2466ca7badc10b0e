"""`auto` for the sake of its findings: the probes, and the searches only where they must uncover something."""

from dataclasses import dataclass
from typing import Any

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

_FRUITLESS = 1000  # evaluations without a finite cost
_PATIENCE = 300  # evaluations for each variable, in which the cost must halve for the searches to go on


@dataclass(frozen=True, kw_only=True)
class Analysis(Method, tag="method/analysis"):
    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Analysing.of(box, Findings(traits, directions=0, nested=True))


@dataclass
class Analysing(Portfolio, tag="auto/analysing"):
    mark: float = np.inf  # the size of the cost when it last halved
    marked: int = 0

    @property
    def _probes(self) -> list[int]:
        return self.roster.with_role(Role.PROBE)

    def _revise(self, discoveries: dict[str, Any]) -> None:
        super()._revise(discoveries)
        self.roster.scheduler.only = self._probes
        self.roster.scheduler.spare = [
            n for part in self.roster.parts[1:] if self._is_light(part) for n in part.entries
        ]

    def _is_light(self, part: Part) -> bool:
        """Whether no search of it could lower the cost enough for another look."""
        grouping = self.findings.grouping
        is_ungrouped = part.kind in (INDEPENDENT, UNKNOWN)
        return bool(grouping and is_ungrouped and grouping.effects[part.variables].sum() < grouping.revisit)

    def ask(self, rng: Generator) -> Points:
        if self._probes or abs(self.context.cost) < self.mark / 2:
            self.mark, self.marked = abs(self.context.cost), self.evaluations
        return super().ask(rng)

    @property
    def converged(self) -> str:
        if not self.findings.started:
            return "no cost is finite" if self.evaluations > _FRUITLESS else ""
        hopeful = self.findings.grouping and self.findings.grouping.revisit
        patient = self.evaluations < self.marked + _PATIENCE * self.roster.box.size
        return "" if self._probes or (hopeful and patient) else "the probes have ended"
