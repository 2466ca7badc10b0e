"""BBOB's 24 functions: the share of the 51 targets from 1e2 to 1e-8 that each optimiser reaches."""

import argparse

import ioh
import numpy as np
from peers import PEERS, best_of

import scaleda

TARGETS = np.logspace(2, -8, 51)
SETTINGS = ["10x100", "10x2000", "40x2000", "160x500"]


def share_reached(optimiser, function, instance, size, budget):
    problem = ioh.get_problem(function, instance, size)
    lowest, bounds = problem.optimum.y, [(-5, 5)] * size

    def costs(points):
        return np.array(problem(points.tolist()))

    if optimiser in PEERS:
        best = best_of(PEERS[optimiser], costs, bounds, budget, instance).best
    else:
        stop = {"max_evals": budget, "target": lowest + 0.9 * TARGETS[-1]}
        best = scaleda.minimize(costs, bounds, method=optimiser, seed=instance, vectorized=True, **stop).fun
    return (best - lowest <= TARGETS).mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("settings", nargs="*", default=SETTINGS, help="variables x evaluations per variable")
    parser.add_argument("--optimisers", nargs="+", default=["auto"], help=f"our methods, or of {list(PEERS)}")
    parser.add_argument("--instances", nargs="+", type=int, default=[1, 2, 3, 4, 5])
    arguments = parser.parse_args()
    for setting in arguments.settings:
        size, each = map(int, setting.split("x"))
        for optimiser in arguments.optimisers:
            shares = [
                np.mean([share_reached(optimiser, function, i, size, each * size) for i in arguments.instances])
                for function in range(1, 25)
            ]
            by_function = " ".join(f"{number}:{share:.2f}" for number, share in enumerate(shares, 1))
            print(f"{setting} {optimiser}: {np.mean(shares):.3f}\n  {by_function}", flush=True)


if __name__ == "__main__":
    main()
