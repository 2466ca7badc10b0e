"""The runs: a CSV file for each solver, and in it a line for each run.

The repository keeps the rivals' runs, and those of `auto` that the manual's tables use. Runs of any other version of
`auto` go to the folder `results/`, which git ignores.
"""

import csv
from pathlib import Path
from typing import NamedTuple, Self

from benchmarks.meter import SHARES
from benchmarks.ours import ROOT, Auto

KEPT, DRAFTS = ROOT / "benchmarks" / "runs", ROOT / "results" / "runs"
_HEADING = ["task (scoreboard 1)", "seed", "spent", "rows", *map(str, SHARES)]

Solver = Auto | str


class Run(NamedTuple):
    task: str
    seed: int
    spent: float  # as a share of the budget
    rows: list[str]  # of `auto`'s table, that had a turn
    readings: list[float]  # at each of the `SHARES`

    @classmethod
    def parse(cls, cells: list[str]) -> Self:
        return cls(cells[0], int(cells[1]), float(cells[2]), cells[3].split("|"), list(map(float, cells[4:])))

    def cells(self) -> list[object]:
        return [self.task, self.seed, f"{self.spent:.4g}", "|".join(self.rows), *(f"{x:.9g}" for x in self.readings)]


Runs = dict[tuple[str, int], Run]


def _path(solver: Solver) -> Path:
    name = f"{str(solver).replace(':', '')}.csv"
    is_kept = not isinstance(solver, Auto) or (KEPT / name).exists()
    return (KEPT if is_kept else DRAFTS) / name


def read(solver: Solver) -> Runs:
    """Leaving out a row that never had a turn changes nothing, so the whole table's run stands for that one."""
    runs: Runs = {}
    if isinstance(solver, Auto) and solver.change.startswith("-"):
        runs = {key: run for key, run in read(solver._replace(change="")).items() if solver.change[1:] not in run.rows}
    if (path := _path(solver)).exists():
        heading, *lines = csv.reader(path.read_text().splitlines())
        if heading != _HEADING:
            raise ValueError(f"{path} has the heading {heading}, and not {_HEADING}")
        runs |= {(run.task, run.seed): run for run in map(Run.parse, lines)}
    return runs


def add(solver: Solver, run: Run) -> None:
    (path := _path(solver)).parent.mkdir(parents=True, exist_ok=True)
    lines = [run.cells()] if path.exists() else [_HEADING, run.cells()]
    with path.open("a", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(lines)


def kept_auto() -> Auto:
    """Return the version of `auto` whose runs the repository keeps for the manual."""
    (path,) = KEPT.glob("auto@" + "[0-9a-f]" * 7 + ".csv")
    return Auto(path.stem.removeprefix("auto@"))
