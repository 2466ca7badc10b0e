"""Peak ratios on CEC 2013's niching suite (Li, Engelbrecht and Epitropakis 2013): `python -m benchmarks.niching`.

A peak ratio is the share of a problem's global optima that `result.optima` lists, averaged over accuracies from 1e-1 to
1e-5. Optima that are nearer to each other than the suite's radius count once, and are reported as duplicates.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import scaleda
from benchmarks.running import ONE_THREAD
from benchmarks.task import Task

_SIZES = (1, 1, 1, 2, 2, 2, 2, 3, 3, 2, 2, 2, 2, 3, 3, 5, 5, 10, 10, 20)
_ACCURACIES = 10.0 ** -np.arange(1, 6)


def half_of(number: int) -> str:
    return Task(f"cec2013-niching/{number}", print).half


def measure(number: int, seed: int) -> tuple[float, int]:
    """Return the peak ratio of one run, and how many of its global optima are listed twice."""
    import ioh

    problem = ioh.get_problem(1100 + number, 1, _SIZES[number - 1], ioh.ProblemClass.CEC2013)
    bounds = np.column_stack([problem.bounds.lb, problem.bounds.ub])
    if number == 5:
        bounds[1] = -1.1, 1.1
    budget = 50_000 if number <= 5 else 200_000 if number in (6, 7, 10, 11, 12, 13) else 400_000
    settings = {"max_evals": budget, "seed": seed, "maximize": True, "vectorized": True, "options": {"optima": 250}}
    result = scaleda.minimize(lambda points: np.array(problem(points.tolist())), bounds, **settings)

    counted, errors, duplicates = [], [], 0
    for x, value in result.optima:
        error = problem.optimum.y - value
        if all(np.linalg.norm(x - other) > problem.rho for other in counted):
            counted.append(x)
            errors.append(error)
        elif error < _ACCURACIES[-1]:
            duplicates += 1
    found = np.sum(np.array(errors)[:, None] <= _ACCURACIES, axis=0)
    return float(np.minimum(found / problem.n_optima, 1).mean()), duplicates


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.niching", description=__doc__)
    parser.add_argument("--half", choices=["tuning", "reporting"])
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    numbers = [number for number in range(1, 21) if given.half in (None, half_of(number))]
    os.environ.update(ONE_THREAD)
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        runs = {number: pool.map(measure, [number] * given.seeds, range(1, 1 + given.seeds)) for number in numbers}
        results = {number: np.array(list(each)) for number, each in runs.items()}
    print("| Half | Problems, with their peak ratios | Mean | Listed twice |\n| --- | --- | --- | --- |")
    for half in ("tuning", "reporting", "both"):
        chosen = {number: table for number, table in results.items() if half in ("both", half_of(number))}
        if chosen:
            each = "" if half == "both" else "; ".join(f"F{k} {table[:, 0].mean():.2f}" for k, table in chosen.items())
            ratios, duplicates = np.vstack(list(chosen.values())).T
            print(f"| {half} | {each} | {ratios.mean():.3f} | {duplicates.sum():.0f} |")


if __name__ == "__main__":
    main()
