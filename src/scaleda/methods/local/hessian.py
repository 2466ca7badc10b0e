"""Second derivatives by finite differences, in three ways.

- `hessian` measures every entry, at about n²/2 evaluations for n variables. That pays only with spare workers, and
  `Refresh` says when.
- `sparse_hessian` measures only the pairs of variables that interact, at one evaluation for each pair.
- `hessian_of_terms` is for a sum of terms that each depend on few variables. Its price depends on how many variables
  a term has, and not on how many there are in all.

The first two use the forward difference (f(x + a + b) − f(x + a) − f(x + b) + f(x)) / (|a| |b|), for steps a and b in
two variables. All three are scripts (see `base.py`).
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from scaleda.common.arrays import Indices, Matrix, Points, Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.methods.local.base import Iterate, best_of
from scaleda.methods.local.differences import Differences, tables
from scaleda.structure.pattern import Pattern
from scaleda.structure.script import Query, Script
from scaleda.structure.slopes import Slopes

# `hessian` steps by this share of the scales. Less magnifies rounding, and more is biased by the third derivative.
_SPACING = 1e-4

# Waiting for the slowest worker is taken to lengthen a batch by so many evaluation times. More makes a step look nearly
# as slow as a Hessian, so that Hessians are measured more often.
_LATENCY = 2.5

# No whole Hessian is measured in more variables than this, since its evaluations grow with their square.
_MOST_VARIABLES = 200

# The first Hessian is due once the steps have taken this share of its time. Less helps an ill-conditioned descent
# sooner, and delays one that would have finished without it.
_FIRST_INTERVAL = 0.7
# A Hessian has paid if the step after it gains so many times as much as the step before. If not, the interval grows by
# `_BACKOFF`. Higher values give up on Hessians sooner.
_PAYING_GAIN = 2
_BACKOFF = 2

Pairs = tuple[Indices, Indices]  # These are the first and second variables of the pairs that interact, each pair once.


@dataclass
class Refresh(Stored, tag="hessian/refresh"):
    """The schedule on which a descent measures the whole Hessian.

    Attributes:
        steps: How many steps the descent has made since the last Hessian.
        interval: The next is due once those steps have taken so many times as long as a Hessian takes.
    """

    steps: int = 0
    interval: float = _FIRST_INTERVAL

    def is_due(self, size: int, workers: int) -> bool:
        """Return whether to measure the Hessian of `size` variables now."""
        step_time = (size + 2) / workers + _LATENCY  # A step takes a gradient, and about two trials along the line.
        hessian_time = size * (size + 3) / 2 / workers + _LATENCY
        return size <= _MOST_VARIABLES and self.steps * step_time >= self.interval * hessian_time

    def stepped(self, gain: float, last_gain: float) -> None:
        """Count a step. If it is the first since a Hessian, and that has not paid, put the next one off."""
        if not self.steps and gain < _PAYING_GAIN * last_gain:
            self.interval *= _BACKOFF
        self.steps += 1


def hessian(box: Box, here: Iterate, scales: Vector, batch: int) -> Script[Matrix]:
    """Measure the whole Hessian in the continuous variables.

    Args:
        box: The box of all the search's variables.
        here: The point. Its cost is brought up to date.
        scales: The scale of each continuous variable.
        batch: The most points in one batch, besides `here`.

    Returns:
        The Hessian, in units of the scales. An entry is 0 if one of its evaluations failed.
    """
    continuous, size = box.continuous, len(scales)
    has_room_above = here.point[continuous] + 2 * _SPACING * scales <= box.upper[continuous]
    signs = np.where(has_room_above, 1.0, -1.0)
    # Each point steps in a pair of variables, which may be the same one twice. The number `size` stands for no
    # variable, so a pair with it is a single step. The last pair would be no step at all, and is left out.
    pairs = np.array(np.triu_indices(size + 1)).T[:-1]

    def points(some_pairs: Indices) -> Points:
        step_counts = np.eye(size + 1, size)[some_pairs].sum(axis=1)
        made = np.tile(here.point, (len(some_pairs), 1))
        made[:, continuous] += step_counts * _SPACING * signs * scales
        return made

    changes = np.zeros((size + 1, size + 1))
    for some_pairs in np.split(pairs, range(batch, len(pairs), batch)):
        costs = yield from here.costs_beside(len(some_pairs), partial(points, some_pairs))
        firsts, seconds = some_pairs.T
        changes[firsts, seconds] = changes[seconds, firsts] = costs - here.cost

    together, alone = changes[:-1, :-1], changes[-1, :-1]
    entries = (together - alone - alone[:, None]) * np.outer(signs, signs) / _SPACING**2
    return np.where(np.isfinite(entries), entries, 0)


def sparse_hessian(differences: Differences, slopes: Slopes, pairs: Pairs) -> Script[Any]:
    """Measure the entries of the Hessian for these pairs, and return it as a sparse array.

    Args:
        differences: Two-sided differences, in variables that are all continuous.
        slopes: The first and second derivatives that they gave. These supply the diagonal, and the change over each
            variable's own step, so that a pair needs only one more evaluation.
        pairs: The pairs of variables that interact.
    """
    here, steps = differences.here, differences.steps
    firsts, seconds = pairs

    def points(rows: slice) -> Points:
        made = np.tile(here.point, (len(firsts[rows]), 1))
        for moving in (firsts[rows], seconds[rows]):
            made[np.arange(len(made)), moving] += steps[moving]
        return made

    costs = yield Query(len(firsts), points, lambda _, values: values.costs)
    alone = (slopes.first + slopes.second * steps / 2) * steps
    mixed = (costs - here.cost - alone[firsts] - alone[seconds]) / (steps[firsts] * steps[seconds])
    return _assembled(firsts, seconds, mixed, slopes.second)


def hessian_of_terms(differences: Differences, pattern: Pattern, pairs: Pairs) -> Script[Any]:
    """Measure the Hessian of a sum from changes in the Jacobian of its terms, and return it as a sparse array.

    All variables of one colour step at once, and the Jacobian is measured again. No term has two variables of one
    colour, so the change in a term's gradient is due to a single variable.

    Args:
        differences: The differences whose spacings are used, in variables that are all continuous.
        pattern: The variables that each term depends on, and their colours.
        pairs: The pairs of variables that interact.
    """
    here, steps = differences.here, differences.steps
    terms = tables(here.known, "terms")
    one_sided = differences._replace(sides=1)
    before, _ = yield from one_sided.sparse_jacobian(terms, pattern)
    matrix = sparse.csr_array((len(steps), len(steps)))
    for colour in range(pattern.colours.max() + 1):
        is_moving = pattern.colours == colour
        there = yield from best_of(differences.box, here.point + (steps * is_moving)[None])
        if there.cost < np.inf:
            after, _ = yield from one_sided._replace(here=there).sparse_jacobian(terms, pattern)
            matrix += (after - before).T @ pattern.matrix.multiply(is_moving / steps)

    firsts, seconds = pairs
    mixed = (matrix[firsts, seconds] + matrix[seconds, firsts]) / 2  # Each pair was measured both ways round.
    return _assembled(firsts, seconds, mixed, matrix.diagonal())


def _assembled(firsts: Indices, seconds: Indices, mixed: Vector, diagonal: Vector) -> Any:
    """Return the symmetric sparse array with these entries. An entry whose evaluation failed is stored as 0."""
    every = np.arange(len(diagonal))
    rows = np.concatenate([firsts, seconds, every])
    columns = np.concatenate([seconds, firsts, every])
    entries = np.concatenate([mixed, mixed, diagonal])
    return sparse.csr_array((np.where(np.isfinite(entries), entries, 0), (rows, columns)))
