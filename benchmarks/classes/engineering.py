"""Designs whose parts come from catalogues, under limits: trusses, beams, pipe networks and redundant systems.

Each model returns a `Design`. Its function gives the cost and then the constraints, each as a share of its limit.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from benchmarks.task import box


class Design(NamedTuple):
    """The first `choices` variables have no order, and the last `reals` are continuous. The rest are integers."""

    row: Callable[[np.ndarray], np.ndarray | float]
    bounds: np.ndarray
    choices: int = 0
    reals: int = 0
    equalities: int = 0


def _truss(
    joints: np.ndarray,
    bars: np.ndarray,
    fixed: list[int],
    loads: np.ndarray,
    areas: np.ndarray,
    *,
    modulus: float,
    stress: float,
    sway: float,
    buckling: float = 0,
) -> Design:
    """Return the volume of a truss whose bars each have one of these areas, under limits on stress and displacement.

    `loads` has a force at each joint for each load case. A bar buckles at the stress `buckling` · E · area / length².
    """
    spans = joints[bars[:, 1]] - joints[bars[:, 0]]
    lengths, free = np.linalg.norm(spans, axis=1), np.delete(np.arange(len(joints)), fixed)
    stretch = np.zeros((len(bars), *joints.shape))
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None]
    stretch, forces = stretch[:, free].reshape(len(bars), -1), loads[:, free].reshape(len(loads), -1).T

    def row(x: np.ndarray) -> np.ndarray:
        chosen = areas[x.astype(int)]
        moves = np.linalg.solve(stretch.T * (modulus * chosen / lengths) @ stretch, forces)
        stresses = modulus * (stretch @ moves).T / lengths
        use = abs(stresses).max(axis=0) / stress
        if buckling:
            use = np.maximum(use, -stresses.min(axis=0) * lengths**2 / (buckling * modulus * chosen))
        return np.r_[chosen @ lengths, use - 1, abs(moves).max() / sway - 1]

    return Design(row, box(0, len(areas) - 1, len(bars)))


def space_truss(storeys: int) -> Design:
    """With four storeys this is the 72-bar truss of Fox and Schmit (1966), with each bar sized by itself."""
    corners = [(0, 0), (120, 0), (120, 120), (0, 120)]
    joints = np.array([(*corner, 60 * level) for level in range(storeys + 1) for corner in corners], float)
    bars = []
    for low in range(0, 4 * storeys, 4):
        for here, beside in pairwise([low, low + 1, low + 2, low + 3, low]):
            bars += [(here, here + 4), (here, beside + 4), (beside, here + 4), (here + 4, beside + 4)]
        bars += [(low + 4, low + 6), (low + 5, low + 7)]
    loads = np.zeros((2, *joints.shape))
    loads[0, -4], loads[1, -4:, 2] = (5, 5, -5), -5
    limits = {"modulus": 1e4, "stress": 25, "sway": 0.25 * (storeys / 4) ** 2}
    return _truss(joints, np.array(bars), [0, 1, 2, 3], loads, np.arange(1, 33) / 10, **limits)


def plane_frame(storeys: int) -> Design:
    """With four storeys this has the geometry and loads of the 52-bar truss of Wu and Chow (1995)."""
    joints = np.array([(2.0 * bay, 3.0 * level) for level in range(storeys + 1) for bay in range(4)])
    bars = []
    for low in range(0, 4 * storeys, 4):
        bars += [(at, at + 4) for at in range(low, low + 4)]
        for at in range(low, low + 3):
            bars += [(at, at + 5), (at + 1, at + 4), (at + 4, at + 5)]
    loads = np.zeros((1, *joints.shape))
    loads[0, -4:] = 100e3, 200e3
    areas = np.geomspace(72e-6, 0.0216, 64)
    return _truss(joints, np.array(bars), [0, 1, 2, 3], loads, areas, modulus=207e9, stress=180e6, sway=0.02 * storeys)


def bridge(panels: int) -> Design:
    """A girder with crossed braces, under a load on all of its deck and one on half of it. Slender bars buckle."""
    joints = np.array([(3.0 * at, 0.35 * panels * top) for at in range(panels + 1) for top in (0, 1)])
    bars = [(0, 1)]
    for at in range(0, 2 * panels, 2):
        bars += [(at, at + 2), (at + 1, at + 3), (at, at + 3), (at + 1, at + 2), (at + 2, at + 3)]
    loads = np.zeros((2, *joints.shape))
    loads[0, ::2, 1], loads[1, :panels:2, 1] = -60e3, -90e3
    limits = {"modulus": 210e9, "stress": 235e6, "sway": panels / 200, "buckling": 8}
    return _truss(joints, np.array(bars), [0, 2 * panels], loads, np.geomspace(2e-4, 0.02, 24), **limits)


def cantilever(segments: int, *, mixed: bool = False) -> Design:
    """The stepped beam of Thanedar and Vanderplaats (1995). Heights are whole centimetres, and widths millimetres."""
    length, arms = 500 / segments, 500 * np.arange(segments, 0, -1) / segments

    def row(x: np.ndarray) -> np.ndarray:
        heights, widths = x[:segments], x[segments:] / 10
        stresses = 6 * 5e4 * arms / (widths * heights**2)
        sag = 5e4 * np.sum((arms**3 - (arms - length) ** 3) * 4 / (widths * heights**3)) / 2e7
        return np.r_[length * widths @ heights, stresses / 14e3 - 1, heights / (20 * widths) - 1, sag / 2.7 - 1]

    return Design(row, np.vstack([box(5, 80, segments), box(10, 50, segments)]), reals=segments * mixed)


def _network(
    pipes: np.ndarray, lengths: np.ndarray, demands: np.ndarray, diameters: np.ndarray, prices: np.ndarray, drop: float
) -> Design:
    """Return the price of a looped water network, in which no node's head may be more than `drop` below the source's.

    Node 0 is the source. Losses follow Hazen and Williams, and Newton's method finds the flows around the loops.
    """
    from scipy.linalg import null_space

    incidence = (np.eye(len(demands) + 1)[pipes[:, 1]] - np.eye(len(demands) + 1)[pipes[:, 0]])[:, 1:]
    to_heads, loops = np.linalg.pinv(incidence), null_space(incidence.T)
    balanced = to_heads.T @ demands

    def row(x: np.ndarray) -> np.ndarray:
        sizes, flows = x.astype(int), balanced
        resistances = 10.667 * lengths / 130**1.852 / diameters[sizes] ** 4.871
        for _ in range(30):
            slopes = resistances * (abs(flows) + 1e-9) ** 0.852
            step = loops @ np.linalg.solve(loops.T * (1.852 * slopes) @ loops, loops.T @ (slopes * flows))
            flows = flows - step
            if abs(step).max() < 1e-7:
                break
        losses = resistances * abs(flows) ** 0.852 * flows
        return np.r_[prices[sizes] @ lengths, to_heads @ losses / drop - 1]

    return Design(row, box(0, len(diameters) - 1, len(pipes)))


def hanoi() -> Design:
    """The trunk network of Hanoi (Fujiwara and Khang 1990). The lowest known price is 6.081 million."""
    paths = [range(1, 14), [10, 14, 15, 16, 17, 18, 19, 3], [3, 20, 21, 22], [20, 23, 24, 25, 26, 27, 16]]
    paths.append([23, 28, 29, 30, 31, 32, 25])
    lengths = [100, 1350, 900, 1150, 1450, 450, 850, 850, 800, 950, 1200, 3500, 800, 500, 550, 2730, 1750, 800, 400]
    lengths += [2200, 1500, 500, 2650, 1230, 1300, 850, 300, 750, 1500, 2000, 1600, 150, 860, 950]
    demands = [890, 850, 130, 725, 1005, 1350, 550, 525, 525, 500, 560, 940, 615, 280, 310, 865, 1345, 60, 1275, 930]
    demands += [485, 1045, 820, 170, 900, 370, 290, 360, 360, 105, 805]
    pipes, inches = (
        np.array([pair for path in paths for pair in pairwise(path)]) - 1,
        np.array([12, 16, 20, 24, 30, 40]),
    )
    return _network(pipes, np.array(lengths), np.array(demands) / 3600, 0.0254 * inches, 1.1 * inches**1.5, 70)


def street_grid(side: int) -> Design:
    """A made-up network under a square grid of streets, fed from one corner."""
    rng, nodes = np.random.default_rng(side), np.arange(side**2).reshape(side, side)
    pipes = np.array([pair for line in (*nodes, *nodes.T) for pair in pairwise(line)])
    diameters, demands = np.geomspace(0.08, 0.7, 10), rng.uniform(0.2, 1, side**2 - 1) / side**2
    return _network(pipes, rng.uniform(200, 800, len(pipes)), demands, diameters, 900 * diameters**1.5, 25)


def redundancy(stages: int) -> Design:
    """The chance that a series of stages fails, each of 1 to 10 like parts, under four resources.

    The resources grow as in the large problems of Prasad and Kuo (2000), and a third more than the least is allowed.
    """
    rng = np.random.default_rng(stages)
    failures, prices = (
        rng.uniform(0.001, 0.05, stages),
        rng.integers([[6], [1], [11], [21]], [[11], [6], [21], [41]], (4, stages)),
    )

    def used(x: np.ndarray) -> np.ndarray:
        return np.sum(prices * [x**2, np.exp(x / 2), x, np.sqrt(x)], axis=1)

    def row(x: np.ndarray) -> np.ndarray:
        return np.r_[1 - np.prod(1 - failures**x), used(x) / (1.33 * used(np.ones(stages))) - 1]

    return Design(row, box(1, 10, stages))


def redundancy_with_choices(stages: int) -> Design:
    """Each stage has 1 to 6 parts of one of four makes, under a price and a weight (Fyffe and others 1968)."""
    rng, each = np.random.default_rng(stages), np.arange(stages)
    failures, resources = rng.uniform(0.01, 0.25, (stages, 4)), rng.integers(1, 10, (2, stages, 4))

    def row(x: np.ndarray) -> np.ndarray:
        makes, counts = x[:stages].astype(int), x[stages:]
        used = resources[:, each, makes] @ counts / (11 * stages)
        return np.r_[-np.log1p(-(failures[each, makes] ** counts)).sum(), used - 1]

    return Design(row, np.vstack([box(0, 3, stages), box(1, 6, stages)]), choices=stages)


def knapsack(items: int, resources: int) -> Design:
    """A knapsack with several resources, made by the recipe of Chu and Beasley (1998).

    The cost is the value left out.
    """
    rng = np.random.default_rng(items)
    weights = rng.integers(1, 1001, (resources, items))
    values, room = weights.mean(axis=0) + 500 * rng.random(items), weights.sum(axis=1) / 4
    return Design(lambda x: np.r_[values @ (1 - x), weights @ x / room - 1], box(0, 1, items))


def assignment(jobs: int, agents: int) -> Design:
    """Generalised assignment, of type C in Martello and Toth (1981): each job goes to an agent with limited time."""
    rng, each = np.random.default_rng(jobs), np.arange(jobs)
    times, prices = rng.integers(5, 26, (jobs, agents)), rng.integers(10, 51, (jobs, agents))

    def row(x: np.ndarray) -> np.ndarray:
        chosen = x.astype(int)
        loads = np.bincount(chosen, times[each, chosen], agents)
        return np.r_[prices[each, chosen].sum(), loads / (0.8 * times.sum(axis=0) / agents) - 1]

    return Design(row, box(0, agents - 1, jobs), choices=jobs)


def shifts(hours: int) -> Design:
    """How many people begin a shift of eight hours in each hour, so that a demand with two daily peaks is covered."""
    rng, clock = np.random.default_rng(hours), np.arange(hours)
    demand = np.rint(22 - 10 * np.cos(clock * np.pi / 12) - 6 * np.cos(clock * np.pi / 6) + rng.normal(0, 2, hours))
    covers, wages = (clock[:, None] - clock) % hours < 8, 8 + 3 * (abs(clock % 24 - 11) > 6)
    return Design(lambda x: np.r_[wages @ x, 1 - covers @ x / demand], box(0, 15, hours))


def commitment(units: int, periods: int) -> Design:
    """Which generators run in each period.

    Those that do share the load in merit order, and each start has its price.
    """
    rng = np.random.default_rng(units)
    capacities, rates = rng.uniform(50, 400, units), np.sort(rng.uniform(15, 30, units))
    idling, starting = capacities * rng.uniform(2, 6, units), capacities * rng.uniform(3, 12, units)
    demand = capacities.sum() * (0.55 - 0.25 * np.cos(np.linspace(0, 2 * np.pi, periods)))

    def row(x: np.ndarray) -> np.ndarray:
        running = x.reshape(periods, units)
        offered = np.cumsum(running * capacities, axis=1)
        outputs = np.diff(np.minimum(offered, demand[:, None]), axis=1, prepend=0)
        starts = np.maximum(0, np.diff(running, axis=0))
        cost = np.sum(outputs @ rates + running @ idling) + np.sum(starts @ starting)
        return np.r_[cost, 1 - offered[:, -1] / (1.1 * demand)]

    return Design(row, box(0, 1, units * periods))


def lots(assets: int) -> Design:
    """The variance of a portfolio of whole lots, whose number is fixed, and whose return must reach a level."""
    rng = np.random.default_rng(assets)
    exposures, own = rng.normal(0.5, 0.5, (4, assets)), rng.uniform(0.5, 2, assets)
    returns, total = rng.uniform(0.5, 1.5, assets), 3 * assets

    def row(x: np.ndarray) -> np.ndarray:
        variance = np.sum((exposures @ x) ** 2) / assets + own @ x**2
        return np.array([variance, x.sum() / total - 1, 1 - returns @ x / (1.15 * total)])

    return Design(row, box(0, 20, assets), equalities=1)


def colouring(nodes: int) -> Design:
    """The edges of a random graph whose ends have the same of four colours."""
    ends = np.random.default_rng(nodes).integers(nodes, size=(2, 5 * nodes))
    return Design(lambda x: np.sum(x[ends[0]] == x[ends[1]]), box(0, 3, nodes), choices=nodes)


def machines(jobs: int) -> Design:
    """The squared loads of six unlike machines, to each of which some jobs are given."""
    times = np.random.default_rng(jobs).integers(10, 100, (jobs, 6))

    def cost(x: np.ndarray) -> float:
        return np.sum(np.bincount(x.astype(int), times[np.arange(jobs), x.astype(int)]) ** 2)

    return Design(cost, box(0, 5, jobs), choices=jobs)


def warehouses(sites: int) -> Design:
    """Facility location: the rent of the open sites, and the way from each of 200 towns to the nearest."""
    rng = np.random.default_rng(sites)
    ways = np.linalg.norm(rng.random((200, 1, 2)) - rng.random((sites, 2)), axis=2)
    rents = rng.uniform(0.5, 1.5, sites)
    return Design(lambda x: rents @ x + ways[:, x > 0].min(axis=1, initial=2).sum(), box(0, 1, sites))


def filter_taps(taps: int) -> Design:
    """The largest error of a symmetric low-pass filter whose taps are whole numbers of ten bits."""
    angles = np.r_[np.linspace(0, 0.4, 60), np.linspace(0.5, 1, 80)] * np.pi
    waves, wanted = np.cos(np.outer(angles, np.arange(taps) + 0.5)) / 512, angles < 0.45 * np.pi
    return Design(lambda x: abs(waves @ x - wanted).max(), box(-511, 511, taps))


def spin_glass(side: int) -> Design:
    """The frustrated bonds of a square magnet whose couplings are Gaussian (Edwards and Anderson 1975)."""
    couplings = np.random.default_rng(side).normal(size=(2, side, side))

    def cost(x: np.ndarray) -> float:
        spins = 2 * x.reshape(side, side) - 1
        return np.maximum(0, couplings * spins * [np.roll(spins, 1, axis) for axis in (0, 1)]).sum()

    return Design(cost, box(0, 1, side**2))


def designs() -> dict[str, Callable[[], Design]]:
    """Return a function that builds each design, by its name."""
    sizes = {
        space_truss: [2, 3, 4],
        plane_frame: [2, 4, 6],
        bridge: [4, 8, 12, 20],
        cantilever: [10, 25, 60],
        street_grid: [4, 5, 7],
        redundancy: [36, 50, 120],
        redundancy_with_choices: [14, 30],
        shifts: [24, 48, 168],
        lots: [25, 40, 60],
        colouring: [50, 80],
        machines: [40, 90],
        warehouses: [60, 100],
        filter_taps: [20, 32],
        spin_glass: [8, 12, 20],
    }
    given = [(model, (size,)) for model, each in sizes.items() for size in each]
    given += product([knapsack], [(60, 5), (100, 5), (250, 10)])
    given += product([assignment], [(40, 5), (60, 8), (100, 5)])
    given += product([commitment], [(6, 8), (10, 12), (10, 24)])
    named = {
        f"{model.__name__.replace('_', '-')}/{'x'.join(map(str, size))}": partial(model, *size) for model, size in given
    }
    mixed = {f"mixed-cantilever/{size}": partial(cantilever, size, mixed=True) for size in (12, 20, 40)}
    return named | mixed | {"hanoi/34": hanoi}
