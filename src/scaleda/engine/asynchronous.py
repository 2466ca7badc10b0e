"""An engine that never waits: it has a point for any free worker, and takes answers in any order, or never."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields

import numpy as np

from scaleda.common.arrays import Indices, Mask, Points, Vector
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.engine.batch import Batch
from scaleda.engine.core import Engine
from scaleda.engine.ledger import Ledger
from scaleda.engine.losses import Losses
from scaleda.methods.protocols import Concurrent
from scaleda.methods.wrappers.overlapping import Overlapping
from scaleda.problem.description import Answers

# Rounds, of an answer from every worker, for which a point is waited for: longer, where slow points have come back.
_LEAST_PATIENCE, _MOST_PATIENCE, _TIMES_SLOWEST = 8, 64, 4
_FORGOTTEN = 8000  # rounds, after which it is not even recognised
_NEVER_TOLD = "the point was never told"
_MOST_QUEUED_DRAWS = 8  # No batch is requested while so many rows for each worker wait for points that are out.
_TRIES = 50  # batches that bring no new point, after which a worker gets none for now


@dataclass(eq=False)
class Order(Stored, tag="order"):
    """A batch that the search has requested. Rows are `sent` to workers as these come free."""

    ticket: int
    batch: Batch
    urgent: bool
    sent: Mask
    wanted: Mask
    screened: int = 0  # the points in the screen's memory then
    is_noisy: bool = False
    paid: list[int] = field(default_factory=list)  # These rows went out as points of their own.

    @property
    def unsent(self) -> Mask:
        return self.wanted & ~self.sent


@dataclass(eq=False)
class Job(Stored, tag="job"):
    """A point that is out. It answers some rows of some orders: a ticket and a row for each.

    No point is out twice at once. So under noise, other rows that ask for it go out `later`, one after another.
    """

    number: int
    point: Vector
    rows: list[list[int]]
    since: int  # evaluations when it was sent
    overdue: bool = False
    later: list[list[int]] = field(default_factory=list)
    workers: int = 1  # when it was sent


@dataclass
class AsynchronousEngine(Engine, tag="engine/asynchronous"):
    """Each answer goes into the ledger at once. `batch` holds only the starts, which are sent first."""

    orders: list[Order] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)  # oldest first
    issued: int = 0
    workers: int = 1  # as many as there were points out, when last asked
    losses: Losses = field(default_factory=Losses)
    patience: float = _LEAST_PATIENCE

    def __post_init__(self) -> None:
        super().__post_init__()
        self._by_number = {job.number: job for job in self.jobs}
        self._by_point = {self._key(job.point): job for job in self.jobs}
        self._by_ticket = {order.ticket: order for order in self.orders}
        self._has_queued_draws = any(job.later for job in self.jobs)
        self._overdue = sum(job.overdue for job in self.jobs)
        self._unsent = [order for order in self.orders if order.unsent.any()]

    def _key(self, scaled: Vector) -> bytes:
        return self.space.decode(scaled[None]).tobytes()

    @property
    def _concurrent(self) -> Concurrent:
        assert isinstance(self.search, Concurrent)
        return self.search

    def offer(self, most: int | None = None) -> tuple[Indices, Points]:
        """Up to `most` new points, however many are out. Those hold their part of the budget."""
        most, jobs = 1 if most is None else most, list[Job]()
        self.workers = len(self.jobs) - self._overdue + most if most > 0 else self.workers
        room = self.max_evals - self.nfev - len(self.jobs)
        holds_none = self.losses.asked(most, len(self.jobs), self.issued) and self.nfev > 0
        if room <= 0 and holds_none:  # so those that are out were lost, and are all that is left to do
            jobs = self.jobs[self._overdue :][: min(most, self.max_evals - self.nfev)]
            self.losses.emptied = 0
        most = min(most, room)
        with self._asking:
            while len(jobs) < most and (job := self._next_job()):
                jobs.append(job)
        scaled = np.array([job.point for job in jobs]).reshape(len(jobs), self.space.box.size)
        return np.array([job.number for job in jobs], np.int64), self.space.decode(scaled)

    def _next_job(self) -> Job | None:
        if self.batch is not None:
            point, self.batch.points = self.batch.points[0], self.batch.points[1:]
            self.batch = self.batch if len(self.batch.points) else None
            return self._new_job(point, [])
        if self.search is None:
            return None if self.issued else self._new_job(np.empty(0), [])
        for _ in range(_TRIES):
            self._pass_hints(self.search)
            order = self._next_order()
            if order is None:
                return None
            for row in map(int, np.flatnonzero(order.unsent)):
                order.sent[row] = True
                same_point = self._by_point.get(self._key(order.batch.points[row]))
                if same_point is None and (known := self._recalled(order, row)):
                    self._fill([[order.ticket, row]], known)
                    break
                if same_point is None:
                    order.paid.append(row)
                    return self._new_job(order.batch.points[row], [[order.ticket, row]])
                (same_point.later if order.is_noisy else same_point.rows).append([order.ticket, row])
                self._has_queued_draws |= order.is_noisy
                if same_point.overdue:
                    self._fill([[order.ticket, row]], Values.of(np.full(1, np.inf)))
                    break
        return None

    def _recalled(self, order: Order, row: int) -> Values | None:
        """Its values, if they have come in since its batch was screened."""
        if order.is_noisy or not (memory := self.screen and self.screen.memory):
            return None
        return memory.learned_since(order.screened, self.space.decode(order.batch.points[[row]])[0])

    def _next_order(self) -> Order | None:
        """The one whose rows go out next: what is urgent, then what has waited longest, and then something new."""
        self._unsent = [order for order in self._unsent if order.ticket in self._by_ticket and order.unsent.any()]
        return (
            next((order for order in self._unsent if order.urgent), None)
            or self._request(only_urgent=True)
            or next(iter(self._unsent), None)
            or self._request(only_urgent=False)
        )

    @property
    def _queued_draws(self) -> int:
        """How many rows wait for another draw of a point that is out."""
        return sum(len(job.later) for job in self.jobs) if self._has_queued_draws else 0

    def _request(self, only_urgent: bool) -> Order | None:
        # On a small noisy grid every point may be out already, and more batches would only queue behind them.
        while not self._exhausted and self._queued_draws < _MOST_QUEUED_DRAWS * self.workers:
            if (request := self._concurrent.request(self.workers, self.rng, only_urgent=only_urgent)) is None:
                break
            batch = self._screened(request.points, afresh=request.afresh)
            sent, memory = np.zeros(len(batch.points), bool), self.screen and self.screen.memory
            screened = memory.count if memory else 0
            order = Order(
                request.ticket, batch, request.urgent, sent, ~sent, screened, request.is_noisy or request.afresh
            )
            self.orders.append(order)
            self._by_ticket[order.ticket] = order
            if len(batch.points):
                self._unsent.append(order)
                return order
            self._close(order)
        return None

    def _new_job(self, point: Vector, rows: list[list[int]]) -> Job:
        job, self.issued = Job(self.issued, point.copy(), rows, self.nfev, workers=self.workers), self.issued + 1
        self.jobs.append(job)
        self._by_number[job.number] = self._by_point[self._key(point)] = job
        return job

    def _remove(self, job: Job) -> None:
        self.jobs.remove(job)
        del self._by_number[job.number]
        self._by_point.pop(self._key(job.point), None)
        self._overdue -= job.overdue
        for ticket, row in job.later:
            if (order := self._by_ticket.get(ticket)) and not order.batch.answered[row]:
                order.sent[row] = False
                if order not in self._unsent:
                    self._unsent.append(order)

    def outstanding(self) -> tuple[Indices, Points]:
        points = np.array([job.point for job in self.jobs]).reshape(len(self.jobs), self.space.box.size)
        return np.array([job.number for job in self.jobs], np.int64), points

    def number_of(self, point: Vector) -> int:
        """Under which exactly this point of the user's is out, or -1."""
        job = self._by_point.get(point.tobytes())
        return -1 if job is None else job.number

    def replace(self, numbers: Indices, scaled: Points) -> None:
        for number, point in zip(numbers.tolist(), scaled, strict=True):
            job = self._by_number[number]
            self._by_point.pop(self._key(job.point), None)
            job.point = point

    def record(self, numbers: Indices, answers: Answers, errors: Mapping[int, str] = {}) -> None:
        values = self.problem.values(answers)
        self.ledger.note_failures(errors.values())
        with self._telling:
            for place, number in enumerate(numbers.tolist()):
                job, own = self._by_number[number], values[place : place + 1]
                self._remove(job)
                self.losses.answered(job.number, self.nfev - job.since)
                rounds = (self.nfev - job.since) / max(job.workers, self.workers)
                self.patience = min(max(self.patience, _TIMES_SLOWEST * rounds), _MOST_PATIENCE)
                self._enter(job.point[None], own)
                if not job.rows:
                    self.hints.append(Batch(job.point[None], own, asked=False, told=1))
                elif not self._fill(job.rows, own) and own.costs[0] < np.inf:
                    self._concurrent.absorb_late(job.point[None], own)
            self._give_up_on_stragglers()

    def _fill(self, rows: list[list[int]], values: Values) -> bool:
        """Whether any of these rows was still open."""
        taken = False
        for ticket, row in rows:
            if (order := self._by_ticket.get(ticket)) and np.isnan(order.batch.values.costs[row]):
                order.batch.fill(np.array([row]), values)
                order.wanted, taken = self._wanted(order), True
                if not order.wanted.any():
                    self._close(order)
        return taken

    def _wanted(self, order: Order) -> Mask:
        answered, whole = order.batch.answered, order.batch.whole
        if self.workers == 1:  # nobody waits, so every row is worth having
            return ~answered
        if whole is None:
            return self._concurrent.awaited(order.ticket, answered)
        paid = whole.sources >= 0
        wanted = self._concurrent.awaited(order.ticket, ~paid | answered[whole.sources])
        return np.isin(np.arange(len(answered)), whole.sources[wanted & paid])

    def _close(self, order: Order) -> None:
        self.orders.remove(order)
        del self._by_ticket[order.ticket]
        self._concurrent.answer(order.ticket, *order.batch.as_asked(np.array(order.paid, np.int64)), self.rng)
        self.nit += 1

    def _give_up_on_stragglers(self) -> None:
        patience = self.patience * self.workers
        while self._overdue < len(self.jobs) and (job := self.jobs[self._overdue]).since < self.nfev - patience:
            job.overdue, self._overdue = True, self._overdue + 1
            self._fill(job.rows + job.later, Values.of(np.full(1, np.inf)))
        while self._overdue > 1 and self.jobs[0].since < self.nfev - _FORGOTTEN * self.workers:
            self._remove(self.jobs[0])
            _count_as_failed(self.ledger, 1)

    @property
    def _given_up(self) -> int:
        """The points that are out, if they hold all that is left of the budget and no answer is to be expected."""
        left = self.max_evals - self.nfev
        if not 0 < left <= len(self.jobs):
            return 0
        return left if self.jobs[-1].overdue or self.losses.is_hopeless(self.nfev - self.jobs[-1].since) else 0

    @property
    def _is_spent(self) -> bool:
        return self.nfev + self._given_up >= self.max_evals

    def standing(self) -> Ledger:
        """Points that were given up count as failed, until they are told after all."""
        if not (lost := self._given_up):
            return self.ledger
        _count_as_failed(ledger := deepcopy(self.ledger), lost)
        return ledger

    def recall(self) -> None:
        """No point that is out will be answered. Those still wanted go out again."""
        starts = [job.point for job in self.jobs if not job.rows] + list(self.batch.points if self.batch else [])
        self.batch = Batch.of(np.array(starts), asked=False) if starts else None
        for order in self.orders:
            order.sent = order.batch.answered
        self.jobs = []
        self.__post_init__()


def _count_as_failed(ledger: Ledger, count: int) -> None:
    ledger.nfev += count
    ledger.note_failures([_NEVER_TOLD] * count)


def as_kind(engine: Engine, asynchronous: bool) -> Engine:
    """The same run, in the engine asked for. The method hears of what is answered so far, and asks anew."""
    if asynchronous == isinstance(engine, AsynchronousEngine):
        return engine
    if isinstance(engine, AsynchronousEngine):
        engine.recall()
        if engine.search:
            engine._concurrent.withdraw()
        engine.search = engine.search.inner if isinstance(engine.search, Overlapping) else engine.search
    else:
        _settle(engine)
        if isinstance(engine.search, Concurrent):
            engine.search.withdraw()
        elif engine.search is not None:
            engine.search = Overlapping(engine.search, engine.space.box)
    return (AsynchronousEngine if asynchronous else Engine)(*(getattr(engine, item.name) for item in fields(Engine)))


def _settle(engine: Engine) -> None:
    """Take the answered part of the open batch as a hint. Starts that are not answered stay."""
    if (batch := engine.batch) is None:
        return
    done, engine.batch = batch.answered, None
    if done.any():
        engine._enter(batch.points[done], batch.values[done])
        engine.hints.append(Batch(batch.points[done], batch.values[done], asked=False, told=batch.told))
    if not batch.asked:
        engine.batch = Batch.of(batch.points[~done], asked=False)
