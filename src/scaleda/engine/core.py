"""The engine of a run: the one owner of the bounds, the budget, the best point, the seed and the record.

It *offers* points, each under a number, and is *told* what the objective returned for those numbers. Its fields are the
content of a checkpoint.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self, TypeAlias

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.common.box import BATCH_BYTES
from scaleda.common.messages import warn
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.engine.batch import Batch
from scaleda.engine.evaluations import Evaluations
from scaleda.engine.ledger import Ledger
from scaleda.engine.record import Origin, Record, Rows, ScaledRows
from scaleda.engine.rounding import Rounding
from scaleda.engine.screen import Screen
from scaleda.engine.warm_start import known_points, promising_start
from scaleda.kernels.buffers import keep_while
from scaleda.kernels.jit import clock
from scaleda.kernels.recording import ORIGIN
from scaleda.kernels.threads import own_work
from scaleda.methods import wrappers
from scaleda.methods.base import Method, Search
from scaleda.problem.description import Answers, Problem
from scaleda.rules import whole
from scaleda.stopping import FAILURES_AT_START, Budget, Status

Seed: TypeAlias = int | Generator | np.random.RandomState | np.random.BitGenerator | np.random.SeedSequence | None

# A start that a repair moves by less than these relative and absolute amounts was only off by rounding.
_UNMOVED_RELATIVE, _UNMOVED_ABSOLUTE = 1e-6, 1e-9


@dataclass
class Engine(Stored, tag="engine"):
    """It hands out a method's batches, and tells the method each one when all of its costs are in.

    The method sees neither the budget nor the order in which costs arrived. So workers, a pause or a larger budget
    cannot change the course of a run.

    Attributes:
        method: The settings of the method.
        problem: What the user described.
        budget: The limits of the run.
        seed: The number that repeats the run.
        rng: The only source of random numbers.
        search: The state of the method, or None if every variable is fixed.
        record: The evaluations so far.
        screen: What keeps forbidden and known points from the objective, while there is need of it.
        batch: The batch whose costs are awaited.
        hints: Evaluated points that the method did not ask for, and has yet to see.
        ledger: The count of evaluations and the best point, as of the last whole batch.
        nit: How many batches the method has been told.
        objective: A fingerprint of the objective, or "" if there is none.
        constraints_digest: A fingerprint of the constraints' data, or "" if there is none.
        earlier_digest: A fingerprint of the earlier evaluations that the run was given, or "" if there were none.
        rounding: How the user rounds the points before running them.
        is_under_way: Whether any point has been offered.
    """

    method: Method
    problem: Problem
    budget: Budget
    seed: int
    rng: Generator
    search: Search | None
    record: Record
    screen: Screen | None = None
    batch: Batch | None = None
    hints: list[Batch] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    nit: int = 0
    objective: str = ""
    constraints_digest: str = ""
    earlier_digest: str = ""
    rounding: Rounding = field(default_factory=Rounding)
    is_under_way: bool = True

    def __post_init__(self) -> None:
        self.halted: Status | None = None
        self.error = ""
        self.space = self.problem.space
        self._is_only_scaled = bool(self.space.is_continuous.all()) and not len(self.space.logarithmic)
        repairs_points = bool(self.screen and self.screen.keeps)
        self._asking = own_work(self.space.size, self.method._blas_in_ask or repairs_points)
        self._telling = own_work(self.space.size, self.method._blas_in_tell or self.problem.limits is not None)
        keep_while(self)
        self.allow(self.budget)

    @classmethod
    def start(cls, method: Method, problem: Problem, budget: Budget, seed: Seed) -> Self:
        """Return the engine of a new run. Its first batch holds the problem's starts, if there are any."""
        number = seed_number(seed)
        rng, box = np.random.default_rng(number), problem.space.box
        search = wrappers.start(method, box, problem.traits(), rng) if box.size else None
        screen = Screen.of(problem, is_frugal=method._frugal) if box.size else None
        record = Record(problem.space.size, problem.sign)
        engine = cls(method, problem, budget, number, rng, search, record, screen, is_under_way=False)
        if problem.starts is not None and len(problem.starts):
            engine._begin_with(problem.space.encode(problem.starts))
        return engine

    def _begin_with(self, starts: Points) -> None:
        if self.screen and self.screen.keeps:
            allowed = self._screened(starts, afresh=False).points
            if allowed.shape != starts.shape or not np.allclose(allowed, starts, _UNMOVED_RELATIVE, _UNMOVED_ABSOLUTE):
                warn("x0 breaks a constraint that is to be kept feasible, so it is moved inside or left out")
            starts = allowed
        self.batch = Batch.of(starts, asked=False) if len(starts) else None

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

    # Handing out points.

    def offer(self, most: int | None = None) -> tuple[Indices, Points]:
        """Return the numbers under which to `tell` up to `most` points, and those points in the user's units."""
        if not self.is_under_way:
            self._get_under_way()
        if self.batch is None:
            self._next_batch()
        batch = self.batch
        if batch is None:
            return np.empty(0, np.int64), np.empty((0, self.space.size))
        if not batch.first_id:
            batch.first_id = self.record.reserve_ids(len(batch.points))
        if not most:
            rows_for_terms = BATCH_BYTES // (8 * self.problem.term_count or 1)
            most = max(1, min(self.space.box.batch_rows, rows_for_terms))
        rows, scaled = batch.hand_out(min(self.max_evals - self.nfev, most))
        return rows, self.space.decode(scaled)

    def _get_under_way(self) -> None:
        """Let the method learn from what the record holds before the first offer. One told point is just a start."""
        self.is_under_way = True
        record = self.record
        if self.search is None or not record.arrivals or record.arrivals == self.ledger.nfev == 1:
            return
        # With the seed alone, a run that is started again would draw the points that it has been given.
        self.rng = np.random.default_rng([self.seed, record.arrivals])
        starts = [] if self.batch is None else [start for start in self.batch.points if not self._is_known(start)]
        known = known_points(record, self.problem, has_start=bool(starts))
        starts += self._promising_starts()
        self.batch = Batch.of(np.array(starts), asked=False) if starts else None
        if known is not None and (known.is_fit.any() or not self.hints):
            self.hints = []
            with own_work(self.space.size):
                self.search.warm_start(known)

    def _promising_starts(self) -> list[Vector]:
        """If the best earlier point cannot be the answer, return the nearest one that can, unless that is known."""
        point = promising_start(self.record, self.problem)
        start = None if point is None else self.space.encode(point[None])[0]
        if start is not None and self.screen is not None:
            start = self.screen.allowed(start, self.problem)
        return [] if start is None or self._is_known(start) else [start]

    def _is_known(self, scaled: Vector) -> bool:
        record, point = self.record, self.space.decode(scaled[None])
        is_same = (record.table[:, record.point_columns] == point).all(axis=1)
        return bool((record.table[is_same, ORIGIN] != Origin.UNFIT).any())

    def _next_batch(self) -> None:
        """Ask the method until it gives a point that needs evaluating, or has nothing more to give."""
        if self.search is None:
            self.batch = Batch.of(np.empty((1, 0)), asked=False)
            return
        with self._asking:
            self._pass_hints(self.search)
            self.batch = self._asked_of(self.search)
            while self.batch is not None and not len(self.batch.points):
                self.search.tell_values(*self.batch.as_asked(), self.rng)
                self.batch = None
                if not self._exhausted:
                    self.batch = self._asked_of(self.search)

    def _pass_hints(self, search: Search) -> None:
        """Show the method the points that it did not ask for."""
        while self.hints:
            hint = self.hints.pop(0)
            search.absorb_values(hint.points, hint.values)

    def _asked_of(self, search: Search) -> Batch:
        points = search.ask(self.rng)
        return self._screened(points, afresh=self.screen is not None and search.asks_afresh)

    def _screened(self, points: Points, *, afresh: bool) -> Batch:
        if self.screen is None:
            return Batch.of(points, asked=True)
        return self.screen.batch_for(points, self.problem, self.record, self.rounding, afresh=afresh)

    def outstanding(self) -> tuple[Indices, Points]:
        """Return the numbers and the scaled points that have been offered and not told."""
        if self.batch is None:
            return np.empty(0, np.int64), np.empty((0, self.space.box.size))
        rows = self.batch.outstanding
        return rows, self.batch.points[rows]

    def ids_of(self, numbers: Indices) -> Indices:
        """Return the ids by which the user knows these outstanding points."""
        return numbers + (self.batch.first_id if self.batch else 0)

    def points_of(self, numbers: Indices) -> Points:
        """Return these outstanding points, on the common scale."""
        assert self.batch is not None
        return self.batch.points[numbers]

    @property
    def evaluations(self) -> Evaluations:
        return Evaluations(self.record, self.problem)

    @property
    def pending(self) -> Evaluations:
        numbers, scaled = self.outstanding()
        return Evaluations._unanswered(self.ids_of(numbers), self.space.decode(scaled), self.problem)

    # Taking answers.

    def replace(self, numbers: Indices, scaled: Points) -> None:
        """Note that these points were evaluated in place of the ones that were offered."""
        assert self.batch is not None
        self.batch.points[numbers] = scaled

    def learn_rounding(self, asked: Points, told: Points) -> None:
        """Note what the user ran when asked for these points."""
        self.rounding.learn(asked, told)

    def tell(
        self, numbers: Indices, answers: Answers, errors: Mapping[int, str] = {}, as_run: Points | None = None
    ) -> None:
        """Take what the objective returned for some of the offered points.

        Args:
            numbers: The numbers under which they were offered.
            answers: A row for each.
            errors: Why some failed, by their places in `numbers`.
            as_run: The points in the user's units, exactly as they were evaluated, if the caller has them.
        """
        batch = self.batch
        assert batch is not None
        values = self.problem.values(answers)
        batch.fill(numbers, values)
        self._write_answers(numbers, answers, values, errors, as_run)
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
        # The screen may find nothing new left to ask, and the status must show that before the next offer.
        if self.screen is not None and self.status is Status.RUNNING:
            self._next_batch()

    def absorb(
        self, points: Points, answers: Answers, errors: Mapping[int, str] = {}, ids: Indices | None = None
    ) -> None:
        """Take points that are not outstanding. They count as evaluations, and get new ids unless they have some."""
        values = self.problem.values(answers)
        if ids is None:
            ids = self.record.reserve_ids(len(points)) + np.arange(len(points))
        self._write(ids, points, answers, values, errors)
        batch = Batch(self.space.encode(points), values, asked=False, told=len(points))
        self._enter(batch.points, values)
        self.hints.append(batch)

    def _write_answers(
        self, numbers: Indices, answers: Answers, values: Values, errors: Mapping[int, str], as_run: Points | None
    ) -> None:
        """Put outstanding points into the record. They are decoded anew, since the objective may have altered them."""
        points = self._in_users_units(numbers) if as_run is None else as_run
        self._write(self.ids_of(numbers), points, answers, values, errors)

    def _in_users_units(self, numbers: Indices) -> Points | ScaledRows:
        """Return these outstanding points for the record."""
        assert self.batch is not None
        space = self.space
        if self._is_only_scaled:
            return ScaledRows(self.batch.points, numbers, space.box.lower, space.box.upper, space.scale)
        return space.decode(self.points_of(numbers))

    def _write(
        self, ids: Indices, points: Points | ScaledRows, answers: Answers, values: Values, errors: Mapping[int, str]
    ) -> None:
        """Put evaluations into the record as they arrive, and count their failures."""
        if errors:
            self.ledger.note_failures(errors.values())
        costs = self.problem.totals(answers.outputs)
        terms = None if values.terms is None else answers.outputs
        violations = None if values.excesses is None else values.violations
        self.record.add(Rows(ids, points, costs, values.constraints, terms, violations, errors))

    def _enter(self, scaled: Points, values: Values) -> None:
        """Enter a whole batch in the ledger and the memory."""
        self.ledger.enter(len(scaled), values, lambda row: self.space.decode(scaled[row : row + 1])[0])
        if self.screen is not None:
            self.remember()

    def remember(self) -> None:
        """Bring the memory against repeats up to date with the record."""
        if self.screen is None:
            return
        has_varied = self.screen.remember(self.record, self.problem)
        if not self.screen.has_work:
            self.screen = None
        if has_varied and self.search is not None:
            self.search.suspect_noise()

    # How the run stands.

    def standing(self) -> Ledger:
        """Return the ledger, with the finished part of an unfinished batch."""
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
        """The reason why there is nothing more to ask, or "" if there may be."""
        if self.search is None:
            return "every variable is fixed" if self.ledger.nfev or self.ledger.x is not None else ""
        return self.search.converged or (self.screen.ending(self.space, self.record) if self.screen else "")

    @property
    def ending(self) -> str:
        """The method's own reason to stop, or "" if it has none."""
        if self.batch is not None and (self.batch.handed or not self.batch.asked):
            return ""
        may_give_up = self.search is not None and not self.budget.given
        return self._exhausted or (self.search.stalled if self.search and may_give_up else "")

    @property
    def _is_spent(self) -> bool:
        return self.nfev >= self.max_evals

    @property
    def _has_only_failed(self) -> bool:
        ledger = self.ledger
        if FAILURES_AT_START <= ledger.nfail == self.nfev:
            return True
        # Under constraints a term may well not exist outside the feasible set, however small that is.
        has_no_cost = ledger.x is None and ledger.nfev >= FAILURES_AT_START
        return has_no_cost and bool(ledger.missing_terms) and not self.problem.limits

    @property
    def status(self) -> Status:
        ledger, patience = self.ledger, self.budget.patience
        if self.halted is not None:
            return self.halted
        if self.reached_target(ledger):
            return Status.TARGET
        if ledger.cost == -np.inf and ledger.violation == 0:
            return Status.UNBOUNDED
        if self._has_only_failed:
            return Status.ALL_FAILED
        if self._is_spent:
            return Status.MAX_EVALS
        if patience is not None and ledger.nfev - ledger.last_gain >= patience:
            return Status.STALLED
        if self.ending:
            return Status.CONVERGED
        return Status.MAX_TIME if self.time_left < 0 and self.nfev else Status.RUNNING


def seed_number(seed: Seed) -> int:
    """Return an integer that repeats the run. A generator is advanced to draw it."""
    if seed is None:
        return int(np.random.default_rng().integers(2**32))
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**53, dtype=np.int64))
    if isinstance(seed, Generator | np.random.BitGenerator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**53))
    return int(whole(0).check("seed", seed))
