"""An engine that never waits: it has a point for any free worker, and takes answers in any order, or never.

The search may have several batches out at once. Each is an *order*, and each point that is out is a *job*, which
answers some rows of some orders. An order is closed when its search wants no more of its rows. A job that is out for
too long is *overdue*: its rows then count as failed, so that the search can go on, but its answer is still taken if it
comes. Waiting is measured in *rounds*, in each of which every worker answers once.
"""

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
from scaleda.engine.memory import values_at
from scaleda.methods.protocols import Concurrent
from scaleda.methods.wrappers.overlapping import Overlapping
from scaleda.problem.description import Answers

# A job is overdue after so many times the rounds of the slowest job that came back, within these limits. A longer wait
# loses fewer slow points, and holds up a search for longer when one is lost.
_TIMES_SLOWEST, _LEAST_PATIENCE, _MOST_PATIENCE = 4, 8, 64
_FORGOTTEN = 8000  # After so many rounds a job is dropped, so that lost ones do not pile up.
_NEVER_TOLD = "the point was never told"
_MOST_QUEUED_DRAWS = 8  # No batch is requested while so many rows for each worker wait for points that are out.

# In a user's own campaign, each of the first so many points differs from all that are out by this share of some range.
# Probes and finite differences then go out one by one, between other experiments. More points or a larger share would
# suit a laboratory better, and delay the descents on a simulation.
_SPACED_POINTS, _LEAST_SPACING = 200, 1e-3
_SPACED_TRIES = 8  # After so many batches with only close points, a close one is handed out after all.

_TRIES = 50  # After so many batches that bring no new point, a worker gets none for now.


@dataclass(eq=False)
class Order(Stored, tag="order"):
    """A batch that the search has requested.

    Attributes:
        ticket: The number under which the search is answered.
        batch: The points that need evaluating.
        urgent: Whether the run's progress waits on it.
        sent: Which rows have gone to a job.
        wanted: Which rows the search still waits for.
        screened: How many rows of the record the memory covered when the batch was screened.
        is_noisy: Whether equal points are draws of their own.
        paid: The rows that went out as points of their own.
    """

    ticket: int
    batch: Batch
    urgent: bool
    sent: Mask
    wanted: Mask
    screened: int = 0
    is_noisy: bool = False
    paid: list[int] = field(default_factory=list)

    @property
    def unsent(self) -> Mask:
        return self.wanted & ~self.sent


@dataclass(eq=False)
class Job(Stored, tag="job"):
    """A point that is out. No point is out twice at once.

    Attributes:
        number: The number under which it was offered.
        point: The point, on the common scale.
        rows: The rows that it answers, each as a ticket and a row. A start answers none.
        since: The count of evaluations when it was sent.
        overdue: Whether its rows have been given up.
        later: Under noise, other rows that ask for the same point. They go out after it, one after another.
        workers: How many workers there were when it was sent.
        id: The id by which the user knows it.
    """

    number: int
    point: Vector
    rows: list[list[int]]
    since: int
    overdue: bool = False
    later: list[list[int]] = field(default_factory=list)
    workers: int = 1
    id: int = 0


@dataclass
class AsynchronousEngine(Engine, tag="engine/asynchronous"):
    """Each answer goes into the ledger at once. The inherited `batch` holds only the starts, which are sent first.

    Attributes:
        orders: The open orders.
        jobs: The points that are out, oldest first. The overdue ones therefore come first.
        issued: How many jobs there have been.
        workers: How many points were out after the last offer.
        losses: The evidence that some jobs will never be answered.
        patience: The rounds after which a job is overdue.
        spaces_points: Whether the points go to the user, who expects those that are out together to differ clearly.
    """

    orders: list[Order] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    issued: int = 0
    workers: int = 1
    losses: Losses = field(default_factory=Losses)
    patience: float = _LEAST_PATIENCE
    spaces_points: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._by_number = {job.number: job for job in self.jobs}
        self._by_point = {self._key(job.point): job for job in self.jobs}
        self._by_ticket = {order.ticket: order for order in self.orders}
        self._has_queued_draws = any(job.later for job in self.jobs)
        self._overdue = sum(job.overdue for job in self.jobs)
        self._unsent = [order for order in self.orders if order.unsent.any()]

    def _experiment(self, scaled: Vector) -> Vector:
        """Return a point as the user would run it."""
        return np.asarray(self.rounding.applied(self.space.decode(scaled[None]))[0])

    def _key(self, scaled: Vector) -> bytes:
        return self._experiment(scaled).tobytes()

    @property
    def _concurrent(self) -> Concurrent:
        assert isinstance(self.search, Concurrent)
        return self.search

    # Handing out points.

    def offer(self, most: int | None = None) -> tuple[Indices, Points]:
        """Return up to `most` new points, however many are out. Those hold their part of the budget."""
        if not self.is_under_way:
            self._get_under_way()
        if most is None:
            most = 1
        if most > 0:
            self.workers = len(self.jobs) - self._overdue + most
        jobs: list[Job] = []
        room = self.max_evals - self.nfev - len(self.jobs)
        holds_none = self.losses.asked(most, len(self.jobs), self.issued) and self.nfev > 0
        if room <= 0 and holds_none:  # The points that are out were lost, and are all that is left to do.
            jobs = self.jobs[self._overdue :][: min(most, self.max_evals - self.nfev)]
            self.losses.emptied = 0
        with self._asking:
            while len(jobs) < min(most, room):
                job = self._next_job()
                if job is None:
                    break
                jobs.append(job)
        numbers, scaled = self._numbers_and_points(jobs)
        return numbers, self.space.decode(scaled)

    def _numbers_and_points(self, jobs: list[Job]) -> tuple[Indices, Points]:
        points = np.array([job.point for job in jobs]).reshape(len(jobs), self.space.box.size)
        return np.array([job.number for job in jobs], np.int64), points

    def _next_job(self) -> Job | None:
        if self.batch is not None:
            start, self.batch.points = self.batch.points[0], self.batch.points[1:]
            if not len(self.batch.points):
                self.batch = None
            return self._new_job(start, [])
        if self.search is None:
            return None if self.issued else self._new_job(np.empty(0), [])
        needs_spacing = self.spaces_points and self.issued < _SPACED_POINTS and bool(self.jobs)
        for tries in range(_TRIES):
            self._pass_hints(self.search)
            is_spaced = needs_spacing and tries < _SPACED_TRIES
            order = self._next_order(is_spaced=is_spaced)
            if order is None:
                return None
            job = self._job_from(order, self._ready_rows(order, is_spaced=is_spaced))
            if job is not None:
                return job
        return None

    def _ready_rows(self, order: Order, *, is_spaced: bool) -> list[int]:
        """Return the rows of an order that can go out now. If `is_spaced`, those close to a job must wait for it."""
        rows = np.flatnonzero(order.unsent)
        if not is_spaced:
            return list(rows.tolist())
        box, (_, out) = self.space.box, self.outstanding()
        for row in rows.tolist():
            point = box.clip(order.batch.points[row])
            distances = (np.abs(box.clip(out) - point) / box.scales_at(point)).max(axis=1)
            if distances.min() >= _LEAST_SPACING or self._key(point) in self._by_point:
                return [row]
        return []

    def _job_from(self, order: Order, rows: list[int]) -> Job | None:
        """Send these rows of an order until one needs a job of its own. Stop at one that is answered at once."""
        for row in rows:
            order.sent[row] = True
            address = [order.ticket, row]
            same_point = self._by_point.get(self._key(order.batch.points[row]))
            if same_point is None:
                known = self._recalled(order, row)
                if known is not None:
                    self._fill([address], known)
                    return None
                order.paid.append(row)
                return self._new_job(order.batch.points[row], [address])
            if order.is_noisy:
                same_point.later.append(address)
                self._has_queued_draws = True
            else:
                same_point.rows.append(address)
            if same_point.overdue:
                self._fill([address], _failure())
                return None
        return None

    def _recalled(self, order: Order, row: int) -> Values | None:
        """Return the values of a row, if they have come in since its batch was screened."""
        memory = self.screen.memory if self.screen else None
        if order.is_noisy or memory is None:
            return None
        place = memory.find(self.record, self._experiment(order.batch.points[row]))
        if place is None or place < order.screened:
            return None
        return values_at(self.record, [place], self.problem)

    def _next_order(self, *, is_spaced: bool) -> Order | None:
        """Return the order whose rows go out next: what is urgent, then what has waited longest, then a new one."""
        self._unsent = [order for order in self._unsent if order.ticket in self._by_ticket and order.unsent.any()]
        ready = self._unsent
        if is_spaced:
            ready = [order for order in ready if self._ready_rows(order, is_spaced=True)]
        return (
            next((order for order in ready if order.urgent), None)
            or self._request(only_urgent=True)
            or next(iter(ready), None)
            or self._request(only_urgent=False)
        )

    @property
    def _queued_draws(self) -> int:
        """How many rows wait for another draw of a point that is out."""
        return sum(len(job.later) for job in self.jobs) if self._has_queued_draws else 0

    def _request(self, only_urgent: bool) -> Order | None:
        """Return a new order from the search. Those that need no evaluation are answered at once."""
        # On a small noisy grid every point may be out already, and more batches would only queue behind them.
        while not self._exhausted and self._queued_draws < _MOST_QUEUED_DRAWS * self.workers:
            request = self._concurrent.request(self.workers, self.rng, only_urgent=only_urgent)
            if request is None:
                break
            batch = self._screened(request.points, afresh=request.afresh)
            sent = np.zeros(len(batch.points), bool)
            screened = self.screen.memory.seen if self.screen and self.screen.memory else 0
            is_noisy = request.is_noisy or request.afresh
            order = Order(request.ticket, batch, request.urgent, sent, ~sent, screened, is_noisy)
            self.orders.append(order)
            self._by_ticket[order.ticket] = order
            if len(batch.points):
                self._unsent.append(order)
                return order
            self._close(order)
        return None

    def _new_job(self, point: Vector, rows: list[list[int]]) -> Job:
        job = Job(self.issued, point.copy(), rows, self.nfev, workers=self.workers, id=self.record.reserve_ids(1))
        self.issued += 1
        self.jobs.append(job)
        self._by_number[job.number] = self._by_point[self._key(point)] = job
        return job

    def outstanding(self) -> tuple[Indices, Points]:
        return self._numbers_and_points(self.jobs)

    def ids_of(self, numbers: Indices) -> Indices:
        return np.array([self._by_number[number].id for number in numbers.tolist()], np.int64)

    def points_of(self, numbers: Indices) -> Points:
        return self._numbers_and_points([self._by_number[number] for number in numbers.tolist()])[1]

    def _in_users_units(self, numbers: Indices) -> Points:
        return self.space.decode(self.points_of(numbers))

    def number_of(self, point: Vector) -> int:
        """Return the number under which exactly this point of the user's is out, or -1."""
        job = self._by_point.get(point.tobytes()) if self.rounding.decimals is None else None
        return -1 if job is None else job.number

    # Taking answers.

    def replace(self, numbers: Indices, scaled: Points) -> None:
        for number, point in zip(numbers.tolist(), scaled, strict=True):
            job = self._by_number[number]
            self._by_point.pop(self._key(job.point), None)
            job.point = point

    def learn_rounding(self, asked: Points, told: Points) -> None:
        if self.rounding.learn(asked, told):
            self._by_point = {self._key(job.point): job for job in self.jobs}

    def tell(
        self, numbers: Indices, answers: Answers, errors: Mapping[int, str] = {}, as_run: Points | None = None
    ) -> None:
        values = self.problem.values(answers)
        jobs = [self._by_number[number] for number in numbers.tolist()]
        self._write_answers(numbers, answers, values, errors, as_run)
        with self._telling:
            for place, job in enumerate(jobs):
                self._finish(job, values[place : place + 1])
            self._give_up_on_stragglers()

    def _finish(self, job: Job, values: Values) -> None:
        self._remove(job)
        overtaken = self.nfev - job.since
        self.losses.answered(job.number, overtaken)
        rounds = overtaken / max(job.workers, self.workers)
        self.patience = min(max(self.patience, _TIMES_SLOWEST * rounds), _MOST_PATIENCE)
        self._enter(job.point[None], values)
        if not job.rows:
            self.hints.append(Batch(job.point[None], values, asked=False, told=1))
        elif not self._fill(job.rows, values) and values.costs[0] < np.inf:
            self._concurrent.absorb_late(job.point[None], values)

    def _remove(self, job: Job) -> None:
        """Take a job off the books. The rows that waited behind it can go out now."""
        self.jobs.remove(job)
        del self._by_number[job.number]
        self._by_point.pop(self._key(job.point), None)
        self._overdue -= job.overdue
        for ticket, row in job.later:
            order = self._by_ticket.get(ticket)
            if order and not order.batch.answered[row]:
                order.sent[row] = False
                if order not in self._unsent:
                    self._unsent.append(order)

    def _fill(self, rows: list[list[int]], values: Values) -> bool:
        """Answer these rows with the values of one point. Return whether any of them was still open."""
        was_open = False
        for ticket, row in rows:
            order = self._by_ticket.get(ticket)
            if order and np.isnan(order.batch.values.costs[row]):
                was_open = True
                order.batch.fill(np.array([row]), values)
                order.wanted = self._wanted(order)
                if not order.wanted.any():
                    self._close(order)
        return was_open

    def _wanted(self, order: Order) -> Mask:
        """Return the rows of an order that its search still waits for."""
        answered, whole = order.batch.answered, order.batch.whole
        if self.workers == 1:  # Nobody waits, so every row is worth having.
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

    # Points that do not come back.

    def _give_up_on_stragglers(self) -> None:
        sent_before = self.nfev - self.patience * self.workers
        while self._overdue < len(self.jobs) and self.jobs[self._overdue].since < sent_before:
            job = self.jobs[self._overdue]
            job.overdue = True
            self._overdue += 1
            self._fill(job.rows + job.later, _failure())
        while self._overdue > 1 and self.jobs[0].since < self.nfev - _FORGOTTEN * self.workers:
            self._remove(self.jobs[0])
            _count_as_failed(self.ledger, 1)

    @property
    def _given_up(self) -> int:
        """The number of points that are out, if they hold all that is left of the budget and no answer is expected."""
        left = self.max_evals - self.nfev
        if not 0 < left <= len(self.jobs):
            return 0
        latest = self.jobs[-1]
        return left if latest.overdue or self.losses.is_hopeless(self.nfev - latest.since) else 0

    @property
    def _is_spent(self) -> bool:
        return self.nfev + self._given_up >= self.max_evals

    def standing(self) -> Ledger:
        """Return the ledger. Points that were given up count as failed in it, until they are told after all."""
        lost = self._given_up
        if not lost:
            return self.ledger
        ledger = deepcopy(self.ledger)
        _count_as_failed(ledger, lost)
        return ledger

    def recall(self) -> None:
        """Note that no point which is out will be answered. Those that are still wanted go out again."""
        starts = [job.point for job in self.jobs if not job.rows] + list(self.batch.points if self.batch else [])
        self.batch = Batch.of(np.array(starts), asked=False) if starts else None
        for order in self.orders:
            order.sent = order.batch.answered
        self.jobs = []
        self.spaces_points = False
        self.__post_init__()


def _failure() -> Values:
    return Values.of(np.full(1, np.inf))


def _count_as_failed(ledger: Ledger, count: int) -> None:
    ledger.nfev += count
    ledger.note_failures([_NEVER_TOLD] * count)


def as_kind(engine: Engine, asynchronous: bool) -> Engine:
    """Return the same run in the kind of engine that is asked for.

    If that is the other kind, the method hears of what is answered so far, and asks anew.
    """
    if asynchronous == isinstance(engine, AsynchronousEngine):
        return engine
    if isinstance(engine, AsynchronousEngine):
        engine.recall()
        if engine.search:
            engine._concurrent.withdraw()
        if isinstance(engine.search, Overlapping):
            engine.search = engine.search.inner
    else:
        _settle(engine)
        if isinstance(engine.search, Concurrent):
            engine.search.withdraw()
        elif engine.search is not None:
            engine.search = Overlapping(engine.search, engine.space.box)
    kind = AsynchronousEngine if asynchronous else Engine
    return kind(*(getattr(engine, item.name) for item in fields(Engine)))


def _settle(engine: Engine) -> None:
    """Take the answered part of the open batch as a hint. Starts that are not answered stay."""
    batch, engine.batch = engine.batch, None
    if batch is None:
        return
    done = batch.answered
    if done.any():
        engine._enter(batch.points[done], batch.values[done])
        engine.hints.append(Batch(batch.points[done], batch.values[done], asked=False, told=batch.told))
    if not batch.asked:
        engine.batch = Batch.of(batch.points[~done], asked=False)
