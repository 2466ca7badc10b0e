"""Small models of the rugged problems that engineers bring. Each gives its cost and bounds, for 50 to 365 variables."""

from collections.abc import Callable

import numba
import numpy as np
from numpy.random import Generator

from benchmarks.task import Function, box, by_rows

Model = tuple[Function, np.ndarray]


def mirror(rng: Generator, layers: int = 60) -> Model:
    """The light that passes a stack of two materials, over a band of wavelengths."""
    waves = np.linspace(0.8, 1.25, 12)

    def cost(x: np.ndarray) -> np.ndarray:
        reflected = np.zeros((len(x), len(waves)), complex)
        for number, phases in enumerate(np.exp(2j * x.T[:, :, None] * waves)):
            step, reflected = 0.13 * (-1) ** number, reflected * phases
            reflected = (step + reflected) / (1 + step * reflected)
        return 1 - np.mean(abs(reflected) ** 2, axis=1)

    return cost, box(0.3, 4, layers)


def wind_farm(rng: Generator, turbines: int = 30) -> Model:
    """The power lost in wakes that have sharp edges (Jensen 1983), under eight winds."""
    winds, shares = np.exp(1j * rng.uniform(0, 2 * np.pi, (8, 1, 1))), rng.dirichlet(np.full(8, 3))

    def cost(x: np.ndarray) -> float:
        places = x[::2] + 1j * x[1::2]
        behind = (places[:, None] - places) * winds
        radii = 1 + 0.08 * abs(behind.real)
        losses = np.where((behind.real > 0) & (abs(behind.imag) < radii), 0.6 / radii**2, 0)
        return 1 - shares @ np.mean(np.maximum(0, 1 - np.linalg.norm(losses, axis=2)) ** 3, axis=1)

    return by_rows(cost), box(0, 40, 2 * turbines)


def antenna(rng: Generator, elements: int = 80) -> Model:
    """The highest side lobe of a linear array, by its spacings."""
    angles = np.linspace(0.03, 1, 160)[:, None]
    return by_rows(lambda x: abs(np.cos(2 * np.pi * angles * x.cumsum()).mean(axis=1)).max()), box(0.25, 1, elements)


def rover(rng: Generator, waypoints: int = 30) -> Model:
    """The length of a path across a square, on which ground inside an obstacle counts twentyfold."""
    rocks, ways = rng.random(60) + 1j * rng.random(60), np.linspace(0.1, 0.9, 5)[:, None]

    def cost(x: np.ndarray) -> float:
        path = np.concatenate([[0], x[::2] + 1j * x[1::2], [1 + 1j]])
        blocked = (abs((path[:-1] + ways * np.diff(path))[..., None] - rocks) < 0.05).any(axis=2)
        return abs(np.diff(path)) @ (1 + 19 * blocked.mean(axis=0))

    return by_rows(cost), box(0, 1, 2 * waypoints)


@numba.njit(cache=True)
def _swing(weights: np.ndarray) -> float:
    layer, total = weights.reshape(-1, 7), 0.0
    for angle in (3.0, 2.0, -2.5):
        place = speed = spin = 0.0
        for _ in range(120):
            sine, cosine, force = np.sin(angle), np.cos(angle), 0.0
            for w in layer:
                signal = w[0] * place + w[1] * speed + w[2] * sine + w[3] * cosine + w[4] * spin / 4 + w[5]
                force += w[6] * signal / (1 + abs(signal))
            push = 10 * min(1.0, max(-1.0, force))
            spin, speed = spin + 0.04 * (15 * sine - 1.5 * push * cosine - 0.1 * spin), speed + 0.04 * push
            angle, place = angle + 0.04 * spin, place + 0.04 * speed
            if abs(place) > 2.4:
                place, speed = np.sign(place) * 2.4, -0.3 * speed
            total += 1 - cosine + 0.1 * place**2
    return total / 360


def cart_pole(rng: Generator, neurons: int = 12) -> Model:
    """A neural controller swings a pole up, on a cart that bounces off the ends of its rail."""
    return by_rows(_swing), box(-2, 2, 7 * neurons)


@numba.njit(cache=True)
def _operate(releases: np.ndarray, inflows: np.ndarray, prices: np.ndarray) -> float:
    level, income = 15.0, 0.0
    for day in range(len(releases)):
        used = min(releases[day], level + inflows[day])
        level = min(30.0, level + inflows[day] - used)
        income += prices[day] * (used * (0.5 + level / 60) - 0.25) * (used > 0.6) - 2 * (used < 0.2)
    return -income - level


def reservoir(rng: Generator, days: int = 365) -> Model:
    """A year's releases. The turbine needs a least flow, the head falls with the level, and a dry river is fined."""
    seasons = np.sin(np.linspace(0, 2 * np.pi, days))
    inflows, prices = rng.gamma(2, 0.5 + 0.3 * seasons), rng.lognormal(-0.2 * seasons, 0.25)
    return by_rows(lambda x: _operate(x, inflows, prices)), box(0, 3, days)


def _cancer() -> tuple[np.ndarray, np.ndarray]:
    from sklearn import datasets, preprocessing

    rows, labels = datasets.load_breast_cancer(return_X_y=True)
    return preprocessing.scale(rows[:300]), labels[:300]


def classifier(rng: Generator, neurons: int = 4) -> Model:
    """The share of rows that a small network gets wrong, with a trace of its loss to break ties."""
    rows, labels = _cancer()

    def cost(x: np.ndarray) -> float:
        weights = x.reshape(neurons, -1)
        margins = (2 * labels - 1) * (np.maximum(0, rows @ weights[:, 2:].T + weights[:, 1]) @ weights[:, 0])
        return np.mean(margins <= 0) + 0.01 * np.mean(np.logaddexp(0, -margins))

    return by_rows(cost), box(-1, 1, neurons * 32)


def depots(rng: Generator, count: int = 40) -> Model:
    """The mean distance from 200 towns to the nearest depot."""
    towns = rng.beta(2, 3, 200) + 1j * rng.beta(0.8, 1.2, 200)
    return by_rows(lambda x: abs(towns[:, None] - (x[::2] + 1j * x[1::2])).min(axis=1).mean()), box(0, 1, 2 * count)


def protein(rng: Generator, length: int = 55) -> Model:
    """A planar chain of two kinds of residue, by its bends (Stillinger, Head-Gordon and Hirshfeld 1993)."""
    kinds, (one, other) = rng.choice([-1, 1], length), np.triu_indices(length, 2)
    pull = (1 + kinds[one] + kinds[other] + 5 * kinds[one] * kinds[other]) / 8

    def cost(x: np.ndarray) -> float:
        places = np.append([0, 1], 1 + np.exp(1j * x.cumsum()).cumsum())
        sixth = abs(places[one] - places[other]) ** -6
        return np.sum(1 - np.cos(x)) / 4 + 4 * sixth @ (sixth - pull)

    return by_rows(cost), box(-np.pi, np.pi, length - 2)


def flow_shop(rng: Generator, jobs: int = 50, machines: int = 10) -> Model:
    """The mean time to finish a job, where jobs pass the machines in the order of their keys."""
    times = rng.integers(1, 100, (machines, jobs))

    def cost(x: np.ndarray) -> np.ndarray:
        ends = np.zeros(x.shape)
        for own in times[:, x.argsort(axis=1)]:
            total = own.cumsum(axis=1)
            ends = total + np.maximum.accumulate(ends - total + own, axis=1)
        return ends.mean(axis=1)

    return cost, box(0, 1, jobs)


def pulse(rng: Generator, steps: int = 100) -> Model:
    """The phases of a radar pulse, for the lowest side lobes of its autocorrelation."""

    def cost(x: np.ndarray) -> np.ndarray:
        echoes = np.fft.ifft(abs(np.fft.fft(np.exp(1j * x), 2 * steps)) ** 2)
        return abs(echoes[:, 1:steps]).max(axis=1)

    return cost, box(0, 2 * np.pi, steps)


_MODELS = (mirror, wind_farm, antenna, rover, cart_pole, reservoir, classifier, depots, protein, flow_shop, pulse)
SIMULATIONS: dict[str, Callable[[Generator], Model]] = {model.__name__.replace("_", "-"): model for model in _MODELS}
