"""scaleda study"""

import sys
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from statistics import median
from typing import Annotated, Any

from typer import Argument, Option

import scaleda
from scaleda.cli import shared
from scaleda.common.messages import counted, unknown
from scaleda.common.writing import require_writable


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
) -> None:
    """Run methods × problems × sizes × seeds. The same command resumes a study that was stopped."""
    with shared.plain_errors():
        from scaleda.rules import one_of
        from scaleda.study.plan import read_plan
        from scaleda.study.store import Store, read_rows

        one_of("holm", "hochberg").check("--correction", correction)
        path, output = _find(plan), output or Path(plan).with_name(Path(plan).name.removesuffix(".toml") + ".jsonl")
        shared.require_distinct({"the plan": path, "--output": output, "--report": report})
        unfolded = read_plan(path, seeds, data)
        if check:
            cells = dict.fromkeys((*job.cell[:3], job.max_evals) for job in unfolded.jobs)
            lines = ("{}: {}, {} variables, {:,} evaluations".format(*cell) for cell in cells)
            shared.say("\n".join([*lines, counted(len(unfolded.jobs), "run")]))
            return
        if report is not None:
            require_writable(report, "report")
            from scaleda.report.study import write_study_report
        store = Store(output, unfolded.title)
        with shared.workers_from(workers, scheduler) as pool:
            _run(unfolded, store, pool)
        shared.say(f"{_medians(read_rows(output)[1])}\n\nThe results are in {output}")
        if report is not None:
            write_study_report(scaleda.load_study(output), report, correction)
            shared.say(f"The report is {report}")


def _find(plan: str) -> Path:
    from scaleda.study.plan import SHIPPED, shipped_plans

    if Path(plan).is_file() or plan.endswith(".toml"):
        return Path(plan)
    if plan not in shipped_plans():
        raise ValueError(f"there is no such file, and it is an {unknown('plan', plan, shipped_plans())}")
    return SHIPPED / f"{plan}.toml"


def _run(plan: Any, store: Any, workers: Any) -> None:
    from scaleda.evaluation.watching.progress import new_bar, watched
    from scaleda.evaluation.watching.signals import Shield
    from scaleda.study.runner import run_jobs

    waiting = [job for job in plan.jobs if job.fingerprint not in store.done]
    total, done = len(plan.jobs), len(plan.jobs) - len(waiting)
    with Shield().installed(), new_bar() as bar, closing(run_jobs(waiting, plan.functions, workers)) as rows:
        task = bar.add_task(f"{done} of {total} runs", total=total, completed=done, visible=watched())
        for number, row in enumerate(rows, done + 1):
            store.add(row)
            bar.update(task, completed=number, description=f"{number} of {total} runs")
            if row["failure"] or not watched():
                outcome = f"failed: {row['failure']}" if row["failure"] else f"error {row['error']:.3g}"
                run = f"{row['label']} on {row['problem']}, {row['dimension']} variables, seed {row['seed']}"
                print(f"[{number}/{total}] {run}: {outcome}", file=sys.stderr)


def _medians(rows: list[dict[str, Any]]) -> str:
    from scaleda.study.table import natural

    cells = defaultdict(list)
    for row in rows:
        cells[row["problem"], row["dimension"], row["label"]].append(row)
    table = [("problem", "variables", "method", "median error", "runs")]
    for (problem, dimension, label), runs in sorted(cells.items(), key=lambda item: list(map(natural, item[0]))):
        errors = [run["error"] for run in runs if not run["failure"]]
        failed = f" ({len(runs) - len(errors)} failed)" if len(errors) < len(runs) else ""
        table.append(
            (problem, str(dimension), label, f"{median(errors):.3g}" if errors else "-", f"{len(runs)}{failed}")
        )
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in table)
