"""Finding the variables that a given one interacts with, by bisection on prefixes.

Each variable has two values, and its *effect* is the change of the cost when it moves from the one to the other. Put
the candidates in a row, and move the first m of them, which is the *prefix* of length m. The effect of the given
variable stays the same as m grows, except that it *jumps* wherever the prefix takes in a variable that it interacts
with. So if the effect differs between two lengths, a partner lies between them, and halving that span finds it in about
log₂ n measurements. Recursive differential grouping (Sun, Kirley and Halgamuge 2018) also halves sets to find partners.
With prefixes, one measurement in the middle serves both halves.

`bisect` halves many spans at once, so that each round is one batch of evaluations. Its callers say how to measure, and
which halves to go on with: `linking.py` follows one jump for each set of variables, while `neighbours.py` and
`overlaps.py` follow every jump. A `Script` is a generator that yields batches of points, and is sent their costs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from scaleda.common.arrays import Array, Indices, Mask
from scaleda.structure.corners import Corners
from scaleda.structure.script import Script


@dataclass(frozen=True)
class Spans:
    """Ranges of candidates, each of which may hold a partner. Every array has a row for each span.

    Attributes:
        owners: The variable, or the set of variables, whose partner is sought.
        low: The length of the prefix that ends just before the span. It is also the place of its first candidate.
        high: The length of the prefix that ends with the span.
        at_low: What was measured with the shorter prefix.
        at_high: What was measured with the longer prefix.
    """

    owners: Indices
    low: Indices
    high: Indices
    at_low: Array
    at_high: Array

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, rows: Mask | Indices) -> "Spans":
        return Spans(self.owners[rows], self.low[rows], self.high[rows], self.at_low[rows], self.at_high[rows])

    @property
    def is_single(self) -> Mask:
        """Whether each span holds just one candidate."""
        return np.asarray(self.high - self.low == 1)

    def joined(self, other: "Spans") -> "Spans":
        """Return these spans, followed by the others."""
        return Spans(
            np.concatenate([self.owners, other.owners]),
            np.concatenate([self.low, other.low]),
            np.concatenate([self.high, other.high]),
            np.concatenate([self.at_low, other.at_low]),
            np.concatenate([self.at_high, other.at_high]),
        )

    def in_order(self) -> "Spans":
        """Return the spans sorted by their owners, and those of one owner by their places."""
        return self[np.lexsort((self.low, self.owners))]


def bisect(
    spans: Spans,
    measure: Callable[[Indices, Indices], Script[Array]],
    choose: Callable[[Spans, Spans], Spans],
    *,
    first_cut: int | None = None,
    most: int | None = None,
) -> Script[Spans | None]:
    """Halve the spans again and again, until each one that is left holds a single candidate.

    Args:
        spans: The spans to begin with. None of them may be empty.
        measure: Takes owners and lengths of prefixes, and returns a measurement for each pair of them.
        choose: Takes the lower and the upper halves of the spans, row for row. It returns the halves to go on with, in
            the order in which they are to be measured.
        first_cut: The number of candidates in each lower half in the first round, for a caller that expects partners
            at the front. It must be less than the length of each span that is cut. By default that round cuts in the
            middle, like the others.
        most: The number of spans, finished or not, beyond which the search is given up. By default there is no limit.

    Returns:
        The spans of a single candidate, in the order in which they were found, or None if the search was given up.
    """
    finished: list[Spans] = []
    while most is None or len(spans) + sum(map(len, finished)) <= most:
        is_single = spans.is_single
        if is_single.all():
            return reduce(Spans.joined, [*finished, spans])
        if is_single.any():
            finished.append(spans[is_single])
            spans = spans[~is_single]

        cuts = (spans.low + spans.high) // 2 if first_cut is None else spans.low + first_cut
        first_cut = None
        at_cuts = yield from measure(spans.owners, cuts)
        lower = Spans(spans.owners, spans.low, cuts, spans.at_low, at_cuts)
        upper = Spans(spans.owners, cuts, spans.high, at_cuts, spans.at_high)
        spans = choose(lower, upper)
    return None


def paired(with_owner: Array, without_owner: Array) -> Array:
    """Return measurements for `with_jumps`, from the readings of prefixes with their owners moved and not moved."""
    return np.stack([with_owner, without_owner], axis=1)


def with_jumps(corners: Corners, spans: Spans) -> Spans:
    """Return the spans over which the owner's effect changes by more than errors explain. They hold `paired` values."""
    low, high = spans.at_low, spans.at_high
    return spans[corners.interacts(high[:, 0], high[:, 1], low[:, 0], low[:, 1])]
