"""The one owner of the bounds, the budget, the best point and the seed. Its state is a checkpoint."""

import time
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.stored import Stored
from scaleda.engine.batch import Batch
from scaleda.engine.ledger import Ledger, best_row
from scaleda.kernels.buffers import keep_while
from scaleda.kernels.threads import own_work
from scaleda.methods.base import Method, Search
from scaleda.methods.integers import start_search
from scaleda.methods.lagrangian import Stages
from scaleda.problem.constraints import Limits
from scaleda.problem.space import Space
from scaleda.rules import whole
from scaleda.stopping import FAILURES_AT_START, Budget, Status


@dataclass
class Engine(Stored):
    """Hands out a method's batches, and tells it each one when all the costs are in.

    The method sees neither the budget nor the order in which costs arrived. So workers, a pause or
    a larger budget cannot change the course of a run.
    """

    method: Method
    space: Space
    limits: Limits | None
    maximize: bool
    budget: Budget
    seed: int
    rng: Generator
    search: Search | None  # None if every variable is fixed
    batch: Batch | None = None
    hints: list[Batch] = field(default_factory=list)  # evaluated points that the method has yet to see
    ledger: Ledger = field(default_factory=Ledger)
    nit: int = 0

    def __post_init__(self) -> None:
        self.halted: Status | None = None
        self.error = ""
        self._asking = own_work(self.space.size, self.method._blas_in_ask)
        self._telling = own_work(self.space.size, self.method._blas_in_tell or self.limits is not None)
        keep_while(self)
        self.allow(self.budget)

    @classmethod
    def start(
        cls, method: Method, space: Space, limits: Limits | None, maximize: bool, budget: Budget, seed: int
    ) -> Self:
        rng, search = np.random.default_rng(seed), None
        if space.box.size:
            search = Stages.begin(method, space.box, rng) if limits else start_search(method, space.box, rng)
        return cls(method, space, limits, maximize, budget, seed, rng, search)

    def begin_with(self, points: Points) -> None:
        """Make the user's own points the first batch."""
        self.batch = Batch.of(self.space.encode(points), asked=False)

    def allow(self, budget: Budget) -> None:
        """Go on under these limits. The clock starts now."""
        self.budget = budget
        self.max_evals = budget.evaluations(self.space.size, self.method._endless)
        self.deadline = time.monotonic() + (budget.max_time or np.inf)

    @property
    def sign(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def nfev(self) -> int:
        return self.ledger.nfev + (self.batch.told if self.batch else 0)

    def offer(self) -> tuple[Indices, Points]:
        """Points to evaluate, and their rows in the batch."""
        if self.batch is None:
            self.batch = self._next_batch()
        rows, scaled = self.batch.hand_out(min(self.max_evals - self.nfev, self.space.box.batch_rows))
        return rows, self.space.decode(scaled)

    def _next_batch(self) -> Batch:
        if self.search is None:
            return Batch.of(np.empty((1, 0)), asked=False)
        with self._asking:
            while self.hints:
                hint = self.hints.pop(0)
                self.search.absorb(hint.points, hint.values)
            return Batch.of(self.search.ask(self.rng), asked=True)

    def record(
        self, rows: Indices, costs: Vector, residuals: Matrix | None = None, errors: Mapping[int, str] = {}
    ) -> None:
        """Take what the objective returned for some rows. `errors` says why some of them failed."""
        batch = self.batch
        assert batch is not None
        batch.fill(rows, -costs if self.maximize else costs, residuals)
        for row, error in errors.items():
            batch.failed[row] = True
            self.ledger.first_error = self.ledger.first_error or error
        if batch.told < len(batch.costs):
            return
        self.batch = None
        self._enter(self.ledger, batch)
        if not batch.asked:
            self.hints.append(batch)
        elif self.search is not None:
            with self._telling:
                self.search.tell(batch.points, batch.values, self.rng)
            self.nit += 1

    def absorb(self, points: Points, costs: Vector, residuals: Matrix | None) -> None:
        """Take points that were evaluated elsewhere. They count as evaluations."""
        batch = Batch.of(self.space.encode(points), asked=False)
        batch.fill(np.arange(len(points)), self.sign * costs, residuals)
        self._enter(self.ledger, batch)
        self.hints.append(batch)

    def _enter(self, ledger: Ledger, batch: Batch) -> None:
        costs = batch.costs if batch.told == len(batch.costs) else np.fmin(batch.costs, np.inf)
        ledger.nfev += batch.told
        if self.ledger.first_error:
            ledger.nfail += int(batch.failed.sum())
        row, violation = best_row(costs, batch.residuals)
        if ledger.beaten_by(cost := float(costs[row]), violation):
            ledger.improve(self.space.decode(batch.points[row : row + 1])[0], cost, violation)

    def standing(self) -> Ledger:
        """The ledger, with the finished part of an unfinished batch."""
        if self.batch is None or not self.batch.told:
            return self.ledger
        ledger = deepcopy(self.ledger)
        self._enter(ledger, self.batch)
        return ledger

    def reached_target(self, ledger: Ledger) -> bool:
        target = self.budget.target
        return target is not None and ledger.violation == 0 and ledger.cost <= self.sign * target

    @property
    def all_failed(self) -> bool:
        lacking = FAILURES_AT_START - self.ledger.nfev
        if not self.ledger.first_error or self.ledger.nfail < self.ledger.nfev:
            return False
        return lacking <= 0 or (self.batch is not None and self.batch.failed[:lacking].sum() == lacking)

    @property
    def ending(self) -> str:
        """The method's own reason to stop, if it has one."""
        if self.batch is not None or not self.ledger.nfev:
            return ""
        if self.search is None:
            return "every variable is fixed"
        return self.search.converged or ("" if self.budget.given else self.search.stalled)

    @property
    def status(self) -> Status:
        if self.halted is not None:
            return self.halted
        if self.reached_target(self.ledger):
            return Status.TARGET
        if self.ledger.cost == -np.inf and self.ledger.violation == 0:
            return Status.UNBOUNDED
        if self.all_failed:
            return Status.ALL_FAILED
        if self.nfev >= self.max_evals:
            return Status.MAX_EVALS
        if self.ending:
            return Status.CONVERGED
        return Status.MAX_TIME if time.monotonic() > self.deadline and self.nfev else Status.RUNNING


def seed_number(seed: int | Generator | None) -> int:
    """An integer that repeats the run. A generator is advanced to draw it."""
    if seed is None or isinstance(seed, Generator):
        return int(np.random.default_rng(seed).integers(2**32 if seed is None else 2**53))
    return int(whole(0).check("seed", seed))
