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
from scaleda.kernels.passes import distance
from scaleda.methods.auto import opening, reporting
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.findings import PROBING, Findings
from scaleda.methods.auto.race import Estimate, Race
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.rows import Role
from scaleda.methods.auto.scheduler import Choice
from scaleda.methods.base import Method, Search
from scaleda.methods.local.base import CACHED_ROWS
from scaleda.methods.protocols import FULL_STAKE, Concurrent, Request, cooperative, elastic
from scaleda.methods.search import ValueSearch
from scaleda.problem.description import Traits
from scaleda.structure.slopes import NEARBY

# Evaluations for each variable, up to so many variables, in which descent has its chance before others get theirs.
_GRACE, _GRACE_FROM_START, _GRACE_VARIABLES = 20, 200, 16
_BRISK = 0.1  # of the cost: a leader whose pace would gain that in as long again is backed, whatever it claims
_FIRST_RETEST, _RETEST = 2500, 8  # evaluations, and their growth: rare noise shows once the best cost is an outlier
# Wins, losses and small counts often repeat by luck, so ties with the best cost call for more tests for noise. The
# first comes after 8 ties and each next after half as many again, up to 2000. More tests would be wasted on plateaus.
_FIRST_TIES, _TIES_GROWTH, _MOST_TIES = 8, 1.5, 2000
_TIES_PER_DRAW = 40  # A test has one draw, and one more for so many ties.
_NOTABLE = 1e-10  # of the cost: a smaller gain is no discovery
_ROUNDING = 1e-15  # of the cost: a smaller gain is none
_RESOLUTION = 1e-17  # of the scales: nor is one by a shorter move, which doubles can show only near the origin


@dataclass(frozen=True, kw_only=True)
class Nested(Method, tag="method/auto-nested"):
    """`auto` as one of its own searches. It does not split its terms again."""

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Portfolio.of(box, Findings(traits, nested=True))


@dataclass
class Turn(Stored, tag="auto/turn"):
    """A search's batch. If the context was untried, that is a row of its own in front."""

    ticket: int
    entry: int
    rows: int
    tries_context: bool
    best_cost: float  # when it was asked
    afresh: bool = False


@dataclass
class Portfolio(Concurrent, ValueSearch, tag="auto/portfolio"):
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
    retest: float = np.inf  # the evaluations at which the best point is next tried for noise
    ties: int = 0  # This counts the evaluations that had exactly the best cost.
    retest_ties: float = _FIRST_TIES  # The best point is also tried again once there are so many ties.
    paid_at_discovery: int = 0  # This is `last_discovery` without the points that took no evaluation.

    @classmethod
    def of(cls, box: Box, findings: Findings) -> Self:
        portfolio = cls(findings, Context(box.low, box.low), Roster(box, Nested()))
        portfolio.roster.revise(findings)
        return portfolio

    @classmethod
    def opening(cls, box: Box, traits: Traits, rng: Generator, batch: int) -> Self:
        """That of a user's run, which alone has a surrogate and looks out for rare noise."""
        findings = Findings(traits, stage=opening.stage(0, box.size, traits, start_given=False))
        portfolio = replace(cls.of(box, findings), batch=batch, retest=_FIRST_RETEST)
        if model := (roster := portfolio.roster).model:  # it is to see even the first points
            model.search = roster.row(model).method(roster.situation(findings, 0))._start(box, rng)
        elif findings.stage:  # the table has no surrogate
            portfolio._revise({})
        return portfolio

    # One batch at a time, of as many turns as make it wide enough.

    def ask(self, rng: Generator) -> Points:
        self.withdraw()
        blocks, room = list[Points](), self.batch
        # A copy of a survey would only spend evaluations that searches could use better.
        while room > 0 and (self.findings.started or not blocks):
            choice = self.roster.scheduler.choose(self.batch)
            if request := self._request(choice, rng, workers=self.batch, racing=False):
                blocks.append(request.points)
                room -= len(request.points)
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    @property
    def asks_afresh(self) -> bool:
        return any(turn.afresh for turn in self.turns)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        if len(self.turns) == 1:
            self._answer(self.turns.pop(), points, values, rng)
            return
        turns, self.turns, first = self.turns, [], 0
        for turn in turns:
            self._answer(turn, points[first : first + turn.rows], values[first : first + turn.rows], rng)
            first += turn.rows

    # Several at a time.

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        while ((choice := self.roster.scheduler.choose(workers)) and choice.won) or not only_urgent:
            if request := self._request(choice, rng, workers=workers, racing=True):
                return request
        return None

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        place = next(place for place, turn in enumerate(self.turns) if turn.ticket == ticket)
        self._answer(self.turns.pop(place), points, values, rng)

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        turn = next(turn for turn in self.turns if turn.ticket == ticket)
        search, wanted = self.roster.entries[turn.entry].search, ~answered
        wanted[turn.tries_context :] = elastic(search).wanted(answered[turn.tries_context :]) if search else False
        return wanted

    def withdraw(self) -> None:
        self.turns, self.roster.scheduler.out = [], []

    def _request(self, choice: Choice | None, rng: Generator, *, workers: int, racing: bool) -> Request | None:
        """None if that search has come to its end with nothing to ask."""
        choice = choice or Choice(self.roster.add_copy(), won=False)
        roster, context, entry = self.roster, self.context, self.roster.entries[choice.search]
        part, row = roster.parts[entry.part], roster.row(entry)
        own = workers // max(1, len(roster.parts[0].overlapping) - 1) or 1  # its part's share of the workers
        if entry.search is None:
            entry.start(row, roster.situation(self.findings, entry.part, entry.restarts, own), part, context, rng)
        if isinstance(entry.search, Race):
            entry.search.enter(reporting.entrants(roster, self.findings, context), self.evaluations, context.cost)
        points = entry.ask(row, part, context, rng, workers=own, racing=racing)
        if not len(points):
            self._conclude(choice.search)
            return None
        if context.untried or not entry.is_whole:
            points = self._in_context(entry, points)
        (priority, stake, _), rate = cooperative(entry.search).claim, roster.scheduler.rates[choice.search]
        if float(rate) * self.evaluations > _BRISK * abs(context.cost):
            stake = max(FULL_STAKE, stake)
        if row.shared:  # or its moves would spoil every step of the smaller parts, which learn faster
            stake *= part.share
        roster.scheduler.charge(choice, len(points), roster.weight(choice.search) * priority, stake, workers)
        self.tickets += 1
        afresh = entry.search is not None and entry.search.asks_afresh
        self.turns.append(Turn(self.tickets, choice.search, len(points), context.untried, context.cost, afresh))
        is_urgent = choice.won or bool(rate) or row.role in (Role.PROBE, Role.REFINER)
        return Request(self.tickets, points, urgent=is_urgent, is_noisy=self.findings.noisy, afresh=afresh)

    def _in_context(self, entry: Entry, values: Points) -> Points:
        first = int(self.context.untried)
        points = empty((first + len(values), self.roster.box.size))
        points[:] = self.context.point
        points[first:, self.roster.parts[entry.part].variables] = values
        return points

    def _answer(self, turn: Turn, points: Points, values: Values, rng: Generator) -> None:
        roster, context, entry = self.roster, self.context, self.roster.entries[turn.entry]
        part, row, values = roster.parts[entry.part], roster.row(entry), self._ranked(values)
        self._count(PROBING if row.role is Role.PROBE else part.kind, row.title, values)
        if turn.tries_context:
            moved, cost = self._distance(points[0]), context.cost
            context.tried(points[0], values[:1], turn.best_cost, None if entry.is_whole else entry.account)
            if context.cost < cost:
                self._note_discovery(cost, moved)
                roster.spread_news(None, [0], notable=True)
            points, values = points[1:], values[1:]
        self._show_model(points, values, entry)
        least = float(values.costs[place := int(values.costs.argmin())])
        gain, is_working = entry.account.gain(least), entry.search is not None  # it may have been retired meanwhile
        moved = self._distance(points[place]) if gain or least < context.cost else 0.0
        gain = gain if moved >= _RESOLUTION else 0.0
        if is_working:
            entry.tell(row, part, points, values, rng)
            if (entry.is_whole and entry.pace.note(least, entry.spent)) or entry.search is None:
                roster.reweigh(turn.entry, roster.situation(self.findings, entry.part))
        window = row.window * max(1, len(part.variables) // CACHED_ROWS)  # a long gradient takes many batches
        roster.scheduler.note(turn.entry, self._earned(entry, gain) if is_working else 0.0, len(points), window)
        if least < context.cost or (is_working and not entry.is_whole and gain > entry.account.gained):
            self._adopt(entry, roster.box.clip(points[place]), values.one(place), gain, moved)
        self._conclude(turn.entry)

    def _show_model(self, points: Points, values: Values, asker: Entry | None) -> None:
        if self.findings.stage and (model := self.roster.model) and model is not asker:
            assert model.search is not None
            model.search.absorb_values(points, values)

    def _earned(self, entry: Entry, gain: float) -> float:
        """What the scheduler is to count."""
        row = self.roster.row(entry)
        if row.role in (Role.PROBE, Role.RACE) or self.findings.loud:
            return 0.0
        earned = max(gain, cooperative(entry.search).claim.promise) if row.role is Role.FOLLOWER else gain
        earned *= self.roster.parts[entry.part].share if row.shared else 1
        return earned if earned > _ROUNDING * abs(entry.account.record) else 0.0

    def _ranked(self, values: Values) -> Values:
        merits = self.findings.merits(values)
        return values if merits is values.costs else values.ranked_by(merits)

    def _count(self, kind: str, title: str, values: Values) -> None:
        self.evaluations, evaluations = self.evaluations + len(values.costs), values.evaluations
        if self.retest_ties < _MOST_TIES and self.context.cost < np.inf:
            is_tie = values.costs == self.context.cost
            self.ties += int(np.count_nonzero(is_tie if values.unpaid is None else is_tie & ~values.unpaid))
        self.effort[kind] = self.effort.get(kind, 0) + evaluations
        self.arms[title] = self.arms.get(title, 0) + evaluations

    def _adopt(self, finder: Entry | None, point: Vector, values: Values, gain: float, moved: float) -> None:
        roster, context, cost = self.roster, self.context, self.context.cost
        part = roster.parts[finder.part if finder else 0]
        overlapping = roster.accounts(part.overlapping)
        if finder is None or finder.is_whole:
            context.adopt(point, values, gain, overlapping)
        else:
            same_part = roster.accounts([finder.part])
            context.merge(point, values, part.variables, finder.account, same_part=same_part, overlapping=overlapping)
        self._note_discovery(cost, moved)
        # A fit's twin, with like terms in another order, may be better by rounding alone. It needs a Jacobian too.
        is_twin = self.findings.traits.terms == "squares" and moved > NEARBY
        roster.spread_news(finder, part.overlapping, notable=is_twin or gain > _NOTABLE * abs(context.cost))

    def _note_discovery(self, cost_before: float, moved: float) -> None:
        """On the way to a cost of 0 every gain is a large share of the cost, so the point must move too."""
        if cost_before - self.context.cost > _NOTABLE * abs(self.context.cost) and moved > _NOTABLE:
            self.last_discovery, self.paid_at_discovery = self.evaluations, sum(self.arms.values())

    def _distance(self, point: Vector) -> float:
        """From the best point, in units of the scales."""
        return distance(point, self.context.best, self.roster.box.scales_at(point))

    def _conclude(self, number: int) -> None:
        """Act on what a search has discovered, and let it sleep if it has converged."""
        entry, cost = self.roster.entries[number], self.context.cost
        discoveries = entry.discoveries(self.findings)
        if entry.search and not entry.behind and entry.search.converged:
            self.review = max(self.review, self.roster.rest(number, abs(cost)))
        has_started = not self.findings.started and cost < np.inf
        if discoveries or has_started or abs(cost) < self.review or self._stage(self.findings) != self.findings.stage:
            self._revise(discoveries)
        if self.findings.noisy:
            self.roster.call_race(self.evaluations)
        elif self.evaluations >= self.retest:
            self.retest = _RETEST * self.evaluations
            self._revise({"varies": None, "is_retest": True, "draws": 1})
        elif self.ties >= self.retest_ties and self.retest_ties < _MOST_TIES and not self.findings.nested:
            self.retest_ties = _TIES_GROWTH * self.ties
            self._revise({"varies": None, "is_retest": True, "draws": 1 + min(self.ties, _MOST_TIES) // _TIES_PER_DRAW})

    def _stage(self, findings: Findings) -> str:
        if not findings.stage or not self.roster.model:
            return opening.OVER
        return opening.stage(self.evaluations, self.roster.box.size, findings.traits, start_given=findings.start_given)

    def _revise(self, discoveries: dict[str, Any]) -> None:
        roster, context, before = self.roster, self.context, self.findings.straighten
        findings = self.findings.revised(discoveries | {"started": context.cost < np.inf})
        if not self.findings.started and context.values is not None and context.values.terms is not None:
            roster.make_room_for(context.values.terms.shape[1])
        if findings.straighten != before and context.values is not None:  # every cost that a search recalls is stale
            context.rerank(context.values.ranked_by(findings.merits(context.values)))
            roster.retire_all()
        self.findings = replace(findings, level=(level := abs(context.cost)), stage=self._stage(findings))
        if not roster.box.step.any():
            grace = _GRACE_FROM_START if findings.start_given else _GRACE
            roster.scheduler.opening = grace * min(roster.box.size + 1, _GRACE_VARIABLES)
        roster.revise(self.findings)
        revisit = findings.grouping.revisit if findings.grouping else 0.0
        self.review = max(revisit if revisit <= level else 0.0, roster.wake_for(level))

    def absorb_values(self, points: Points, values: Values) -> None:
        values, cost = self._ranked(values), self.context.cost
        self._show_model(points, values, None)
        if not values.costs[place := int(values.costs.argmin())] < cost:
            return
        gain = cost - float(values.costs[place]) if cost < np.inf else 0.0
        self._adopt(None, self.roster.box.clip(points[place]), values.one(place), gain, self._distance(points[place]))
        if not self.findings.started:
            self._revise({"start_given": not self.evaluations and self.findings.traits.fair_start})

    @property
    def estimate(self) -> Estimate | None:
        return race.estimate if (race := self.roster.race) else None

    @property
    def mean(self) -> Vector | None:
        if estimate := self.estimate:
            return estimate.point
        return next(iter(reporting.entrants(self.roster, self.findings, self.context)), None)

    @property
    def stalled(self) -> str:
        paid_since = sum(self.arms.values()) - self.paid_at_discovery
        return reporting.stall(self.roster, self.findings, self.evaluations, self.last_discovery, paid_since)

    def learned(self) -> dict[str, Any]:
        return {
            "structure": reporting.structure(self.findings, self.roster.box.size, self.effort.get(PROBING, 0)),
            "slopes": reporting.slopes(self.roster, self.findings, self.context),
            "estimate": self.estimate,
            "noisy": self.findings.noisy,
            "effort": dict(self.effort),
            "arms": dict(self.arms),
        }
