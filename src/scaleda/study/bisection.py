"""The population that reaches a target in the fewest evaluations (Sanyang 2017, section 6.5.3)."""

from collections.abc import Callable
from typing import Any

_PRECISION = 1.1


def bisect_population(run: Callable[[int], dict[str, Any]], least: int, most: int) -> dict[str, Any]:
    """Double the population until a run reaches the target, then halve the gap to the last that failed.

    Returns the cheapest run that reached it, or else the last; with its `population`, and all that were `tried`.
    """
    runs: dict[int, dict[str, Any]] = {}

    def solves(population: int) -> bool:
        runs[population] = run(population)
        return bool(runs[population]["status"] == "TARGET")

    failing = solving = least
    while not (solved := solves(solving)) and solving < most:
        failing, solving = solving, min(most, 2 * solving)
    while solved and solving > max(failing + 1, _PRECISION * failing):
        middle = (failing + solving) // 2
        failing, solving = (failing, middle) if solves(middle) else (middle, solving)
    reached = [population for population, row in runs.items() if row["status"] == "TARGET"]
    best = min(reached, key=lambda population: runs[population]["nfev"], default=solving)
    tried = [[population, runs[population]["nfev"], population in reached] for population in sorted(runs)]
    return runs[best] | {"population": best, "tried": tried}
