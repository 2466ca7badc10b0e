"""Thousands: 500 to 20,000 variables and 5 to 50 evaluations for each, as in networks, images, layouts and schedules.

The data sets and pictures are those that scikit-learn ships. A third of the problems are noisy or have plateaus. A
noisy model takes a generator as its second argument, and without one gives its true cost.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial

import numba
import numpy as np
from numpy.random import Generator

from benchmarks.classes import simulations
from benchmarks.task import Problem, Task, box, by_rows

Cost = Callable[..., float]
Model = tuple[Cost, np.ndarray]
_RIVALS = ("pycma-diagonal", "CR-FM-NES", "LM-MA-ES", "restarts", "sweep")


@cache
def _data(name: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    from sklearn import datasets, preprocessing

    rows, labels = getattr(datasets, f"load_{name}")(return_X_y=True)
    chosen = np.random.default_rng(0).permutation(len(rows))[:count]
    return (rows / 16 if name == "digits" else preprocessing.scale(rows))[chosen], labels[chosen]


@cache
def _picture(side: int) -> np.ndarray:
    from sklearn import datasets

    grey = datasets.load_sample_image("flower.jpg")[40:, 150:].mean(axis=2) / 255
    block = 360 // side
    return grey[: side * block, : side * block].reshape(side, block, side, block).mean(axis=(1, 3))


def _layer(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights.reshape(inputs.shape[1] + 1, -1)
    return inputs @ weights[1:] + weights[0]


def _variation(picture: np.ndarray) -> float:
    return abs(np.diff(picture, axis=0)).sum() + abs(np.diff(picture, axis=1)).sum()


def regression(rng: Generator, neurons: int = 48) -> Model:
    """The mean absolute error of a network with one hidden layer, on the diabetes data."""
    rows, targets = _data("diabetes", 120)
    targets, split = (targets - targets.mean()) / targets.std(), 11 * neurons

    def cost(x: np.ndarray) -> float:
        return abs(_layer(np.maximum(0, _layer(rows, x[:split])), x[split:])[:, 0] - targets).mean()

    return cost, box(-1, 1, split + neurons + 1)


def deep_classifier(rng: Generator) -> Model:
    """The logistic loss of a network with two hidden layers and a small penalty on its weights, on breast cancer."""
    rows, labels = _data("breast_cancer", 150)

    def cost(x: np.ndarray) -> float:
        hidden = np.tanh(_layer(np.maximum(0, _layer(rows, x[:620])), x[620:830]))
        return np.logaddexp(0, (1 - 2 * labels) * _layer(hidden, x[830:])[:, 0]).mean() + 1e-3 * x @ x

    return cost, box(-2, 2, 841)


def autoencoder(rng: Generator) -> Model:
    """The squared error of digits that have passed through six neurons."""
    rows, _ = _data("digits", 80)
    return lambda x: np.mean((_layer(np.tanh(_layer(rows, x[:390])), x[390:]) - rows) ** 2), box(-1, 1, 838)


def hinge(rng: Generator) -> Model:
    """The hinge loss of a linear classifier of ten digits (Crammer and Singer 2001), with a penalty on its weights."""
    rows, labels = _data("digits", 200)
    right = np.eye(10)[labels]

    def cost(x: np.ndarray) -> float:
        scores = _layer(rows, x)
        return np.mean((scores + 1 - right).max(axis=1) - np.vecdot(scores, right)) + 1e-3 * abs(x).sum()

    return cost, box(-3, 3, 650)


def misread_digits(rng: Generator) -> Model:
    """The share of digits that a linear classifier gets wrong. It is flat almost everywhere."""
    rows, labels = _data("digits", 400)
    return lambda x: np.mean(_layer(rows - 0.3, x).argmax(axis=1) != labels), box(-1, 1, 650)


def coarse_network(rng: Generator) -> Model:
    """The cross-entropy of a network on wines, whose weights are rounded to four bits."""
    rows, labels = _data("wine", 120)

    def cost(x: np.ndarray) -> float:
        weights = np.rint(8 * x) / 8
        scores = _layer(np.maximum(0, _layer(rows, weights[:560])), weights[560:]) / 4
        return np.mean(
            np.log(np.exp(scores).sum(axis=1)) - scores[np.arange(len(rows)), labels]
        ) + 1e-3 * x.size * np.mean(weights**2)

    return cost, box(-1, 1, 683)


def minibatches(rng: Generator) -> Model:
    """The cross-entropy of a network on 64 digits that are drawn anew for each evaluation."""
    rows, labels = _data("digits", 1000)

    def cost(x: np.ndarray, noise: Generator | None = None) -> float:
        some = np.arange(len(rows)) if noise is None else noise.integers(len(rows), size=64)
        scores = _layer(np.tanh(_layer(rows[some] - 0.3, x[:650])), x[650:])
        return np.mean(np.log(np.exp(scores).sum(axis=1)) - scores[np.arange(len(some)), labels[some]])

    return cost, box(-1.5, 1.5, 760)


def controller(rng: Generator) -> Model:
    """A neural controller of 75 neurons swings a pole up."""
    costs, bounds = simulations.cart_pole(rng, 75)
    return lambda x: costs(x[None])[0], bounds / 2


@numba.njit(cache=True)
def _follow(forces: np.ndarray, path: np.ndarray) -> float:
    angle = spin = total = 0.0
    for step in range(len(forces)):
        spin += 0.1 * (forces[step] - np.sin(angle) - 0.4 * spin)
        angle += 0.1 * spin
        total += (angle - path[step]) ** 2 + 0.02 * abs(forces[step])
    return total / len(forces)


def trajectory(rng: Generator, steps: int = 1000) -> Model:
    """The forces that make a damped pendulum follow a path, with a price on fuel."""
    path = np.sin(np.arange(steps) / 40) + 0.5 * np.sign(np.sin(np.arange(steps) / 23))
    return lambda x: _follow(x, path), box(-2, 3, steps)


def deblurring(rng: Generator, side: int = 36) -> Model:
    """A picture from a blurred and noisy copy, with a penalty on its total variation."""
    blur = np.exp(-(np.subtract.outer(np.arange(side), np.arange(side)) ** 2) / 3) / 3
    seen = blur @ _picture(side) @ blur + rng.normal(0, 0.02, (side, side))

    def cost(x: np.ndarray) -> float:
        picture = x.reshape(side, side)
        return np.sum((blur @ picture @ blur - seen) ** 2) + 0.01 * _variation(picture)

    return cost, box(0, 1, side**2)


def tomography(rng: Generator, side: int = 26) -> Model:
    """A picture from its sums along eight directions, by their absolute errors and its total variation."""
    from scipy import sparse

    places, angles = np.indices((side, side)).reshape(2, -1) - side / 2, np.arange(8) * np.pi / 8
    bins = np.rint(np.c_[np.cos(angles), np.sin(angles)] @ places + side) + 2 * side * np.arange(8)[:, None]
    rays = sparse.csr_array((np.ones(bins.size), (bins.ravel().astype(int), np.tile(np.arange(side**2), 8))))
    seen = rays @ _picture(side).ravel()
    return lambda x: abs(rays @ x - seen).sum() + 0.3 * _variation(x.reshape(side, side)), box(0, 1, side**2)


def posterising(rng: Generator, side: int = 48) -> Model:
    """A picture of 16 greys that is near a given one, and has few edges. Its variables are in a shuffled order."""
    order = rng.permutation(side**2)

    def cost(x: np.ndarray) -> float:
        picture = np.rint(15 * x[order]).reshape(side, side) / 15
        return 10 * np.sum((picture - _picture(side)) ** 2) + 0.5 * _variation(picture)

    return cost, box(0, 1, side**2)


def wavefront(rng: Generator, segments: int = 1024) -> Model:
    """The light that misses a focus behind a scattering medium, by the phases of a mirror's segments. It is noisy."""
    paths = rng.rayleigh(size=segments) * np.exp(2j * np.pi * rng.random(segments))
    paths /= abs(paths).sum()

    def cost(x: np.ndarray, noise: Generator | None = None) -> float:
        light = abs(paths @ np.exp(1j * x)) ** 2
        return 1 - light - (0 if noise is None else noise.normal(0, 0.01 * np.sqrt(light) + 1e-4))

    return cost, box(-2 * np.pi, 2 * np.pi, segments)


def hologram(rng: Generator, side: int = 24) -> Model:
    """The error of the far field of a plate of phases, against a picture."""
    wanted = np.sqrt(_picture(side) / _picture(side).mean())

    def cost(x: np.ndarray) -> float:
        return np.mean((abs(np.fft.fft2(np.exp(1j * x).reshape(side, side))) / side - wanted) ** 2)

    return cost, box(0, 4 * np.pi, side**2)


def lasso(rng: Generator, size: int = 1500) -> Model:
    """A sparse signal from 400 of its Fourier coefficients, by least squares and a penalty on absolute values."""
    signal, kept = rng.normal(size=size) * (rng.random(size) < 0.04), rng.permutation(size // 2)[:400]
    seen = np.fft.rfft(signal)[kept]
    return lambda x: np.sum(abs(np.fft.rfft(x)[kept] - seen) ** 2) / 400 + 0.1 * abs(x).sum(), box(-3, 4, size)


def trend(rng: Generator, size: int = 5000) -> Model:
    """A piecewise linear trend through a random walk with outliers (Kim, Koh, Boyd and Gorinevsky 2009)."""
    seen = np.cumsum(rng.normal(0, 0.02, size)) + 0.1 * rng.standard_t(2, size)
    return lambda x: np.minimum((x - seen) ** 2, 1).sum() + 0.2 * abs(np.diff(x, 2)).sum(), box(-4, 4, size)


def levels(rng: Generator, size: int = 20_000) -> Model:
    """A signal that is level between jumps, from a noisy copy."""
    seen = np.repeat(rng.random(size // 50), 50) + rng.normal(0, 0.1, size)
    return lambda x: np.vecdot(x - seen, x - seen) + 0.1 * abs(x[1:] - x[:-1]).sum(), box(-0.5, 1.5, size)


def _squared_distances(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return np.vecdot(rows, rows)[:, None] - 2 * rows @ centres.T + np.vecdot(centres, centres)


def k_means(rng: Generator) -> Model:
    """The mean squared distance from a tumour to the nearest of 20 centres."""
    rows, _ = _data("breast_cancer", 250)
    return lambda x: _squared_distances(rows, x.reshape(20, -1)).min(axis=1).mean(), box(-3, 4, 600)


def mixture(rng: Generator) -> Model:
    """The negative log-likelihood of ten Gaussians on 100 digits that are drawn anew for each evaluation."""
    rows, _ = _data("digits", 1000)

    def cost(x: np.ndarray, noise: Generator | None = None) -> float:
        some = rows if noise is None else rows[noise.integers(len(rows), size=100)]
        return -np.log(np.exp(-_squared_distances(some, x.reshape(10, -1))).sum(axis=1)).mean()

    return cost, box(0, 1, 640)


def factorisation(rng: Generator) -> Model:
    """The absolute error of a non-negative factorisation of 100 digits, of rank 6."""
    rows, _ = _data("digits", 100)
    return lambda x: abs(x[:600].reshape(100, 6) @ x[600:].reshape(6, 64) - rows).mean(), box(0, 1, 984)


def graph_layout(rng: Generator, nodes: int = 400) -> Model:
    """The stress of a drawing, in which 3000 pairs of digits are to lie as far apart as their pixels do."""
    rows, (one, other) = _data("digits", nodes)[0], rng.integers(nodes, size=(2, 3000))
    wanted = np.linalg.norm(rows[one] - rows[other], axis=1)

    def cost(x: np.ndarray) -> float:
        places = x[::2] + 1j * x[1::2]
        return np.mean((abs(places[one] - places[other]) - wanted) ** 2)

    return cost, box(-3, 3, 2 * nodes)


def placement(rng: Generator, cells: int = 500) -> Model:
    """The half-perimeters of the nets of a chip whose first 40 cells are held at pads, with a price on crowding."""
    nets = (rng.integers(cells, size=600) + rng.integers(-15, 16, (4, 600))) % cells
    pads = rng.random((2, 40))

    def cost(x: np.ndarray) -> float:
        places = x.reshape(2, cells)
        pins, squares = places[:, nets], np.minimum(7, (8 * places).astype(int))
        crowding = np.maximum(0, np.bincount(8 * squares[0] + squares[1]) - cells / 50).sum()
        return np.ptp(pins, axis=1).sum() + 5 * abs(places[:, : 40 * 12 : 12] - pads).sum() + 0.3 * crowding

    return cost, box(0, 1, 2 * cells)


def sensors(rng: Generator, count: int = 300) -> Model:
    """The share of a map's weight that no sensor covers. A sensor covers five by five cells, so the cost has steps."""
    weights, reach = _picture(90).ravel() ** 2, np.add.outer(90 * np.arange(5), np.arange(5)).ravel()

    def cost(x: np.ndarray) -> float:
        left = weights.copy()
        left[np.add.outer(90 * x[::2].astype(int) + x[1::2].astype(int), reach)] = 0
        return left.sum() / weights.sum()

    return cost, box(0, 85.99, 2 * count)


def reservoir(rng: Generator) -> Model:
    """Four years' releases from a reservoir. An income that no plan reaches is added, to make the cost positive."""
    costs, bounds = simulations.reservoir(rng, 1460)
    return lambda x: 2000 + costs(x[None])[0], bounds


@numba.njit(cache=True)
def _stock(orders: np.ndarray, demands: np.ndarray) -> float:
    stock = total = 0.0
    for day in range(len(orders)):
        stock += orders[day] - demands[day]
        total += 0.3 * stock if stock > 0 else -3 * stock
        stock = max(0.0, 0.8 * stock)
    return total / len(orders)


def inventory(rng: Generator, days: int = 730) -> Model:
    """Two years' daily orders of a good that spoils, under a demand that is drawn anew for each evaluation."""
    usual = 5 + 2 * np.sin(np.arange(days) / 58) + 2.5 * (np.arange(days) % 7 > 4)
    futures = usual + rng.normal(size=(200, days))

    def cost(x: np.ndarray, noise: Generator | None = None) -> float:
        if noise is None:
            return np.mean([_stock(x, demands) for demands in futures])
        return _stock(x, futures[noise.integers(len(futures))])

    return cost, box(0, 20, days)


def battery(rng: Generator, hours: int = 2000) -> Model:
    """The bill of a house, by the charge of its battery in each hour. The meter is noisy."""
    clock = np.arange(hours) * np.pi / 12
    loads, prices = (
        1 + np.cos(clock) + rng.gamma(2, 0.2, hours),
        np.exp(0.5 * np.cos(clock) + rng.normal(0, 0.2, hours)),
    )

    def cost(x: np.ndarray, noise: Generator | None = None) -> float:
        flows = x[1:] - x[:-1]
        bought = np.maximum(0, loads[1:] + flows + 0.05 * flows**2)
        return prices[1:] @ bought / hours * (1 if noise is None else noise.normal(1, 1e-3))

    return cost, box(0, 8, hours)


def flow_shop(rng: Generator) -> Model:
    """The mean time to finish 500 jobs that pass five machines in the order of their keys."""
    costs, bounds = simulations.flow_shop(rng, 500, 5)
    return lambda x: costs(x[None])[0], bounds


def mesh(rng: Generator, nodes: int = 1200) -> Model:
    """The energy of a membrane on an irregular mesh, under loads. It is smooth, and its nodes are in no order."""
    from scipy.spatial import Delaunay

    corners = Delaunay(rng.random((nodes, 2))).simplices
    one, other = np.unique(np.sort([corners.ravel(), np.roll(corners, 1, axis=1).ravel()], axis=0), axis=1)
    loads = rng.normal(size=nodes)
    return lambda x: np.sqrt(0.01 + (x[one] - x[other]) ** 2).sum() + 2 * np.vecdot(x - loads, x - loads), box(
        -4, 5, nodes
    )


# For each model, this has its evaluations for each variable.
_BUDGETS = {
    regression: 30,
    deep_classifier: 10,
    autoencoder: 20,
    hinge: 20,
    misread_digits: 15,
    coarse_network: 10,
    minibatches: 30,
    controller: 10,
    trajectory: 30,
    deblurring: 20,
    tomography: 50,
    posterising: 10,
    wavefront: 20,
    hologram: 30,
    lasso: 15,
    trend: 8,
    levels: 5,
    k_means: 25,
    mixture: 20,
    factorisation: 20,
    graph_layout: 20,
    placement: 15,
    sensors: 30,
    reservoir: 20,
    inventory: 40,
    battery: 15,
    flow_shop: 30,
    mesh: 25,
}
_NOISY = (minibatches, wavefront, mixture, inventory, battery)


def _problem(model: Callable[[Generator], Model], seed: int) -> Problem:
    cost, bounds = model(np.random.default_rng(0))
    budget = _BUDGETS[model] * len(bounds)
    if model not in _NOISY:
        return Problem(by_rows(cost), budget, bounds)
    return Problem(by_rows(partial(cost, noise=np.random.default_rng(seed))), budget, bounds, truth=by_rows(cost))


def tasks() -> Iterator[Task]:
    for model in _BUDGETS:
        yield Task(f"thousands/{model.__name__.replace('_', '-')}", partial(_problem, model), _RIVALS)
