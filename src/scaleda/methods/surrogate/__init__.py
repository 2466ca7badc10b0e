"""Bayesian optimisation in a trust region, for a few expensive evaluations.

The first points are a Latin hypercube. After that, a Gaussian process (see `models/gaussian_process.py`) models a
logarithm of the known costs. If some points are infeasible or have failed, a second process models that. The *score* of
a candidate is the logarithm of its expected improvement times its chance of being feasible, and the next point is the
candidate with the highest score.

The candidates are drawn at random in a trust region around the best point, as in TuRBO (Eriksson and others 2019), and
the best of them is refined along the model's slope. The region grows after a gain, and shrinks after a miss. Once it
has stopped paying, every other point is chosen from the whole box. All of this happens in the units of
`models/unit_cube.py`, in which each range runs from 0 to 1.

`search.py` holds the state of a run, `known.py` selects the points that the processes keep, `score.py` turns their
values into a score, and `candidates.py` draws the points that are scored.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from scaleda.common.box import Box
from scaleda.methods.base import Method, Search, register
from scaleda.methods.surrogate.search import Surrogate
from scaleda.models.gaussian_process import Kernel
from scaleda.models.unit_cube import UnitCube
from scaleda.problem.description import Traits
from scaleda.rules import option, whole


@register("gp", "a Gaussian process in a trust region, for a few dear evaluations")
@dataclass(frozen=True, kw_only=True)
class GaussianProcess(Method, tag="method/gp"):
    """Bayesian optimisation with a Gaussian process, for up to a few hundred expensive evaluations.

    Each point has the most expected improvement within a trust region around the best. A second process gives the
    chance that a point is feasible and does not fail. The method takes integers, choices and constraints, and suits up
    to about 30 variables. A point takes up to a millisecond to choose. After 120 evaluations it chooses several at
    once, so that a long run stays quick. Its name is "gp".

    Sources: the trust region is that of Eriksson and others (2019), and the prior of the kernel's lengths that of
    Hvarfner, Hellsten and Nardi (2024).

    Args:
        design: The number of points in the Latin hypercube that fills the box before a model is fitted, at least 2.
            Points that are known already count towards it. The default is 8.
    """

    _frugal = True

    design: int = option(8, whole(2), "points that fill the space at first")

    def _start(self, box: Box, rng: Generator) -> Search:
        kernel = Kernel.of(UnitCube(box).owners)
        known, pending = np.empty((2, 0, box.size))
        return Surrogate(box, self.design, of_costs=kernel, of_limits=kernel, known=known, pending=pending)

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return self._start(box, rng)
