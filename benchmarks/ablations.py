"""What each row of `auto`'s table is worth: `auto` against itself without that row, on the problems it is meant for.

`python -m benchmarks ablate` makes the runs. Two rows are not tried. Without `survey` no run can begin, and `niching`
is all of the search for several optima.
"""

import re

from benchmarks.classes import CLASSES
from benchmarks.task import Task

# Each pattern is searched for in "class suite/problem setting".
PURPOSES = {
    "repeat": "^crossed.*nois",
    "texture": "^noisy cutest",
    "pattern": "terms/",
    "directions": "lowdim/",
    "groups": "cec2010/.* 200",
    "offsets": "^smooth",
    "pairs": "^smooth",
    "overlaps": "cec2013/f1[34] 200",
    "surrogate": "^few (cec2011|choices|bbob)",
    "descent": "^smooth",
    "newton": "^smooth",
    "gauss-newton": "nist/.* residuals",
    "sqp": "cec2006/",
    "hopping": r"cec2011/\d+$",
    "coordinates": "bbob/.* 10$",
    "whole steps": "^catalogues (plane-frame|bridge|cantilever|lots|filter-taps)",
    "neighbourhood": "^catalogues (pbo|spin-glass|assignment)|knapsack/",
    "side by side": "terms/",
    "logarithms": "nist/.* decades",
    "sweep": "^thousands",
    "population": "cec2017/.* large",
    "differences": r"cec2011/\d+$",
    "race": "^noisy cutest",
    "subspace": "lowdim/",
    "sparsity": "cutest/.* constrained",
}

_FEWEST_TASKS = 6  # With fewer, no difference could be significant.


def tasks_for(row: str) -> list[Task]:
    """Return the tasks on which this row is tried: those of the reporting half, or of both if that has too few."""
    titled = ((f"{title} {task.name}", task) for title, tasks in CLASSES.items() for task in tasks)
    both = [task for title, task in titled if re.search(PURPOSES[row], title) and not task.long]
    reported = [task for task in both if task.half == "reporting"]
    return reported if len(reported) >= _FEWEST_TASKS else both
