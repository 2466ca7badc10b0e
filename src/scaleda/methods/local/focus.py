"""Narrowing a descent to the few variables in which its gain lies.

Where each variable interacts with few others, most of them often settle early. What is left is a front that travels
along a chain, or a patch of a grid. A gradient in all the variables then pays for thousands of slopes that are 0. So a
descent may work for a while on a *focus*: the variables that made its last gain, and some layers of their neighbours.

The descent is a *script*, which is a generator that yields *queries* for points to be evaluated (see `base.py`).
"""

from typing import Any

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector
from scaleda.structure.script import Outcome, Query, Script

_CORE_GAIN = 0.9  # The core of a focus is the fewest variables that make this share of the gain.

# Layers of neighbours are added until the focus has so many times the variables of its core and so many times √n, or no
# neighbours are left. In a larger focus, each gradient is dearer. A front soon leaves a smaller one, and finding it
# again takes a gradient in all the variables.
_PER_CORE, _PER_ROOT = 4, 2

_LARGEST_SHARE = 0.2  # A focus that would hold more than this share of the variables saves too little.


def focus_for(gains: Vector, neighbours: Any) -> Indices | None:
    """Return the variables of a focus, or None if the gain is spread too widely.

    Args:
        gains: Each variable's part in the gain of a step, as a number that is not negative.
        neighbours: A symmetric sparse array, with an entry for each pair of variables that interact.
    """
    size, order = len(gains), np.argsort(-gains, kind="stable")
    core = 1 + int(np.searchsorted(np.cumsum(gains[order]), _CORE_GAIN * gains.sum()))
    wanted, most = max(_PER_CORE * core, _PER_ROOT * size**0.5), _LARGEST_SHARE * size
    if wanted > most:
        return None

    is_inside = np.zeros(size, bool)
    is_inside[order[:core]] = True
    count = core
    while count < wanted:
        is_inside |= neighbours @ is_inside.astype(float) != 0
        count, before = int(is_inside.sum()), count
        if count == before:
            break
    # A core that has no neighbours holds no front, and the step just made has done most of what can be done there.
    return np.flatnonzero(is_inside) if core < count <= most else None


def in_focus(script: Script[Outcome], point: Vector, variables: Indices) -> Script[Outcome]:
    """Run a script that knows only these variables. The others keep the values that they have in `point`."""
    answer = None
    while True:
        try:
            query = script.send(answer)
        except StopIteration as end:
            outcome: Outcome = end.value
            return outcome
        answer = yield _widened(query, point, variables)


def _widened(query: Query, point: Vector, variables: Indices) -> Query:
    """Return the query for whole points that stands for a query in some of the variables."""

    def whole(narrow: Points) -> Points:
        points = np.tile(point, (len(narrow), 1))
        points[:, variables] = narrow
        return points

    anchor = query.anchor and (whole(query.anchor[0][None])[0], query.anchor[1])
    return query._replace(
        points=lambda rows: whole(query.points(rows)),
        read=lambda points, values: query.read(points[:, variables], values),
        anchor=anchor,
    )
