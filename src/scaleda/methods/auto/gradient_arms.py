"""The arms that follow gradients."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import Box
from scaleda.kernels.normal import normal
from scaleda.methods.auto.arm import Arm, Standing
from scaleda.methods.auto.descent import Descent

_FOCUS = 24  # variables


@dataclass
class Polish(Arm):
    """Descends from the best point."""

    title = "gradient descent"
    refines = True

    box: Box
    rows: int
    descent: Descent | None = None
    behind: bool = True
    rough: bool = False

    def ask(self, best: Vector, rng: Generator) -> Points:
        if self.descent is None:
            self.descent, self.behind = Descent.at(best, self.box, self.rows, self.rough), False
        elif self.behind and self.descent.between_steps:
            self.descent.jump(best)
            self.behind = False
        return self.descent.ask(rng)

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        assert self.descent is not None
        self.behind = self.behind and not standing.least < standing.record
        self.descent.tell(costs)

    def overtaken(self) -> None:
        self.behind = True

    @property
    def appetite(self) -> float:
        """It fades with use: a smooth problem is solved early, and steady gains earn turns anyway."""
        if self.descent is None:
            return 1.0
        if self.descent.finished and not self.behind:
            return 0.0
        return 0.03 + 1 / (1 + (self.descent.iterations / (60 + self.box.size)) ** 2)


@dataclass
class Focus(Arm):
    """Measures the whole gradient, and then spends as much again on its steepest few variables.

    In a chain, or where few variables matter, most of a gradient is wasted.
    """

    title = "descent in the steepest variables"
    window = 24
    refines = True

    box: Box
    rows: int
    descent: Descent | None = None
    narrow: bool = False
    asleep: bool = False
    rough: bool = False

    def ask(self, best: Vector, rng: Generator) -> Points:
        self.descent = self.descent or Descent.at(best, self.box, self.rows, self.rough)
        if self.narrow and self.descent.between_steps and not self.descent.iterations:
            self.descent.jump(best)
        return self.descent.ask(rng)

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        descent = self.descent
        assert descent is not None
        descent.tell(costs)
        if descent.spacing or descent.iterations > max(20, self.box.size // _FOCUS):
            self.asleep = descent.iterations < 3
            self.descent, self.narrow = None, False
        elif not self.narrow and descent.gradient is not None:
            steepest = descent.active[np.argsort(-np.abs(descent.gradient))[:_FOCUS]]
            self.descent, self.narrow = Descent.at(descent.x, self.box, self.rows, self.rough, steepest), True

    def overtaken(self) -> None:
        self.asleep = False

    @property
    def appetite(self) -> float:
        return 0.0 if self.asleep else 1.0


@dataclass
class Hops(Arm):
    """Descends from new starts: the best of a uniform survey, or of some leaps from the best point."""

    title = "descents from new starts"

    box: Box
    rows: int
    descent: Descent | None = None
    blanks: int = 0  # surveys in a row whose costs were all alike
    rough: bool = False

    def ask(self, best: Vector, rng: Generator) -> Points:
        if self.descent is not None:
            return self.descent.ask(rng)
        count = min(self.rows, 8 << min(self.blanks, 8))
        if self.blanks or rng.random() < 0.4:
            return self.box.uniform(count, rng)
        return normal(rng, count, best, self.box.width * 10 ** rng.uniform(-1.7, -0.7))

    def tell(self, points: Points, costs: Vector, standing: Standing, rng: Generator) -> None:
        if self.descent is None:
            self.blanks = self.blanks + 1 if standing.least == costs.max() else 0
            self.descent = None if self.blanks else Descent.at(points[costs.argmin()], self.box, self.rows, self.rough)
            return
        self.descent.tell(costs)
        gains, gap = self.descent.gains, standing.least - standing.record
        hopeless = len(gains) == 5 and sum(gains) < 0.02 * gap and gains[-1] <= max(gains[:-1])
        # Once it leads, the arm that polishes takes over.
        if self.descent.spacing or (self.descent.between_steps and (hopeless or gap < 0)):
            self.descent = None
