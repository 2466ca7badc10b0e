"""What was learned about the variables, in the form that users read, and the graph routines that build it."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.messages import counted
from scaleda.common.stored import Stored

_MOST_LISTED_SIZES = 3  # If the groups have more different sizes, the description gives their range, to stay short.


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Stored, tag="structure"):
    """Which variables interact. `analyze` returns one, and a result has one as `structure`.

    Variables are numbered from 0, as in `x`. Each of the n variables is in exactly one of `groups`, `independent` and
    `unknown`. `str(structure)` describes it in one line.

    Only the EDA-MCC family gives `strong_share`, `q`, `q_nfev` and `chance`, which are otherwise None. In those methods
    a variable is *strongly dependent* in a generation if its dependence on some other variable exceeds the threshold.

    Attributes:
        groups: The groups, each as a list of two or more variables that interact, directly or through one another. No
            interaction was found between different groups.
        independent: The variables that interact with no other. Fixed variables are among them.
        unknown: The variables that could not be judged. The default is an empty list.
        note: Why some variables are unknown, or what else is uncertain. The default is an empty string.
        nfev: The number of evaluations that were spent on probing. The default is 0.
        strong_share: Floats of shape (n,), with the share of the generations in which each variable was strongly
            dependent.
        q: Floats of shape (periods, n), with the same share for each period of the run.
        q_nfev: Integers of shape (periods,), with the number of evaluations at the end of each period.
        chance: The `strong_share` that an independent variable is expected to have by chance.
        subgroups: The overlapping sets of which some groups are chains, each as a list of variables. The default is an
            empty list.
        neighbours: A symmetric sparse array of booleans of shape (n, n), which is true for each pair of variables that
            interact. Until a run has tested the pairs one by one, it may hold a few that do not. The default, None,
            means that no sparse pattern was found.
    """

    groups: list[list[int]]
    independent: list[int]
    unknown: list[int] = field(default_factory=list)
    note: str = ""
    nfev: int = 0
    strong_share: Vector | None = None
    q: Matrix | None = None
    q_nfev: Indices | None = None
    chance: float | None = None
    subgroups: list[list[int]] = field(default_factory=list)
    neighbours: csr_array | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"subgroups": []} | state)  # A pickle from an early release has no subgroups.

    @property
    def strong_count(self) -> Vector | None:
        """The mean number of strongly dependent variables in each period, of shape (periods,), or None without `q`."""
        return None if self.q is None else np.asarray(self.q.sum(axis=1))

    def __str__(self) -> str:
        parts = self._group_phrases()
        for word, variables in (("independent", self.independent), ("unknown", self.unknown)):
            if not variables:
                continue
            if parts:
                parts.append(f"{len(variables):,} {word}")
            else:
                parts.append(counted(len(variables), f"{word} variable"))
        text = ", ".join(parts)
        if self.note:
            text += f" ({self.note})"
        if self.neighbours is not None:
            pairs = counted(self.neighbours.nnz // 2, "pair")
            usual = int(np.median(np.diff(self.neighbours.indptr)))
            text += f", with {pairs} of neighbours (a usual variable has {usual})"
        return text

    def _group_phrases(self) -> list[str]:
        """Return phrases that describe the groups, the largest first."""
        counts = Counter(map(len, self.groups))
        sizes = sorted(counts, reverse=True)
        if len(sizes) > _MOST_LISTED_SIZES:
            phrases = [f"{len(self.groups):,} groups of {min(sizes):,} to {max(sizes):,} variables"]
        else:
            phrases = [f"{counted(counts[size], 'group')} of {size:,} variables" for size in sizes]
        if self.subgroups:
            phrases[-1] += f" (made of {len(self.subgroups):,} overlapping sets)"
        return phrases

    def __repr__(self) -> str:
        return f"<Structure: {self}>"

    def _joined(self, ties: list[Indices]) -> "Structure":
        """Return the structure in which the variables of each tie are in one group. Unknown variables stay unknown."""
        known_ties = [np.setdiff1d(tie, self.unknown) for tie in ties]
        sets = [tie for tie in known_ties if len(tie) > 1]
        if not sets:
            return self
        sets += map(np.array, self.groups)
        size = len(self.independent) + len(self.unknown) + sum(map(len, self.groups))
        # Linking each variable to the first of its set is enough to connect the set.
        firsts = np.repeat([variables[0] for variables in sets], list(map(len, sets)))
        groups, rest = groups_and_rest(components(size, firsts, np.concatenate(sets)))
        return replace(self, groups=groups, independent=sorted(set(rest) - set(self.unknown)))

    def _renumbered(self, numbers: Indices, size: int) -> "Structure":
        """Return this structure within `size` variables. Variable i becomes `numbers[i]`, and the others are fixed."""

        def widen(values: Matrix | None) -> Matrix | None:
            if values is None:
                return None
            wide = np.zeros((*values.shape[:-1], size))
            wide[..., numbers] = values
            return wide

        fixed = np.delete(np.arange(size), numbers)
        neighbours = None
        if self.neighbours is not None:
            first, second = self.neighbours.nonzero()
            neighbours = symmetric(size, numbers[first], numbers[second])
        return replace(
            self,
            groups=[numbers[group].tolist() for group in self.groups],
            subgroups=[numbers[group].tolist() for group in self.subgroups],
            independent=np.sort(np.concatenate([numbers[self.independent], fixed])).tolist(),
            unknown=numbers[self.unknown].tolist(),
            strong_share=widen(self.strong_share),
            q=widen(self.q),
            neighbours=neighbours,
        )


def symmetric(size: int, first: Indices, second: Indices) -> csr_array:
    """Return a sparse array that is true at each pair `first[i]`, `second[i]`, both ways round, except its diagonal."""
    pairs = np.array([first, second], np.int64)
    pairs = pairs[:, pairs[0] != pairs[1]]
    rows, columns = np.hstack([pairs, pairs[::-1]])
    return csr_array((np.ones(len(rows), bool), (rows, columns)), (size, size))


def components(size: int, first: Indices, second: Indices) -> Indices:
    """Return the label of each variable's connected component, in the graph of the edges `first[i]`–`second[i]`."""
    edges = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    _, labels = connected_components(edges, directed=False)
    return np.asarray(labels, dtype=np.int64)


def members(labels: Indices) -> list[Indices]:
    """Return the variables that have each label. The sets are in the order of their first members."""
    if not len(labels):
        return []
    order = np.argsort(labels, kind="stable")
    starts = np.flatnonzero(np.diff(labels[order])) + 1
    return sorted(np.split(order, starts), key=lambda variables: variables[0])


def groups_and_rest(labels: Indices) -> tuple[list[list[int]], list[int]]:
    """Return the sets of two or more variables that share a label, and the variables that share theirs with none."""
    is_shared = np.bincount(labels)[labels] > 1
    grouped = np.flatnonzero(is_shared)
    groups = [grouped[places].tolist() for places in members(labels[grouped])]
    return groups, np.flatnonzero(~is_shared).tolist()
