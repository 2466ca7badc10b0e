"""How far the answer under noise can be trusted, on the noisy class's reporting half: `python -m benchmarks.advice`."""

import numpy as np

import scaleda
from benchmarks.classes import CLASSES
from benchmarks.classes.noisy import CAUCHY
from benchmarks.task import Task

_DRAWS = 4000  # whose mean stands for the expected cost: COCO's noise has a mean of its own, which `truth` leaves out


def judge(task: Task, seed: int) -> tuple[bool, bool, bool]:
    """Whether `mean` is over 1% worse than `x`; and whether its expected and noiseless costs are within two errors."""
    problem, is_cauchy = task.build(seed), task.name in CAUCHY
    settings = {"x0": problem.start, "max_evals": problem.budget, "seed": seed, "vectorized": True}
    result = scaleda.minimize(problem.fun, problem.bounds, **settings)
    at_mean, at_x = problem.truth(np.array([result.mean, result.x]))
    draws = problem.fun(np.tile(result.mean, (_DRAWS, 1)))
    costs = np.array([(np.median if is_cauchy else np.mean)(draws), at_mean])  # Cauchy's noise has no mean
    is_worse = at_mean - at_x > problem.tolerance + 0.01 * abs(at_x - (problem.lowest or 0))
    return is_worse, *(abs(result.mean_cost - costs) <= 2 * result.mean_cost_error + problem.tolerance)


if __name__ == "__main__":
    for suite in ("bbob-noisy", "cutest"):
        tasks = [task for task in CLASSES["noisy"] if task.half == "reporting" and task.name.startswith(suite)]
        runs = [judge(task, seed) for task in tasks for seed in range(1, 1 + task.seeds)]
        print("| {} | {} | {} | {} | {} |".format(suite, len(runs), *np.sum(runs, axis=0)))
