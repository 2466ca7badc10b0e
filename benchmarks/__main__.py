"""The scoreboard: run solvers on problems, compare two, try `auto` without each row, or write the manual's tables."""

import argparse
import os
import re
import sys

from benchmarks import ablations, store, tables
from benchmarks.classes import CLASSES
from benchmarks.comparison import duels, verdict
from benchmarks.ours import Auto
from benchmarks.rivals import RIVALS
from benchmarks.running import run_missing
from benchmarks.store import Solver
from benchmarks.task import Task

TIERS = {
    "quick": lambda task: task.half == "tuning" and not task.long,
    "report": lambda task: task.half == "reporting" and not task.long,
    "both": lambda task: not task.long,
    "long": lambda task: task.long,
}


def solver(text: str) -> Solver:
    if not (found := text if text in RIVALS else Auto.parse(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is neither auto[@COMMIT][:-ROW] nor one of {', '.join(RIVALS)}")
    return found


def compare(ours: Solver, theirs: Solver, groups: dict[str, list[Task]], each_task: bool) -> None:
    print(f"| {ours} against {theirs} | Better, level, worse | Evaluations | Lead | p |")
    own, other = store.read(ours), store.read(theirs)
    for title, tasks in groups.items():
        if not (found := duels(own, other, tasks)):
            continue
        print(f"| {title} | {verdict(list(found.values()))} |")
        for task in tasks if each_task else ():
            if task.half == "tuning" and (one := found.get(task.name)):
                print(f"    {task.name:32} {one.ours:<14.8g} {one.theirs:<14.8g} {one.ratio:6.2f} {one.lead:+.2f}")


def ablate(ours: Auto, wanted: re.Pattern[str], workers: int) -> int:
    """Make the runs with and without each row whose name matches. Return how many failed."""
    failures = 0
    for row in filter(wanted.search, ablations.PURPOSES):
        for each in (ours, ours._replace(change=f"-{row}")):
            failures += run_missing(each, ablations.tasks_for(row), None, workers)
    return failures


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("command", choices=["run", "compare", "ablate", "tables"])
    parser.add_argument("solvers", nargs="*", type=solver, help="for `tables`, the default is the version that is kept")
    parser.add_argument("--tier", choices=TIERS, default="quick")
    parser.add_argument("--only", default="", metavar="REGEX", help="searched for in 'class suite/problem setting'")
    parser.add_argument("--seeds", type=int, help="in place of each task's own number")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--by", choices=["class", "suite", "task"], default="class", help="tasks: of the tuning half")
    given = parser.parse_intermixed_args()
    if given.command == "tables":
        ours, *others = given.solvers or [store.kept_auto()]
        if others or not isinstance(ours, Auto):
            parser.error("the tables are those of one version of auto")
        tables.write(ours)
        return 0
    if not given.solvers:
        parser.error(f"{given.command} needs a solver, such as auto")
    if given.command == "ablate":
        ours, *others = given.solvers
        if others or not isinstance(ours, Auto):
            parser.error("the rows are those of one version of auto")
        return int(ablate(ours, re.compile(given.only), given.workers) > 0)
    groups: dict[str, list[Task]] = {}
    for title, tasks in CLASSES.items():
        for task in tasks:
            if TIERS[given.tier](task) and re.search(given.only, f"{title} {task.name}"):
                groups.setdefault(f"{title}: {task.suite}" if given.by == "suite" else title, []).append(task)
    if not groups:
        parser.error(f"no task of the tier {given.tier} matches {given.only!r}")
    if given.command == "run":
        chosen = [task for tasks in groups.values() for task in tasks]
        return int(sum(run_missing(each, chosen, given.seeds, given.workers) for each in given.solvers) > 0)
    for other in given.solvers[1:]:
        compare(given.solvers[0], other, groups, each_task=given.by == "task")
    return 0


if __name__ == "__main__":
    sys.exit(main())
