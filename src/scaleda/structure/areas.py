"""Finding promising areas among the selected points of an EDA, so that each area can get a model of its own.

The points are projected on their leading principal components. Along the first, a histogram of the points is drawn, and
the points under each of its peaks form an area. Each area is divided in the same way along the second component, and so
on. Areas may overlap, and a point may lie in none. The method is from Yang, Tang and Lu (2015), section III-A.
"""

from math import ceil, e

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector

# The leading components are those that explain this share of the variance. More would separate more areas, and cut each
# into smaller pieces.
_EXPLAINED_VARIANCE = 0.85

# A histogram has one bin for so many points. Finer bins tell closer peaks apart, and have more peaks by chance.
_POINTS_PER_BIN = 5

# A peak ends where the counts have fallen by more than this factor. A lower one would take more dips for valleys.
_PEAK_TO_VALLEY = e

_MOST_AREAS = 2000  # Any further areas are dropped. Since areas may overlap, their number could otherwise explode.


def promising_areas(selected: Points) -> list[Indices]:
    """Return each area as the rows of its points. The areas are in the order of their first rows."""
    centred = selected - selected.mean(axis=0)
    projections, singular_values, _ = np.linalg.svd(centred, full_matrices=False)
    explained = np.cumsum(singular_values**2)
    leading_count = 1 + int(np.searchsorted(explained, _EXPLAINED_VARIANCE * explained[-1]))
    areas = [np.arange(len(selected))]
    for positions in projections.T[:leading_count]:
        distinct = {part.tobytes(): part for area in areas for part in _divide(area, positions[area])}
        areas = sorted(distinct.values(), key=lambda area: area[0])[:_MOST_AREAS]
    return areas


def _divide(area: Indices, positions: Vector) -> list[Indices]:
    """Return the rows of the area that lie under each peak of the histogram of their positions."""
    if len(area) <= _POINTS_PER_BIN:
        return [area]
    extent = np.ptp(positions)
    if not extent:
        return [area]
    bin_count = ceil(len(area) / _POINTS_PER_BIN)
    scaled = (positions - positions.min()) / extent * bin_count
    bins = np.minimum(scaled.astype(int), bin_count - 1)
    counts = np.bincount(bins)

    parts = []
    for peak in peaks(counts.tolist()):
        valleys = np.flatnonzero(_PEAK_TO_VALLEY * counts < counts[peak])
        left = valleys[valleys < peak].max(initial=-1)
        right = valleys[valleys > peak].min(initial=bin_count)
        parts.append(area[(left < bins) & (bins < right)])
    return parts


def peaks(counts: list[int]) -> list[int]:
    """Return the peaks of a histogram: the highest bins before it falls by more than a factor of e, or ends."""
    found: list[int] = []
    highest: int | None = 0  # This is the highest bin of the present peak, or None until the counts rise again.
    for place in range(1, len(counts)):
        if highest is None:
            if counts[place] > counts[place - 1]:
                highest = place
        elif counts[place] > counts[highest]:
            highest = place
        elif _PEAK_TO_VALLEY * counts[place] < counts[highest]:
            found.append(highest)
            highest = None
    if highest is not None:
        found.append(highest)
    return found
