"""What was learned about the variables, in the form that users read."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from scaleda.common.arrays import Indices, Matrix, Vector
from scaleda.common.messages import counted
from scaleda.common.stored import Stored


@dataclass(frozen=True, eq=False, repr=False)
class Structure(Stored, tag="structure"):
    """Which variables interact. Every variable is in one of `groups`, `independent` and `unknown`.

    `subgroups` are the overlapping sets of which some groups are chains. `neighbours` is a symmetric sparse
    array, which is true for every pair that interacts, or None where no sparse pattern was found.
    `note` says why some are unknown. The EDA-MCC family also gives `strong_share`, the share of
    generations in which each variable was strongly dependent; `q`, the same for each period of the
    run (a row), ending at the evaluation counts `q_nfev`; and `chance`, the share to expect of
    variables that are independent. `nfev` is the number of evaluations spent on probing.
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
    neighbours: Any = None

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"subgroups": []} | state)  # a pickle may be older than that field

    @property
    def strong_count(self) -> Vector | None:
        """The mean number of strongly dependent variables in each period."""
        return None if self.q is None else np.asarray(self.q.sum(axis=1))

    def __str__(self) -> str:
        sizes = Counter(map(len, self.groups))
        if len(sizes) > 3:
            parts = [f"{len(self.groups):,} groups of {min(sizes):,} to {max(sizes):,} variables"]
        else:
            parts = [f"{counted(n, 'group')} of {size:,} variables" for size, n in sorted(sizes.items())[::-1]]
        if self.subgroups:
            parts[-1] += f" (made of {len(self.subgroups):,} overlapping sets)"
        for word, variables in (("independent", self.independent), ("unknown", self.unknown)):
            if variables:
                parts.append(f"{len(variables):,} {word}" if parts else counted(len(variables), f"{word} variable"))
        text = ", ".join(parts) + (f" ({self.note})" if self.note else "")
        if self.neighbours is None:
            return text
        usual = int(np.median(np.diff(self.neighbours.indptr)))
        return f"{text}, with {counted(self.neighbours.nnz // 2, 'pair')} of neighbours (a usual variable has {usual})"

    def __repr__(self) -> str:
        return f"<Structure: {self}>"

    def _joined(self, ties: list[Indices]) -> "Structure":
        """With the variables of each tie in one group. Those that are unknown stay so."""
        sets = [known for tie in ties if len(known := np.setdiff1d(tie, self.unknown)) > 1]
        if not sets:
            return self
        sets += map(np.array, self.groups)
        size = len(self.independent) + len(self.unknown) + sum(map(len, self.groups))
        first = np.repeat([variables[0] for variables in sets], list(map(len, sets)))
        groups, rest = groups_and_rest(components(size, first, np.concatenate(sets)))
        return replace(self, groups=groups, independent=sorted({*rest} - {*self.unknown}))

    def _renumbered(self, numbers: Indices, size: int) -> "Structure":
        """The same among `size` variables, of which ours are `numbers` and the rest are fixed."""

        def widen(values: Matrix | None) -> Matrix | None:
            if values is None:
                return None
            wide = np.zeros((*values.shape[:-1], size))
            wide[..., numbers] = values
            return wide

        fixed, pairs = np.delete(np.arange(size), numbers), self.neighbours
        return replace(
            self,
            groups=[numbers[group].tolist() for group in self.groups],
            subgroups=[numbers[group].tolist() for group in self.subgroups],
            independent=np.sort(np.concatenate([numbers[self.independent], fixed])).tolist(),
            unknown=numbers[self.unknown].tolist(),
            strong_share=widen(self.strong_share),
            q=widen(self.q),
            neighbours=None if pairs is None else symmetric(size, *numbers[np.array(pairs.nonzero())]),
        )


def symmetric(size: int, first: Indices, second: Indices) -> Any:
    """A sparse array that is true at these pairs, both ways round, and nowhere on its diagonal."""
    pairs = np.array([first, second], np.int64)[:, np.asarray(first) != second]
    return csr_array((np.ones(pairs.size, bool), tuple(np.hstack([pairs, pairs[::-1]]))), (size, size))


def components(size: int, first: Indices, second: Indices) -> Indices:
    """A label for each variable, shared by those that the links `first[i]`–`second[i]` connect."""
    links = coo_array((np.ones(len(first)), (first, second)), shape=(size, size))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def members(labels: Indices) -> list[Indices]:
    """The variables under each label, in the order of their first members."""
    order = np.argsort(labels, kind="stable")
    sets = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
    return sorted(sets, key=lambda variables: variables[0])


def groups_and_rest(labels: Indices) -> tuple[list[list[int]], list[int]]:
    """The sets of two or more variables with one label, and the variables that are alone."""
    shared = np.bincount(labels)[labels] > 1
    grouped = np.flatnonzero(shared)
    return [grouped[group].tolist() for group in members(labels[grouped])], np.flatnonzero(~shared).tolist()
