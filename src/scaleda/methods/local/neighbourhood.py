"""The search among the neighbours of a point in its discrete variables: simulated annealing, with paired moves.

The search walks from point to point (Kirkpatrick, Gelatt and Vecchi 1983). It accepts any move that is no worse, so it
crosses plateaus, and a worse one with a chance that falls with the loss. It cannot plan for a budget, so it cools in
cycles that grow longer. Each begins at the best point, and the first is cold throughout.

Some moves come in pairs. Without constraints, the second is drawn so that the pair keeps a sum: one variable goes up
and another down, or two choices exchange their options. Under constraints, it is the move that is predicted to make up
best for the first, which keeps a binding constraint. The walk may then cross infeasible points, at a penalty that
rises while it stays there.

A discrete change may pay only once the continuous variables have followed it. So where there are any, a share of the
evaluations goes to moves from the best point that are each followed by a short descent.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Mask, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.common.values import Values
from scaleda.methods.local.base import Descending, Iterate, LocalSearch, Scene, batch_limit, best_of, evaluate
from scaleda.methods.local.driver import DescentMethod, LocalMethod
from scaleda.methods.local.moves import Moves
from scaleda.methods.protocols import PROMISING_LEAD, Prospects
from scaleda.structure.script import Script

# A cycle cools from the first to the second of these multiples of a small loss, which is the lower quartile of the
# recent ones. A hotter start leaves deeper basins, and undoes more of what the best point had right.
_HOTTEST, _COLDEST = 0.7, 0.1
_REMEMBERED_LOSSES = 100

# The first cycle has so many evaluations for each move, and each later one so many times as many as the last.
_FIRST_CYCLE = 4
_CYCLE_GROWTH = 1.6

# A batch has about as many proposals as it takes for this many to be accepted, and only one of them is taken. Larger
# batches would save our own time, and waste evaluations.
_ACCEPTED_PER_BATCH = 0.5
_LARGEST_BATCH = 16
_RATE = 0.03  # A proposal has this weight in the running shares of accepted proposals.

# Without constraints, pairs get a share of the proposals that follows their success, within these limits.
_FEWEST_PAIRS, _MOST_PAIRS = 0.1, 0.6

# An ordered variable with more than so many values leaps, in this share of its moves, by up to a quarter of its range.
_MANY_VALUES = 8
_LEAPS = 0.25

# Under constraints, a proposal is skipped if its predicted loss is more than so many small losses. Predictions go stale
# as the point moves, so every proposal is still tried, alone, with the second chance.
_HOPELESS = 2
_REMEASURED = 0.15

# The penalty changes by this factor with each batch, upwards while the walk is infeasible. It stays within these
# multiples of the cost's usual change.
_PENALTY_FACTOR = 1.05
_LEAST_PENALTY, _MOST_PENALTY = 0.05, 1e6

# Moves that a descent follows get the first share of the evaluations, until all have been tried. With choices they get
# the second, since another option seldom suits the present reals. A larger share leaves less for crossing plateaus.
_DESCENT_SHARE, _DESCENT_SHARE_WITH_CHOICES = 0.6, 0.85

_HOPE = 2  # A descent whose gains are falling is expected to add at most so many times its last gain.
_MOST_PREDICTED = 2_000_000  # With more numbers than this in the table of effects, predictions would take too long.


@dataclass(frozen=True, kw_only=True)
class NeighbourhoodSearch(LocalMethod, tag="method/neighbourhood"):
    """The settings of the search. `of_reals` is the descent of the continuous variables, if there are any."""

    of_reals: DescentMethod | None = None

    def _search(self, box: Box) -> "Annealing":
        return Annealing(box=box, settings=self)


def _empty() -> Vector:
    return np.empty(0)


def _no_moves() -> Indices:
    return np.empty(0, np.int64)


def _outputs(values: Values) -> Matrix:
    """Return the costs, or under constraints the objective with the excesses beside it."""
    if values.excesses is None:
        return values.costs[:, None]
    return np.column_stack([values.objective, values.excesses]).clip(-FAR, FAR)


@dataclass(kw_only=True)
class Annealing(LocalSearch, tag="neighbourhood"):
    """The state of the search.

    Attributes:
        settings: Its settings.
        moves: The single moves, with their effects.
        point: The point at which the walk stands.
        outputs: The cost there, and any excesses.
        queue: The moves that are yet to be proposed in this pass through all of them.
        losses: The sizes of recent losses.
        cycles: How many cycles have ended.
        fruitless: How many of those in a row have found no better point.
        cycle_spent: The evaluations of the present cycle.
        accepted: The running shares of single and of paired proposals that were accepted.
        penalty: The price of the constraints' violation, in multiples of the cost's usual change.
        descent: The last descent of the continuous variables, whose curvature the next one inherits.
        is_descending: Whether that is still under way.
        to_follow: The moves from the best point that a descent is yet to follow.
        followed_from: The discrete values of that point.
        walk_spent: The evaluations of the walk, in all its cycles.
    """

    settings: NeighbourhoodSearch
    moves: Moves | None = None
    point: Vector = field(default_factory=_empty)
    outputs: Vector = field(default_factory=_empty)
    queue: Indices = field(default_factory=_no_moves)
    losses: Vector = field(default_factory=_empty)
    cycles: int = 0
    fruitless: int = 0
    cycle_spent: int = 0
    accepted: Vector = field(default_factory=lambda: np.array([0.2, 0.02]))
    penalty: float = 1.0
    descent: Descending | None = None
    is_descending: bool = False
    to_follow: Indices = field(default_factory=_no_moves)
    followed_from: Vector = field(default_factory=_empty)
    walk_spent: int = 0

    def step(self, scene: Scene) -> Script[None]:
        if self.moves is None:
            self._return_to(scene.best)
            self.moves = Moves.of(self.box, len(self.outputs) - 1)
        if scene.is_news:
            self._return_to(scene.best)
        elif scene.shift:
            self.outputs = self.outputs + scene.shift
        if self._is_turn_of_descents(self.moves, scene):
            return self._follow_move(self.moves, scene)
        return self._walk(self.moves, scene)

    def _return_to(self, best: Iterate) -> None:
        self.point = self.box.on_steps(best.point)
        self.outputs = np.array([best.cost]) if best.values is None else _outputs(best.values)[0]

    # The walk.

    def _walk(self, moves: Moves, scene: Scene) -> Script[None]:
        """Propose a batch of moves, and take the best of those that are accepted."""
        rng, merit = scene.rng, _Merit.of(moves, self.penalty)
        count = int(np.clip(_ACCEPTED_PER_BATCH / self.accepted.max(), 1, _LARGEST_BATCH))
        count = max(count, min(scene.workers, batch_limit(self.box, scene.workers)))
        proposals = self._proposals(moves, merit, count, rng)
        points, is_plain = self._points_after(moves, self.point, proposals, _LEAPS, rng)

        width = len(self.outputs)
        outputs, least = yield evaluate(points, lambda _, values: [_padded(values, width), float(values.costs.min())])
        losses = merit(outputs) - merit(self.outputs[None])
        is_accepted = losses <= self._temperature(moves) * rng.exponential(size=len(losses))
        is_measured = is_plain & (proposals[:, 1] < 0) & (np.abs(outputs) < FAR).all(axis=1)
        if np.abs(self.outputs).max() < FAR:
            moves.effects[proposals[is_measured, 0]] = outputs[is_measured] - self.outputs
        self._note_losses(outputs[:, 0] - self.outputs[0], is_accepted, proposals[:, 1] >= 0)

        if is_accepted.any():
            taken = int(np.where(is_accepted, losses, np.inf).argmin())
            gaining = np.flatnonzero(losses < 0)  # Those that are not taken are proposed again at once.
            self.queue = np.concatenate([proposals[gaining[gaining != taken], 0], self.queue])
            for move in proposals[taken][proposals[taken] >= 0].tolist():
                moves.note_taken(move, self.point)
            self.point, self.outputs = points[taken], outputs[taken]
        factor = _PENALTY_FACTOR if (self.outputs[1:] > 0).any() else 1 / _PENALTY_FACTOR
        self.penalty = min(max(self.penalty * factor, _LEAST_PENALTY), _MOST_PENALTY)
        self._advance_cycle(moves, scene.best, len(points), has_gained=least < scene.best.cost)

    def _proposals(self, moves: Moves, merit: "_Merit", count: int, rng: Generator) -> Indices:
        """Return a row for each proposal: a move, and its partner or −1."""
        allowed, proposals = moves.allowed(self.point), list[tuple[int, int]]()
        is_predicted = len(self.outputs) > 1 and moves.effects.size <= _MOST_PREDICTED
        pair_share = np.clip(self.accepted[1] / self.accepted.sum(), _FEWEST_PAIRS, _MOST_PAIRS)
        while len(proposals) < count:
            if not len(self.queue):
                self.queue = rng.permutation(len(allowed))
            move, self.queue = int(self.queue[0]), self.queue[1:]
            if not allowed[move] and allowed.any():
                continue
            partner = -1
            if not is_predicted:
                partner = self._counterpart(moves, move, allowed, rng) if rng.random() < pair_share else -1
            elif not np.isnan(moves.effects[move, 0]) and rng.random() > _REMEASURED:
                partner, loss = self._best_partner(moves, merit, move, self.outputs, allowed, rng)
                if loss > _HOPELESS * self._small_loss:
                    continue
            elif np.isnan(moves.effects[move, 0]) and self.cycles:  # It may be forbidden alone, by a kept equality.
                partner = self._counterpart(moves, move, allowed, rng)
            proposals.append((move, partner))
        return np.array(proposals)

    def _counterpart(self, moves: Moves, move: int, allowed: Mask, rng: Generator) -> int:
        """Return a random move of another variable that keeps the sum of the two, or −1 if there is none."""
        box, variable = self.box, moves.variables[move]
        moved_by = (moves.ends(self.point) - self.point[moves.variables]) / box.step[moves.variables]
        fits = allowed & (moves.variables != variable) & (np.abs(moved_by + moved_by[move]) < 0.5)
        fits &= box.options[moves.variables] == box.options[variable]
        if box.options[variable]:
            fits &= moves.targets == round(self.point[variable] / box.step[variable])
        return int(rng.choice(np.flatnonzero(fits))) if fits.any() else -1

    def _best_partner(
        self, moves: Moves, merit: "_Merit", move: int, outputs: Vector, allowed: Mask, rng: Generator
    ) -> tuple[int, float]:
        """Return the move that is predicted to go best with this one, or −1 if none helps, and the predicted loss."""
        after = outputs + moves.effects[move]
        before, alone = merit(np.array([outputs, after]))
        others = np.flatnonzero(allowed & (moves.variables != moves.variables[move]) & ~np.isnan(moves.effects[:, 0]))
        if not len(others):
            return -1, alone - before
        together = merit(after + moves.effects[others])
        # Some luck in the choice keeps a pair that has failed from being proposed for ever.
        best = int((together - self._small_loss * rng.gumbel(size=len(others)) / 2).argmin())
        return (int(others[best]), together[best] - before) if together[best] < alone else (-1, alone - before)

    def _points_after(
        self, moves: Moves, point: Vector, proposals: Indices, leap_share: float, rng: Generator
    ) -> tuple[Points, Mask]:
        """Return the proposed points, and which of them are plain moves and no leaps. A pair leaps together."""
        box, points, ends = self.box, np.tile(point, (len(proposals), 1)), moves.ends(point)
        first = moves.variables[proposals[:, 0]]
        values = np.where(box.options[first] > 0, 1, box.scales_at(point)[first] / box.step[first])
        leaps = (values > _MANY_VALUES) & (rng.random(len(points)) < leap_share)
        lengths = np.where(leaps, np.rint((values / 4) ** rng.random(len(points))), 1)
        for column in proposals.T:
            rows = np.flatnonzero(column >= 0)
            at = moves.variables[column[rows]]
            points[rows, at] += (ends[column[rows]] - point[at]) * np.where(box.options[at] > 0, 1, lengths[rows])
        return box.on_steps(points), lengths == 1

    def _note_losses(self, changes: Vector, is_accepted: Mask, is_pair: Mask) -> None:
        sizes = np.abs(changes) if len(self.outputs) > 1 else changes
        self.losses = np.append(self.losses, sizes[(sizes > 0) & (sizes < FAR / 2)])[-_REMEMBERED_LOSSES:]
        tried, won = np.bincount(is_pair, minlength=2), np.bincount(is_pair, is_accepted, minlength=2)
        rates = np.minimum(1, _RATE * tried)
        self.accepted = np.maximum(self.accepted + rates * (won / np.maximum(tried, 1) - self.accepted), 1e-3)

    @property
    def _small_loss(self) -> float:
        return float(np.sort(self.losses)[len(self.losses) // 4]) if len(self.losses) else 0.0

    def _cycle_length(self, moves: Moves) -> float:
        return float(_FIRST_CYCLE * len(moves.variables) * _CYCLE_GROWTH**self.cycles)

    def _temperature(self, moves: Moves) -> float:
        if not self.cycles:
            return 0.0
        progress = self.cycle_spent / self._cycle_length(moves)
        return float(self._small_loss * _HOTTEST * (_COLDEST / _HOTTEST) ** progress)

    def _advance_cycle(self, moves: Moves, best: Iterate, evaluations: int, *, has_gained: bool) -> None:
        """Count a batch.

        A gain prolongs the first cycle, which thus ends only when the cold walk has stopped paying.
        """
        self.walk_spent += evaluations
        self.cycle_spent += evaluations
        if has_gained:
            self.fruitless = -1
            self.cycle_spent = self.cycle_spent if self.cycles else 0
        elif self.cycle_spent >= self._cycle_length(moves):
            self.cycles, self.fruitless, self.cycle_spent = self.cycles + 1, self.fruitless + 1, 0
            self._return_to(best)

    # The moves that a descent follows.

    def _is_turn_of_descents(self, moves: Moves, scene: Scene) -> bool:
        """They begin once the walk has tried each move, and begin anew whenever the best discrete values change."""
        if self.settings.of_reals is None or self.walk_spent < len(moves.variables):
            return False
        discrete = self.box.on_steps(scene.best.point)[self.box.step > 0]
        if not np.array_equal(discrete, self.followed_from):
            order = scene.rng.permutation(np.flatnonzero(moves.allowed(self.box.on_steps(scene.best.point))))
            # A whole number's neighbours are mostly alike, so the choices come first.
            self.to_follow = order[np.argsort(self.box.options[moves.variables[order]] == 0, kind="stable")]
            self.followed_from, self.is_descending = discrete, False
        has_work = self.is_descending or len(self.to_follow) > 0
        share = _DESCENT_SHARE_WITH_CHOICES if self.box.options.any() else _DESCENT_SHARE
        return has_work and self.walk_spent >= (1 - share) * scene.evaluations

    def _follow_move(self, moves: Moves, scene: Scene) -> Script[None]:
        """Make a step of the descent that is under way, or else make the next move and start one.

        Each descent inherits the curvature that the last one learned, so a step or two tell whether the move pays.
        """
        if self.descent is not None and self.is_descending:
            yield from self.descent.descend(replace(scene, workers=1))
            self.is_descending = _is_hopeful(self.descent, scene)
            return
        point = self.box.on_steps(scene.best.point)
        move, partner, self.to_follow = int(self.to_follow[0]), -1, self.to_follow[1:]
        if len(self.outputs) > 1 and not np.isnan(moves.effects[move, 0]):
            merit, outputs = _Merit.of(moves, _MOST_PENALTY), _outputs(scene.best.known)[0]
            partner, _ = self._best_partner(moves, merit, move, outputs, moves.allowed(point), scene.rng)
        # Each move is followed only once, so a leap in its place would leave a neighbour untried.
        points, _ = self._points_after(moves, point, np.array([[move, partner]]), 0, scene.rng)
        start = yield from best_of(self.box, points)
        if start.cost < np.inf and self.settings.of_reals is not None:
            descent = self.settings.of_reals._search(self.box)
            descent.inherit(self.descent or descent)
            descent.move_to(start)
            self.descent, self.is_descending = descent, True

    @property
    def prospects(self) -> Prospects:
        has_work = self.is_descending or len(self.to_follow) > 0
        priority = 1.0 if has_work else 1 / (1 + max(0, self.fruitless - 1))
        return Prospects(priority, PROMISING_LEAD)


def _padded(values: Values, width: int) -> Matrix:
    """Return the outputs. A batch in which every evaluation failed has no excesses, so those count as huge."""
    outputs = _outputs(values)
    return outputs if outputs.shape[1] == width else np.full((len(outputs), width), FAR)


def _is_hopeful(descent: Descending, scene: Scene) -> bool:
    gains, gap = descent.gains, descent.outlook + scene.shift - scene.best.cost
    return not descent.has_failed and (len(gains) < 2 or gains[-1] > gains[-2] or _HOPE * gains[-1] >= gap)


@dataclass(frozen=True)
class _Merit:
    """The cost plus a penalty, with these `prices` for a unit of each excess."""

    prices: Vector

    @classmethod
    def of(cls, moves: Moves, penalty: float) -> "_Merit":
        """Price each excess by the usual effects of the moves, so that its units do not matter."""
        if moves.effects.shape[1] == 1:
            return cls(np.empty(0))
        sizes = np.abs(moves.effects[~np.isnan(moves.effects[:, 0])])
        totals = sizes.sum(axis=0)
        # Weighing each effect by itself leaves out the many moves that have none on a constraint.
        usual = np.divide((sizes**2).sum(axis=0), totals, out=np.ones(len(totals)), where=totals > 0)
        return cls(penalty * usual[0] / usual[1:])

    def __call__(self, outputs: Matrix) -> Vector:
        return np.asarray(outputs[:, 0] + np.maximum(outputs[:, 1:], 0) @ self.prices)
