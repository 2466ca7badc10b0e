"""The best combination of moves, if their effects on the cost and the constraints add up.

Each move changes one variable by some whole steps, or to another option. Its effects have been measured, and a part of
a move is taken to have that part of its effects. The best combination is then the answer to a mixed-integer linear
program, as in sequential linear programming for discrete designs (Loh and Papalambros 1991). A constraint that cannot
be met is broken as little as possible, so there always is an answer.

The effects add up only roughly, so the program is not solved exactly. It is solved by diving: solve it in real numbers,
round the unknowns that are nearest to whole ones, and solve it again for the rest. Changes of one or two steps then
mend what the rounding has spoiled. That takes milliseconds, where a search of the whole tree can take seconds.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Vector
from scaleda.models.linear_program import LinearProgram

# Breaking a constraint by the largest effect of any move costs so many times the largest effect on the cost. It must
# be high enough that no gain pays for a breach. Far higher would only spoil the solver's accuracy.
_PRICE_OF_BREACH = 1e3

_WHOLE = 1e-6  # The linear solver's answers are exact to about this many steps.
_MOST_MENDS = 30  # At most so many changes mend the rounded answer.

# A change of two steps begins with one of the best so many single changes. More would find better pairs, at a time that
# grows with the moves times the constraints.
_FIRST_CHANGES = 12


@dataclass(frozen=True)
class MoveEffects:
    """Some moves from one point, and what each does by itself.

    Attributes:
        variables: The variable of each move.
        lengths: The whole steps in each move. A change of option, and a move of a real, counts as 1.
        is_real: Whether any part of the move is allowed, and not only whole steps.
        on_cost: The change of the cost by each whole move.
        on_excesses: The change of each constraint's excess, with a row for each move.
    """

    variables: Indices
    lengths: Vector
    is_real: Mask
    on_cost: Vector
    on_excesses: Matrix

    @cached_property
    def excess_scales(self) -> Vector:
        """The largest effect of any move on each excess. It stands in for a unit."""
        largest = np.abs(self.on_excesses).max(axis=0, initial=0)
        return np.where(largest > 0, largest, np.inf)

    def best_shares(self, excesses: Vector, reach: float, most_moves: float) -> Vector:
        """Return the share of each move that is to be made.

        Args:
            excesses: The excesses before any move.
            reach: The largest share of any move. One whole step is always allowed.
            most_moves: The most that all the shares may add up to, in units of the largest.
        """
        most_steps = np.where(self.is_real, reach, np.maximum(1, np.rint(reach * self.lengths)))
        may_bind = (excesses + np.maximum(self.on_excesses, 0).sum(axis=0) > 0) & (self.excess_scales < np.inf)
        scales = self.excess_scales[may_bind]
        program = _Program(
            prices=self.on_cost / self.lengths / (np.abs(self.on_cost).max() or 1),
            loads=self.on_excesses[:, may_bind] / self.lengths[:, None] / scales,
            room=-excesses[may_bind] / scales,
            owners=np.unique(self.variables, return_inverse=True)[1],
            most_steps=most_steps,
            most_moves=most_moves,
            is_whole=~self.is_real,
        )
        return program.mended(program.dive()) / self.lengths


@dataclass(frozen=True)
class _Program:
    """Minimise prices · steps and the breaches of steps · loads ≤ room, with a step count for each move.

    A move's share is its steps over its `most_steps`. The shares of one variable, its `owner`, add up to at most 1, so
    that it goes only one way. All the shares add up to at most `most_moves`.
    """

    prices: Vector
    loads: Matrix
    room: Vector
    owners: Indices
    most_steps: Vector
    most_moves: float
    is_whole: Mask

    def dive(self) -> Vector:
        """Return steps that are whole where they must be. Each round fixes half of those that are not yet."""
        count, breaches = self.loads.shape
        shares = np.zeros((self.owners.max() + 2, count + breaches))
        shares[self.owners, np.arange(count)] = shares[-1, :count] = 1 / self.most_steps
        relaxation = LinearProgram(
            prices=np.append(self.prices, np.full(breaches, _PRICE_OF_BREACH)),
            matrix=np.vstack([np.hstack([self.loads.T, -np.eye(breaches)]), shares]),
            limits=np.concatenate([self.room, np.ones(len(shares) - 1), [self.most_moves]]),
        )
        lower, upper = np.zeros(count + breaches), np.append(self.most_steps, np.full(breaches, np.inf))
        steps = np.zeros(count)
        while True:
            solution = relaxation.solve(lower, upper)
            if solution is None:  # Rounding up has overfilled the shares.
                return np.where(self.is_whole, np.floor(steps + _WHOLE), steps)
            steps = solution[:count]
            misses = np.abs(steps - np.rint(steps)) * self.is_whole
            fractional = np.flatnonzero(misses > _WHOLE)
            if not len(fractional):
                return np.asarray(np.where(self.is_whole, np.rint(steps), steps))
            nearest = fractional[misses[fractional].argsort()[: (len(fractional) + 1) // 2]]
            lower[nearest] = upper[nearest] = np.rint(steps[nearest])

    def mended(self, steps: Vector) -> Vector:
        """Return the steps after the best changes of one or two of them, for as long as those gain."""
        whole = np.flatnonzero(self.is_whole)
        moves, signs = np.tile(whole, 2), np.repeat([1, -1], len(whole))
        prices, loads = signs * self.prices[moves], signs[:, None] * self.loads[moves]

        def merits_after_one_change(steps: Vector) -> Vector:
            shares = steps / self.most_steps
            free = np.minimum(1 - np.bincount(self.owners, shares)[self.owners], self.most_moves - shares.sum())
            is_allowed = np.append(free[whole] + _WHOLE >= 1 / self.most_steps[whole], steps[whole] > 0)
            breaches = np.maximum(steps @ self.loads - self.room + loads, 0).sum(axis=1)
            return np.where(is_allowed, steps @ self.prices + prices + _PRICE_OF_BREACH * breaches, np.inf)

        def changed(steps: Vector, change: int) -> Vector:
            return np.asarray(steps + signs[change] * (np.arange(len(steps)) == moves[change]))

        merit = steps @ self.prices + _PRICE_OF_BREACH * np.maximum(steps @ self.loads - self.room, 0).sum()
        for _ in range(_MOST_MENDS if len(whole) else 0):
            singles, best, bar = merits_after_one_change(steps), None, merit - _WHOLE
            for first in singles.argsort()[:_FIRST_CHANGES].tolist():
                if singles[first] == np.inf:
                    break
                halfway = changed(steps, first)
                pairs = merits_after_one_change(halfway)
                if min(singles[first], pairs.min()) < bar:
                    best = halfway if singles[first] <= pairs.min() else changed(halfway, int(pairs.argmin()))
                    bar = min(singles[first], pairs.min())
            if best is None:
                break
            steps, merit = best, bar
        return steps
