"""A ranking of a generation by cost and violation together, which needs no units and no feasible point.

Points are ranked by the augmented Lagrangian of Powell, Hestenes and Rockafellar:

    merit = cost + Σ h (λ + ρ h / 2), with h = max(excess + margin, −λ/ρ).

After each generation, every multiplier λ moves towards the value at which the selected points would lie on its limit,
much as in Atamna, Auger and Hansen (2016). The weights ρ are not learned. They follow from how far the cost and each
excess spread within a generation. So the penalty always competes with the cost on equal terms, at any scale, and it
stiffens by itself as the population closes in.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Matrix, Vector
from scaleda.common.box import FAR
from scaleda.common.stored import Stored

# An excess of one spread costs about this share of the cost's spread, and less where many constraints bind. A stiffer
# penalty reaches the feasible set sooner, and then hides the cost's slope along its edge.
_STIFFNESS = 0.7

_MULTIPLIER_RATE = 0.25  # A multiplier makes this share of its full correction in a generation. More makes it swing.
_SPREAD_RATE = 0.3  # A generation has this weight in the running spreads. More follows them closer, and jitters more.

# The search aims this many spreads inside each limit, so that some points of a generation meet all the limits at once.
# Where few bind it aims less deep. A deeper aim gives more feasible points, which are further from the optimum.
_MARGIN = 0.4
_MOST_OF_ROOM = 0.25  # The margin takes at most this share of the way to an opposite limit, as an equality has.

# An excess counts as spreading by at least this share of its distance from feasibility. Otherwise one that is the same
# throughout a generation would get an infinite weight.
_LEAST_SPREAD = 0.01

# A whole value that meets a limit has slack, so its multiplier fades until the value breaks the limit again. With many
# such limits, some are always broken. So generations with no feasible point are counted, and each other generation
# takes two off that count. Beyond the patience, each multiplies the penalty on violations by the factor, up to the last
# count. Less patience would also hinder runs that merely approach the feasible set from outside.
_PATIENCE, _STIFFENING, _MOST_COUNTED = 25, 1.05, 120

# A multiplier times the spread of its excess is at most so many spreads of the cost. Without a limit, one that has
# grown while its variables stood still would take hundreds of generations to fade. A low limit would fail on a sharp
# corner.
_LARGEST_PULL = 10


@dataclass
class Multipliers(Stored, tag="multipliers"):
    """The state of the ranking.

    Attributes:
        values: The multiplier λ of each excess.
        spreads: The running spread of the cost, and then that of each excess.
        room: How far each excess can fall before it meets an opposite limit.
        infeasible_generations: The running count of generations that had no feasible point.
    """

    values: Vector
    spreads: Vector
    room: Vector
    infeasible_generations: int = 0

    @classmethod
    def of(cls, room: Vector) -> Self:
        return cls(np.zeros(len(room)), np.zeros(1 + len(room)), room)

    def rank(self, costs: Vector, excesses: Matrix, weights: Vector) -> Vector:
        """Return the merits of a generation, and learn from it. `weights` has the weight of each rank, best first.

        Where the cost does not exist, a point ranks after all the others, by its violation.
        """
        is_known = (np.abs(excesses) < FAR).all(axis=1)
        has_cost = is_known & (np.abs(costs) < FAR)
        if not is_known.any():
            return np.full(len(costs), np.inf)
        self._note_spreads(costs[has_cost], excesses[is_known])

        binding = max(1, int(np.count_nonzero(self.values)))
        cost_spread, spreads = self.spreads[0] or 1.0, np.maximum(self.spreads[1:], 1 / FAR)
        price_of_spread = np.minimum(cost_spread / spreads, FAR)
        stiffness = _STIFFNESS / np.sqrt(binding) * price_of_spread / spreads
        self.values = np.minimum(self.values, _LARGEST_PULL * price_of_spread)
        margins = np.minimum(_MARGIN * min(1, np.log1p(binding) / 2) * spreads, _MOST_OF_ROOM * self.room)
        with np.errstate(all="ignore"):
            misses = np.maximum(excesses + margins, -self.values / stiffness)
            merits = costs + np.vecdot(misses, self.values + stiffness / 2 * misses)
            if self.infeasible_generations > _PATIENCE:
                surcharge = _STIFFENING ** (self.infeasible_generations - _PATIENCE) - 1
                merits += surcharge * np.vecdot(np.maximum(excesses, 0) ** 2, stiffness / 2)
            if not has_cost.all():
                violations = np.maximum(excesses / spreads, 0).sum(axis=1)
                merits = np.where(
                    has_cost, merits, np.where(is_known & (violations > 0), FAR * (1 + violations), np.inf)
                )

            selected = merits.argsort()[: np.count_nonzero(has_cost)]
            correction = stiffness * (weights[: len(selected)] @ misses[selected])
            self.values = np.clip(self.values + _MULTIPLIER_RATE * np.nan_to_num(correction), 0, FAR)
        has_feasible = (excesses[has_cost] <= 0).all(axis=1).any()
        count = self.infeasible_generations + (-2 if has_feasible else 1)
        self.infeasible_generations = min(max(count, 0), _MOST_COUNTED)
        return np.asarray(np.fmin(merits, np.inf))

    def _note_spreads(self, costs: Vector, excesses: Matrix) -> None:
        means = excesses.mean(axis=0)
        of_excesses = np.maximum(excesses.std(axis=0), _LEAST_SPREAD * means)
        latest = np.append(costs.std() if len(costs) else self.spreads[0], of_excesses)
        self.spreads = np.where(self.spreads > 0, self.spreads + _SPREAD_RATE * (latest - self.spreads), latest)
