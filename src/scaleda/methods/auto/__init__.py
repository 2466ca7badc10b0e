"""The default method, which learns what kind of problem it has and shares the evaluations among searches that suit it.

Read `portfolio.py` first: it runs the searches. `table.py` lists them, `policy.py` gives each its weight, and
`sharing.py` turns weights and gains into turns. docs/auto.md tells the same without the code.
"""

from dataclasses import dataclass

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.auto.findings import Findings
from scaleda.methods.auto.portfolio import Portfolio
from scaleda.methods.base import Method, Search, register
from scaleda.problem.description import Traits
from scaleda.rules import option, whole


@register("auto", "finds the problem's structure, and chooses models for its parts (the default)")
@dataclass(frozen=True, kw_only=True)
class Auto(Method, tag="method/auto"):
    """The settings of the default method.

    It never looks at the budget, so a run that is stopped early is the run that was planned for that length.

    Args:
        batch: The fewest points that a batch should have, so that as many workers can run in step.
        optima: How many distinct optima to look for. With more than 1, most of the run goes to finding other basins
            and refining each, and `result.optima` lists up to that many. The default, 1, seeks only the best, and
            lists the basins that it happened to meet.
    """

    _endless = _frugal = True

    batch: int = option(1, whole(1), "points that a batch should have at least, for that many workers in step")
    optima: int = option(1, whole(1), "distinct optima to look for and refine")

    def _start(self, box: Box, rng: Generator) -> Search:
        return self._start_unwrapped(box, Traits(), rng)

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Portfolio.for_user(box, Findings(traits, optima=self.optima), rng, self.batch)


@register("backbone", "auto's own distributions, without its probes and descents")
@dataclass(frozen=True, kw_only=True)
class Backbone(Method, tag="method/backbone"):
    """The estimation-of-distribution search that is always at work in `auto`, by itself. Its name is "backbone".

    It takes every kind of variable, constraints and noise. It assumes nothing of the cost, and learns nothing of its
    structure.

    Args:
        batch: The fewest points that a batch should have, so that as many workers can run in step.
    """

    _endless = _frugal = True

    batch: int = option(1, whole(1), "points that a batch should have at least, for that many workers in step")

    def _start(self, box: Box, rng: Generator) -> Search:
        return self._start_unwrapped(box, Traits(), rng)

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Portfolio.for_user(box, Findings(traits, backbone_only=True), rng, self.batch)
