"""The command `scaleda study`. It imports the library only when it runs, so that help comes at once."""

from collections import defaultdict
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import scaleda
from scaleda.cli import shared
from scaleda.cli.report import Tables
from scaleda.common.messages import counted, warn
from scaleda.common.writing import require_writable
from scaleda.rules import one_of

if TYPE_CHECKING:
    from scaleda.study.plan import Plan
    from scaleda.study.store import Row


def study(
    plan: Annotated[str, Argument(metavar="PLAN", help="A TOML file, or a plan that 'scaleda list plans' shows.")],
    output: Annotated[
        Path | None, Option("--output", "-o", metavar="FILE", help="The results. By default PLAN, as .jsonl.")
    ] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write the analyses, as one HTML page.")] = None,
    seeds: Annotated[int | None, Option(min=1, metavar="N", help="Seeds, in place of the plan's.")] = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    data: shared.Data = None,
    correction: shared.Correction = "holm",
    check: Annotated[bool, Option("--check", help="Only check the plan, and list what it would run.")] = False,
    tables: Tables = None,
) -> None:
    """Run methods × problems × sizes × seeds. The same command resumes a study that was stopped."""
    with shared.plain_errors():
        from scaleda.study.plan import find_plan, read_plan
        from scaleda.study.runner import complete
        from scaleda.study.store import Store, mixed_code, read_rows

        one_of("holm", "hochberg").check("--correction", correction)
        path = find_plan(plan)
        if output is None:
            output = Path(plan).with_name(Path(plan).name.removesuffix(".toml") + ".jsonl")
        shared.require_distinct({"the plan": path, "--output": output, "--report": report, "--tables": tables})
        unfolded = read_plan(path, seeds, data)
        if check:
            shared.say(_listing(unfolded))
            return
        _prepare_analyses(report, tables)

        store = Store(output, unfolded.title)
        with shared.workers_from(workers, scheduler) as pool:
            complete(unfolded, store, pool, shows_progress=True)
        _, rows = read_rows(output)
        shared.say(f"{_medians(rows)}\n\nThe results are in {output}")

        if report is not None or tables is not None:
            _write_analyses(output, report, tables, correction)
        else:  # The analyses would give this warning themselves.
            caution = mixed_code((row["label"], row.get("code")) for row in rows)
            if caution:
                warn(caution)


def _listing(plan: "Plan") -> str:
    """Return a line for each method on each problem, and the number of runs."""
    lines = [
        f"{job.label}: {job.subject.name}, {job.subject.dimension} variables, {job.max_evals:,} evaluations"
        for job in plan.jobs
    ]
    return "\n".join([*dict.fromkeys(lines), counted(len(plan.jobs), "run")])


def _prepare_analyses(report: Path | None, tables: Path | None) -> None:
    """Fail now, and not after the runs, if the analyses could not be made or written."""
    if report is None and tables is None:
        return
    from scaleda.report.study import require_extra
    from scaleda.report.tables import prepare_folder

    require_extra()
    if report is not None:
        require_writable(report, "report")
    if tables is not None:
        prepare_folder(tables)


def _write_analyses(results: Path, report: Path | None, tables: Path | None, correction: str) -> None:
    from scaleda.report.study import write_study_report

    write_study_report(scaleda.load_study(results), report, correction, tables=tables)
    if report is not None:
        shared.say(f"The report is {report}")
    if tables is not None:
        shared.say(f"The tables are in {tables}")


def _medians(rows: "list[Row]") -> str:
    """Return a table of each method's median error on each problem, as aligned text."""
    from scaleda.study.table import natural

    groups = defaultdict(list)
    for row in rows:
        groups[row["problem"], row["dimension"], row["label"]].append(row)
    table = [("problem", "variables", "method", "median error", "runs")]
    for problem, dimension, label in sorted(groups, key=lambda key: list(map(natural, key))):
        runs = groups[problem, dimension, label]
        errors = [run["error"] for run in runs if not run["failure"]]
        typical = f"{median(errors):.3g}" if errors else "-"
        failed = f" ({len(runs) - len(errors)} failed)" if len(errors) < len(runs) else ""
        table.append((problem, str(dimension), label, typical, f"{len(runs)}{failed}"))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)
