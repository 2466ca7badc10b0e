"""Descents that move many discrete variables at once, as a gradient step moves many reals.

A rounded variable has no derivative, but it has differences over whole steps. Each iteration moves every variable up
and down by a stride, one at a time. The stride is a share of the variable's range, and at least one step. So an integer
with thousands of values is searched nearly as a real, and a switch is simply flipped. Reals take part with the same
share.

- `WholeStepNewton` is for a cost without constraints. The differences give a gradient, BFGS learns the curvature, and
  the quasi-Newton step is rounded with regard to that curvature. Before it gives up, it measures the curvature.
- `WholeStepProgramming` is for constraints, and takes choices too. It finds the best combination of the measured moves
  by an integer program, within a trust region. MISQP (Exler and Schittkowski 2007) is a relative.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import FAR, Box
from scaleda.methods.local.base import Descending, Iterate, Scene, best_of
from scaleda.methods.local.differences import tables
from scaleda.methods.local.driver import DescentMethod
from scaleda.methods.protocols import DOUBTFUL_LEAD, PROMISING_LEAD, Prospects
from scaleda.models.integer_program import MoveEffects
from scaleda.models.nearest_plane import rounded_step
from scaleda.models.quadratic import damped_update
from scaleda.structure.script import Query, Script

# The first strides are this share of the ranges. Longer ones come further in a step, and measure a coarser model.
_FIRST_STRIDE = 0.15
# Reals keep this stride when the integers are at single steps. Other searches refine them.
_SHORTEST_REAL_STRIDE = 0.01
_SHRINK = 0.4  # The strides shrink by this factor when a model has failed.
_MOST_OPTIONS = 12  # So many options of a choice are measured in an iteration, since each costs an evaluation.

# Each iteration has the first weight in the model's reliability, which is trusted above the second. So one failure is
# forgiven, and two in a row are not. An unreliable descent keeps at least the third share of its weight.
_RELIABILITY_RATE = 0.3
_RELIABLE = 0.6
_LEAST_RELIABILITY = 0.1

# The quasi-Newton step is tried at these multiples of its length, in one batch.
_LENGTHS = (0.1, 0.25, 0.5, 1.0, 2.0)
_FAIR_GAIN = 0.5  # A step bears out the model if it gains this share of what that promised.
_LEAST_CURVATURE = 1e-3  # A first curvature is at least this share of the median, so that no variable is sent far off.

# The Hessian is measured only after so many gaining iterations for each variable, which have cost as much as that does.
_ITERATIONS_BEFORE_MEASURING = 0.25

# An iteration under constraints solves at most so many programs. A trial costs only one evaluation, but each program
# takes milliseconds. After two corrections for its errors on the constraints, the trust region shrinks.
_MOST_PROGRAMS = 9
_CORRECTIONS = 2

# If integers have moved and the trial is infeasible, the reals get so many steps of their own descent to mend that.
# Each costs a gradient, so this is done once in an iteration.
_MENDING_STEPS = 3


@dataclass(frozen=True, kw_only=True)
class IntegerDescent(DescentMethod, tag="method/integer-descent"):
    """The settings of a descent by whole steps.

    Attributes:
        by_programs: Whether it solves integer programs, which constraints and choices need, or takes Newton's steps.
        of_reals: The descent of the continuous variables under constraints, if there are both.
    """

    by_programs: bool
    of_reals: DescentMethod | None = None

    def _search(self, box: Box) -> "WholeSteps":
        return WholeStepProgramming(box=box, settings=self) if self.by_programs else WholeStepNewton(box=box)


@dataclass(kw_only=True)
class WholeSteps(Descending):
    """What both descents share.

    Attributes:
        stride: The share of each variable's scale by which it is moved.
        reliability: The running share of iterations in which the model's own step has gained.
    """

    stride: float = _FIRST_STRIDE
    reliability: float = 1.0

    @cached_property
    def _units(self) -> Vector:
        """Each discrete variable's step. A real's unit is its range."""
        return np.where(self.box.step > 0, self.box.step, self.box.width)

    def _room(self) -> tuple[Vector, Vector]:
        """Return how many units each variable can go down, as a negative number, and up.

        A choice can go neither way.
        """
        box, point = self.box, self.here.point
        lower, upper = (box.lower - point) / self._units, (box.upper - point) / self._units
        is_whole, is_ordered = box.step > 0, box.options == 0
        # The box reaches half a step beyond the first and the last value.
        lower, upper = np.where(is_whole, np.rint(lower + 0.5), lower), np.where(is_whole, np.rint(upper - 0.5), upper)
        return np.minimum(lower, 0) * is_ordered, np.maximum(upper, 0) * is_ordered

    def _strides(self) -> Vector:
        """Return each variable's stride, in its units."""
        scales = self.box.scales_at(self.here.point) / self._units
        of_reals = max(self.stride, _SHORTEST_REAL_STRIDE) * scales
        return np.where(self.box.step > 0, np.maximum(1, np.rint(self.stride * scales)), of_reals)

    def _has_single_steps(self) -> bool:
        return bool(self._strides()[self.box.step > 0].max() <= 1)

    def _shrink(self) -> None:
        """Shorten the strides. If they are single steps already, the descent has converged."""
        if self._has_single_steps():
            self.attempt = self.ATTEMPTS
        self.stride *= _SHRINK

    def _changes(self, variables: Indices, moves: Vector, *names: str) -> Script[Matrix]:
        """Move each of these variables by itself, by so many units. Return how that changes the named tables.

        If the variables and the moves have several rows, those of each column are moved together.
        """
        here, outputs = self.here, tables(self.here.known, *names)
        variables, moves = np.atleast_2d(variables), np.atleast_2d(moves)

        def points(rows: slice) -> Points:
            made = np.tile(here.point, (len(variables[0, rows]), 1))
            for moved, lengths in zip(variables[:, rows], moves[:, rows], strict=True):
                made[np.arange(len(moved)), moved] += lengths * self._units[moved]
            return made

        count = variables.shape[1]
        changes: Matrix = yield Query(count, points, lambda _, values: outputs(values) - outputs(here.known))
        return changes

    def move_to(self, start: Iterate) -> None:
        self.here = replace(start, point=self.box.on_steps(start.point))
        self.outlook, self.attempt = start.cost, 0

    def _evaluate_here(self, scene: Scene) -> Script[None]:
        """Evaluate the point again if other variables have moved since its values were taken."""
        if self.here.values is None or scene.shift:
            self.here = yield from best_of(self.box, self.here.point[None])

    @property
    def prospects(self) -> Prospects:
        """A descent whose model does not predict its gains loses its turns."""
        if self.reliability < _RELIABLE:
            return Prospects(self.priority * max(self.reliability, _LEAST_RELIABILITY), DOUBTFUL_LEAD)
        return Prospects(self.priority, PROMISING_LEAD)

    def _note_outcome(self, *, as_predicted: bool) -> None:
        self.reliability += _RELIABILITY_RATE * (as_predicted - self.reliability)


def _slopes(moves: Matrix, changes: Matrix) -> Matrix:
    """Return the change of the cost for a unit of each move, or 0 where a variable could not move."""
    return np.divide(changes, moves, out=np.zeros(moves.shape), where=moves != 0)


def _curvatures(moves: Matrix, changes: Matrix, otherwise: Vector) -> Vector:
    """Return each variable's second derivative. At a bound there is only one side, so `otherwise` stands in."""
    (down, up), slopes = moves, _slopes(moves, changes)
    is_two_sided = (down != 0) & (up != 0)
    return np.asarray(np.divide(2 * (slopes[1] - slopes[0]), up - down, out=otherwise.copy(), where=is_two_sided))


@dataclass(kw_only=True)
class WholeStepNewton(WholeSteps, tag="integer-descent/newton"):
    """The descent without constraints. Everything is in the variables' units.

    Attributes:
        hessian: The estimate of the second derivatives.
        gradient: The last gradient.
        measured_at: The point at which that was taken.
        curvatures: Each variable's second derivative, from the last time that it could move both ways.
        has_measured_hessian: Whether it has moved every pair of variables together, which it does only once.
    """

    hessian: Matrix | None = None
    gradient: Vector = field(default_factory=lambda: np.empty(0))
    measured_at: Vector = field(default_factory=lambda: np.empty(0))
    curvatures: Vector = field(default_factory=lambda: np.empty(0))
    has_measured_hessian: bool = False

    def descend(self, scene: Scene) -> Script[None]:
        yield from self._evaluate_here(scene)
        lower, upper = self._room()
        moves = np.array([np.maximum(lower, -self._strides()), np.minimum(upper, self._strides())])
        sides, variables = np.nonzero(moves)
        changes = np.zeros(moves.shape)
        if len(variables):
            changes[sides, variables] = (yield from self._changes(variables, moves[sides, variables], "costs"))[:, 0]
        is_sound = np.abs(changes) < FAR
        self._learn(np.where(is_sound, moves, 0), np.where(is_sound, changes, 0))

        steps = self._newton_steps(lower, upper)
        # The best single move is tried with them, so an iteration gains whenever any neighbour is better.
        side, variable = np.unravel_index(np.nan_to_num(changes, nan=np.inf).argmin(), changes.shape)
        single_move = moves[side] * (np.arange(self.box.size) == variable)
        best = yield from self._try_steps([*steps, single_move])
        self._note_outcome(as_predicted=self._is_as_predicted(best))
        if not best.cost < self.here.cost and is_sound.all() and self._should_measure_hessian():
            yield from self._measure_hessian(moves, changes)
            best = yield from self._try_steps([single_move, *self._newton_steps(lower, upper)])
        if not best.cost < self.here.cost:
            self._shrink()
            return
        travelled = np.abs(best.point - self.here.point) / self.box.scales_at(best.point)
        self.stride = min(self.stride, max(float(travelled.max()), _SHRINK * self.stride))
        self._note_gain(self.here.cost - best.cost, best.cost)
        self.here = best

    def _try_steps(self, steps: list[Vector]) -> Script[Iterate]:
        """Evaluate each distinct step, and return the best point."""
        return best_of(self.box, self.here.point + np.unique(steps, axis=0) * self._units)

    def _is_as_predicted(self, found: Iterate) -> bool:
        """Whether a step of several variables has gained about what the quadratic model promised."""
        step = (found.point - self.here.point) / self._units
        if self.hessian is None or np.count_nonzero(step) < min(2, len(step)):
            return False
        predicted = self.gradient @ step + step @ self.hessian @ step / 2
        return bool(found.cost - self.here.cost < _FAIR_GAIN * predicted < 0)

    def _learn(self, moves: Matrix, changes: Matrix) -> None:
        """Take the gradient from a parabola through each variable's two moves, and update the Hessian by it."""
        (down, up), slopes = moves, _slopes(moves, changes)
        if self.hessian is None or not len(self.curvatures):
            measured = _curvatures(moves, changes, np.zeros(self.box.size))
            self.curvatures = self._first_curvatures(np.abs(measured), slopes)
            self.hessian = np.diag(self.curvatures)
        # The Hessian must not stand in at a bound. Its own update would then change the next gradient, and blow it up.
        curvatures = self.curvatures = _curvatures(moves, changes, self.curvatures)
        gradient = np.where(up != 0, slopes[1] - curvatures * up / 2, slopes[0] - curvatures * down / 2)

        if len(self.gradient) and (step := (self.here.point - self.measured_at) / self._units).any():
            self.hessian = damped_update(self.hessian, step, gradient - self.gradient)
        self.gradient, self.measured_at = gradient, self.here.point

    def _should_measure_hessian(self) -> bool:
        """Whether the descent is about to give up, and has gained for long enough to afford a last try."""
        if self.has_measured_hessian or self.hessian is None or not self._has_single_steps():
            return False
        return self.iterations >= _ITERATIONS_BEFORE_MEASURING * self.box.size

    def _measure_hessian(self, moves: Matrix, changes: Matrix) -> Script[None]:
        """Measure the Hessian by moving each pair of variables, given the single moves and their changes of the cost.

        In a narrow valley the next better point of the grid may be many steps away. BFGS learns too little of the
        valley's direction from rounded steps to find it.
        """
        assert self.hessian is not None
        self.has_measured_hessian = True
        size = self.box.size
        side = (moves[1] != 0).astype(int)  # Each variable moves up, unless it is at its upper bound.
        move, change = moves[side, np.arange(size)], changes[side, np.arange(size)]
        firsts, seconds = np.nonzero(np.triu(np.outer(move, move), 1))  # Choices have no move, and so no pairs.
        if not len(firsts):
            return

        pairs = np.array([firsts, seconds])
        joint_changes = (yield from self._changes(pairs, move[pairs], "costs"))[:, 0]
        if not (np.abs(joint_changes) < FAR).all():
            return
        hessian = np.diag(_curvatures(moves, changes, self.hessian.diagonal()))
        couplings = (joint_changes - change[firsts] - change[seconds]) / (move[firsts] * move[seconds])
        hessian[firsts, seconds] = hessian[seconds, firsts] = couplings
        if np.linalg.eigvalsh(hessian)[0] > 0:  # Otherwise the cost is no bowl here, and the old estimate is safer.
            self.hessian = hessian

    def _first_curvatures(self, measured: Vector, slopes: Matrix) -> Vector:
        """Where none was measured, return the curvature at which the steeper slope ends after one stride."""
        curvatures = np.where(measured > 0, measured, np.abs(slopes).max(axis=0) / self._strides())
        return np.maximum(curvatures, _LEAST_CURVATURE * (np.median(curvatures) or curvatures.max() or 1))

    def _newton_steps(self, lower: Vector, upper: Vector) -> list[Vector]:
        """Return the rounded steps of each length. Variables that are pressed against a bound stay there."""
        assert self.hessian is not None
        free = np.flatnonzero(np.where(self.gradient > 0, lower < 0, upper > 0))
        steps = np.zeros((len(_LENGTHS), self.box.size))
        try:
            inverse = np.asarray(np.linalg.inv(self.hessian[np.ix_(free, free)]), float)
            newton = np.nan_to_num(-inverse @ self.gradient[free]).clip(-FAR, FAR)
            for step, length in zip(steps, _LENGTHS, strict=True):
                step[free] = rounded_step(length * newton, inverse, self.box.step[free] > 0, lower[free], upper[free])
        except (np.linalg.LinAlgError, ValueError, OverflowError):  # Rounding has spoiled the Hessian.
            self.hessian = None
        return [step for step in steps if step.any()]


@dataclass(kw_only=True)
class WholeStepProgramming(WholeSteps, tag="integer-descent/programming"):
    """The descent by integer programs.

    `most_moves` is how many variables the first program of an iteration may move.
    """

    settings: IntegerDescent
    most_moves: float = np.inf

    def descend(self, scene: Scene) -> Script[None]:
        yield from self._evaluate_here(scene)
        effects, moves = yield from self._measure(scene.rng)
        better = yield from self._combine(effects, moves, scene)
        self._note_outcome(as_predicted=better is not None)
        if better is None:
            self.most_moves = np.inf
            self._shrink()
            return
        self._note_gain(self.here.cost - better.cost, better.cost)
        self.here = replace(better, point=self.box.on_steps(better.point))

    def _measure(self, rng: Generator) -> Script[tuple[MoveEffects, Vector]]:
        """Return the effects of all the moves that the objective allows, and their lengths in the variables' units."""
        box, (lower, upper), strides = self.box, self._room(), self._strides()
        ordered = np.array([np.maximum(lower, -strides), np.minimum(upper, strides)])
        variables, moves = [np.nonzero(ordered)[1]], [ordered[ordered != 0]]
        for choice in np.flatnonzero(box.options).tolist():
            others = np.arange(box.options[choice]) - np.rint(self.here.point[choice] / box.step[choice])
            moves.append(rng.permutation(others[others != 0])[:_MOST_OPTIONS])
            variables.append(np.full(len(moves[-1]), choice))
        variable, move = np.concatenate(variables), np.concatenate(moves)

        names = ["costs"] if self.here.known.excesses is None else ["objective", "excesses"]
        changes = yield from self._changes(variable, move, *names)
        if self.here.objective == np.inf:  # Until the cost exists, only the constraints count.
            changes = np.column_stack([np.zeros(len(move)), changes[:, 1:]])
        is_sound = (np.abs(changes) < FAR).all(axis=1)
        variable, move, changes = variable[is_sound], move[is_sound], changes[is_sound]
        is_real = box.step[variable] == 0
        lengths = np.where(is_real | (box.options[variable] > 0), 1, np.abs(move))
        return MoveEffects(variable, lengths, is_real, changes[:, 0], changes[:, 1:]), move

    def _combine(self, effects: MoveEffects, moves: Vector, scene: Scene) -> Script[Iterate | None]:
        """Try combinations of the moves until one is better than `here`, and return that."""
        if not len(moves):
            return None
        excesses = np.empty(0) if self.here.known.excesses is None else self.here.row("excesses")
        reach, most_moves = 1.0, min(self.most_moves, self.box.size)
        errors, corrections, may_mend = np.zeros(len(excesses)), 0, self.settings.of_reals is not None
        for _ in range(_MOST_PROGRAMS):
            shares = effects.best_shares(excesses + errors, reach, most_moves)
            step = np.bincount(effects.variables, shares * moves, self.box.size)
            if not step.any() and not corrections:
                return None

            is_worth_correcting = False
            if step.any():
                trial = yield from best_of(self.box, self.here.point + step[None] * self._units)
                is_hopeful = trial.objective < self.here.objective or self.here.known.violations[0] > 0
                is_worth_correcting = is_hopeful and 0 < trial.known.violations[0] < FAR
                if is_worth_correcting and may_mend and corrections == _CORRECTIONS:
                    trial, may_mend = (yield from self._mend(trial, scene)), False
                if self._is_better(trial, effects):
                    self._note_reach(reach, 2 * most_moves)
                    return trial

            if is_worth_correcting and corrections < _CORRECTIONS:
                errors = np.maximum(errors, trial.row("excesses") - excesses - shares @ effects.on_excesses)
                corrections += 1
                continue
            # The trust region shrinks in the length of the moves while they have several steps, and then in their
            # number.
            errors, corrections = np.zeros(len(excesses)), 0
            if reach * effects.lengths.max() > 1.5:
                reach /= 2
            else:
                most_moves = max(1, min(most_moves, int(np.count_nonzero(step)) or most_moves) // 2)
        return None

    def _note_reach(self, reach: float, most_moves: float) -> None:
        self.stride, self.most_moves = self.stride * max(reach, _SHRINK), most_moves

    def _mend(self, trial: Iterate, scene: Scene) -> Script[Iterate]:
        """Let the reals follow a move of the discrete variables. Return where their descent ends."""
        assert self.settings.of_reals is not None
        descent = self.settings.of_reals._search(self.box)
        descent.move_to(trial)
        for _ in range(_MENDING_STEPS):
            if not descent.has_failed and descent.here.known.violations[0] > 0:
                yield from descent.descend(replace(scene, workers=1))
        return descent.here

    def _is_better(self, trial: Iterate, effects: MoveEffects) -> bool:
        """Among infeasible points the sum of the violations decides, since many may have to fall before the worst."""
        if trial.known.excesses is None or not self.here.known.violations[0] > 0:
            return trial.cost < self.here.cost
        now, before = (np.maximum(at.row("excesses"), 0) / effects.excess_scales for at in (trial, self.here))
        return bool(now.sum() < before.sum())
