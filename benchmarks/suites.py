"""Other people's problems, each as a `Case`: CEC 2011, Moré and Wild, NIST's regressions and CEC 2006."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from peers import Spent


@dataclass
class Case:
    """`fun` takes one point and returns a vector: residuals, or a cost and its constraints."""

    name: str
    fun: Callable
    start: np.ndarray | None = None
    bounds: np.ndarray | None = None
    goal: float = -np.inf  # the cost at or below which it counts as solved
    deviations: np.ndarray | None = None  # NIST's certified standard errors
    equalities: int = 0


class Tally:
    """Counts calls of a case's residuals, and notes when their sum of squares first meets the goal."""

    def __init__(self, case, budget):
        self.case, self.budget, self.count, self.solved_at = case, budget, 0, np.inf

    def residuals(self, x):
        if self.count >= self.budget or self.solved_at < np.inf:
            raise Spent
        self.count += 1
        with np.errstate(all="ignore"):
            residuals = np.asarray(self.case.fun(np.array(x, float)), float)
            if residuals @ residuals <= self.case.goal:
                self.solved_at = self.count
        return residuals

    def cost(self, x):
        residuals = self.residuals(x)
        with np.errstate(all="ignore"):
            return float(np.fmin(residuals @ residuals, np.inf))


def cec2011():
    """`fun` takes a batch and returns costs. Numbers 3 and 4 have one variable, and are left out."""
    import minionpy

    for number in (1, 2, *range(5, 23)):
        problem = minionpy.CEC2011Functions(number)
        bounds = np.column_stack([problem.lb, problem.ub])
        yield Case(str(number), lambda x, problem=problem: np.array(problem(x.tolist())), bounds=bounds)


def more_wild():
    """Solved means that at most 1e-5 of the way from the start's cost to the best is left."""
    import optimagic

    for name, problem in optimagic.get_benchmark_problems("more_wild").items():
        start, best = np.array(problem["inputs"]["params"], float), problem["solution"]["value"]
        if len(start) <= 12:
            fun = problem["noise_free_fun"]
            yield Case(name, fun, start, goal=best + 1e-5 * (np.sum(fun(start) ** 2) - best))


def nist(data):
    """From the far starts. Solved means the certified sum of squares to 1e-4 relative, or to 1e-9."""
    for path in sorted((Path(data) / "nist").glob("*.dat")):
        text = path.read_text()
        table = np.array([line.split() for line in re.findall(r"^ *b\d+ *=(.*)$", text, re.MULTILINE)], float)
        best = float(re.search(r"Residual Sum of Squares: *(\S+)", text)[1])
        residuals = _regression(text, np.loadtxt(path, skiprows=60))
        yield Case(path.stem, residuals, table[:, 0], goal=best + max(1e-4 * best, 1e-9), deviations=table[:, 3])


def _regression(text, rows):
    """The model as the file states it, less the response."""
    response, model = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e\s*$", text, re.MULTILINE | re.DOTALL).groups()
    code = compile(" ".join(f"{model} - {response}".split()).translate(str.maketrans("[]", "()")), "model", "eval")
    names = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}
    names |= {"__builtins__": {}, "y": rows[:, 0], "x": rows[:, 1], "x1": rows[:, 1], "x2": rows[:, -1]}
    return lambda b: eval(code, names, {f"b{number}": value for number, value in enumerate(b, 1)})


def cec2006():
    """`fun` gives the cost, the equalities and then the inequalities. g20 has no known feasible point."""
    import pygmo

    for number in (*range(1, 20), *range(21, 25)):
        source = pygmo.cec2006(number)
        problem = pygmo.problem(source)
        best = problem.fitness(source.best_known())[0]
        bounds = np.column_stack(problem.get_bounds())
        goal = best + 1e-4 * abs(best)
        yield Case(f"g{number:02}", problem.fitness, bounds=bounds, goal=goal, equalities=problem.get_nec())
