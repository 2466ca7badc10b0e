"""Second derivatives by finite differences: all of them for spare workers, or those of a sparse pattern."""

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

_SPACING = 1e-4  # of the scales: rounding and the third derivative then spoil about as much
_LATENCY = 2.5  # evaluation times, by which waiting for the slowest worker lengthens a batch
_LARGEST = 200  # variables

Pairs = tuple[Indices, Indices]  # of variables that interact, each pair once


@dataclass
class Refresh(Stored, tag="hessian/refresh"):
    """When to measure it again: once the steps since have taken `interval` times as long as that would."""

    steps: int = 0
    interval: float = 0.7

    def is_due(self, size: int, workers: int) -> bool:
        stepping, measuring = (size + 2) / workers + _LATENCY, size * (size + 3) / 2 / workers + _LATENCY
        return size <= _LARGEST and self.steps * stepping >= self.interval * measuring

    def stepped(self, gain: float, last_gain: float) -> None:
        """If the first step after it gains no more than usual, it did not pay, and the next comes later."""
        if not self.steps and gain < 2 * last_gain:
            self.interval *= 2
        self.steps += 1


def hessian(box: Box, here: Iterate, scales: Vector, batch: int) -> Script[Matrix]:
    """In the continuous variables, and in units of their `scales`. An entry whose evaluation failed is 0."""
    at, size = box.continuous, len(scales)
    signs = np.where(here.point[at] + 2 * _SPACING * scales <= box.upper[at], 1.0, -1.0)
    pairs = np.array(np.triu_indices(size + 1)).T[:-1]  # that step together; the last number stands for no variable

    def points(some: Indices) -> Points:
        made = np.tile(here.point, (len(some), 1))
        made[:, at] += np.eye(size + 1, size)[some].sum(axis=1) * _SPACING * signs * scales
        return made

    changes = np.zeros((size + 1, size + 1))
    for some in np.split(pairs, range(batch, len(pairs), batch)):
        costs = yield from here.costs_beside(len(some), partial(points, some))
        changes[some[:, 0], some[:, 1]] = changes[some[:, 1], some[:, 0]] = costs - here.cost
    mixed = (changes[:-1, :-1] - changes[-1, :-1] - changes[:-1, -1:]) * np.outer(signs, signs) / _SPACING**2
    return np.where(np.isfinite(mixed), mixed, 0)


def sparse_hessian(differences: Differences, slopes: Slopes, pairs: Pairs) -> Script[Any]:
    """The `slopes` from these differences give each variable's own step, so a pair costs one evaluation."""
    here, steps, (firsts, seconds) = differences.here, differences.steps, pairs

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
    """From how the terms' Jacobian changes as the variables of one colour move. No term has two of them."""
    here, steps, terms = differences.here, differences.steps, tables(differences.here.known, "terms")
    before, _ = yield from differences._replace(sides=1).sparse_jacobian(terms, pattern)
    matrix = sparse.csr_array((len(steps), len(steps)))
    for colour in range(pattern.colours.max() + 1):
        moving = pattern.colours == colour
        there = yield from best_of(differences.box, here.point + (steps * moving)[None])
        if there.cost < np.inf:
            after, _ = yield from differences._replace(here=there, sides=1).sparse_jacobian(terms, pattern)
            matrix += (after - before).T @ pattern.matrix.multiply(moving / steps)
    firsts, seconds = pairs
    return _assembled(firsts, seconds, (matrix[firsts, seconds] + matrix[seconds, firsts]) / 2, matrix.diagonal())


def _assembled(firsts: Indices, seconds: Indices, mixed: Vector, diagonal: Vector) -> Any:
    """An entry whose evaluation failed is 0."""
    every, entries = np.arange(len(diagonal)), np.concatenate([mixed, mixed, diagonal])
    places = np.concatenate([firsts, seconds, every]), np.concatenate([seconds, firsts, every])
    return sparse.csr_array((np.where(np.isfinite(entries), entries, 0), places))
