"""The single moves of a problem's discrete variables, and what each was last seen to do.

A move takes an ordered variable one step up or down, or gives a choice one of its options. Its remembered *effect* on
the cost and on each constraint's excess lets a search predict which two moves go well together, without evaluating
them.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from scaleda.common.arrays import Indices, Mask, Matrix, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored


@dataclass
class Moves(Stored, tag="single-moves"):
    """All the moves. Those of one variable lie together.

    Attributes:
        box: The box of the variables.
        variables: The variable of each move.
        targets: For an ordered variable −1 or 1, and for a choice the number of the option.
        effects: A row for each move, with its effect on the cost and then on each excess. It is NaN until measured.
    """

    box: Box
    variables: Indices
    targets: Indices
    effects: Matrix

    @classmethod
    def of(cls, box: Box, excess_count: int) -> Self:
        discrete = np.flatnonzero(box.step)
        targets = [np.arange(count) if count else np.array([-1, 1]) for count in box.options[discrete].tolist()]
        variables = np.repeat(discrete, list(map(len, targets)))
        return cls(box, variables, np.concatenate(targets), np.full((len(variables), 1 + excess_count), np.nan))

    def ends(self, point: Vector) -> Vector:
        """Return the value that each move would give its variable."""
        box, at = self.box, self.variables
        return np.asarray(self.targets * box.step[at] + np.where(box.options[at] > 0, 0, point[at]))

    def allowed(self, point: Vector) -> Mask:
        """Return which moves change the point, and stay within the box."""
        box, at, ends = self.box, self.variables, self.ends(point)
        return np.asarray((box.lower[at] < ends) & (ends < box.upper[at]) & (ends != point[at]))

    def note_taken(self, move: int, before: Vector) -> None:
        """Bring the effects of a variable's moves up to date, after this move was made from the point `before`."""
        variable, effect = self.variables[move], self.effects[move].copy()
        if not self.box.options[variable]:
            self.effects[move - self.targets[move]] = -effect  # The opposite move lies beside it.
            return
        first = move - self.targets[move]
        self.effects[first + round(before[variable] / self.box.step[variable])] = 0
        self.effects[first : first + self.box.options[variable]] -= effect
