"""Promising areas, seen as peaks in histograms of the selected points (Yang, Tang and Lu 2015, section III-A)."""

from math import ceil, e

import numpy as np

from scaleda.common.arrays import Indices, Points, Vector

_EXPLAINED = 0.85
_POINTS_PER_BIN = 5
_MOST_AREAS = 2000  # areas may overlap, so without a limit their number could explode


def promising_areas(selected: Points) -> list[Indices]:
    """Sets of rows that lie under one peak along every leading principal component, by their first row."""
    centred = selected - selected.mean(axis=0)
    left, singular, _ = np.linalg.svd(centred, full_matrices=False)
    explained = np.cumsum(singular**2)
    leading = 1 + int(np.searchsorted(explained, _EXPLAINED * explained[-1]))
    areas = [np.arange(len(selected))]
    for along in left.T[:leading]:
        parts = {part.tobytes(): part for area in areas for part in _divide(area, along[area])}
        areas = sorted(parts.values(), key=lambda area: area[0])[:_MOST_AREAS]
    return areas


def _divide(area: Indices, positions: Vector) -> list[Indices]:
    bins, extent = ceil(len(area) / _POINTS_PER_BIN), np.ptp(positions) if len(area) > _POINTS_PER_BIN else 0
    if not extent:
        return [area]
    bin_of = np.minimum(((positions - positions.min()) / extent * bins).astype(int), bins - 1)
    counts = np.bincount(bin_of)
    parts = []
    for peak in peaks(counts.tolist()):
        low = np.flatnonzero(e * counts < counts[peak])
        left, right = low[low < peak].max(initial=-1), low[low > peak].min(initial=bins)
        parts.append(area[(left < bin_of) & (bin_of < right)])
    return parts


def peaks(counts: list[int]) -> list[int]:
    """The bins after which the histogram falls by more than a factor e, or ends."""
    found: list[int] = []
    highest: int | None = 0
    for place in range(1, len(counts)):
        if highest is None:
            highest = place if counts[place] > counts[place - 1] else None
        elif counts[place] > counts[highest]:
            highest = place
        elif e * counts[place] < counts[highest]:
            found.append(highest)
            highest = None
    return found if highest is None else [*found, highest]
