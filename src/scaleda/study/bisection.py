"""A search for the population size that reaches a target in the fewest evaluations.

A population that is too small converges early, and one that is too large wastes evaluations. So the population is
doubled until a run reaches the target, and the gap to the last size that failed is then halved until it is small. The
procedure is that of Sanyang (2017), section 6.5.3.
"""

from collections.abc import Callable

from scaleda.study.store import Row

# The search ends when the size that solves is within this factor of one that fails. A smaller factor takes more runs.
_PRECISION = 1.1


def bisect_population(run: Callable[[int], Row], least: int, most: int) -> Row:
    """Return the cheapest run that reached the target, or the last run if none did.

    Args:
        run: A function that makes one run with a given population.
        least: The first population to try.
        most: The largest population to try.

    Returns:
        That run's row, with two more entries. `population` is its size. `tried` has the size, the evaluations and the
        success of every run.
    """
    runs: dict[int, Row] = {}

    def solves(population: int) -> bool:
        runs[population] = run(population)
        return bool(runs[population]["status"] == "TARGET")

    failing = solving = least
    is_solved = solves(solving)
    while not is_solved and solving < most:
        failing = solving
        solving = min(most, 2 * solving)
        is_solved = solves(solving)

    while is_solved and solving > max(failing + 1, _PRECISION * failing):
        middle = (failing + solving) // 2
        if solves(middle):
            solving = middle
        else:
            failing = middle

    reached = [population for population, row in runs.items() if row["status"] == "TARGET"]
    best = min(reached, key=lambda population: runs[population]["nfev"], default=solving)
    tried = [[population, runs[population]["nfev"], population in reached] for population in sorted(runs)]
    return runs[best] | {"population": best, "tried": tried}
