"""The one owner of the bounds, the budget, the best point and the seed. Its state is a checkpoint."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points
from scaleda.common.box import BATCH_BYTES
from scaleda.common.messages import warn
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.engine.batch import Batch
from scaleda.engine.ledger import Ledger
from scaleda.engine.screen import Screen
from scaleda.kernels.buffers import keep_while
from scaleda.kernels.jit import clock
from scaleda.kernels.threads import own_work
from scaleda.methods import wrappers
from scaleda.methods.base import Method, Search
from scaleda.problem.description import Answers, Problem
from scaleda.rules import whole
from scaleda.stopping import FAILURES_AT_START, Budget, Status


@dataclass
class Engine(Stored, tag="engine"):
    """Hands out a method's batches, and tells it each one when all the costs are in.

    The method sees neither the budget nor the order in which costs arrived. So workers, a pause or
    a larger budget cannot change the course of a run.
    """

    method: Method
    problem: Problem
    budget: Budget
    seed: int
    rng: Generator
    search: Search | None  # None if every variable is fixed
    screen: Screen | None = None
    batch: Batch | None = None
    hints: list[Batch] = field(default_factory=list)  # evaluated points that the method has yet to see
    ledger: Ledger = field(default_factory=Ledger)
    nit: int = 0
    objective: str = ""  # a fingerprint of it, where there is one
    constraints_digest: str = ""  # This identifies the data of the constraints. It is empty where that is not known.

    def __post_init__(self) -> None:
        self.halted: Status | None = None
        self.error = ""
        self.space = self.problem.space
        self._asking = own_work(self.space.size, self.method._blas_in_ask or bool(self.screen and self.screen.keeps))
        self._telling = own_work(self.space.size, self.method._blas_in_tell or self.problem.limits is not None)
        keep_while(self)
        self.allow(self.budget)

    @classmethod
    def start(cls, method: Method, problem: Problem, budget: Budget, seed: Any) -> Self:
        seed = seed_number(seed)
        rng, box = np.random.default_rng(seed), problem.space.box
        search = wrappers.start(method, box, problem.traits(), rng) if box.size else None
        screen = Screen.of(problem, is_frugal=method._frugal) if box.size else None
        engine = cls(method, problem, budget, seed, rng, search, screen)
        if problem.starts is not None and len(problem.starts):
            engine._begin_with(problem.space.encode(problem.starts))
        return engine

    def _begin_with(self, starts: Points) -> None:
        self.batch = Batch.of(starts, asked=False)
        if self.screen and self.screen.keeps:
            allowed = self.screen.batch_for(starts, self.problem).points
            if allowed.shape != starts.shape or not np.allclose(allowed, starts, 1e-6, 1e-9):
                warn("x0 breaks a constraint that is to be kept feasible, so it is moved inside or left out")
            self.batch = Batch.of(allowed, asked=False) if len(allowed) else None

    def allow(self, budget: Budget) -> None:
        """Go on under these limits. The clock starts now."""
        self.budget = budget
        self.max_evals = budget.evaluations(self.space.size, self.method._endless)
        self.deadline = clock() + (budget.max_time or np.inf)

    @property
    def time_left(self) -> float:
        return self.deadline - clock()

    @property
    def nfev(self) -> int:
        return self.ledger.nfev + (self.batch.told if self.batch else 0)

    def offer(self, most: int | None = None) -> tuple[Indices, Points]:
        """Points to evaluate, and the numbers under which to `record` them."""
        if self.batch is None:
            self._next_batch()
        if self.batch is None:
            return np.empty(0, np.int64), np.empty((0, self.space.size))
        most = most or max(1, min(self.space.box.batch_rows, BATCH_BYTES // (8 * self.problem.term_count or 1)))
        rows, scaled = self.batch.hand_out(min(self.max_evals - self.nfev, most))
        return rows, self.space.decode(scaled)

    def _next_batch(self) -> None:
        if self.search is None:
            self.batch = Batch.of(np.empty((1, 0)), asked=False)
            return
        with self._asking:
            self._pass_hints(self.search)
            self.batch = self._asked_of(self.search)
            while self.batch is not None and not len(self.batch.points):
                self.search.tell_values(*self.batch.as_asked(), self.rng)
                self.batch = None
                self.batch = None if self._exhausted else self._asked_of(self.search)

    def _pass_hints(self, search: Search) -> None:
        while self.hints:
            hint = self.hints.pop(0)
            search.absorb_values(hint.points, hint.values)

    def _asked_of(self, search: Search) -> Batch:
        points = search.ask(self.rng)
        return self._screened(points, afresh=self.screen is not None and search.asks_afresh)

    def _screened(self, points: Points, *, afresh: bool) -> Batch:
        if self.screen is None:
            return Batch.of(points, asked=True)
        return self.screen.batch_for(points, self.problem, afresh=afresh)

    def outstanding(self) -> tuple[Indices, Points]:
        """The numbers and scaled points that have been offered and not recorded."""
        if self.batch is None:
            return np.empty(0, np.int64), np.empty((0, self.space.box.size))
        return (rows := self.batch.outstanding), self.batch.points[rows]

    def replace(self, numbers: Indices, scaled: Points) -> None:
        """These points were evaluated in place of the ones offered."""
        assert self.batch is not None
        self.batch.points[numbers] = scaled

    def record(self, numbers: Indices, answers: Answers, errors: Mapping[int, str] = {}) -> None:
        """Take what the objective returned. `errors` says why some failed, by their places in `numbers`."""
        batch = self.batch
        assert batch is not None
        batch.fill(numbers, self.problem.values(answers))
        if errors:
            self.ledger.note_failures(errors.values())
        if batch.told < len(batch.points):
            return
        self.batch = None
        self._enter(batch.points, batch.values)
        if not batch.asked:
            self.hints.append(batch)
        elif self.search is not None:
            with self._telling:
                self.search.tell_values(*batch.as_asked(), self.rng)
            self.nit += 1
        if self.screen is not None and self.status is Status.RUNNING:  # there may be nothing new left to ask
            self._next_batch()

    def absorb(self, points: Points, answers: Answers) -> None:
        """Take points that were evaluated elsewhere. They count as evaluations."""
        batch = Batch(self.space.encode(points), self.problem.values(answers), asked=False, told=len(points))
        self._enter(batch.points, batch.values)
        self.hints.append(batch)

    def _enter(self, scaled: Points, values: Values) -> None:
        self.ledger.enter(len(scaled), values, lambda row: self.space.decode(scaled[row : row + 1])[0])
        if self.screen is not None:
            has_varied = self.screen.remember(self.space.decode(scaled), values, self.space)
            self.screen = self.screen if self.screen.has_work else None
            if has_varied and self.search is not None:
                self.search.suspect_noise()

    def standing(self) -> Ledger:
        """The ledger, with the finished part of an unfinished batch."""
        if self.batch is None or not self.batch.told:
            return self.ledger
        ledger, done = deepcopy(self.ledger), np.flatnonzero(self.batch.answered)
        points = self.batch.points
        ledger.enter(len(done), self.batch.values[done], lambda row: self.space.decode(points[done[[row]]])[0])
        return ledger

    def reached_target(self, ledger: Ledger) -> bool:
        target = self.budget.target
        return target is not None and ledger.violation == 0 and ledger.cost <= self.problem.sign * target

    @property
    def _exhausted(self) -> str:
        """Why there is nothing more to ask, if so."""
        if self.search is None:
            return "every variable is fixed" if self.ledger.nfev else ""
        return self.search.converged or (self.screen.ending(self.space) if self.screen else "")

    @property
    def ending(self) -> str:
        """The method's own reason to stop, if it has one."""
        if self.batch is not None and (self.batch.handed or not self.batch.asked):
            return ""
        return self._exhausted or (self.search.stalled if self.search and not self.budget.given else "")

    @property
    def _is_spent(self) -> bool:
        return self.nfev >= self.max_evals

    @property
    def status(self) -> Status:
        ledger = self.ledger
        if self.halted is not None:
            return self.halted
        if self.reached_target(ledger):
            return Status.TARGET
        if ledger.cost == -np.inf and ledger.violation == 0:
            return Status.UNBOUNDED
        if FAILURES_AT_START <= ledger.nfail == self.nfev:
            return Status.ALL_FAILED
        # Under constraints a term may well not exist outside the feasible set, however small that is.
        if ledger.x is None and ledger.nfev >= FAILURES_AT_START and ledger.missing_terms and not self.problem.limits:
            return Status.ALL_FAILED
        if self._is_spent:
            return Status.MAX_EVALS
        if self.ending:
            return Status.CONVERGED
        return Status.MAX_TIME if self.time_left < 0 and self.nfev else Status.RUNNING


def seed_number(seed: Any) -> int:
    """An integer that repeats the run. A generator is advanced to draw it."""
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**53, dtype=np.int64))
    if seed is None or isinstance(seed, Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**32 if seed is None else 2**53))
    return int(whole(0).check("seed", seed))
