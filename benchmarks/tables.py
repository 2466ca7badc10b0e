"""The tables of docs/benchmarks.md, from the store. Each stands after a comment that names it."""

import re
from collections.abc import Iterator

import numpy as np

from benchmarks import store
from benchmarks.classes import CLASSES, TASKS
from benchmarks.comparison import ahead, duels, readings, verdict
from benchmarks.ours import ROOT, Auto
from benchmarks.rivals import RIVALS

_PAGE = ROOT / "docs" / "benchmarks.md"
_RELEASES = [Auto("93dc77e"), Auto("c1a365d")]
_REPORTED = {name: [t for t in tasks if t.half == "reporting" and not t.long] for name, tasks in CLASSES.items()}
_SOLVABLE = ("cec2006/.*", "more-wild/.* cost", "more-wild/.* residuals", "nist/.* cost", "nist/.* residuals")
_TARGETS = np.logspace(2, -8, 51)  # COCO's


def _finals(runs: store.Runs, pattern: str) -> dict[str, np.ndarray]:
    found = {name: readings(runs, task) for name, task in TASKS.items() if re.fullmatch(pattern, name)}
    return {name: table[:, -2] for name, table in found.items() if len(table)}


def _medians(runs: store.Runs, pattern: str) -> dict[str, float]:
    return {name: float(np.median(finals)) for name, finals in _finals(runs, pattern).items()}


def classes(ours: Auto) -> Iterator[str]:
    yield "Class | Against | Better, level, worse | Evaluations | Lead | p"
    for name, tasks in _REPORTED.items():
        for other in (*_RELEASES, *RIVALS):
            if found := duels(store.read(ours), store.read(other), tasks):
                yield f"{name} | {other} | {verdict(list(found.values()))}"


def rows(ours: Auto) -> Iterator[str]:
    yield " | ".join(["Row", *_REPORTED])
    whole = store.read(ours)
    for path in sorted(store.KEPT.glob(f"{ours}[+-]*.csv"), key=lambda path: path.stem.replace("+", "~")):
        change, cells = path.stem.removeprefix(str(ours)), []
        changed = store.read(ours._replace(change=change))
        affected = {run.task for key, run in changed.items() if run.readings != whole[key].readings}
        for tasks in _REPORTED.values():
            differing = [task for task in tasks if task.name in affected]
            found = duels(*((whole, changed) if change[0] == "-" else (changed, whole)), differing)
            worth = verdict(list(found.values())) if found else None
            mark = "**" if worth and worth.p_value < 0.05 else ""
            cells.append(f"{mark}{worth.lead:+.2f}{mark} ({len(found)})" if worth else "")
        yield " | ".join([change.removeprefix("-"), *cells])


def figures(ours: Auto) -> Iterator[str]:
    def column(runs: store.Runs) -> Iterator[tuple[str, str]]:
        for suite in ("cec2011", "cec2017"):
            own, rival = (np.array([*_medians(each, rf"{suite}/\d+").values()]) for each in (runs, store.read("ARRDE")))
            counts = np.sum(ahead(own, rival) >= 0), np.sum(own <= rival + 0.02 * abs(rival))
            yield f"{suite}, of {len(own)}: level with ARRDE or better; within 2%", "{}; {}".format(*counts)
        for size in (10, 40):
            errors = np.concatenate([*_finals(runs, rf"bbob/f\d+ {size}").values()])
            yield f"BBOB, {size} variables: share of targets", f"{np.mean(errors[:, None] <= _TARGETS):.3f}"
        for pattern in _SOLVABLE:
            errors = list(_medians(runs, pattern).values())
            yield f"{pattern.replace('/.*', '')}, of {len(errors)}: solved", str(errors.count(0))
        for name, error in _medians(runs, "awkward/(thomson|lennard-jones|rosenbrock-chain|sharp-ridge)").items():
            yield f"{name}: error", f"{error:.2g}"

    yield " | ".join(["", *map(str, (ours, *_RELEASES))])
    for cells in zip(*(column(store.read(solver)) for solver in (ours, *_RELEASES)), strict=True):
        yield " | ".join([cells[0][0], *(value for _, value in cells)])


def official(ours: Auto) -> Iterator[str]:
    yield "Suite | Solved | Median errors of the others"
    for suite in ("cec2010", "cec2013"):
        errors = _medians(store.read(ours), f"{suite}/.* official")
        others = [f"{name.split('/')[1].split()[0].upper()} {error:.3g}" for name, error in errors.items() if error]
        if errors:
            yield f"{suite} | {len(errors) - len(others)} of {len(errors)} | {'; '.join(others)}"


def write(ours: Auto, earlier: Auto | None = None) -> None:
    """The tables whose runs take an hour may be those of an `earlier` version."""
    page = _PAGE.read_text()
    for table in (classes, rows, figures, official):
        heading, *lines = table(earlier if earlier and table in (rows, official) else ours)
        text = "".join(f"| {line} |\n" for line in (heading, " | ".join(["---"] * (heading.count("|") + 1)), *lines))
        page = re.sub(rf"(<!-- {table.__name__} -->\n)(\|.*\n)*", rf"\g<1>{text}", page)
    _PAGE.write_text(page)
