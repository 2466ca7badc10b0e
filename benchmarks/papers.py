"""Rewrites the tables of docs/reproduction.md from the studies' results: `python benchmarks/papers.py FOLDER`."""

import re
import sys
import tomllib
from pathlib import Path

import scaleda

PAGE = Path(__file__).parents[1] / "docs" / "reproduction.md"
ZERO = 1e-12


def short(value):
    return "0" if value < ZERO else re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.{3 if 100 <= value < 999.5 else 2}g}")


def errors_in(runs, row, column):
    """A row is a problem, a number of variables, or the last option in a label."""
    by_row = (runs["problem"].str.split("/").str[-1] == row) | (runs["dimension"] == row)
    return runs["error"][(by_row & (runs["label"] == column)) | (runs["label"] == f"{column} {row}")]


def cell(errors, published):
    if errors.empty:
        return f"not run / {short(published)}"
    ours, theirs = max(ZERO, errors.mean()), max(ZERO, published)
    text = f"{short(errors.mean())} / {short(published)}"
    text = f"**{text}**" if max(ours / theirs, theirs / ours) > 2 else text
    return text + (f" ({len(errors)})" if len(errors) < 5 else "")


def table(runs, rows, columns):
    lines = [
        ["", *(re.sub(r"^\w+ (?=\w+=)|\w+=(?=[a-z])", "", column) for column in columns)],
        ["---"] * (1 + len(columns)),
    ]
    for place, row in enumerate(rows):
        lines.append([str(row), *(cell(errors_in(runs, row, name), columns[name][place]) for name in columns)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


if __name__ == "__main__":
    page = PAGE.read_text()
    for plan, columns in tomllib.loads(Path(__file__).with_name("published.toml").read_text()).items():
        if (results := Path(sys.argv[1]) / f"{plan}.jsonl").exists():
            rows = columns.pop("rows")
            text = table(scaleda.load_study(results), rows, columns)
            page = re.sub(rf"(^## .*\(`{plan}`\)\n\n)(\|.*\n)*", rf"\g<1>{text}", page, flags=re.MULTILINE)
    PAGE.write_text(page)
