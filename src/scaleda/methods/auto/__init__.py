"""The default method: findings, searches, one table, and a scheduler.

docs/auto.md says how the files fit together.
"""

from dataclasses import dataclass

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.auto.portfolio import Portfolio
from scaleda.methods.base import Method, Search, register
from scaleda.problem.description import Traits
from scaleda.rules import option, whole


@register("auto", "finds the problem's structure, and chooses models for its parts (the default)")
@dataclass(frozen=True, kw_only=True)
class Auto(Method, tag="method/auto"):
    """It never looks at the budget, so a run that is stopped early is the run planned for that length."""

    _endless = _frugal = True

    batch: int = option(1, whole(1), "points that a batch should have at least, for that many workers in step")

    def _start(self, box: Box, rng: Generator) -> Search:
        return self._start_unwrapped(box, Traits(), rng)

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Portfolio.opening(box, traits, rng, self.batch)
