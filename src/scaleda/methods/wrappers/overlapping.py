"""A wrapper that keeps every worker of an asynchronous run busy, for a method that has one batch out at a time.

While the method waits for the slowest points of its batch, the other workers would be idle. They get *spare* points,
which are samples of a Gaussian with the mean and the covariance of that batch. The spare points, and those of the batch
that come in too late, are offered to the method before it is asked for its next batch.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.values import Values
from scaleda.methods.protocols import Concurrent, Request, elastic
from scaleda.methods.search import Known, Search

# Spare points have at least this deviation, as a share of each range, so that a collapsed batch still gives new points.
_LEAST_SPREAD = 1e-12

# A spare batch has one point for so many workers. Larger batches take less of our own time, and their last points are
# more out of date when they start.
_WORKERS_PER_SPARE_POINT = 4


@dataclass
class Overlapping(Concurrent, tag="overlapping"):
    """A search that can always be asked for more points.

    Attributes:
        inner: The method's search.
        box: The box that is searched.
        out: The inner search's batch, while it is being evaluated.
        ticket: The ticket of that batch.
        tickets: The number of tickets that have been issued, to spare batches too.
        samples: The spare and the late points that have been answered since the inner search was last asked.
        sample_costs: Their costs.
        hints: Points that nobody asked for, each batch as a pair with its values. They also wait for the next batch.
    """

    inner: Search
    box: Box
    out: Points | None = None
    ticket: int = 0
    tickets: int = 0
    samples: list[Points] = field(default_factory=list)
    sample_costs: list[Vector] = field(default_factory=list)
    hints: list[list[Any]] = field(default_factory=list)

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        if self.out is not None and only_urgent:
            return None
        self.tickets += 1
        if self.out is not None:
            count = max(1, workers // _WORKERS_PER_SPARE_POINT)
            return Request(self.tickets, self._spare_points(self.out, count, rng), urgent=False)

        for points, values in self.hints:
            self.inner.absorb_values(points, values)
        if self.samples:
            elastic(self.inner).absorb_samples(np.vstack(self.samples), np.concatenate(self.sample_costs))
        elastic(self.inner).widen(workers, asynchronous=True)
        self.out = self.inner.ask(rng)
        self.ticket = self.tickets
        self.samples, self.sample_costs, self.hints = [], [], []
        return Request(self.ticket, self.out, urgent=True)

    def _spare_points(self, batch: Points, count: int, rng: Generator) -> Points:
        """Return samples of the Gaussian that fits the batch, with enough jitter that some integer may change."""
        mean = batch.mean(axis=0)
        # Random combinations of the centred points have their covariance, so no n × n matrix is needed.
        combinations = rng.standard_normal((count, len(batch))) @ (batch - mean) / np.sqrt(len(batch))
        jitter = np.maximum(_LEAST_SPREAD * self.box.width, self.box.step / np.sqrt(self.box.size))
        return np.asarray(mean + combinations + jitter * rng.standard_normal(combinations.shape))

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

    def warm_start(self, known: Known) -> None:
        self.inner.warm_start(known)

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
