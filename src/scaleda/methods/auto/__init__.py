"""The default method. It measures the problem, gives each part its own arms, and spends where that pays."""

from dataclasses import dataclass

from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.auto.parts import Outfitter
from scaleda.methods.auto.search import Portfolio
from scaleda.methods.base import Method, Search, register
from scaleda.rules import option, whole


@register("auto", "finds the problem's structure, and chooses models for its parts (the default)")
@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """It never looks at the budget, so a run that is stopped early is the run planned for that length."""

    _endless = True

    batch: int = option(1, whole(1), "points that a batch should have at least; raise it for over 8 workers")

    def _start(self, box: Box, rng: Generator) -> Search:
        return Portfolio(Outfitter(box, self.batch), box.low)
