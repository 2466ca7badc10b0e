"""Problems with no neat blocks: `auto` beside its peers at equal budgets. Median errors.

On a noisy problem the error is the true one, at the point that the optimiser recommends. For the
peers that is the better of their best point and the centre of their last batch.
"""

import argparse

import numpy as np
from peers import PEERS, best_of

import scaleda
from scaleda.benchmarks import functions as f

SOLVED = 1e-8


class Noisy:
    def __init__(self, exact, noise, seed):
        self.exact, self.noise, self.rng, self.latest = exact, noise, np.random.default_rng(seed), []

    def __call__(self, points):
        self.latest = [*self.latest, *points][-64:]
        return self.noise(self.exact(points), self.rng.standard_normal(len(points)))


def problems(instance):
    """For each name: the error as a function of a batch, the bounds, the budget, and any noise."""
    rng = np.random.default_rng(instance)

    def made(function, size, budget, noise=None, turned=True):
        shift = rng.uniform(-4, 4, size)
        turn = np.linalg.qr(rng.standard_normal((size, size)))[0] if turned else None
        error = (lambda x: function((x - shift) @ turn)) if turned else (lambda x: function(x - shift))
        return error, np.tile([-5.0, 5.0], (size, 1)), budget, noise

    def shipped(name, size, budget):
        problem = scaleda.benchmarks.get(name, size, instance)
        return (lambda x: problem(x) - problem.f_opt), problem.bounds, budget, None

    def graded(z, condition):
        return z * condition ** np.linspace(0, 0.5, z.shape[1])

    def overlapping(z):
        return sum(f.sphere(graded(z[:, left : left + 20] @ mixer, 1e4)) for left in range(0, z.shape[1] - 5, 15))

    def six_digits(function):
        return lambda z: np.array([float(f"{cost:.5e}") for cost in function(z)])

    mixer = np.linalg.qr(rng.standard_normal((20, 20)))[0]
    return {
        "Thomson, 100 charges": shipped("cluster/thomson", 300, 100_000),
        "Lennard-Jones, 38 atoms": shipped("cluster/lennard-jones", 114, 100_000),
        "noisy sphere (added), 30": made(f.sphere, 30, 50_000, lambda cost, z: cost + z),
        "noisy ellipsoid (10%), 30": made(
            lambda z: f.sphere(graded(z, 1e3)), 30, 30_000, lambda cost, z: cost * np.exp(0.1 * z)
        ),
        "sum of absolute values, 50": made(lambda z: np.abs(graded(z, 100)).sum(axis=1), 50, 100_000),
        "largest absolute value, 50": made(f.schwefel_2_21, 50, 100_000),
        "sharp ridge, 50": made(lambda z: z[:, 0] ** 2 + 100 * np.linalg.norm(z[:, 1:], axis=1), 50, 50_000),
        "stepped sphere, 100": made(lambda z: f.sphere(np.rint(4 * z)), 100, 50_000, turned=False),
        "stepped rotated ellipsoid, 30": made(lambda z: f.sphere(graded(np.rint(4 * z), 100)), 30, 50_000),
        "Rosenbrock to six digits, 30": made(six_digits(f.rosenbrock), 30, 50_000),
        "overlapping groups, 155": made(overlapping, 155, 50_000, turned=False),
        "Rosenbrock chain, 100": made(f.rosenbrock, 100, 50_000, turned=False),
        "5 directions, elliptic, 200": shipped("lowdim/elliptic", 200, 20_000),
        "5 directions, Rosenbrock, 200": shipped("lowdim/rosenbrock", 200, 20_000),
        "5 directions, Ackley, 200": shipped("lowdim/ackley", 200, 20_000),
        "Rastrigin to six digits, 100": made(six_digits(f.rastrigin), 100, 50_000, turned=False),
        "faintly noisy ellipsoid (1e-6), 50": made(
            lambda z: f.sphere(graded(z, 1e4)), 50, 20_000, lambda cost, z: cost * (1 + 1e-6 * z)
        ),
    }


def final_error(optimiser, problem, seed):
    exact, bounds, budget, noise = problem
    fun = Noisy(exact, noise, seed) if noise else exact
    if optimiser in PEERS:
        best = best_of(PEERS[optimiser], fun, bounds, budget, seed, target=-np.inf if noise else SOLVED).x
        answers = [best, np.mean(fun.latest, axis=0)] if noise else [best]
    else:
        stop = {"max_evals": budget, "target": None if noise else SOLVED}
        result = scaleda.minimize(fun, bounds, method=optimiser, seed=seed, vectorized=True, **stop)
        answers = [result["mean"] if noise else result.x]
    return max(SOLVED, exact(np.array(answers)).min())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--optimisers", nargs="+", default=["auto", "pycma", "LM-MA-ES", "CR-FM-NES"])
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3])
    arguments = parser.parse_args()
    suites = {instance: problems(instance) for instance in arguments.instances}
    print("| Problem, variables | Evaluations |", " | ".join(arguments.optimisers), "|")
    for name, (_, _, budget, _) in problems(0).items():
        medians = [
            np.median([final_error(optimiser, suite[name], instance) for instance, suite in suites.items()])
            for optimiser in arguments.optimisers
        ]
        print(f"| {name} | {budget:,} |", " | ".join(f"{median:.2g}" for median in medians), "|", flush=True)


if __name__ == "__main__":
    main()
