"""Fits from their starts, with no bounds: given the cost alone, and given the residuals."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from benchmarks.task import Problem, Task, by_rows, data_folder

_MORE_WILD = 53  # of optimagic's, those with up to 12 variables
_NIST = (
    *("Bennett5", "BoxBOD", "Chwirut1", "Chwirut2", "DanWood", "ENSO", "Eckerle4", "Gauss1", "Gauss2", "Gauss3"),
    *("Hahn1", "Kirby2", "Lanczos1", "Lanczos2", "Lanczos3", "MGH09", "MGH10", "MGH17", "Misra1a", "Misra1b"),
    *("Misra1c", "Misra1d", "Nelson", "Rat42", "Rat43", "Roszman1", "Thurber"),
)


@cache
def _more_wild(number: int) -> Problem:
    """Solved when at most 1e-5 of the way from the start's cost to the best is left."""
    import optimagic

    sources = optimagic.get_benchmark_problems("more_wild").values()
    source = [each for each in sources if len(each["inputs"]["params"]) <= 12][number - 1]
    fun, lowest = source["noise_free_fun"], source["solution"]["value"]
    start = np.array(source["inputs"]["params"], float)
    tolerance = 1e-5 * (np.sum(fun(start) ** 2) - lowest)
    return Problem(by_rows(fun), 100 * (len(start) + 1), None, start, lowest, tolerance, "squares")


def _nist(name: str) -> Problem:
    """From the far start. Solved at the certified sum of squares, to 1e-4 of it or to 1e-9."""
    text = (Path(data_folder()) / "nist" / f"{name}.dat").read_text()
    start = np.array([line.split()[0] for line in re.findall(r"^ *b\d+ *=(.*)$", text, re.MULTILINE)], float)
    lowest, rows = float(re.search(r"Residual Sum of Squares: *(\S+)", text)[1]), np.loadtxt(text.splitlines()[60:])
    response, model = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e\s*$", text, re.MULTILINE | re.DOTALL).groups()
    code = compile(" ".join(f"{model} - {response}".split()).translate(str.maketrans("[]", "()")), name, "eval")
    names = {name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "arctan", "pi")}
    names |= {"__builtins__": {}, "y": rows[:, 0], "x": rows[:, 1], "x1": rows[:, 1], "x2": rows[:, -1]}

    def residuals(points: np.ndarray) -> np.ndarray:
        return eval(code, names, {f"b{number}": values[:, None] for number, values in enumerate(points.T, 1)})

    return Problem(residuals, 2000 * len(start), None, start, lowest, max(1e-4 * lowest, 1e-9), "squares")


def _chain(name: str, size: int = 1000) -> Problem:
    """Two systems of Moré, Garbow and Hillstrom (1981), with three variables a residual, in a shuffled order."""
    places, order = np.arange(1, size + 1) / (size + 1), np.random.default_rng(0).permutation(size)

    def residuals(points: np.ndarray) -> np.ndarray:
        padded = np.pad(points[:, order], [(0, 0), (1, 1)])
        left, x, right = padded[:, :-2], padded[:, 1:-1], padded[:, 2:]
        if name == "broyden":
            return (3 - 2 * x) * x - left - 2 * right + 1
        return 2 * x - left - right + (x + places + 1) ** 3 / (size + 1) ** 2 / 2

    start, tolerance = (-np.ones(size), 1e-10) if name == "broyden" else (places * (places - 1), 1e-20)
    return Problem(residuals, 1000, None, start[order.argsort()], 0, tolerance, "squares")


def _in_decades(fit: Callable[[], Problem], seed: int) -> Problem:
    """With no start, but bounds a thousand times above and below the far one."""
    problem = fit()
    bounds = np.sort(np.outer(problem.start, [1e-3, 1e3]))
    return replace(problem, budget=problem.budget // 10, start=None, bounds=bounds)


def _cost_alone(fit: Callable[[], Problem], seed: int) -> Problem:
    problem = fit()
    return replace(problem, fun=lambda points: (problem.fun(points) ** 2).sum(axis=1), terms=None)


def _residuals(fit: Callable[[], Problem], seed: int) -> Problem:
    return fit()


def tasks() -> Iterator[Task]:
    fits = {f"more-wild/{number}": partial(_more_wild, number) for number in range(1, 1 + _MORE_WILD)}
    for name, fit in (fits | {f"nist/{name}": partial(_nist, name) for name in _NIST}).items():
        yield Task(f"{name} cost", partial(_cost_alone, fit), ("SLSQP", "pycma"))
        yield Task(f"{name} residuals", partial(_residuals, fit), ("least_squares", "DFO-LS")[: 1 + (name in fits)])
    for name in _NIST:
        yield Task(f"nist/{name} decades", partial(_in_decades, partial(_nist, name)))
    for name in ("broyden", "boundary-value"):
        yield Task(f"chain/{name}", partial(_residuals, partial(_chain, name)))
