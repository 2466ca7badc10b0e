"""How a local search is written: a few fields of plain state, and one method, `step`.

A search never calls the objective. It is run by ask and tell, shares the run with other searches, and may be saved at
any batch. It can still be written as ordinary loops, because `step` is a generator, which the `Driver` of `driver.py`
turns into ask and tell. These are the terms:

- A *script* is a generator that yields queries, is sent their answers, and may return a result. One script calls
  another by `yield from`. A step is a script, and so are a gradient and a line search.
- A *query* asks for some points to be evaluated, and says how to reduce their values to the *answer*. The simplest use
  is `costs = yield evaluate(points)`.
- A *scene* is all that a step is told about the run, such as the best point. It is fixed when the step begins.
- There is *news* when the best point has come from outside since the last step, as a rule from another search. A
  descent then moves to that point.
- A search may own only some of the variables. When another search moves the others, all of this search's costs change
  by about the same amount. That change is a *shift*. It is only an estimate, so a cost from before a shift is too
  inexact to be subtracted from a cost after it.
- An *anchor* is a point with which a query's points are to be compared, such as the centre of finite differences. It
  is evaluated with them only if its cost is unknown or has shifted. So differences are exact, and a known cost is not
  paid for twice.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Mask, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.common.values import Values
from scaleda.methods.protocols import Finding, Prospects
from scaleda.structure.script import Query, Reader, Script
from scaleda.structure.slopes import Slopes

# A search with no start draws so many uniform points, and takes the best. More give a better start, and delay it.
SURVEY = 8

# A descent's progress is judged over so many steps. More give a steadier verdict, and a later one.
RECENT = 5

# A descent's priority has about halved after so many steps, and one more for each variable. By then a smooth problem is
# mostly solved. More patience suits ill-conditioned problems, and wastes evaluations on rough ones.
_PATIENCE = 60
_LEAST_PRIORITY = 0.03  # The priority falls no lower, so that an old descent still goes on, at little cost to others.

# A batch holds up to so many points. More save overhead, but leave the processor's cache and delay other searches.
CACHED_ROWS = 256

# With many workers, a batch may hold so many points for each. Fewer would leave them idle more often, since every batch
# waits for its slowest point.
_POINTS_PER_WORKER = 32


def batch_limit(box: Box, workers: int = 1) -> int:
    """Return the most points that a local search should put in one batch."""
    wanted = max(CACHED_ROWS, _POINTS_PER_WORKER * workers)
    return max(SURVEY, min(box.batch_rows, wanted))


def _costs(points: Points, values: Values) -> Vector:
    return values.costs


def evaluate(points: Points, read: Reader = _costs) -> Query:
    """Return the query that evaluates these points in one batch.

    Args:
        points: The points, one in each row.
        read: A function from the points, as they were evaluated, and their values to the answer. The answer must be
            plain data, since a checkpoint may hold it. By default it is the costs.
    """
    return Query(len(points), lambda rows: points.copy(), read, divisible=False)


def best_of(box: Box, points: Points) -> Script["Iterate"]:
    """Evaluate the points in one batch, and return the best of them."""
    found: Iterate = yield evaluate(points, partial(Iterate.best_of, box))
    return found


def step_limits(box: Box, point: Vector, scales: Vector) -> Matrix:
    """Return the least and the greatest step of each continuous variable, as two rows, in units of its scale.

    A step stays within the bounds, and moves no variable by more than its scale.
    """
    to_bounds = (np.array([box.lower, box.upper]) - point)[:, box.continuous] / scales
    return np.asarray(np.clip(to_bounds, -1, 1))


def evaluate_step(box: Box, start: Vector, step: Vector) -> Script["Iterate"]:
    """Evaluate the point that this step in the continuous variables leads to, clipped to the box."""
    point = start.copy()
    point[box.continuous] += step
    return best_of(box, box.clip(point)[None])


@dataclass
class Iterate(Stored, tag="local/iterate"):
    """A point, with what is known of it.

    Attributes:
        point: The values of the search's variables.
        cost: The cost that the search minimises, or NaN if the point has not been evaluated.
        values: All that the objective returned there, as one row. It is None if only the cost is known, as after a
            shift.
    """

    point: Vector
    cost: float = np.nan
    values: Values | None = None

    @classmethod
    def best_of(cls, box: Box, points: Points, values: Values) -> Self:
        """Return the best point of an evaluated batch. It is clipped to the box, where it was really evaluated."""
        row = int(values.costs.argmin())
        return cls(box.clip(points[row]), float(values.costs[row]), values.one(row))

    @property
    def known(self) -> Values:
        """The `values`, for a caller that cannot do without them."""
        assert self.values is not None
        return self.values

    @property
    def objective(self) -> float:
        """The objective itself. The `cost` may be a merit instead, or an increasing function of the objective."""
        return float(self.known.objective[0])

    def row(self, table: str) -> Vector:
        """Return this point's row of a table of its values: "terms", or the constraints' "excesses"."""
        return np.asarray(getattr(self.known, table)[0])

    def costs_beside(
        self, count: int, points: Callable[[], Points], wanted: Callable[[Mask], Mask] = np.logical_not
    ) -> Script[Vector]:
        """Evaluate one batch with this point as its anchor.

        This point's own `cost` is brought up to date with the batch, so it can be subtracted from the batch's costs.

        Args:
            count: The number of points in the batch.
            points: A function that makes them.
            wanted: In an asynchronous run, a function from the rows that have been answered to those that are still
                worth waiting for. By default all are waited for.

        Returns:
            The costs of the `count` points.
        """
        anchor = (self.point, self.cost)
        costs: Vector = yield Query(count, lambda rows: points(), _costs, divisible=False, anchor=anchor, wanted=wanted)
        self.cost = float(costs[0])
        return costs[1:]


@dataclass(frozen=True)
class Scene(Stored, tag="local/scene"):
    """All that a step may know of the run. It is fixed when the step begins, so that the step can be played again.

    Attributes:
        best: The best point that the search has tried or been shown.
        is_news: Whether that point has come from outside the search since its last step.
        seed: The seed of the step's random numbers.
        shift: By how much other variables have changed all costs since the search's last batch.
        evaluations: How many points the search has evaluated so far.
        workers: How many workers are free for its batches.
        asynchronous: Whether the run is asynchronous, so that a batch need not wait for all of its points.
    """

    best: Iterate
    is_news: bool
    seed: int
    shift: float = 0.0
    evaluations: int = 0
    workers: int = 1
    asynchronous: bool = False

    @cached_property
    def rng(self) -> Generator:
        """The step's only source of random numbers."""
        return np.random.default_rng(self.seed)


@dataclass(kw_only=True)
class LocalSearch(Stored):
    """The state of a local search. A subclass adds its fields, and writes `step`.

    After a checkpoint, an unfinished step is played again from the state that it began with. That state shares its
    arrays and lists with the one that the step works on. So until its last query has been answered, a step may replace
    an array or a list, but must not write into one in a way that would change the replay.

    Attributes:
        box: The box of the search's own variables.
        finding: Something that a step has learned about the problem. The driver passes it on to the other searches.
    """

    box: Box
    finding: Finding | None = None

    def step(self, scene: Scene) -> Script[None]:
        """Make one iteration, which may take any number of batches."""
        raise NotImplementedError

    def note_ending(self, ending: Iterate) -> None:
        """Note that another search has ended at this point. This is called between steps."""

    @property
    def converged(self) -> str:
        """The reason why the search has nothing to do until there is news, or "" if it can go on."""
        return ""

    @property
    def stalled(self) -> str:
        """The reason why going on looks useless, or "" if it does not."""
        return ""

    @property
    def prospects(self) -> Prospects:
        """The search's own view of the share of evaluations that it deserves."""
        return Prospects()

    def learned(self) -> dict[str, Any]:
        """Return what the search can add to the run's result."""
        return {}


@dataclass(kw_only=True)
class Descending(LocalSearch):
    """A local search that measures slopes by finite differences, and moves downhill.

    A subclass writes `move_to` and `descend`. When no step gains, the fault may lie with the differences. So a descent
    tries `ATTEMPTS` spacings of them in turn, and has converged only when the last has failed.

    Attributes:
        here: The point at which the descent stands.
        outlook: The cost or merit that its gains have brought it to. It is known even where `here` is unevaluated.
        gains: The gains of its last few steps, oldest first.
        iterations: How many steps it has made.
        attempt: How many spacings have failed to give a step.
        slopes: The derivatives that it last measured, for the run's result.
        widest: For each continuous variable, a spacing beyond which differences are known to be less accurate.
    """

    ATTEMPTS: ClassVar[int] = 1

    here: Iterate = field(default_factory=lambda: Iterate(np.empty(0)))
    outlook: float = np.inf
    gains: list[float] = field(default_factory=list)
    iterations: int = 0
    attempt: int = 0
    slopes: Slopes | None = None
    widest: Vector | float = np.inf

    def step(self, scene: Scene) -> Script[None]:
        if scene.is_news:
            self.move_to(scene.best)
        return self.descend(scene)

    def move_to(self, start: Iterate) -> None:
        """Go on from this point in place of `here`."""
        raise NotImplementedError

    def descend(self, scene: Scene) -> Script[None]:
        """Make one iteration from `here`, whatever the scene's best point is."""
        raise NotImplementedError

    def inherit(self, other: Self) -> None:
        """Take over what a search nearby has learned of the curvature."""

    @property
    def converged(self) -> str:
        return "no step lowers the cost" if self.attempt == self.ATTEMPTS else ""

    @property
    def has_failed(self) -> bool:
        """Whether some spacing has failed to give a step. As a rule, only the last digits are then left to gain."""
        return self.attempt > 0

    def _note_gain(self, gain: float, outlook: float) -> None:
        """Count a step that has made this gain, and reached this cost or merit."""
        self.gains = [*self.gains[1 - RECENT :], gain]
        self.outlook = outlook
        self.iterations += 1

    @property
    def priority(self) -> float:
        """A factor that fades from 1 with use. A smooth problem is solved early, and steady gains earn turns anyway."""
        age = self.iterations / (_PATIENCE + self.box.size)
        return _LEAST_PRIORITY + (1 - _LEAST_PRIORITY) / (1 + age**2)

    @property
    def prospects(self) -> Prospects:
        return Prospects(self.priority)

    def learned(self) -> dict[str, Any]:
        return {"slopes": self.slopes}
