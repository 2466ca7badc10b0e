"""The searches at work on one best point: it asks whom the scheduler names, and passes on what they find."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.kernels.buffers import empty
from scaleda.kernels.passes import largest
from scaleda.methods.auto import reporting
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.findings import PROBING, Findings
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.scheduler import Scheduler
from scaleda.methods.search import Concurrent, Request
from scaleda.structure.slopes import nearby

# Evaluations for each variable, up to so many variables, in which descent has its chance before others get theirs.
_OPENING, _OPENING_FROM_START, _OPENING_VARIABLES = 20, 200, 16
_NOTABLE = 1e-10  # of the cost: a smaller gain is no discovery
_ROUNDING = 1e-15  # of the cost: a smaller gain is none


@dataclass
class Turn(Stored, tag="auto/turn"):
    """A search's batch. If the context was untried, that is a row of its own in front."""

    ticket: int
    entry: int
    rows: int
    tries_context: bool
    best_cost: float  # when it was asked


@dataclass
class Portfolio(Concurrent, tag="auto/portfolio"):
    findings: Findings
    context: Context
    roster: Roster
    batch: int = 1  # points that `ask` gives at least
    turns: list[Turn] = field(default_factory=list)  # that are out
    tickets: int = 0
    review: float = 0.0  # the size of the cost below which the table is consulted again
    effort: dict[str, int] = field(default_factory=dict)  # evaluations by kind of part
    arms: dict[str, int] = field(default_factory=dict)  # and by search
    evaluations: int = 0
    last_discovery: int = 0

    @classmethod
    def of(cls, box: Box, findings: Findings, batch: int = 1) -> Self:
        portfolio = cls(findings, Context(box.low, box.low), Roster(box, Scheduler()), batch)
        portfolio.roster.revise(findings)
        return portfolio

    # One batch at a time, of as many turns as make it wide enough.

    def ask(self, rng: Generator) -> Points:
        if self.turns:
            self.withdraw()
        blocks, room = list[Points](), self.batch
        while room > 0 and (
            request := self._request(self.batch, False, False, rng, may_copy=self.findings.started or not blocks)
        ):
            blocks.append(request.points)
            room -= len(request.points)
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def tell(self, points: Points, costs: Vector, rng: Generator) -> None:
        self.tell_values(points, Values.of(costs), rng)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if len(self.turns) == 1:
            self._answer(self.turns.pop(), points, values, rng)
            return
        turns, self.turns, first = self.turns, [], 0
        for turn in turns:
            self._answer(turn, points[first : first + turn.rows], values[first : first + turn.rows], rng)
            first += turn.rows

    # Several at a time.

    def request(self, workers: int, only_urgent: bool, rng: Generator) -> Request | None:
        return self._request(workers, True, only_urgent, rng)

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        place = next(place for place, turn in enumerate(self.turns) if turn.ticket == ticket)
        self._answer(self.turns.pop(place), points, values, rng)

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        turn = next(turn for turn in self.turns if turn.ticket == ticket)
        search, wanted = self.roster.entries[turn.entry].search, ~answered
        wanted[turn.tries_context :] = search.wanted(answered[turn.tries_context :]) if search else False
        return wanted

    def absorb_late(self, points: Points, values: Values) -> None:
        self.absorb_values(points, values)

    def withdraw(self) -> None:
        self.turns, self.roster.scheduler.out = [], []

    def _request(
        self, workers: int, racing: bool, only_urgent: bool, rng: Generator, may_copy: bool = True
    ) -> Request | None:
        roster, context, scheduler = self.roster, self.context, self.roster.scheduler
        while True:
            choice = scheduler.choose()
            if (only_urgent and not (choice and choice[1])) or (choice is None and not may_copy):
                return None
            number, won = choice or (roster.add_copy(), False)
            entry = roster.entries[number]
            part, row = roster.parts[entry.part], roster.row(entry)
            own = workers // max(1, len(roster.parts[0].overlapping) - 1) or 1  # its part's share of the workers
            if entry.search is None:
                entry.start(row, roster.situation(self.findings, entry.part, entry.restarts, own), part, context, rng)
            points = entry.ask(row, part, context, own, racing, rng)
            if len(points):
                break
            self._conclude(number)  # as a probe may, with nothing to ask
        if entry.part or context.untried:
            points = self._in_context(entry, points)
        assert entry.search is not None
        priority = (
            1 if won and scheduler.rates[number] * self.evaluations > abs(context.cost) else entry.search.priority
        )
        scheduler.charge(number, won, len(points), roster.weight(number), priority, workers, entry.search.stake)
        self.tickets += 1
        self.turns.append(Turn(self.tickets, number, len(points), context.untried, context.cost))
        return Request(self.tickets, points, won or bool(scheduler.rates[number]))

    def _in_context(self, entry: Entry, values: Points) -> Points:
        first = int(self.context.untried)
        points = empty((first + len(values), self.roster.box.size))
        points[:] = self.context.point
        points[first:, self.roster.parts[entry.part].variables] = values
        return points

    def _answer(self, turn: Turn, points: Points, values: Values, rng: Generator) -> None:
        roster, entry = self.roster, self.roster.entries[turn.entry]
        part, row = roster.parts[entry.part], roster.row(entry)
        values, record = self._ranked(values), entry.record
        self._count(PROBING if row.title == PROBING else part.kind, row.title, len(points))
        if turn.tries_context:
            self._tried_context(points[0], values[:1], turn)
            record, points, values = float(values.costs[0]) if entry.part else record, points[1:], values[1:]
        least = float(values.costs[place := int(values.costs.argmin())])
        gain = record - least if least < record < np.inf else 0.0
        if (search := entry.search) is not None:  # unless it has been retired meanwhile
            entry.tell(row, part, points.take(part.variables, axis=1) if entry.part else points, values, record, rng)
        earned = max(gain, search.promise) if search and row.title != PROBING and not self.findings.loud else 0.0
        earned *= part.share if row.shared else 1  # smaller parts learn faster, which the next gain does not show
        roster.scheduler.note(turn.entry, earned if earned > _ROUNDING * abs(record) else 0.0, len(points), row.window)
        if least < self.context.cost or (entry.part and search and gain > entry.gained):
            self._adopt(entry, roster.box.clip(points[place]), values[[place]], gain)
        self._conclude(turn.entry)

    def _ranked(self, values: Values) -> Values:
        merits = self.findings.merits(values)
        return values if merits is values.costs else values.ranked_by(merits)

    def _count(self, kind: str, title: str, evaluations: int) -> None:
        self.evaluations += evaluations
        self.effort[kind] = self.effort.get(kind, 0) + evaluations
        self.arms[title] = self.arms.get(title, 0) + evaluations

    def _tried_context(self, point: Vector, values: Values, turn: Turn) -> None:
        context = self.context
        if np.array_equal(point, context.point):
            context.estimate = min(context.cost, float(values.costs[0]))
        if values.costs[0] < context.cost:
            self._improve(point.copy(), values)
            self.roster.spread_news(None, [0], 0.0, notable=True)
        elif not values.costs[0] <= turn.best_cost or not context.untried:  # the gains did not add up
            context.fall_back()

    def _adopt(self, entry: Entry, point: Vector, values: Values, gain: float) -> None:
        context, part, before = self.context, self.roster.parts[entry.part], self.context.version
        # On a part, what it has gained beyond others there is taken to add to what the rest have gained meanwhile.
        beyond, current = gain - entry.gained, entry.version == context.version
        if entry.part and beyond > 0 and not current:
            context.merge(part.variables, point[part.variables], beyond)
        elif entry.part and current:
            context.estimate = max(context.estimate, float(values.costs[0]))
        notable = gain > _NOTABLE * abs(min(context.cost, float(values.costs[0])))
        if values.costs[0] < context.cost:
            # A fit's twin, with like terms in another order, may be better by rounding alone. It needs a Jacobian too.
            if self.findings.traits.terms == "squares":
                notable |= not nearby(context.best, point, self.roster.box.scales_at(point))
            self._improve(point, values)
        for number in part.entries:  # to them, only their own variables have moved
            other = self.roster.entries[number]
            other.version = context.version if other.version == before else other.version
        self.roster.spread_news(entry, part.overlapping, max(0.0, beyond), notable)

    def _improve(self, point: Vector, values: Values) -> None:
        context, cost = self.context, float(values.costs[0])
        # On the way to a cost of 0 every gain is a large share of the cost, so the point must move too.
        if context.cost - cost > _NOTABLE * abs(cost):
            moved = (
                (point - context.best) / self.roster.box.scales_at(point)
                if self.roster.box.has_unscaled
                else point - context.best
            )
            self.last_discovery = self.evaluations if largest(moved) > _NOTABLE else self.last_discovery
        context.improve(point, values)

    def _conclude(self, number: int) -> None:
        """Act on what a search has discovered, and let it sleep if it has converged."""
        entry, cost = self.roster.entries[number], self.context.cost
        discoveries = entry.search.discoveries() if entry.search else {}
        if entry.search and not entry.behind and entry.search.converged:
            self.review = max(self.review, self.roster.rest(number, abs(cost)))
        if discoveries or abs(cost) < self.review or (not self.findings.started and cost < np.inf):
            self._revise(discoveries)

    def _revise(self, discoveries: dict[str, Any]) -> None:
        roster, context, before = self.roster, self.context, self.findings.straighten
        findings = self.findings.revised(discoveries | {"started": context.cost < np.inf})
        if not self.findings.started and context.values is not None and context.values.terms is not None:
            roster.make_room_for(context.values.terms.shape[1])
        if findings.straighten != before and context.values is not None:  # every cost that a search recalls is stale
            context.estimate = np.inf
            context.improve(context.best, context.values.ranked_by(findings.merits(context.values)))
            roster.retire_all()
        self.findings = replace(findings, level=(level := abs(context.cost)))
        opening = 0 if roster.box.step.any() else _OPENING_FROM_START if findings.start_given else _OPENING
        roster.scheduler.opening = opening * min(roster.box.size + 1, _OPENING_VARIABLES)
        roster.revise(self.findings)
        revisit = findings.grouping.revisit if findings.grouping else 0.0
        self.review = max(revisit if revisit <= level else 0.0, roster.wake_for(level))

    def absorb(self, points: Points, costs: Vector) -> None:
        self.absorb_values(points, Values.of(costs))

    def absorb_values(self, points: Points, values: Values) -> None:
        values, cost = self._ranked(values), self.context.cost
        if not values.costs[place := int(values.costs.argmin())] < cost:
            return
        self._improve(self.roster.box.clip(points[place]), values[[place]])
        gain = cost - self.context.cost if cost < np.inf else 0.0
        self.roster.spread_news(None, self.roster.parts[0].overlapping, gain, gain > _NOTABLE * abs(self.context.cost))
        if not self.findings.started:
            self._revise({"start_given": not self.evaluations})

    @property
    def mean(self) -> Vector | None:
        return reporting.centre(self.roster, self.findings, self.context)

    @property
    def stalled(self) -> str:
        return reporting.stall(self.roster, self.findings, self.evaluations, self.last_discovery)

    def learned(self) -> dict[str, Any]:
        return {
            "structure": reporting.structure(self.findings, self.roster.box.size, self.effort.get(PROBING, 0)),
            "slopes": reporting.slopes(self.roster, self.findings, self.context),
            "effort": dict(self.effort),
            "arms": dict(self.arms),
        }
