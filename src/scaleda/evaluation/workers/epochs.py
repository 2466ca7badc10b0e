"""The island model on a cluster.

An *epoch* is the generations from one migration to the next. Islands do not interact within it, so each island is sent
to a worker and evolves there for the whole epoch. The island and a summary of each generation come back, and so do all
the points for as long as the record has room for them. The run is the same as if every generation had been evaluated
from here.
"""

from copy import deepcopy
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from scaleda.common.arrays import Points, Vector
from scaleda.common.messages import one_line
from scaleda.engine.core import Engine
from scaleda.engine.ledger import Ledger
from scaleda.engine.record import Record, Rows
from scaleda.evaluation.calling.objective import Objective
from scaleda.evaluation.calling.serial import Evaluator
from scaleda.evaluation.workers.base import Workers, finished
from scaleda.evaluation.workers.parallel import Parallel
from scaleda.evaluation.workers.remote import WorkerLost, portable
from scaleda.kernels.threads import own_work
from scaleda.methods.islands import Archipelago, Island
from scaleda.problem.space import Space


class Summary(NamedTuple):
    """What the ledger needs to know of one generation on one island.

    Attributes:
        cost: The best cost of the generation.
        x: The point with that cost, or None if an earlier generation of the epoch did as well.
        evaluations: The number of points that were evaluated.
        errors: The messages of those that failed, by their rows.
        points: All the points that were evaluated, or None if the record has no room for them.
        costs: Their costs, as the objective returned them.
    """

    cost: float
    x: Vector | None
    evaluations: int
    errors: dict[int, str]
    points: Points | None
    costs: Vector | None


class Epoch(NamedTuple):
    """An island after its epoch, with a summary of each generation, and the error that cut it short, if any."""

    island: Island
    summaries: list[Summary]
    stop: BaseException | None


def evolve(
    objective: Objective, island: Island, space: Space, sign: float, generations: int, returns_points: bool
) -> Epoch:
    """Evolve one island on a worker, just as the engine would."""
    island = deepcopy(island)  # Dask may run a task again, and its arrays may be read-only.
    summaries: list[Summary] = []
    best = np.inf
    thread_limit = own_work(space.size)
    for _ in range(generations):
        with thread_limit:
            scaled = island.ask()
        outcome = objective.evaluate(space.decode(scaled))
        costs = np.fmin(sign * outcome.answers.outputs, np.inf)  # NaN becomes infinity, and so ranks last.
        if len(costs):
            row = costs.argmin()
            x = space.decode(scaled[row : row + 1])[0] if costs[row] < best else None
            best = min(best, costs[row])
            errors = {at: one_line(error) for at, error in outcome.errors.items()}
            summary = Summary(float(costs[row]), x, len(costs), errors, None, None)
            if returns_points:
                summary = summary._replace(points=space.decode(scaled[: len(costs)]), costs=outcome.answers.outputs)
            summaries.append(summary)
        if outcome.stop:
            return Epoch(island, summaries, portable(outcome.stop))
        with thread_limit:
            island.tell(scaled, costs)
    return Epoch(island, summaries, None)


def cluster_of(evaluator: Evaluator) -> Workers | None:
    """Return the workers, if whole islands are worth sending to them and no single evaluation has to be timed."""
    if isinstance(evaluator, Parallel) and evaluator.takes_islands and evaluator.workers.timeout is None:
        return evaluator.workers
    return None


def can_send(engine: Engine, workers: Workers) -> bool:
    """Return whether the next epoch can run unwatched on the workers, and end just as it would have here."""
    search = engine.search
    if not isinstance(search, Archipelago) or engine.batch or engine.hints or engine.ledger.x is None:
        return False
    evaluations = search.generations_to_migration * search.settings.population
    may_end_midway = engine.budget.target is not None or engine.budget.patience is not None
    needs_watching = may_end_midway or engine.problem.terms or engine.screen is not None
    return engine.nfev + evaluations <= engine.max_evals and not needs_watching and workers.count > 0


def send(engine: Engine, workers: Workers) -> list[Epoch] | None:
    """Evolve every island on the workers. Return None if a worker died, so that single points are sent instead."""
    search = engine.search
    assert isinstance(search, Archipelago)
    generations, record = search.generations_to_migration, engine.record
    has_room = record.arrivals + generations * search.settings.population <= record.capacity
    task = partial(
        evolve, space=engine.space, sign=engine.problem.sign, generations=generations, returns_points=has_room
    )
    epochs = dict(finished(workers, task, search.islands))
    if any(isinstance(epoch, WorkerLost) for epoch in epochs.values()):
        return None
    return [deepcopy(epochs[place]) for place in sorted(epochs)]


def receive(engine: Engine, epochs: list[Epoch]) -> None:
    """Enter the evaluations generation by generation. Unless an error cut an epoch short, move on and migrate."""
    for generation in zip_longest(*(epoch.summaries for epoch in epochs)):
        summaries = [summary for summary in generation if summary is not None]
        _enter(engine.ledger, summaries)
        for summary in summaries:
            _write(engine.record, summary)
    if not any(epoch.stop for epoch in epochs):
        assert isinstance(engine.search, Archipelago)
        engine.search.islands = [epoch.island for epoch in epochs]
        engine.nit += len(epochs[0].summaries)
        engine.search.advance(len(epochs[0].summaries))


def _enter(ledger: Ledger, generation: list[Summary]) -> None:
    """Enter one generation of all the islands in the ledger."""
    errors = [error for summary in generation for error in summary.errors.values()]
    ledger.nfev += sum(summary.evaluations for summary in generation)
    ledger.note_failures(errors)
    best = min(generation, key=lambda summary: summary.cost)
    if best.x is not None and ledger.beaten_by(best.cost, 0):
        ledger.improve(best.x, best.cost, 0.0)


def _write(record: Record, summary: Summary) -> None:
    """Enter one generation of one island in the record, or only its best point if the others did not come back."""
    ids = record.reserve_ids(summary.evaluations) + np.arange(summary.evaluations)
    if summary.points is not None and summary.costs is not None:
        record.add(Rows(ids, summary.points, summary.costs, failures=summary.errors))
        return
    record.has_gaps = True
    if summary.x is not None:
        record.add(Rows(ids[:1], summary.x[None], np.array([record.sign * summary.cost])))
