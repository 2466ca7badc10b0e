"""REMEDA, an EDA in a random embedding of few dimensions (Sanyang 2017, Algorithm 17).

If only a few directions change the cost, a random subspace of about that dimension is likely to hold an optimum. So a
generational method searches a few *coordinates*, which a random matrix maps to all the variables (see
`models/embeddings.py`).

Unless the dimension is given, the search starts with one coordinate. Whenever an embedding has stopped paying, a larger
one follows, until several in a row bring nothing. Unlike in the thesis, each goes on from the best mean so far, because
EMNA cannot travel far. A hashing embedding in a bounded box grows by splitting each coordinate in two. Any other is
drawn afresh, and centred on that mean.
"""

from dataclasses import dataclass, field, replace
from math import ceil, sqrt
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.trace import Trace
from scaleda.methods.base import Method, Search, register
from scaleda.methods.generational import BASE, ELITES, Generational, Generations, inner_method
from scaleda.models.embeddings import KINDS, embed
from scaleda.rules import NONE, SHARE, one_of, option, whole

# A fresh embedding has this many times the dimension of the last. Faster growth tries fewer that are too small, and
# overshoots the dimension that is needed by more.
_GROWTH = 1.5

# After a split, the search starts within this distance of the best coordinates, whose limits are ±1. A shorter distance
# would refine the best point sooner, and explore less.
_RADIUS_AFTER_SPLIT = 1

# The search ends after so many embeddings in a row without a gain. With fewer, some unlucky matrices could end it.
_PATIENCE = 6

# An embedding is judged by its gain over so many generations. It goes on if that closes the first share of its gap to
# the best embedding, and is more than the second share of its cost. Asking for more leaves a poor embedding sooner, and
# cuts a good one short.
_WINDOW = 15
_LEAST_CATCHING_UP = 0.1
_LEAST_GAIN = 1e-4

# A variable counts as bounded if its limits are less than so many starting ranges apart.
_BOUNDED_WITHIN = 10


@register("remeda", "an EDA in a random embedding, for problems with few important directions")
@dataclass(frozen=True, kw_only=True)
class REMEDA(Method, tag="method/remeda"):
    """An EDA in a random embedding, for problems in which only a few directions change the cost.

    The base method searches a few coordinates, which a random matrix maps to all the variables. The matrix is made
    again from its seed for each batch, so a million variables fit. The method does not learn from `x0`. Its name is
    "remeda".

    Sources: Sanyang (2017), Large scale estimation of distribution algorithms for continuous optimisation, chapter 6.
    A hashing embedding grows as in BAxUS (Papenmeier, Nardi and Poloczek 2022).

    Args:
        base: The generational method that searches the coordinates, by name or as settings. The default is "emna".
        dimension: The number of coordinates, which is the thesis's d. With the default, None, it starts at 1 and grows
            whenever progress slows, until six embeddings in a row bring nothing.
        embedding: The kind of matrix. "gaussian" has normal entries, "sign" has entries of ±1, and "sparse" is two
            thirds zeros. With "hashing" each variable follows ± one coordinate, so no point leaves the box. The
            default, None, means "hashing" if any variable is bounded, and "gaussian" otherwise.
        population: The number of points in a generation, at least 2. The default, None, keeps that of `base`.
        selected: The share of the population that the model is fitted to. The default, None, keeps that of `base`.
        elites: The number of best points that are carried into the next generation, or "all". The default, None, keeps
            that of `base`.
    """

    base: str | Generational = option("emna", BASE, "the method that searches the embedding")
    dimension: int | None = option(None, whole(1) | NONE, "of the embedding (None: found as it runs)")
    embedding: str | None = option(None, one_of(*KINDS, None), "its kind (None: hashing if bounded, else gaussian)")
    population: int | None = option(None, whole(2) | NONE, "in place of the base's")
    selected: float | None = option(None, SHARE | NONE, "in place of the base's")
    elites: int | str | None = option(None, ELITES | NONE, "in place of the base's")

    def _start(self, box: Box, rng: Generator) -> Search:
        return Embeddings(self, box, self._embed(box, box.centre, self.dimension or 1, rng))

    def _embed(self, box: Box, centre: Vector, dimension: int, rng: Generator) -> "Embedded":
        """Return a search in a fresh embedding that passes through `centre`."""
        is_bounded = bool((box.upper - box.lower < _BOUNDED_WITHIN * box.width).any())
        default_kind = "hashing" if is_bounded else "gaussian"
        kind = self.embedding or default_kind
        dimension = min(dimension, box.size)
        if kind == "hashing":
            coordinate_box = Box.cube(dimension, radius=1, limit=1 if is_bounded else FAR)
        else:
            coordinate_box = Box.cube(dimension, radius=sqrt(dimension), limit=FAR)
        inner = self._inner(coordinate_box, rng)
        return Embedded(inner, box, centre, kind, seed=int(rng.integers(2**63)))

    def _inner(self, box: Box, rng: Generator) -> Generations:
        """Return the base method's search of a box of coordinates."""
        base = inner_method(self.base, population=self.population, selected=self.selected, elites=self.elites)
        return base._start(box, rng)

    def _split(self, old: "Embedded", around: Vector, rng: Generator) -> "Embedded":
        """Return a search in a hashing embedding with twice the coordinates, which starts `around` the old ones.

        The seed stays the same, so each coordinate splits in two, as in BAxUS (Papenmeier, Nardi and Poloczek 2022).
        The new embedding holds the old one, and does not leave the box either.
        """
        dimension = min(2 * old.inner.box.size, old.box.size)
        start = around[np.arange(dimension) % len(around)]
        low = np.maximum(-1, start - _RADIUS_AFTER_SPLIT)
        high = np.minimum(1, start + _RADIUS_AFTER_SPLIT)
        coordinate_box = replace(Box.cube(dimension, radius=1, limit=1), low=low, high=high)
        return replace(old, inner=self._inner(coordinate_box, rng))


@dataclass
class Embedded(Search, tag="remeda/embedding"):
    """A search in one embedding. With very many variables, it hands out a generation in several batches.

    Attributes:
        inner: The search of the coordinates.
        box: The box of all the variables.
        centre: The point at which all the coordinates are 0.
        kind: The kind of matrix.
        seed: The seed from which the matrix is drawn.
        waiting: The coordinates of the generation under way, or None between generations.
        costs: The costs of its first rows, as far as they have been told.
    """

    inner: Generations
    box: Box
    centre: Vector
    kind: str
    seed: int
    waiting: Points | None = None
    costs: list[float] = field(default_factory=list)

    def _points_at(self, coordinates: Points) -> Points:
        return embed(self.inner.box.clip(coordinates), self.centre, self.box.width / 2, self.kind, self.seed)

    def ask(self, rng: Generator) -> Points:
        if self.waiting is None:
            self.waiting = self.inner.ask(rng)
        untold = self.waiting[len(self.costs) :]
        return self._points_at(untold[: self.box.batch_rows])

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        assert self.waiting is not None
        self.costs += costs.tolist()
        if len(self.costs) == len(self.waiting):
            self.inner.tell(self.waiting, np.array(self.costs), rng)
            self.waiting, self.costs = None, []

    @property
    def mean(self) -> Vector | None:
        centre = self.inner.mean
        return None if centre is None else self._points_at(centre[None])[0]


@dataclass
class Embeddings(Search, tag="remeda/all"):
    """The state of REMEDA: one embedding after another, or a single one if the dimension is given.

    Attributes:
        settings: The method's settings.
        box: The box of all the variables.
        current: The search in the current embedding.
        recent: Its best cost in each of its last generations.
        best: The lowest cost with which an embedding has ended.
        best_mean: The last mean of that embedding, as a point.
        best_dimension: The dimension of that embedding.
        failures: The number of embeddings in a row that ended without a better cost.
        evaluations: The number of points that have been told.
        trace: The dimension in the course of the run.
        best_coordinates: The last mean of the best embedding, in its coordinates.
    """

    settings: REMEDA
    box: Box
    current: Embedded
    recent: list[float] = field(default_factory=list)
    best: float = np.inf
    best_mean: Vector | None = None
    best_dimension: int = 0
    failures: int = 0
    evaluations: int = 0
    trace: Trace = field(default_factory=Trace)
    best_coordinates: Vector | None = None

    def ask(self, rng: Generator) -> Points:
        return self.current.ask(rng)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.current.tell(points, costs, rng)
        self.evaluations += len(costs)
        inner = self.current.inner
        self.trace.add(self.evaluations, inner.box.size)
        if self.settings.dimension is not None or self.current.waiting is not None:
            return
        self.recent = [*self.recent[-_WINDOW:], float(inner.costs[0])]
        if self._is_exhausted():
            self._end_embedding()
            self.current = self._next_embedding(rng)

    def _end_embedding(self) -> None:
        self.failures += 1
        if self.recent[-1] < self.best:
            self.failures = 0
            self.best = self.recent[-1]
            self.best_mean = self.current.mean
            self.best_dimension = self.current.inner.box.size
            self.best_coordinates = self.current.inner.mean
        self.recent = []

    def _next_embedding(self, rng: Generator) -> Embedded:
        coordinate_box = self.current.inner.box
        is_bounded_hashing = self.current.kind == "hashing" and coordinate_box.upper[0] == 1
        if is_bounded_hashing and self.best_coordinates is not None:
            return self.settings._split(self.current, np.clip(self.best_coordinates, -1, 1), rng)
        centre = self.box.centre if self.best_mean is None else self.box.clip(self.best_mean)
        return self.settings._embed(self.box, centre, ceil(_GROWTH * coordinate_box.size), rng)

    def _is_exhausted(self) -> bool:
        """Whether the embedding has nothing more to give, or gains too slowly to catch up with the best one."""
        cost = self.recent[-1]
        gain = self.recent[0] - cost
        gap = max(0.0, cost - self.best)
        needed = max(_LEAST_CATCHING_UP * gap, _LEAST_GAIN * abs(cost))
        is_slow = len(self.recent) > _WINDOW and not gain > needed  # The gain is NaN while every point fails.
        return is_slow or bool(self.current.inner.converged)

    @property
    def _is_current_best(self) -> bool:
        return self.best_mean is None or (bool(self.recent) and self.recent[-1] < self.best)

    @property
    def mean(self) -> Vector | None:
        return self.current.mean if self._is_current_best else self.best_mean

    @property
    def converged(self) -> str:
        if self.failures >= _PATIENCE:
            return f"{_PATIENCE} more embeddings did not improve on that of dimension {self.best_dimension}"
        return self.current.inner.converged

    def learned(self) -> dict[str, Any]:
        dimension = self.current.inner.box.size if self._is_current_best else self.best_dimension
        return {"traces": {"dimension": self.trace.table()}, "dimension": dimension}
