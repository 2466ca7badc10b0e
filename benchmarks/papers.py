"""Rewrites the tables of docs/reproduction.md from the stored studies: `python -m benchmarks.papers`."""

import re
import tomllib
from pathlib import Path
from typing import Any

import scaleda

HERE = Path(__file__).parent
_PAGE = HERE.parent / "docs" / "reproduction.md"
_ZERO = 1e-12


def _short(value: float) -> str:
    return "0" if value < _ZERO else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{3 if 100 <= value < 999.5 else 2}g}")


def _cell(runs: Any, published: float | None) -> str:
    if runs.empty:
        return "not run"
    if "tried" in runs:  # populations, in a bisection
        reached = runs["nfev"][runs["status"] == "TARGET"]
        return f"{_short(reached.mean())} ({len(reached)})" if len(reached) else "none"
    ours = max(_ZERO / 2, runs["error"].mean())
    if published is None:
        return _short(ours)
    text, ratio = f"{_short(ours)} / {_short(published)}", max(_ZERO, ours) / max(_ZERO, published)
    return text if 0.5 <= ratio <= 2 else f"**{text}**"


def _table(plan: str, rows: list[str], only: str = "", **columns: list[float]) -> str:
    """A run counts in a cell if its label, problem and size have all the words of that row and column, and `only`."""
    runs = scaleda.load_study(HERE / "studies" / f"{plan}.jsonl")
    words = [set(re.split(r"[ /]|-(?=\d)", f"{run.label} {run.problem} {run.dimension}")) for run in runs.itertuples()]
    lines = [
        ["", *(re.sub(r"^\S+ (?=\w+=)|\w+=(?=[a-z])", "", name) for name in columns)],
        ["---"] * (1 + len(columns)),
    ]
    for place, row in enumerate(rows):
        lines.append([str(row)])
        for name, published in columns.items():
            chosen = [own >= set(f"{row} {name} {only}".split()) for own in words]
            lines[-1].append(_cell(runs[chosen], published[place] if published else None))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    page = _PAGE.read_text()
    for name, table in tomllib.loads((HERE / "published.toml").read_text()).items():
        if (HERE / "studies" / f"{table.setdefault('plan', name)}.jsonl").exists():
            page = re.sub(rf"(<!-- {name} -->\n)(\|.*\n)*", rf"\g<1>{_table(**table)}", page)
    _PAGE.write_text(page)
