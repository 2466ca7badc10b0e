"""What each row of `auto`'s table is worth: `auto` against itself without that row, on the problems it is meant for.

`python -m benchmarks ablate` makes the runs. Three rows are not tried. Without `survey` no run can begin, and
without `population` all searches may fall asleep. `niching` is all of the search for several optima.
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
    "offsets": r"^smooth \S+$",
    "pairs": "shuffled/",
    "overlaps": "cec2013/f1[34] 200",
    "surrogate": "^few (cec2011|choices|bbob)",
    "descent": r"^smooth \S+$",
    "newton": r"^smooth \S+$",
    "gauss-newton": "nist/.* residuals",
    "sqp": "cec2006/",
    "hopping": r"cec2011/\d+$|cluster/|awkward/(thomson|lennard-jones)",
    "coordinates": "cec201[03]/f[123] 200|bbob/f[345] [14]0$",
    "whole steps": "^catalogues (plane-frame|bridge|cantilever|lots|filter-taps)",
    "neighbourhood": "^catalogues (pbo|spin-glass|assignment)|knapsack/",
    "side by side": "terms/",
    "logarithms": "nist/.* decades",
    "sweep": "^thousands",
    "differences": r"cec2011/\d+$|peaks$",
    "race": "^noisy cutest",
    "subspace": "lowdim/",
    "sparsity": "cutest/.* constrained",
}

_FEWEST_TASKS = 6  # With fewer, no difference could be significant.


def tasks_for(row: str) -> list[Task]:
    """Return the tasks on which this row is tried: those that `auto` was not tuned on, or all if they are too few."""
    titled = ((f"{title} {task.name}", task) for title, tasks in CLASSES.items() for task in tasks)
    both = [task for title, task in titled if re.search(PURPOSES[row], title)]
    reported = [task for task in both if task.half == "reporting" or task.long]
    return reported if len(reported) >= _FEWEST_TASKS else both
