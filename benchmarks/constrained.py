"""Constraints and integers: `auto` beside SciPy's differential evolution and pycma, at equal budgets.

The median, over five seeds, of the best feasible point's error: relative, unless the optimum is 0.
g01 to g09 are from Michalewicz and Schoenauer (1996), with the optima of CEC 2006.
"""

import argparse
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from peers import Spent
from scipy.optimize import NonlinearConstraint, differential_evolution

import scaleda


class Problem(NamedTuple):
    values: object  # from the variables, one in each row, to the cost and then the residuals
    bounds: list
    lowest: float
    budget: int = 200_000
    integer: object = None
    solved: float = 1e-6  # the error at which a run stops


def g01(x):
    return [
        5 * (x[:4] - x[:4] ** 2).sum(axis=0) - x[4:].sum(axis=0),
        *(2 * x[i] + 2 * x[j] + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))),
        *(x[9 + i] - 8 * x[i] for i in range(3)),
        *(x[9 + i] - 2 * x[3 + 2 * i] - x[4 + 2 * i] for i in range(3)),
    ]


def g04(x):
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a - 40792.141
    return [cost, u - 92, -u, v - 110, 90 - v, w - 25, 20 - w]


def g06(x):
    a, b = x
    return [(a - 10) ** 3 + (b - 20) ** 3, 100 - (a - 5) ** 2 - (b - 5) ** 2, (a - 6) ** 2 + (b - 5) ** 2 - 82.81]


def g07(x):
    a, b, c, d, e, f, g, h, i, j = x
    cost = a**2 + b**2 + a * b - 14 * a - 16 * b + (c - 10) ** 2 + 4 * (d - 5) ** 2 + (e - 3) ** 2
    return [
        cost + 2 * (f - 1) ** 2 + 5 * g**2 + 7 * (h - 11) ** 2 + 2 * (i - 10) ** 2 + (j - 7) ** 2 + 45,
        4 * a + 5 * b - 3 * g + 9 * h - 105,
        10 * a - 8 * b - 17 * g + 2 * h,
        -8 * a + 2 * b + 5 * i - 2 * j - 12,
        3 * (a - 2) ** 2 + 4 * (b - 3) ** 2 + 2 * c**2 - 7 * d - 120,
        5 * a**2 + 8 * b + (c - 6) ** 2 - 2 * d - 40,
        a**2 + 2 * (b - 2) ** 2 - 2 * a * b + 14 * e - 6 * f,
        (a - 8) ** 2 / 2 + 2 * (b - 4) ** 2 + 3 * e**2 - f - 30,
        -3 * a + 6 * b + 12 * (i - 8) ** 2 - 7 * j,
    ]


def g09(x):
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6
    return [
        cost + 7 * f**2 + g**4 - 4 * f * g - 10 * f - 8 * g,
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def walled_sphere():
    """The centre is the optimum plus a positive mix of the walls' normals, so all 20 are active."""
    rng = np.random.default_rng(1)
    normals, optimum = rng.standard_normal((20, 200)), rng.uniform(-3, 3, (200, 1))
    pull = normals.T @ rng.uniform(0.02, 0.2, (20, 1))

    def values(x):
        return [((x - optimum - pull) ** 2).sum(axis=0), *(normals @ (x - optimum))]

    return Problem(values, [(-5, 5)] * 200, (pull**2).sum(), 1_000_000)


def mixed_ellipsoid():
    integer = np.arange(100) % 2 == 0
    optimum = np.random.default_rng(1).uniform(-8, 8, 100)
    optimum = np.where(integer, np.rint(optimum), optimum)[:, None]
    return Problem(
        lambda x: [np.logspace(0, 6, 100) @ (x - optimum) ** 2], [(-10, 10)] * 100, 0, integer=integer, solved=1e-8
    )


PROBLEMS = {
    "g01": Problem(g01, [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)], -15),
    "g04": Problem(g04, [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)], -30665.53867178332),
    "g06": Problem(g06, [(13, 100), (0, 100)], -6961.81387558015),
    "g07": Problem(g07, [(-10, 10)] * 10, 24.30620906818),
    "g09": Problem(g09, [(-10, 10)] * 7, 680.630057374402),
    "sphere, 200 variables, 20 walls": walled_sphere(),
    "ellipsoid, 100 variables, half integer": mixed_ellipsoid(),
}


class Tally:
    """A point's cost and residuals together are one evaluation. Keeps the best feasible cost."""

    def __init__(self, problem):
        self.problem, self.count, self.best = problem, 0, np.inf

    @property
    def error(self):
        return max(self.problem.solved, (self.best - self.problem.lowest) / (abs(self.problem.lowest) or 1))

    def __call__(self, points):
        if self.count >= self.problem.budget or self.error == self.problem.solved:
            raise Spent
        table = np.column_stack(self.problem.values(np.transpose(points)))
        paid = table[: self.problem.budget - self.count]
        self.count += len(paid)
        self.best = min(self.best, paid[(paid[:, 1:] <= 0).all(axis=1), 0].min(initial=np.inf))
        return table


def ours(tally, problem, walls, seed):
    settings = {"constraints": walls, "integrality": problem.integer, "max_evals": problem.budget}
    scaleda.minimize(tally, problem.bounds, vectorized=True, seed=seed, **settings)


def scipy_de(tally, problem, walls, seed):
    def columns(x):
        return np.reshape(x, (len(problem.bounds), -1))

    limits = NonlinearConstraint(lambda x: tally(columns(x).T)[:, 1:].T, -np.inf, 0) if walls else ()
    cost = (lambda x: problem.values(columns(x))[0]) if walls else (lambda x: tally(x.T)[:, 0])
    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "maxiter": 10**9}
    differential_evolution(cost, problem.bounds, constraints=limits, integrality=problem.integer, seed=seed, **settings)


def pycma(tally, problem, walls, seed):
    """With its own augmented Lagrangian and integer handling, restarted with twice the population."""
    import cma

    lower, upper = np.array(problem.bounds, dtype=float).T
    integer = np.flatnonzero(problem.integer if problem.integer is not None else [])
    rows = {}
    for restart in range(20):
        options = {"seed": 100 * seed + restart + 1, "verbose": -9, "bounds": [lower, upper], "CMA_stds": upper - lower}
        options |= {"popsize_factor": 2**restart, "integer_variables": list(integer), "tolstagnation": 0}
        strategy = cma.CMAEvolutionStrategy(np.random.default_rng([seed, restart]).uniform(lower, upper), 0.25, options)
        merit = cma.ConstrainedFitnessAL(lambda x: rows[id(x)][0], lambda x: rows[id(x)][1:], logging=0, archives=())
        while not strategy.stop():
            asked = strategy.ask()
            points = np.array(asked)
            points[:, integer] = np.rint(points[:, integer])
            rows.update(zip(map(id, asked), table := tally(points), strict=True))
            strategy.tell(asked, [merit(x) for x in asked] if walls else list(table[:, 0]))
            if walls:
                merit.update(strategy)


OPTIMISERS = {"auto": ours, "SciPy DE": scipy_de, "pycma": pycma}


def outcome(optimiser, problem, seed):
    tally, walls = Tally(problem), len(problem.values(np.array(problem.bounds, dtype=float))) - 1
    with suppress(Spent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        OPTIMISERS[optimiser](tally, problem, walls, seed)
    return tally.error, tally.count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimisers", nargs="+", default=list(OPTIMISERS))
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    parser.add_argument("--problems", nargs="+", default=[""], help="the start of their names")
    arguments = parser.parse_args()
    print("| Problem | Evaluations |", " | ".join(arguments.optimisers), "|")
    for name, problem in PROBLEMS.items():
        if not name.startswith(tuple(arguments.problems)):
            continue
        medians = [np.median([outcome(o, problem, seed) for seed in arguments.seeds], 0) for o in arguments.optimisers]
        cells = [f"solved in {count:,.0f}" if error == problem.solved else f"{error:.1e}" for error, count in medians]
        print(f"| {name} | {problem.budget:,} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main()
