"""The overlapping sets of which a group is a chain: the cliques of its graph of interactions."""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Array, Indices
from scaleda.structure.corners import Corners, NotFinite
from scaleda.structure.script import Script

_SMALLEST = 4  # variables in a group worth looking into
_PAIRS = 8  # that must all interact for a group to count as one piece
_CHECKS = 3  # members of a new set whose partners it is cut down to, in case the first two lie in two sets
_EVALUATIONS = 80  # for each variable, after which the group is too tangled to be worth more
_LARGEST = 0.8  # of its group, which a set may span


def find_subgroups(corners: Corners, groups: list[list[int]], pairs: Any, rng: Generator) -> Script[list[list[int]]]:
    """Those of all the groups, each group's in the order of its chain. Known `pairs` of neighbours save the tests."""
    subgroups: list[list[int]] = []
    with suppress(NotFinite):
        for group in (group for group in groups if len(group) >= _SMALLEST):
            own_pairs = None if pairs is None else pairs[group][:, group]
            graph = _Graph(replace(corners, variables=np.array(group)), rng, own_pairs)
            if not (yield from graph.is_dense()):
                subgroups += [graph.corners.variables[clique].tolist() for clique in (yield from graph.cliques())]
    return subgroups


@dataclass
class _Graph:
    corners: Corners
    rng: Generator
    pairs: Any
    known: dict[bytes, Array] = field(default_factory=dict)  # readings, by their sets

    def _read(self, sets: list[Indices]) -> Script[Array]:
        masks = np.zeros((len(sets), self.corners.size), bool)
        for mask, members in zip(masks, sets, strict=True):
            mask[members] = True
        keys = [bits.tobytes() for bits in np.packbits(masks, axis=1)]
        new = list({key: place for place, key in enumerate(keys) if key not in self.known}.values())
        self.known |= zip((keys[place] for place in new), (yield from self.corners.read_sets(masks[new])), strict=True)
        return np.array([self.known[key] for key in keys])

    def is_dense(self) -> Script[bool]:
        ring = self.rng.permutation(self.corners.size)[:_PAIRS, None]
        pairs = np.hstack([ring, np.roll(ring, 1)])
        readings = yield from self._read([ring[0, :0], *ring, *pairs])
        alone, both = np.split(readings[1:], 2)
        return bool(self.corners.interacts(both, np.roll(alone, 1, axis=0), alone, readings[0]).all())

    def partners(self, variable: int, among: Indices) -> Script[Indices]:
        """Those that interact with `variable`: where its interaction with ever longer prefixes of them jumps."""
        # Users number their variables along their chains, so the nearest come first and are split off first.
        among = among[np.argsort(np.abs(among - variable), kind="stable")]
        if self.pairs is not None:
            return among[np.isin(among, self.pairs.indices[slice(*self.pairs.indptr[variable : variable + 2])])]
        found, spans = [], [(0, len(among))] if len(among) else []
        while spans:
            ends = sorted({end for span in spans for end in span})
            prefixes = [among[:end] for end in ends]
            readings = yield from self._read(prefixes + [np.append(prefix, variable) for prefix in prefixes])
            without, moved = (dict(zip(ends, half, strict=True)) for half in np.split(readings, 2))
            jumping = [(a, b) for a, b in spans if self.corners.interacts(moved[b], without[b], moved[a], without[a])]
            found += [low for low, high in jumping if high - low == 1]
            cuts = [(a, 2 if (a, b) == (0, len(among)) and b > 4 else (a + b) // 2, b) for a, b in jumping if b - a > 1]
            spans = [span for low, middle, high in cuts for span in ((low, middle), (middle, high))]
        return among[found]

    def cliques(self) -> Script[list[Indices]]:
        """None, if they are too large or too many to be of use."""
        size = self.corners.size
        everyone, cliques = np.arange(size), list[Indices]()
        explained = [everyone[at : at + 1] for at in range(size)]  # whom each shares a clique with
        waiting, done = deque(range(size)), np.zeros(size, bool)
        while waiting:
            if done[variable := waiting.popleft()]:
                continue
            done[variable] = True
            partners = yield from self.partners(variable, np.setdiff1d(everyone[~done], explained[variable]))
            while len(partners):
                clique = yield from self._clique(variable, int(partners[0]), np.union1d(partners, explained[variable]))
                if len(clique) > _LARGEST * size or len(self.known) > _EVALUATIONS * size:
                    return []
                repeats = (2 * np.isin(clique, other).sum() > len(clique) for other in cliques)
                if len(clique) > _SMALLEST + 1 and any(repeats):
                    return []  # one set, some of whose links are too weak to see
                cliques.append(clique)
                for member in clique.tolist():
                    explained[member] = np.union1d(explained[member], clique)
                waiting.extendleft(clique[::-1].tolist())
                partners = partners[~np.isin(partners, clique)]
        return cliques if len(cliques) > 1 else []

    def _clique(self, first: int, second: int, candidates: Indices) -> Script[Indices]:
        """A largest one that holds these two. The `candidates` interact with the first."""
        checked, rest = [first], np.setdiff1d(candidates, [first, second])
        for _ in range(_CHECKS + 1):
            checked.append(second)
            rest = yield from self.partners(second, rest)
            if not len(rest):
                break
            second = int(self.rng.choice(rest))
            rest = rest[rest != second]
        else:
            checked.append(second)
        return np.union1d(checked, rest)
