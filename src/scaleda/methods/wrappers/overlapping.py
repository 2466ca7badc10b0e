"""Work for every worker, from a method that has one batch out at a time."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.protocols import Concurrent, Request, elastic
from scaleda.methods.search import Search

_LEAST_SPREAD = 1e-12  # of the range, so that a model that has collapsed still gives new points


@dataclass
class Overlapping(Concurrent, tag="overlapping"):
    """While its batch is out, spare workers get more samples of the Gaussian that fits that batch.

    What they find, and what comes in late, reaches the method before its next batch.
    """

    inner: Search
    box: Box
    out: Points | None = None
    ticket: int = 0  # of that batch
    tickets: int = 0
    samples: list[Points] = field(default_factory=list)
    sample_costs: list[Vector] = field(default_factory=list)
    hints: list[list[Any]] = field(default_factory=list)  # points, and their values

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        if self.out is not None and only_urgent:
            return None
        self.tickets += 1
        if self.out is not None:
            return Request(self.tickets, self._spare(self.out, max(1, workers // 4), rng), urgent=False)
        for points, values in self.hints:
            self.inner.absorb_values(points, values)
        if self.samples:
            elastic(self.inner).absorb_samples(np.vstack(self.samples), np.concatenate(self.sample_costs))
        elastic(self.inner).widen(workers, racing=True)
        self.out, self.ticket = self.inner.ask(rng), self.tickets
        self.samples, self.sample_costs, self.hints = [], [], []
        return Request(self.ticket, self.out, urgent=True)

    def _spare(self, batch: Points, count: int, rng: Generator) -> Points:
        mean = batch.mean(axis=0)
        mixed = rng.standard_normal((count, len(batch))) @ (batch - mean) / np.sqrt(len(batch))
        jitter = np.maximum(_LEAST_SPREAD * self.box.width, self.box.step / np.sqrt(self.box.size))
        return np.asarray(mean + mixed + jitter * rng.standard_normal(mixed.shape))

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        if ticket == self.ticket:
            self.out = None
            self.inner.tell_values(points, values, rng)
        else:
            self.absorb_late(points, values)

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        return elastic(self.inner).wanted(answered) if ticket == self.ticket else ~answered

    def absorb_late(self, points: Points, values: Values) -> None:
        self.samples.append(points)
        self.sample_costs.append(values.costs)

    def absorb_values(self, points: Points, values: Values) -> None:
        self.hints.append([points, values])

    def withdraw(self) -> None:
        self.out = None

    @property
    def mean(self) -> Vector | None:
        return self.inner.mean

    @property
    def converged(self) -> str:
        return self.inner.converged

    @property
    def stalled(self) -> str:
        return self.inner.stalled

    def learned(self) -> dict[str, Any]:
        return self.inner.learned()
