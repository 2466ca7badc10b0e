"""The tables of docs/benchmarks.md, from the store. Each stands after a comment that names it."""

import re
from collections.abc import Iterable, Iterator
from itertools import product

import numpy as np

from benchmarks import ablations, store
from benchmarks.classes import CLASSES, TASKS
from benchmarks.classes.smooth import GAPS, SMOOTH
from benchmarks.comparison import ahead, duels, readings, verdict
from benchmarks.meter import SHARES
from benchmarks.ours import ROOT, Auto
from benchmarks.rivals import RIVALS
from benchmarks.task import Task

_PAGE = ROOT / "docs" / "benchmarks.md"
_REPORTED = {name: [t for t in tasks if t.half == "reporting" and not t.long] for name, tasks in CLASSES.items()}
_WITH_OWN_TABLE = ("catalogues", "crossed", "thousands")
_SOLVABLE = ("cec2006/.*", "more-wild/.* cost", "more-wild/.* residuals", "nist/.* cost", "nist/.* residuals")
_ANY_SIZE, _MIDDLING = range(10**6), range(60, 201)
_CONTESTS = [
    *(("few evaluations", "few", _ANY_SIZE, (0.25, 0.5, 1.0), [rival]) for rival in ("random", "TPE", "GPSampler")),
    ("noisy", "noisy", _ANY_SIZE, (1.0,), ["pycma", "pycma-noise"]),
    ("rugged, 50 variables and more", "rugged", _ANY_SIZE, (1.0,), ["pycma"]),
    ("rugged, 60 to 200 variables", "rugged.*large", _MIDDLING, (0.05,), ["pycma"]),
    ("smooth, 60 to 200 variables", "smooth", _MIDDLING, (0.1,), ["pycma"]),
    ("CUTEst with constraints", ".*constrained", _ANY_SIZE, (1.0,), ["SLSQP"]),
]
_TARGETS = np.logspace(2, -8, 51)  # COCO's


def _reported(pattern: str) -> list[Task]:
    titled = {f"{title} {task.name}": task for title, tasks in CLASSES.items() for task in tasks}
    return [task for title, task in titled.items() if task.half == "reporting" and re.match(pattern, title)]


def _finals(runs: store.Runs, pattern: str, share: float = 1.0) -> dict[str, np.ndarray]:
    found = {name: readings(runs, task) for name, task in TASKS.items() if re.fullmatch(pattern, name)}
    return {name: table[:, SHARES.index(share)] for name, table in found.items() if len(table)}


def _medians(runs: store.Runs, pattern: str, share: float = 1.0) -> dict[str, float]:
    return {name: float(np.median(finals)) for name, finals in _finals(runs, pattern, share).items()}


def classes(ours: Auto) -> Iterator[str]:
    yield "Class | Against | Better, level, worse | Evaluations | Lead | p"
    for name, tasks in _REPORTED.items():
        if name in _WITH_OWN_TABLE:
            continue
        for other in RIVALS:
            if found := duels(store.read(ours), store.read(other), tasks):
                yield f"{name} | {other} | {verdict(list(found.values()))}"


def level(ours: Auto) -> Iterator[str]:
    yield "Tasks | Share of the budget | Against | Level or better"
    for title, pattern, sizes, shares, rivals in _CONTESTS:
        tasks = [task for task in _reported(pattern) if sizes is _ANY_SIZE or task.build(1).size in sizes]
        runs = [store.read(solver) for solver in (ours, *rivals)]
        found = [[readings(each, task) for each in runs] for task in tasks]
        medians = np.array([[np.median(one, axis=0) for one in task] for task in found if all(map(len, task))])
        counts = np.sum(ahead(medians[:, 0], medians[:, 1:].min(axis=1)) >= 0, axis=0)
        cells = ", ".join(map(str, shares)), ", ".join(str(counts[SHARES.index(share)]) for share in shares)
        yield f"{title} | {cells[0]} | {' and '.join(rivals)} | {cells[1]} of {len(medians)}"


def _best_medians(solvers: Iterable[store.Solver], tasks: list[Task]) -> np.ndarray:
    """Return a row for each task, with the lowest median of any of the solvers at each share of the budget."""
    stores = [store.read(solver) for solver in solvers]
    best = np.full((len(tasks), len(SHARES)), np.nan)
    for row, task in zip(best, tasks, strict=True):
        for table in filter(len, (readings(runs, task) for runs in stores)):
            np.fmin(row, np.median(table, axis=0)[:-1], out=row)
    return best


def _count(is_won: np.ndarray, *medians: np.ndarray) -> str:
    """Return how many tasks are won, of those that all sides have run."""
    was_run = ~np.isnan(medians).any(axis=0)
    return f"{np.sum(is_won & was_run)} of {was_run.sum()}"


def _is_near(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Return where our cost is within 2% of theirs, level with it, or better."""
    return (own <= theirs + 0.02 * abs(theirs)) | (ahead(own, theirs) >= 0)


def discrete(ours: Auto) -> Iterator[str]:
    yield "Tasks | Against | Level or better | Feasible, of those where the rival is"
    penalties = [ours._replace(change=change) for change in ("=penalty", "=penalty-stiff")]
    contests = [
        ("catalogues", "pycma", ["pycma", "pycma-stiff"]),
        ("catalogues", "annealing", ["annealing", "annealing-stiff"]),
        ("catalogues", "the sweep", ["sweep"]),
        ("catalogues", "`auto` on a penalty", penalties),
        ("crossed", "the backbone, with a third of the budget", [ours._replace(change="=backbone-third")]),
        ("crossed", "pycma", ["pycma"]),
        ("crossed", "annealing", ["annealing"]),
    ]
    for name, title, rivals in contests:
        own, theirs = (_best_medians(solvers, _REPORTED[name])[:, -1] for solvers in ([ours], rivals))
        feasible = _count(own < np.inf, own, np.where(theirs < np.inf, theirs, np.nan))
        yield f"{name} | {title} | {_count(ahead(own, theirs) >= 0, own, theirs)} | {feasible}"


def thousands(ours: Auto) -> Iterator[str]:
    yield "Against | Within 2%, or better, at a quarter of the budget | At its end"
    tasks = _REPORTED["thousands"]
    own, contests = _best_medians([ours], tasks), {rival: [rival] for rival in tasks[0].rivals}
    for title, rivals in (contests | {"the best of them": tasks[0].rivals}).items():
        theirs = _best_medians(rivals, tasks)
        is_near = _is_near(own, theirs)
        cells = (_count(is_near[:, at], own[:, at], theirs[:, at]) for at in (SHARES.index(0.25), -1))
        yield " | ".join([title, *cells])


def gaps(ours: Auto) -> Iterator[str]:
    yield "Gap left | At most 1.25 times its evaluations | Median ratio | The same, where the pattern is sparse"
    for gap in GAPS:
        runs, tasks = (store.read(ours), store.read("L-BFGS-B")), _reported(f"smooth.* gap {gap:g}$")
        # A run that never gets there counts as twice the budget.
        spent = [[np.median([2 if row[-2] else row[-1] for row in readings(r, task)]) for task in tasks] for r in runs]
        ratios, is_sparse = np.divide(*spent), ["dense" not in SMOOTH[re.split("[/ ]", t.name)[1]] for t in tasks]
        medians = f"{np.median(ratios):.2f} | {np.median(ratios[is_sparse]):.2f}"
        yield f"{gap:g} | {np.sum(ratios <= 1.25)} of {len(ratios)} | {medians}"


def rows(ours: Auto) -> Iterator[str]:
    yield "Row | Suites | Better, level, worse | Evaluations | Lead | p"
    for row in ablations.PURPOSES:
        tasks = ablations.tasks_for(row)
        found = duels(store.read(ours), store.read(ours._replace(change=f"-{row}")), tasks)
        if found:
            suites = ", ".join(dict.fromkeys(task.suite for task in tasks))
            yield f"{row} | {suites} | {verdict(list(found.values()))}"


def figures(ours: Auto) -> Iterator[str]:
    runs = store.read(ours)
    yield "Suite | Result"
    for suite, half in product(("cec2011", "cec2017"), ("tuning", "reporting")):
        tasks = [task for name, task in TASKS.items() if re.fullmatch(rf"{suite}/\d+", name) and task.half == half]
        own, rival = (_best_medians([solver], tasks)[:, -1] for solver in (ours, "ARRDE"))
        counts = f"{np.sum(ahead(own, rival) >= 0)}; {np.sum(_is_near(own, rival))}"
        yield f"{suite}, the {half} half of {len(tasks)}: level with ARRDE or better; within 2% | {counts}"
    for size in (10, 40, 160):
        errors = np.concatenate([*_finals(runs, rf"bbob/f\d+ {size}").values()])
        yield f"BBOB, {size} variables: share of targets | {np.mean(errors[:, None] <= _TARGETS):.3f}"
    for pattern in _SOLVABLE:
        errors = list(_medians(runs, pattern).values())
        yield f"{pattern.replace('/.*', '')}, of {len(errors)}: solved | {errors.count(0)}"
    early = (list(_medians(runs, "more-wild/.* residuals", share).values()).count(0) for share in (0.1, 0.25))
    yield "more-wild residuals: solved in 10; 25 (n + 1) | {}; {}".format(*early)
    for name, error in _medians(runs, "awkward/(thomson|lennard-jones|rosenbrock-chain|sharp-ridge)").items():
        yield f"{name}: error | {error:.2g}"


def official(ours: Auto) -> Iterator[str]:
    yield "Suite | Solved | Errors of the others"
    for suite in ("cec2010", "cec2013"):
        errors = _medians(store.read(ours), f"{suite}/.* official")
        others = [f"{name.split('/')[1].split()[0].upper()} {error:.3g}" for name, error in errors.items() if error]
        if errors:
            yield f"{suite} | {len(errors) - len(others)} of {len(errors)} | {'; '.join(others)}"


def write(ours: Auto) -> None:
    page = _PAGE.read_text()
    for table in (classes, level, discrete, thousands, gaps, rows, figures, official):
        heading, *lines = table(ours)
        text = "".join(f"| {line} |\n" for line in (heading, " | ".join(["---"] * (heading.count("|") + 1)), *lines))
        page = re.sub(rf"(<!-- {table.__name__} -->\n)(\|.*\n)*", rf"\g<1>{text}", page)
    _PAGE.write_text(page)
