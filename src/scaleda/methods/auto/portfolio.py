"""The portfolio: several searches at work on one best point. This is the search that `auto` starts.

The searches are the rows of a table (`table.py`), which says when each applies, given the findings about the problem.
An *entry* is one row at work on one *part* of the variables. Part 0 is all of them, and overlaps every other.

It works in turns. The scheduler names a search, either by its weight or because it has *won* the turn by its gains.
That search asks for a batch in the variables of its part. The
other variables are filled in from the context, which holds their best values. When the costs come back, the search is
told them, its gain is entered with the scheduler, and a better point is passed on to the other searches. If the turn
has shown something new about the problem, the roster consults the table again, which may add and retire searches.

Three phases add to that cycle, and each has a module of its own: the `head_start` from earlier evaluations, the
`opening` of a small run, and the handling of `noise`.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.tolerances import NOTABLE_GAIN
from scaleda.common.values import Values
from scaleda.kernels.buffers import empty
from scaleda.kernels.passes import distance
from scaleda.methods.auto import head_start, noise, opening, reporting, sharing
from scaleda.methods.auto.context import Context
from scaleda.methods.auto.entry import Entry
from scaleda.methods.auto.findings import PROBING, WHOLE, Findings, Stalled
from scaleda.methods.auto.head_start import HeadStart
from scaleda.methods.auto.noise import NoiseWatch
from scaleda.methods.auto.race import Estimate
from scaleda.methods.auto.roster import Roster
from scaleda.methods.auto.rows import Role
from scaleda.methods.auto.scheduler import Choice
from scaleda.methods.auto.tally import Tally
from scaleda.methods.base import Method, Search
from scaleda.methods.protocols import Concurrent, Request, elastic
from scaleda.methods.search import Known, ValueSearch
from scaleda.problem.description import Traits
from scaleda.structure.slopes import NEARBY

# A gain by a shorter move than this share of the scales counts for nothing. Doubles can show such a move only near the
# origin, where a search could otherwise keep the lead for hundreds of digits.
_SHORTEST_MOVE = 1e-17

# Once a run has long been fruitless, its batches have at least so many points, from several searches. That saves most
# of our own time. But the searches that go point by point then get fewer turns, so wide batches that begin earlier in
# the run lead to worse answers.
_FRUITLESS_BATCH = 64

_HEAD_START = -1  # A turn of the head start belongs to no entry, and has this in place of its number.


@dataclass(frozen=True, kw_only=True)
class Nested(Method, tag="method/auto-nested"):
    """The settings of `auto` inside one of its own searches. It has no opening there, and does not split its terms."""

    def _start_unwrapped(self, box: Box, traits: Traits, rng: Generator) -> Search:
        return Portfolio.of(box, Findings(traits, nested=True))


@dataclass
class Turn(Stored, tag="auto/turn"):
    """A search's batch that is out.

    Attributes:
        ticket: The number under which its answer comes back.
        entry: The number of the search's entry, or `_HEAD_START`.
        rows: How many points it has.
        tries_context: Whether the first of those is the context, which has gains that were never tried together.
        best_cost: The best cost when the batch was asked for.
        afresh: Whether it repeats known points on purpose.
    """

    ticket: int
    entry: int
    rows: int
    tries_context: bool
    best_cost: float
    afresh: bool = False


@dataclass
class Portfolio(Concurrent, ValueSearch, tag="auto/portfolio"):
    """The state of a run of `auto`.

    Attributes:
        findings: What is known of the problem.
        context: The best point, and the gains on parts that are yet to be tried together.
        roster: The parts, their searches, and the scheduler.
        batch: The fewest points that `ask` gives.
        turns: The turns that are out.
        tickets: How many turns there have been.
        review_below: The table is consulted again when the size of the best cost falls below this.
        tally: The count of evaluations.
        noise: When the best point is next tested for noise.
        head: What is left of the head start from earlier evaluations.
        is_migrated: Whether it comes from a checkpoint of a release that had another table.
    """

    findings: Findings
    context: Context
    roster: Roster
    batch: int = 1
    turns: list[Turn] = field(default_factory=list)
    tickets: int = 0
    review_below: float = 0.0
    tally: Tally = field(default_factory=Tally)
    noise: NoiseWatch = field(default_factory=NoiseWatch)
    head: HeadStart = field(default_factory=HeadStart)
    is_migrated: bool = False

    def __post_init__(self) -> None:
        if self.is_migrated:
            self.is_migrated = False
            self._revise(self.findings)

    @classmethod
    def of(cls, box: Box, findings: Findings) -> Self:
        portfolio = cls(findings, Context(box.low, box.low), Roster(box, Nested()))
        portfolio.roster.revise(findings)
        return portfolio

    @classmethod
    def for_user(cls, box: Box, findings: Findings, rng: Generator, batch: int) -> Self:
        """Return the portfolio of the user's own run. Only that has an opening, and looks out for rare noise."""
        portfolio = cls.of(box, replace(findings, stage=opening.stage_after(0, box.size, findings)))
        portfolio.batch, portfolio.noise = batch, NoiseWatch(noise.FIRST_RETEST)
        opening.start_models(portfolio.roster, portfolio.findings, rng)
        portfolio._review_stage()
        return portfolio

    # In step, one batch is out at a time. It holds as many turns as make it wide enough.

    def ask(self, rng: Generator) -> Points:
        self.withdraw()
        blocks: list[Points] = []
        lacking = width = self._batch_width()
        # Before any cost is finite, a second turn would only spend evaluations that searches could soon use better.
        while lacking > 0 and (self.findings.started or not blocks):
            request = self._begin_head_turn(rng, workers=width, asynchronous=False)
            if request is None:
                choice = self.roster.scheduler.choose(width)
                request = self._begin_turn(choice, rng, workers=width, asynchronous=False)
            if request is not None:
                blocks.append(request.points)
                lacking -= len(request.points)
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def _batch_width(self) -> int:
        """Return the fewest points of the next batch, which is wide if the run has long been fruitless."""
        box, findings = self.roster.box, self.findings
        seeks_one_best = findings.started and not (findings.noisy or findings.nested or findings.optima > 1)
        if seeks_one_best and reporting.is_long_fruitless(self.tally, box.size):
            return max(self.batch, min(_FRUITLESS_BATCH, box.batch_rows))
        return self.batch

    @property
    def asks_afresh(self) -> bool:
        return any(turn.afresh for turn in self.turns)

    def tell_values(self, points: Points, values: Values, rng: Generator) -> None:
        turns, self.turns = self.turns, []
        if len(turns) == 1:
            self._end_turn(turns[0], points, values, rng)
            return
        first = 0
        for turn in turns:
            rows = slice(first, first + turn.rows)
            self._end_turn(turn, points[rows], values[rows], rng)
            first = rows.stop

    # In an asynchronous run, several turns are out at once, and they are answered in any order.

    def request(self, workers: int, rng: Generator, *, only_urgent: bool) -> Request | None:
        request = self._begin_head_turn(rng, workers=workers, asynchronous=True)
        while request is None:
            choice = self.roster.scheduler.choose(workers)
            if only_urgent and not (choice and choice.won):
                return None
            request = self._begin_turn(choice, rng, workers=workers, asynchronous=True)
        return request

    def answer(self, ticket: int, points: Points, values: Values, rng: Generator) -> None:
        turn = self._turn_with(ticket)
        self.turns.remove(turn)
        self._end_turn(turn, points, values, rng)

    def awaited(self, ticket: int, answered: Mask) -> Mask:
        turn = self._turn_with(ticket)
        if turn.entry == _HEAD_START:
            return ~answered
        search = self.roster.entries[turn.entry].search
        wanted, own_rows = ~answered, slice(int(turn.tries_context), None)
        wanted[own_rows] = elastic(search).wanted(answered[own_rows]) if search else False
        return wanted

    def _turn_with(self, ticket: int) -> Turn:
        return next(turn for turn in self.turns if turn.ticket == ticket)

    def withdraw(self) -> None:
        self.turns, self.roster.scheduler.out = [], []

    # The head start.

    def warm_start(self, known: Known) -> None:
        """Show the earlier points to the models, and take the best of those that are fit as the best point."""
        known = known._replace(values=self._ranked(known.values))
        self.head = HeadStart.of(known, self.roster.box, self.findings)
        opening.show_to_models(self.roster, self.findings, known.points, known.values, None)
        if known.is_fit.any():
            self._take_if_better(known.points[known.is_fit], known.values[known.is_fit])
        is_fair = head_start.is_fair_start(known, self.roster.box, self.findings)
        self._revise(replace(self.findings, start_given=is_fair))

    def _begin_head_turn(self, rng: Generator, *, workers: int, asynchronous: bool) -> Request | None:
        """Return the next batch of the head start, or None if it has none now."""
        head = self.head
        if head.model_points > 0:
            for number in self.roster.with_role(Role.MODEL):
                request = self._begin_turn(Choice(number, won=False), rng, workers=workers, asynchronous=asynchronous)
                head.model_points -= len(request.points) if request else 1
                return request
            head.model_points = 0
        if head.steps is None and head.rounded_cost != self.context.cost:
            return None
        if any(turn.entry == _HEAD_START for turn in self.turns):
            return None

        points = head.steps.ask(rng) if head.steps and not head.steps.converged else np.empty((0, 0))
        is_repeat = not len(points)
        if is_repeat:
            head.steps = None
            if head.rounded_cost != self.context.cost:
                return None
            points = self.context.best[None].copy()
        self.tickets += 1
        self.turns.append(Turn(self.tickets, _HEAD_START, 1, False, self.context.cost, afresh=is_repeat))
        return Request(self.tickets, points, urgent=True, afresh=is_repeat)

    def _end_head_turn(self, turn: Turn, points: Points, values: Values, rng: Generator) -> None:
        head, values = self.head, self._ranked(values)
        self.tally.count(WHOLE, head_start.TITLE, values)
        if head.steps is not None:
            head.steps.tell_values(points, values, rng)
        if turn.afresh:
            if self.context.cost == head.rounded_cost and values.costs[0] < np.inf:
                self.context.rerank(values.one(0))
                self.roster.spread_news(None, [0], notable=True)
            head.rounded_cost = np.nan
        self._take_if_better(points, values)

    # A turn.

    def _begin_turn(self, choice: Choice | None, rng: Generator, *, workers: int, asynchronous: bool) -> Request | None:
        """Ask the chosen search for its batch. Return None if it has come to its end with nothing to ask.

        If no search was free to be chosen, a copy of one gets the turn.
        """
        roster, context, evaluations = self.roster, self.context, self.tally.evaluations
        choice = choice or Choice(roster.add_copy(), won=False)
        entry = roster.entries[choice.search]
        part, row = roster.parts[entry.part], roster.row(entry)
        smaller_parts = len(roster.parts[0].overlapping) - 1
        own_workers = max(1, workers // max(1, smaller_parts))

        if entry.search is None:
            situation = roster.situation(self.findings, entry.part, entry.restarts, own_workers)
            entry.start(row, situation, part, context, rng)
            if entry.is_whole:
                self.head.start_population(entry.search)
        noise.enter_candidates(entry, roster, self.findings, context, evaluations)
        points = entry.ask(row, part, context, rng, workers=own_workers, asynchronous=asynchronous)
        if not len(points):
            self._conclude(choice.search)
            return None
        if context.untried or not entry.is_whole:
            points = self._in_context(entry, points)

        rate = float(roster.scheduler.rates[choice.search])
        share = sharing.share_now(entry, row, part, self.findings, rate * evaluations, context.cost)
        roster.scheduler.charge(choice, len(points), share, workers)
        self.tickets += 1
        afresh = entry.search is not None and entry.search.asks_afresh
        self.turns.append(Turn(self.tickets, choice.search, len(points), context.untried, context.cost, afresh))
        is_urgent = choice.won or rate > 0 or row.role.is_urgent
        return Request(self.tickets, points, is_urgent, self.findings.noisy, afresh)

    def _in_context(self, entry: Entry, own_points: Points) -> Points:
        """Return whole points, with the other variables from the context. If that is untried, it comes first."""
        first = int(self.context.untried)
        points = empty((first + len(own_points), self.roster.box.size))
        points[:] = self.context.point
        points[first:, self.roster.parts[entry.part].variables] = own_points
        return points

    def _end_turn(self, turn: Turn, points: Points, values: Values, rng: Generator) -> None:
        """Take the answers to a turn. Its search may have been retired meanwhile, and its points count all the same."""
        if turn.entry == _HEAD_START:
            self._end_head_turn(turn, points, values, rng)
            return
        roster, context = self.roster, self.context
        entry = roster.entries[turn.entry]
        part, row = roster.parts[entry.part], roster.row(entry)
        values = self._ranked(values)
        self.tally.count(PROBING if row.role is Role.PROBE else part.kind, row.title, values)
        self.noise.count_ties(values, context.cost)
        if turn.tries_context:
            self._note_tried_context(turn, entry, points[0], values[:1])
            points, values = points[1:], values[1:]
        opening.show_to_models(roster, self.findings, points, values, entry)

        best_row = int(values.costs.argmin())
        least = float(values.costs[best_row])
        gain = entry.account.gain(least)
        moved = self._distance_from_best(points[best_row]) if gain or least < context.cost else 0.0
        if moved < _SHORTEST_MOVE:
            gain = 0.0

        credited, has_gained_on_part = 0.0, False
        if entry.search is not None:
            entry.tell(row, part, points, values, rng)
            credited = sharing.credited_gain(entry, row, part, self.findings, gain, len(points))
            passed_milestone = entry.is_whole and entry.curve.note(least, entry.spent)
            # A search that has just ended is now None. Its weight may depend on that, and on how far it has come.
            if passed_milestone or entry.search is None:
                roster.reweigh(turn.entry, roster.situation(self.findings, entry.part))
            if entry.search is None and entry.is_whole:
                roster.spread_ending(0, roster.box.clip(points[best_row]), values.one(best_row))
            has_gained_on_part = not entry.is_whole and gain > entry.account.gained
        roster.scheduler.note(turn.entry, credited, len(points), sharing.window(row, part))
        roster.scheduler.note_step(turn.entry, is_unfinished=sharing.must_finish_step(entry, row, part, self.findings))

        if least < context.cost or has_gained_on_part:
            self._adopt(entry, roster.box.clip(points[best_row]), values.one(best_row), gain, moved)
        self._conclude(turn.entry)

    def _ranked(self, values: Values) -> Values:
        """Return the values with the merits that the searches minimise as their costs."""
        merits = self.findings.merits(values)
        return values if merits is values.costs else values.ranked_by(merits)

    def _note_tried_context(self, turn: Turn, entry: Entry, point: Vector, values: Values) -> None:
        context = self.context
        moved, cost_before = self._distance_from_best(point), context.cost
        context.tried(point, values, turn.best_cost, None if entry.is_whole else entry.account)
        if context.cost < cost_before:
            self.tally.note_gain(cost_before, context.cost, moved)
            self.roster.spread_news(None, [0], notable=True)

    def _adopt(self, finder: Entry | None, point: Vector, values: Values, gain: float, moved: float) -> None:
        """Take a better point into the context, and tell the other searches. Without a finder, it is the user's."""
        roster, context, cost_before = self.roster, self.context, self.context.cost
        part = roster.parts[finder.part if finder else 0]
        overlapping = roster.accounts(part.overlapping)
        if finder is None or finder.is_whole:
            context.adopt(point, values, gain, overlapping)
        else:
            same_part = roster.accounts([finder.part])
            context.merge(point, values, part.variables, finder.account, same_part=same_part, overlapping=overlapping)
        self.tally.note_gain(cost_before, context.cost, moved)
        self.noise.note_best(values)

        # A fit can have equivalent optima, with like terms in another order. One may be better by rounding alone, but
        # the standard errors must be measured there anew.
        is_other_optimum = self.findings.traits.terms == "squares" and moved > NEARBY
        is_notable = is_other_optimum or gain > NOTABLE_GAIN * abs(context.cost)
        roster.spread_news(finder, part.overlapping, notable=is_notable)

    def _distance_from_best(self, point: Vector) -> float:
        """Return the largest difference in any variable, in units of its scale."""
        return distance(point, self.context.best, self.roster.box.scales_at(point))

    def absorb_values(self, points: Points, values: Values) -> None:
        """Take points that no search asked for, such as the user's start."""
        values = self._ranked(values)
        opening.show_to_models(self.roster, self.findings, points, values, None)
        if self._take_if_better(points, values) and not self.findings.started:
            start_given = not self.tally.evaluations and self.findings.traits.fair_start
            self._revise(replace(self.findings, start_given=start_given))

    def _take_if_better(self, points: Points, values: Values) -> bool:
        """Adopt the best of some points that no entry asked for, if it beats the best point. Return whether it does."""
        cost_before, best_row = self.context.cost, int(values.costs.argmin())
        least = float(values.costs[best_row])
        if not least < cost_before:
            return False
        gain = cost_before - least if cost_before < np.inf else 0.0
        point, moved = self.roster.box.clip(points[best_row]), self._distance_from_best(points[best_row])
        self._adopt(None, point, values.one(best_row), gain, moved)
        return True

    def suspect_noise(self) -> None:
        self.noise.is_suspected = True

    # What follows from a turn.

    def _conclude(self, number: int) -> None:
        """Let a search sleep if it has converged, and act on what its turn has shown."""
        entry, cost = self.roster.entries[number], self.context.cost
        finding = entry.take_finding(self.findings)
        if entry.search and not entry.has_news and entry.search.converged:
            if entry.is_whole and self.roster.row(entry).role is Role.REFINER and self.context.values is not None:
                self.roster.spread_ending(0, self.context.best, self.context.values)
            self.review_below = max(self.review_below, self.roster.rest(number, abs(cost)))
        if (
            finding is None
            and not self.findings.has_stalled
            and self.tally.has_just_stalled(cost, self.roster.box.size)
        ):
            finding = Stalled()

        has_just_started = not self.findings.started and cost < np.inf
        is_review_due = abs(cost) < self.review_below or self.tally.evaluations >= self.roster.next_affordable
        if finding is not None or has_just_started or is_review_due:
            self._revise(self.findings.updated(finding))
        self._review_stage()

        if self.findings.noisy:
            noise.wake_due_races(self.roster, self.tally.evaluations)
        elif reopened := self.noise.reopened(self.findings, self.tally.evaluations):
            self._revise(reopened)

    def _stage_for(self, findings: Findings) -> str:
        return opening.current_stage(self.roster, findings, self.head.evaluations + self.tally.evaluations)

    def _review_stage(self) -> None:
        if self._stage_for(self.findings) != self.findings.stage:
            self._revise(self.findings)

    def _revise(self, findings: Findings) -> None:
        """Go by these findings from now on, and consult the table again."""
        roster, context, before = self.roster, self.context, self.findings
        if context.values is not None:
            if not before.started and context.values.terms is not None:
                roster.make_room_for(context.values.terms.shape[1])
            if findings.straighten != before.straighten:  # Every cost that a search remembers is on the old scale.
                context.rerank(context.values.ranked_by(findings.merits(context.values)))
                roster.retire_all()

        cost_size = abs(context.cost)
        stage = self._stage_for(findings)
        findings = replace(findings, started=context.cost < np.inf, evaluations=self.tally.evaluations)
        self.findings = replace(findings, cost_size=cost_size, stage=stage)
        roster.scheduler.warm_up = sharing.warm_up(roster.box, findings)
        roster.revise(self.findings)

        # The next review is due when the groups deserve another look, or a sleeping search is to be woken.
        next_look = findings.grouping.revisit if findings.grouping else 0.0
        self.review_below = max(next_look if next_look <= cost_size else 0.0, roster.wake_for(cost_size))

    # What the run has to say.

    @property
    def estimate(self) -> Estimate | None:
        """Under noise, the point that the run recommends, with its mean cost."""
        return noise.estimate(self.roster)

    @property
    def mean(self) -> Vector | None:
        estimate = self.estimate
        if estimate is not None:
            return estimate.point
        return next(iter(noise.candidates(self.roster, self.findings, self.context)), None)

    @property
    def stalled(self) -> str:
        return reporting.reason_to_stop(self.roster, self.findings, self.tally)

    def learned(self) -> dict[str, Any]:
        return {
            "structure": reporting.structure(self.findings, self.roster.box.size, self.tally.effort.get(PROBING, 0)),
            "slopes": reporting.slopes(self.roster, self.findings, self.context),
            "optima": reporting.optima(self.roster, self.findings, self.context, self.tally),
            "estimate": self.estimate,
            "noisy": self.findings.noisy,
            "effort": dict(self.tally.effort),
            "arms": dict(self.tally.arms),
        }
