"""An EDA in a random low-dimensional embedding (Sanyang 2017, Algorithm 17)."""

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

_GROWTH = 1.5
_REACH = 1  # of a coordinate, within which a refined search starts around the best
_PATIENCE = 6  # embeddings in a row that bring nothing, after which the search ends
_WINDOW = 15  # generations over which progress is judged


@register("remeda", "an EDA in a random embedding, for problems with few important directions")
@dataclass(frozen=True, kw_only=True)
class REMEDA(Method, tag="method/remeda"):
    """In the thesis, `dimension` is d."""

    base: str | Generational = option("emna", BASE, "the method that searches the embedding")
    dimension: int | None = option(None, whole(1) | NONE, "of the embedding (None: found as it runs)")
    embedding: str | None = option(None, one_of(*KINDS, None), "its kind (None: hashing if bounded, else gaussian)")
    population: int | None = option(None, whole(2) | NONE, "in place of the base's")
    selected: float | None = option(None, SHARE | NONE, "in place of the base's")
    elites: int | str | None = option(None, ELITES | NONE, "in place of the base's")

    def _start(self, box: Box, rng: Generator) -> Search:
        return Embeddings(self, box, self._embed(box, box.centre, self.dimension or 1, rng))

    def _embed(self, box: Box, centre: Vector, dimension: int, rng: Generator) -> "Embedded":
        bounded = bool((box.upper - box.lower < 10 * box.width).any())
        kind = self.embedding or ("hashing" if bounded else "gaussian")
        dimension = min(dimension, box.size)
        if kind == "hashing":
            small = Box.cube(dimension, 1, 1 if bounded else FAR)
        else:
            small = Box.cube(dimension, sqrt(dimension), FAR)
        return Embedded(self._inner(small, rng), box, centre, kind, int(rng.integers(2**63)))

    def _inner(self, box: Box, rng: Generator) -> Generations:
        base = inner_method(self.base, population=self.population, selected=self.selected, elites=self.elites)
        return base._start(box, rng)

    def _refine(self, old: "Embedded", around: Vector, rng: Generator) -> "Embedded":
        """Each coordinate of a hashing embedding splits in two, as in BAxUS (Papenmeier, Nardi and Poloczek 2022).

        The new embedding holds the old one and spans the box, without leaving it.
        """
        dimension = min(2 * old.inner.box.size, old.box.size)
        start = around[np.arange(dimension) % len(around)]
        low, high = np.maximum(-1, start - _REACH), np.minimum(1, start + _REACH)
        return replace(old, inner=self._inner(replace(Box.cube(dimension, 1, 1), low=low, high=high), rng))


@dataclass
class Embedded(Search, tag="remeda/embedding"):
    """A search in one embedding. With very many variables, a generation is handed out in several batches."""

    inner: Generations
    box: Box
    centre: Vector
    kind: str
    seed: int
    waiting: Points | None = None
    costs: list[float] = field(default_factory=list)

    def _lift(self, coordinates: Points) -> Points:
        return embed(self.inner.box.clip(coordinates), self.centre, self.box.width / 2, self.kind, self.seed)

    def ask(self, rng: Generator) -> Points:
        if self.waiting is None:
            self.waiting = self.inner.ask(rng)
        return self._lift(self.waiting[len(self.costs) :][: self.box.batch_rows])

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        assert self.waiting is not None
        self.costs += costs.tolist()
        if len(self.costs) == len(self.waiting):
            self.inner.tell(self.waiting, np.array(self.costs), rng)
            self.waiting, self.costs = None, []

    @property
    def mean(self) -> Vector | None:
        centre = self.inner.mean
        return None if centre is None else self._lift(centre[None])[0]


@dataclass
class Embeddings(Search, tag="remeda/all"):
    """One embedding after another, unless the dimension is given.

    Each is larger than the last, and passes through the best one's mean: EMNA cannot travel far.
    """

    settings: REMEDA
    box: Box
    current: Embedded
    recent: list[float] = field(default_factory=list)  # the current embedding's best, by generation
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
        if self._exhausted():
            self.failures += 1
            if self.recent[-1] < self.best:
                self.best, self.best_mean, self.failures = self.recent[-1], self.current.mean, 0
                self.best_dimension, self.best_coordinates = inner.box.size, inner.mean
            self.current, self.recent = self._next(rng), []

    def _next(self, rng: Generator) -> Embedded:
        small = self.current.inner.box
        if self.current.kind == "hashing" and small.upper[0] == 1 and self.best_coordinates is not None:
            return self.settings._refine(self.current, np.clip(self.best_coordinates, -1, 1), rng)
        centre = self.box.centre if self.best_mean is None else self.box.clip(self.best_mean)
        return self.settings._embed(self.box, centre, ceil(_GROWTH * small.size), rng)

    def _exhausted(self) -> bool:
        """Whether the embedding has nothing more to give, or at its pace will not catch up with the best."""
        gain, behind = self.recent[0] - self.recent[-1], max(0.0, self.recent[-1] - self.best)
        slow = len(self.recent) > _WINDOW and not gain > max(0.1 * behind, 1e-4 * abs(self.recent[-1]))
        return slow or bool(self.current.inner.converged)

    @property
    def _leads(self) -> bool:
        return self.best_mean is None or (bool(self.recent) and self.recent[-1] < self.best)

    @property
    def mean(self) -> Vector | None:
        return self.current.mean if self._leads else self.best_mean

    @property
    def converged(self) -> str:
        if self.failures >= _PATIENCE:
            return f"{_PATIENCE} more embeddings did not improve on that of dimension {self.best_dimension}"
        return self.current.inner.converged

    def learned(self) -> dict[str, Any]:
        dimension = self.current.inner.box.size if self._leads else self.best_dimension
        return {"traces": {"dimension": self.trace.table()}, "dimension": dimension}
