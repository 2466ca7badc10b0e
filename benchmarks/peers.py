"""Other libraries' optimisers behind one call: `peer(fun, bounds, budget, seed)`, where `fun` takes a batch.

Each runs until `fun` raises `Spent`, or until it gives up.
"""

import warnings
from contextlib import suppress
from functools import partial

import numpy as np


class Spent(Exception):
    """The budget is used up."""


class Meter:
    """Counts evaluations, holds points to the bounds, and keeps the best."""

    def __init__(self, fun, bounds, budget, target):
        self.fun, self.budget, self.target = fun, budget, target
        self.lower, self.upper = np.asarray(bounds, float).T
        self.count, self.best, self.x = 0, np.inf, None

    def __call__(self, points):
        if self.count >= self.budget or self.best <= self.target:
            raise Spent
        inside = np.clip(points, self.lower, self.upper)
        costs = np.fmin(self.fun(inside), 1e300)
        paid = costs[: self.budget - self.count]
        self.count += len(paid)
        if paid.min() < self.best:
            self.best, self.x = paid.min(), inside[paid.argmin()]
        # A slope back to the box, for peers that run without their own bound handling.
        return costs + (((points - inside) / (self.upper - self.lower)) ** 2).sum(axis=1) * (1 + np.abs(costs) * 1e-3)


def best_of(peer, fun, bounds, budget, seed, target=-np.inf):
    """The meter after a run that restarts the peer until the budget is spent."""
    meter = Meter(fun, bounds, budget, target)
    with suppress(Spent), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for restart in range(1000):
            peer(meter, np.asarray(bounds, float), budget, 1000 * seed + restart + 1, restart)
    return meter


def _start(bounds, seed):
    return np.random.default_rng(seed).uniform(*bounds.T), 0.25 * np.ptp(bounds, axis=1).mean()


def pycma(fun, bounds, budget, seed, restart=0, diagonal=False, bounded=False):
    """Restarts double the population, as in IPOP-CMA-ES."""
    import cma

    options = {
        "seed": seed,
        "verbose": -9,
        "CMA_diagonal": diagonal,
        "popsize": int(4 + 3 * np.log(len(bounds))) * 2 ** min(restart, 9),
        "bounds": list(bounds.T) if bounded else None,
    }
    strategy = cma.CMAEvolutionStrategy(*_start(bounds, seed), options)
    while True:
        for _ in range(10):  # its stopping test is slow
            points = strategy.ask()
            strategy.tell(points, fun(np.array(points)).tolist())
        if strategy.stop():
            return


def crfmnes(fun, bounds, budget, seed, restart=0):
    from fcmaes import crfmnescpp

    start, sigma = _start(bounds, seed)
    generator = np.random.Generator(np.random.PCG64(seed))
    strategy = crfmnescpp.CRFMNES_C(len(bounds), None, start, sigma, popsize=32 * 2 ** min(restart, 6), rg=generator)
    while True:
        points = strategy.ask()
        if not np.isfinite(points).all():
            return
        costs = fun(points)
        if strategy.tell(costs) or np.ptp(costs) == 0:
            return


def scipy_de(fun, bounds, budget, seed, restart=0, **more):
    from scipy.optimize import differential_evolution

    def by_columns(points):
        return fun(np.ascontiguousarray(np.atleast_2d(points.T)))

    settings = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "maxiter": 10**9}
    differential_evolution(by_columns, bounds, seed=seed, **settings, **more)


def _pypop7(module, name, fun, bounds, budget, seed, restart=0):
    """pypop7 evaluates one point a call."""
    from importlib import import_module

    start, sigma = _start(bounds, seed)
    problem = {
        "fitness_function": getattr(fun, "one", None) or (lambda x: fun(x[None])[0]),
        "ndim_problem": len(bounds),
        "lower_boundary": bounds[:, 0],
        "upper_boundary": bounds[:, 1],
    }
    options = {
        "max_function_evaluations": 10 * budget,
        "seed_rng": seed,
        "verbose": False,
        "mean": start,
        "sigma": sigma,
    }
    getattr(import_module(f"pypop7.optimizers.{module}"), name)(problem, options).optimize()


PEERS = {
    "pycma": partial(pycma, bounded=True),
    "pycma unbounded": pycma,
    "pycma diagonal": partial(pycma, diagonal=True),
    "CR-FM-NES": crfmnes,
    "LM-MA-ES": partial(_pypop7, "es.lmmaes", "LMMAES"),
    "pypop7 UMDA": partial(_pypop7, "eda.umda", "UMDA"),
    "pypop7 RPEDA": partial(_pypop7, "eda.rpeda", "RPEDA"),
    "SciPy DE": scipy_de,
}
