"""Joining sets of variables until each adds up separately from the rest. All sets are treated at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask
from scaleda.structure.corners import Corners
from scaleda.structure.script import Script
from scaleda.structure.summary import components


@dataclass
class Linker:
    """Variables with one label are known to interact. `prefixes` has the readings of the first m variables."""

    corners: Corners
    labels: Indices
    prefixes: Array

    def read(self, first: Any, labels: Any, moved: Any) -> Script[Array]:
        """Of the `first` so many variables, with those under a label `moved` or not."""
        first, labels, moved = (column[:, None] for column in np.broadcast_arrays(first, labels, moved))
        numbers = np.arange(self.corners.size)

        def sets(rows: slice) -> Mask:
            return np.asarray(np.where(self.labels == labels[rows], moved[rows], numbers < first[rows]))

        return self.corners.read(len(first), sets)

    def closure(self, sets: Indices) -> Script[tuple[Array, Array, Mask]]:
        """Each set's reading alone and that of all the rest, and whether the two interact."""
        sides = np.repeat([True, False], len(sets))
        readings = yield from self.read(np.where(sides, 0, self.corners.size), np.tile(sets, 2), sides)
        alone, rest = np.split(readings, 2)
        return alone, rest, self.corners.interacts(self.prefixes[-1], rest, alone, self.prefixes[0])

    def link(self, sets: Indices, alone: Array, unclosed: Mask) -> Script[Indices]:
        """Join these sets to their partners, again and again. Returns those that interact with no partner in sight."""
        while unclosed.sum() > 1:
            sets, alone = sets[unclosed], alone[unclosed]
            partners = yield from self._partners(sets, alone)
            # A partner that tested as closed is the work of rounding.
            real = np.isin(partners, sets) & (partners != sets)
            if not real.any():
                return sets
            merged = components(self.corners.size, sets[real], partners[real])
            self.labels, sets = merged[self.labels], np.unique(merged[sets])
            if len(sets) == 1:
                break
            alone, _, unclosed = yield from self.closure(sets)
        return sets[:0]

    def _partners(self, sets: Indices, alone: Array) -> Script[Indices]:
        """For each set, the label of the first variable that it interacts with, or -1. It bisects on prefixes."""
        corners, base = self.corners, self.prefixes[0]
        low = np.full(len(sets), int(np.isin(self.labels, sets).argmax()))
        high, middle = np.full(len(sets), corners.size), low + 1  # if all interact with all, that ends it at once
        at_low, at_high, limits = np.zeros(len(sets)), np.full(len(sets), np.nan), np.zeros(len(sets))
        while (going := high - low > 1).any():
            both, other = yield from self._with_and_without(sets[going], middle[going])
            at_middle, limits[going] = corners.interaction(both, other, alone[going], base)
            before, after = np.abs(at_middle - at_low[going]), np.abs(at_high[going] - at_middle)
            # Where neither half stands out from the errors, the larger is the better bet.
            left = np.zeros(len(sets), bool)
            left[going] = (before > np.where(np.isnan(after), 1, 2) * limits[going]) | (before > after)
            right = going & ~left
            high[left], at_high[left] = middle[left], at_middle[left[going]]
            low[right], at_low[right] = middle[right], at_middle[right[going]]
            middle = (low + high) // 2
        return np.where(np.abs(at_high - at_low) <= limits, -1, self.labels[low])

    def _with_and_without(self, sets: Indices, firsts: Indices) -> Script[tuple[Array, Array]]:
        """Readings of each prefix with its set and without. Where one is a plain prefix, the sets share it."""
        numbers = np.arange(self.corners.size)
        earliest, latest = np.full(len(numbers), len(numbers)), np.zeros(len(numbers), np.int64)
        np.minimum.at(earliest, self.labels, numbers)
        np.maximum.at(latest, self.labels, numbers)
        to_add, to_remove = latest[sets] >= firsts, earliest[sets] < firsts
        plain = np.unique(firsts[~to_add | ~to_remove])
        plain = plain[np.isnan(self.prefixes[plain, 0])]
        counts = [to_add.sum(), to_remove.sum(), len(plain)]
        readings = yield from self.read(
            np.concatenate([firsts[to_add], firsts[to_remove], plain]),
            np.concatenate([sets[to_add], sets[to_remove], np.full(len(plain), -1)]),
            np.repeat([True, False, False], counts),
        )
        added, removed, self.prefixes[plain] = np.split(readings, np.cumsum(counts[:2]))
        both, other = self.prefixes[firsts], self.prefixes[firsts]
        both[to_add], other[to_remove] = added, removed
        return both, other
