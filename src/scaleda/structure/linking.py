"""Joining sets of variables into groups, until the cost is a sum over the groups.

A set is *separable* if it does not interact with all the other variables taken together, by the test of `corners.py`.
Each round finds one partner for every set that is not separable, by the bisection of `bisection.py`, and joins the two.
Then the joined sets are tested again. This is like Borůvka's algorithm for spanning trees: all the sets are treated at
once, so the evaluations come in large batches, and the number of sets falls by about half or more in each round.
"""

from dataclasses import dataclass

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask
from scaleda.structure.bisection import Spans, bisect
from scaleda.structure.corners import COST, Corners
from scaleda.structure.script import Script
from scaleda.structure.summary import components

_NO_SET = -1  # No variable has this label.

_INTERACTION, _LIMIT = 0, 1  # These are the two columns of what the bisection measures.


@dataclass
class Linker:
    """The sets of variables that have been joined so far. A set is named by its label.

    Attributes:
        corners: The corners that are tested. Variables are numbered by their places in `corners.variables`.
        labels: The label of each variable's set.
        prefixes: Row m is the reading with the first m variables moved, or NaN if it has not been taken. The caller
            fills in the first row and the last.
    """

    corners: Corners
    labels: Indices
    prefixes: Array

    def read(self, lengths: Indices | int, sets: Indices, is_moved: Mask | bool) -> Script[Array]:
        """Return the readings of prefixes of these lengths, each with one set added to it or taken out of it.

        The set is added where `is_moved` is true. The three arguments are broadcast against each other.
        """
        length, label, set_is_moved = (column[:, None] for column in np.broadcast_arrays(lengths, sets, is_moved))
        numbers = np.arange(self.corners.size)

        def masks(rows: slice) -> Mask:
            in_set = self.labels == label[rows]
            in_prefix = numbers < length[rows]
            return np.asarray(np.where(in_set, set_is_moved[rows], in_prefix))

        return self.corners.read(len(length), masks)

    def test_against_rest(self, sets: Indices) -> Script[tuple[Array, Array, Mask]]:
        """Return the reading of each set alone, the reading of all the other variables, and whether they interact."""
        is_alone = np.repeat([True, False], len(sets))
        lengths = np.where(is_alone, 0, self.corners.size)
        readings = yield from self.read(lengths, np.tile(sets, 2), is_alone)
        alone, rest = np.split(readings, 2)
        return alone, rest, self.corners.interacts(self.prefixes[-1], rest, alone, self.prefixes[0])

    def link(self, sets: Indices, alone: Array, interacts: Mask) -> Script[Indices]:
        """Join sets to their partners until they are separable. `alone` and `interacts` are from `test_against_rest`.

        If a round finds no partner at all, return the sets that were still looking for one. Otherwise return no sets.
        """
        while interacts.sum() > 1:
            sets, alone = sets[interacts], alone[interacts]
            partners = yield from self._partners(sets, alone)
            # A partner that was found to be separable can only be an effect of rounding.
            is_real = np.isin(partners, sets) & (partners != sets)
            if not is_real.any():
                return sets
            new_labels = components(self.corners.size, sets[is_real], partners[is_real])
            self.labels = new_labels[self.labels]
            sets = np.unique(new_labels[sets])
            if len(sets) == 1:
                break
            alone, _, interacts = yield from self.test_against_rest(sets)
        return sets[:0]

    def _partners(self, sets: Indices, alone: Array) -> Script[Indices]:
        """Return for each set the label of the first variable that it interacts with, or `_NO_SET`."""

        def measure(owners: Indices, lengths: Indices) -> Script[Array]:
            with_set, without_set = yield from self._with_and_without(sets[owners], lengths)
            return np.column_stack(self.corners.interaction(with_set, without_set, alone[owners], self.prefixes[0]))

        # The variables before the first of these sets are separable, so nothing interacts with that prefix. The
        # interaction with the longest prefix is known to exist, but its size is not at hand.
        count = len(sets)
        first_variable = int(np.isin(self.labels, sets).argmax())
        spans = Spans(
            owners=np.arange(count),
            low=np.full(count, first_variable),
            high=np.full(count, self.corners.size),
            at_low=np.zeros((count, 2)),
            at_high=np.full((count, 2), np.nan),
        )
        # The first variable is tried by itself. If every variable interacts with every other, most sets then need only
        # one round.
        found = yield from bisect(spans, measure, _halves_with_first_jump, first_cut=1)
        assert found is not None
        partners = np.full(count, _NO_SET)
        partners[found.owners] = self.labels[found.low]
        return partners

    def _with_and_without(self, sets: Indices, lengths: Indices) -> Script[tuple[Array, Array]]:
        """Return the readings of each prefix with its set added, and with its set taken out.

        If a set lies wholly inside or outside its prefix, one of the two is the reading of the plain prefix. That is
        taken only once, and shared by all the sets.
        """
        size = self.corners.size
        first_member, last_member = np.full(size, size), np.zeros(size, np.int64)
        np.minimum.at(first_member, self.labels, np.arange(size))
        np.maximum.at(last_member, self.labels, np.arange(size))
        must_add = last_member[sets] >= lengths
        must_remove = first_member[sets] < lengths
        plain_lengths = np.unique(lengths[~must_add | ~must_remove])
        new_lengths = plain_lengths[np.isnan(self.prefixes[plain_lengths, COST])]

        counts = [must_add.sum(), must_remove.sum(), len(new_lengths)]
        readings = yield from self.read(
            np.concatenate([lengths[must_add], lengths[must_remove], new_lengths]),
            np.concatenate([sets[must_add], sets[must_remove], np.full(len(new_lengths), _NO_SET)]),
            np.repeat([True, False, False], counts),
        )
        added, removed, plain = np.split(readings, np.cumsum(counts[:2]))
        self.prefixes[new_lengths] = plain

        with_set, without_set = self.prefixes[lengths], self.prefixes[lengths]
        with_set[must_add] = added
        without_set[must_remove] = removed
        return with_set, without_set


def _halves_with_first_jump(lower: Spans, upper: Spans) -> Spans:
    """Return one half of each span: the lower if it clearly has a jump, and otherwise the one with the larger jump.

    A half of a single variable is left out if errors could explain its jump.
    """
    halves, count = lower.joined(upper), len(lower)
    jumps = np.abs(halves.at_high[:, _INTERACTION] - halves.at_low[:, _INTERACTION])
    lower_jumps, upper_jumps = jumps[:count], jumps[count:]
    limits = lower.at_high[:, _LIMIT]
    # A jump is the difference of two interactions, so errors can make it twice the limit of one. While the upper jump
    # is unknown (NaN), no prefix has shown an interaction yet, and the limit of one is enough.
    is_clear = lower_jumps > np.where(np.isnan(upper_jumps), limits, 2 * limits)
    takes_lower = is_clear | (lower_jumps > upper_jumps)
    rows = np.arange(count) + np.where(takes_lower, 0, count)
    has_no_partner = halves.is_single[rows] & (jumps[rows] <= limits)
    return halves[rows[~has_no_partner]]
