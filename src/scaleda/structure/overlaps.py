"""Finding the overlapping sets of which a group of variables is a chain.

In a cost such as f(x₁, x₂, x₃) + g(x₃, x₄, x₅), all five variables form one group, because x₃ ties the terms together.
Yet the two sets can largely be searched apart. They are the *cliques* of the graph whose edges join the variables that
interact: within a clique, every pair interacts.

The variables are visited one by one. Bisection (`bisection.py`) finds those partners of a variable with which it shares
no clique yet. A new clique is grown from the variable and one such partner, by keeping only the candidates that also
interact with a few other members. The members of the new clique are visited next, so the search runs along the chain.
"""

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from scaleda.common.arrays import Array, Indices
from scaleda.structure.bisection import Spans, bisect, paired, with_jumps
from scaleda.structure.corners import Corners, NotFinite
from scaleda.structure.script import Script

_SMALLEST_GROUP = 4  # A group with fewer variables is cheap to search whole, so it is not worth any tests.

# A group counts as a single clique if so many random pairs all interact. Fewer would more often mistake a chain for
# one, and each takes two evaluations.
_DENSITY_PAIRS = 8

# The first two members of a new clique may lie together in two cliques. So the candidates must also interact with so
# many further members. Each of those takes a bisection, and makes it less likely that two cliques pass for one.
_FURTHER_MEMBERS = 3

# A group is given up after so many evaluations for each variable. More would resolve groups that are more tangled, at
# the expense of the searches.
_MOST_EVALUATIONS = 80

_LARGEST_SHARE = 0.8  # If a clique holds more than this share of its group, searching it apart would save too little.

# Cliques of up to so many variables may share most of them, as those of a band do. If larger ones do so, they are taken
# for a single set, some of whose interactions are too weak to see.
_LARGEST_BAND_CLIQUE = 5

# Bisection first splits off so many of the nearest candidates. That saves rounds if the variables are numbered along
# their chain, as users mostly number them, and costs one round if they are not.
_NEAREST = 2


def find_subgroups(
    corners: Corners, groups: list[list[int]], pairs: csr_array | None, rng: Generator
) -> Script[list[list[int]]]:
    """Return the overlapping sets of all the groups that are chains. Those of one group are in the order of its chain.

    If the `pairs` of variables that interact are known, they replace the bisections. If the objective fails at some
    point, the sets of the groups that were finished by then are returned.
    """
    subgroups: list[list[int]] = []
    with suppress(NotFinite):
        for group in groups:
            if len(group) < _SMALLEST_GROUP:
                continue
            variables = np.array(group)
            own_pairs = None if pairs is None else pairs[group][:, group]
            graph = _Graph(replace(corners, variables=variables), rng, own_pairs)
            is_dense = yield from graph.is_dense()
            if not is_dense:
                cliques = yield from graph.cliques()
                subgroups += [variables[clique].tolist() for clique in cliques]
    return subgroups


@dataclass
class _Graph:
    """The graph of the interactions within one group. Variables are numbered by their places in the group.

    Attributes:
        corners: The corners at which only this group's variables move.
        rng: The source of random numbers.
        pairs: The edges of the graph if they are known, and otherwise None.
        readings: Every reading that has been taken, under the packed mask of its set.
    """

    corners: Corners
    rng: Generator
    pairs: csr_array | None
    readings: dict[bytes, Array] = field(default_factory=dict)

    def _read(self, sets: list[Indices]) -> Script[Array]:
        """Return the reading of each set. No set is evaluated twice."""
        masks = np.zeros((len(sets), self.corners.size), bool)
        for mask, members in zip(masks, sets, strict=True):
            mask[members] = True
        keys = [bits.tobytes() for bits in np.packbits(masks, axis=1)]
        new_rows = {key: row for row, key in enumerate(keys) if key not in self.readings}
        new_readings = yield from self.corners.read_sets(masks[list(new_rows.values())])
        self.readings.update(zip(new_rows, new_readings, strict=True))
        return np.array([self.readings[key] for key in keys])

    def is_dense(self) -> Script[bool]:
        """Return whether each of a few random variables, arranged in a ring, interacts with the one before it."""
        ring = self.rng.permutation(self.corners.size)[:_DENSITY_PAIRS, None]
        pairs = np.hstack([ring, np.roll(ring, 1)])
        empty_set = np.empty(0, np.int64)
        readings = yield from self._read([empty_set, *ring, *pairs])
        alone, both = np.split(readings[1:], 2)
        return bool(self.corners.interacts(both, np.roll(alone, 1, axis=0), alone, readings[0]).all())

    def partners(self, variable: int, candidates: Indices) -> Script[Indices]:
        """Return the candidates that interact with this variable."""
        candidates = candidates[np.argsort(np.abs(candidates - variable), kind="stable")]
        if self.pairs is not None:
            start, end = self.pairs.indptr[variable : variable + 2]
            return candidates[np.isin(candidates, self.pairs.indices[start:end])]
        if not len(candidates):
            return candidates

        def measure(_: Indices, lengths: Indices) -> Script[Array]:
            prefixes = [candidates[:length] for length in lengths]
            readings = yield from self._read(prefixes + [np.append(prefix, variable) for prefix in prefixes])
            return paired(with_owner=readings[len(lengths) :], without_owner=readings[: len(lengths)])

        def choose(lower: Spans, upper: Spans) -> Spans:
            return with_jumps(self.corners, lower.joined(upper)).in_order()

        owner, ends = np.array([variable]), np.array([0, len(candidates)])
        at_ends = yield from measure(owner, ends)
        whole = Spans(owner, ends[:1], ends[1:], at_ends[:1], at_ends[1:])
        first_cut = _NEAREST if len(candidates) > 2 * _NEAREST else None
        found = yield from bisect(with_jumps(self.corners, whole), measure, choose, first_cut=first_cut)
        assert found is not None
        return candidates[found.low]

    def cliques(self) -> Script[list[Indices]]:
        """Return cliques that cover every edge, or an empty list if they would be of no use or take too long."""
        size = self.corners.size
        cliques: list[Indices] = []
        # Each variable has an array of those with which it shares a clique so far. That array includes the variable.
        covered = [np.array([variable]) for variable in range(size)]
        waiting, is_visited = deque(range(size)), np.zeros(size, bool)
        while waiting:
            variable = waiting.popleft()
            if is_visited[variable]:
                continue
            is_visited[variable] = True
            candidates = np.setdiff1d(np.flatnonzero(~is_visited), covered[variable])
            partners = yield from self.partners(variable, candidates)
            while len(partners):
                clique = yield from self._clique(variable, int(partners[0]), np.union1d(partners, covered[variable]))
                if self._should_give_up(clique, cliques):
                    return []
                cliques.append(clique)
                for member in clique.tolist():
                    covered[member] = np.union1d(covered[member], clique)
                waiting.extendleft(clique[::-1].tolist())
                partners = partners[~np.isin(partners, clique)]
        return cliques if len(cliques) > 1 else []

    def _should_give_up(self, clique: Indices, earlier: list[Indices]) -> bool:
        """Return whether the new clique is too large, has taken too long, or mostly repeats an earlier one."""
        size = self.corners.size
        if len(clique) > _LARGEST_SHARE * size or len(self.readings) > _MOST_EVALUATIONS * size:
            return True
        if len(clique) <= _LARGEST_BAND_CLIQUE:
            return False
        return any(2 * np.isin(clique, other).sum() > len(clique) for other in earlier)

    def _clique(self, first: int, second: int, candidates: Indices) -> Script[Indices]:
        """Return a maximal clique that holds these two variables. All the `candidates` interact with the first.

        Candidates that interact with each of a few members are taken to interact with one another too.
        """
        members = [first, second]
        candidates = np.setdiff1d(candidates, members)
        for _ in range(1 + _FURTHER_MEMBERS):
            candidates = yield from self.partners(members[-1], candidates)
            if not len(candidates):
                break
            members.append(int(self.rng.choice(candidates)))
            candidates = candidates[candidates != members[-1]]
        return np.union1d(members, candidates)
