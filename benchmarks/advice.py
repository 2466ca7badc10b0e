"""How far the answer under noise can be trusted, on the noisy class's reporting half: `python -m benchmarks.advice`."""

import numpy as np

import scaleda
from benchmarks.classes import CLASSES
from benchmarks.task import Problem


def judge(problem: Problem, seed: int) -> tuple[bool, bool]:
    """Whether `mean` is worse than `x` by over two errors and 1%, and whether its true cost lies within two errors."""
    settings = {"x0": problem.start, "max_evals": problem.budget, "seed": seed, "vectorized": True}
    result = scaleda.minimize(problem.fun, problem.bounds, **settings)
    at_mean, at_x = problem.truth(np.array([result.mean, result.x]))
    margin = 2 * (result.mean_cost_error or 0) + problem.tolerance
    is_worse = at_mean - at_x > max(margin, 0.01 * abs(at_x - (problem.lowest or 0)))
    return is_worse, result.mean_cost is not None and abs(result.mean_cost - at_mean) <= margin


if __name__ == "__main__":
    for suite in ("bbob-noisy", "cutest"):
        tasks = [task for task in CLASSES["noisy"] if task.half == "reporting" and task.name.startswith(suite)]
        runs = [judge(task.build(seed), seed) for task in tasks for seed in range(1, 1 + task.seeds)]
        print(
            "{}, of {} runs: {} clearly worse than x; {} within two errors".format(suite, len(runs), *np.sum(runs, 0))
        )
