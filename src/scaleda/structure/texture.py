"""How a cost behaves over short steps: noise, few digits, or ripples that hide the trend.

Along a short line a smooth cost is a parabola, so its third differences show what else is there
(Moré and Wild 2011, "Estimating computational noise").
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from scaleda.common.arrays import Vector
from scaleda.common.box import Box
from scaleda.common.stored import Stored
from scaleda.structure.script import Query, Script, inward, random_steps

_POINTS = 7  # on a line
_TINY, _SMALL, _USEFUL = 1e-9, 3e-5, 1e-3  # spacings: to see noise, to cross a last digit, and to make progress
_ROUNDING = 1e-11  # of the costs' size: above this, differences between neighbours are not double precision's
_LOUD = 3e-3  # of the costs' size: noise above this drowns even wide differences
_LOUDER = 0.03  # the same where descents are at work already: they are given up later than they are begun
_DEVIATIONS = 5  # from a deviation estimated on few points, to a bound on the error
_COARSEST = 0.1
_RADII = 0.25 * 10.0 ** np.arange(-4, 0.1, 0.5)  # at which the neighbourhood of a start is tried, under noise
_RISE = 0.5  # of the way to the cost far off, at which the start's basin is taken to end


@dataclass(frozen=True)
class Texture(Stored, tag="texture"):
    """`error` bounds what is wrong with a cost beyond double precision, and `ripples` is a deviation.

    Both are shares of the cost's size. Under loud noise, `reach` is the share of the range that a start's basin spans.
    """

    error: float = 0.0
    noisy: bool = False
    loud: bool = False
    ripples: float = 0.0
    reach: float | None = None

    @property
    def roughness(self) -> float:
        """What a difference must overcome to show the trend."""
        return max(self.error if self.error > _ROUNDING else 0.0, self.ripples)

    def under(self, noise: float) -> "Texture":
        """With this deviation, as a share of the cost. Noise that is added grows loud as the cost falls."""
        error = min(_COARSEST, _DEVIATIONS * noise)
        return replace(self, error=error, noisy=True, loud=True) if error > _LOUDER and not self.loud else self


def examine(box: Box, point: Vector, cost: float, is_start: bool, rng: Generator) -> Script[Texture]:
    """From 14 evaluations, or a few dozen if the costs are coarse or noisy."""
    if not len(box.continuous):
        noisy = bool(abs((yield Query.of(point[None]))[0] - cost) > _ROUNDING * abs(cost))
        return Texture(_COARSEST * noisy, noisy, noisy)
    for shrink in (1, 1e-2, 1e-4):  # the objective may fail further off
        way = inward(box, point, random_steps(box, point, _POINTS * _USEFUL * shrink, rng)) * (box.step == 0)
        way /= _POINTS * _USEFUL
        # The tiny steps start off the point, which may lie on a kink.
        places = np.concatenate([[0], _USEFUL + _TINY * np.arange(_POINTS), _USEFUL * np.arange(2, _POINTS + 1)])
        costs = yield Query.of(point + places[:, None] * way)
        if np.abs(costs).max() < 1e300:
            break
    else:
        return Texture()
    tiny, useful = costs[1 : 1 + _POINTS], np.append(costs[1], costs[1 + _POINTS :])
    size = float(np.abs(useful).max() + np.ptp(useful)) or 1.0
    jitter, change = _deviation(tiny) / size, abs(costs[0] - cost) / size
    # A cost that was told from elsewhere may differ for other reasons, so the jitter must bear it out.
    noisy = bool(_ROUNDING < change < 1000 * jitter)
    if not noisy and max(change, jitter) > _ROUNDING:  # noise may be rare, so what looked odd is tried again
        odd = np.append(0, 1 + np.argsort(np.abs(tiny - np.median(tiny)))[-2:])
        again = yield Query.of(point + places[odd, None] * way)
        change = float(np.abs(again - costs[odd]).max()) / size
        noisy, jitter = (True, max(jitter, change / _DEVIATIONS)) if _ROUNDING < change < np.inf else (False, jitter)
    error = max(digits_error(costs[1:]), _bound(jitter))
    if len(np.unique(tiny)) < _POINTS - 1:
        small = yield Query.of(point + (_USEFUL + _SMALL * np.arange(_POINTS))[:, None] * way)
        hidden = _deviation(small) / size if np.isfinite(small).all() else 0.0
        error = max(error, _bound(hidden))
    is_loud = noisy and _DEVIATIONS * jitter > _LOUD
    texture = Texture(min(error, _COARSEST), noisy, is_loud, _ripples(useful / size, error))
    if is_loud and is_start:
        return replace(texture, reach=(yield from _reach(box, point, texture.error, rng)))
    return texture


def _bound(deviation: float) -> float:
    return _DEVIATIONS * deviation if deviation > _ROUNDING else 0.0


def _deviation(line: Vector) -> float:
    """Of independent errors in these costs. A third difference adds 20 times their variance."""
    size = np.abs(line).max()
    thirds = np.diff(line / 8, 3) / (size or 1)  # scaled, so that nothing overflows
    return float(np.linalg.norm(thirds) * size / np.sqrt(20 * len(thirds)) * 8)


def _ripples(line: Vector, error: float) -> float:
    """Their deviation, if differences grow with their order as those of noise do, and not as a smooth cost's."""
    first, second, third = (float(np.abs(np.diff(line, order)).mean()) for order in (1, 2, 3))
    return min(_COARSEST, _deviation(line)) if third > max(first / 3, 0.8 * second, 4 * error, _ROUNDING) else 0.0


def digits_error(costs: Vector) -> float:
    """Half of the last binary or decimal digit that any of these costs uses, as a share of a cost; or 0."""
    if len(costs := np.unique(costs[costs != 0])) < 2:
        return _COARSEST
    mantissas = np.abs(np.frexp(costs)[0] * 2.0**53).astype(np.int64)
    binary = float((mantissas & -mantissas).min()) * 2.0**-53
    decimals = max(len(np.format_float_scientific(abs(cost)).partition("e")[0]) - 1 for cost in costs)
    return min(_COARSEST, max(binary if binary > 2.0**-45 else 0.0, 5 * 10.0**-decimals if decimals < 15 else 0.0))


def _reach(box: Box, point: Vector, error: float, rng: Generator) -> Script[float]:
    each = 4
    radii = np.repeat(_RADII, each)[:, None]
    steps = radii * box.scales_at(point) * rng.standard_normal((len(radii), box.size))
    levels = np.sort((yield Query.of(point + steps)).reshape(-1, each), axis=1)[:, each // 2]
    near, far = levels[:2].max(), levels[np.isfinite(levels)].max(initial=-np.inf)
    inside = levels <= near + max(_RISE * (far - near), error * abs(near)) if near < far else np.isfinite(levels)
    return float(_RADII[-1] if inside[:-1].all() else _RADII[inside.argmin()])
