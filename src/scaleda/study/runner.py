"""The running of a study: the jobs that its file still lacks go to workers, and each is stored as it ends."""

import sys
from collections.abc import Generator
from concurrent.futures import Executor
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from scaleda.common.messages import counted, warn
from scaleda.common.writing import PathLike
from scaleda.evaluation.watching.progress import new_bar, watched
from scaleda.evaluation.watching.signals import Shield
from scaleda.evaluation.workers.base import Workers, finished
from scaleda.evaluation.workers.evaluators import start_workers
from scaleda.evaluation.workers.remote import WorkerLost
from scaleda.rules import NONE, whole
from scaleda.study.jobs import Job, blank_row, perform
from scaleda.study.plan import Plan, find_plan, read_plan
from scaleda.study.store import Row, Store
from scaleda.study.table import import_pandas, load_study

if TYPE_CHECKING:
    import distributed
    import pandas


def run_study(
    plan: PathLike,
    output: PathLike,
    *,
    workers: "int | Executor | distributed.Client | None" = None,
    seeds: int | None = None,
    data: PathLike | None = None,
    progress: bool | None = None,
) -> "pandas.DataFrame":
    """Run a study, or resume one, and return its results.

    Each run is stored as it ends, so a study that is stopped loses only the runs that were under way. A stored run is
    repeated only if its settings have changed, or the file of the user's method that made it. A run that fails is
    stored with its error, and the study goes on. A warning then says how many have failed.

    Args:
        plan: The path of a TOML file, or the name of a plan that `scaleda list plans` shows.
        output: The file of results, which is created if it does not exist. By custom its name ends in `.jsonl`.
        workers: A number of processes (-1 for all cores), a `concurrent.futures.Executor`, or a Dask `Client`. The
            default is one process, apart from the caller's, so that a run which crashes cannot end the study.
        seeds: A number of seeds, counted from 0, in place of the plan's.
        data: A folder of official benchmark data, in place of the plan's.
        progress: Whether to show progress on the error output. By default it is shown in a terminal or a notebook.

    Returns:
        The table that `load_study` gives for `output`, with one row for each run.

    Raises:
        ValueError: If the plan has a mistake, whose line the message names, or `output` holds something else.
        OSError: If the plan cannot be read, or `output` cannot be written.
        ImportError: If the extra `study` is not installed. This is raised before anything runs.
    """
    import_pandas()
    seeds = (whole(1) | NONE).check("seeds", seeds)
    unfolded = read_plan(find_plan(plan), seeds, None if data is None else Path(data))
    complete(
        unfolded, Store(output, unfolded.title), workers, shows_progress=watched() if progress is None else progress
    )
    table = load_study(output)
    failed = table[table["failure"] != ""]
    if len(failed):
        first = failed.iloc[0]
        warn(f"{counted(len(failed), 'run')} of {len(table):,} failed; the first is {_describe(first.to_dict())}")
    return table


def complete(plan: Plan, store: Store, workers: object, *, shows_progress: bool) -> None:
    """Run the jobs of the plan that the store lacks, and add their rows to it.

    Progress is a bar where a person watches, and otherwise a line for each run. A failed run always gets its line.
    """
    waiting = [job for job in plan.jobs if job.fingerprint not in store.done]
    total = len(plan.jobs)
    done = total - len(waiting)
    bar = new_bar()
    bar.disable = not (shows_progress and watched())
    with (
        Shield().installed(),
        closing(start_workers(workers, plan.user_code)) as pool,
        closing(run_jobs(waiting, pool)) as rows,
        bar,
    ):
        task = bar.add_task(f"{done} of {total} runs", total=total, completed=done)
        for number, row in enumerate(rows, done + 1):
            store.add(row)
            bar.update(task, completed=number, description=f"{number} of {total} runs")
            if shows_progress and (row["failure"] or not watched()):
                print(f"[{number}/{total}] {_describe(row)}", file=sys.stderr)


def _describe(row: Row) -> str:
    outcome = f"failed: {row['failure']}" if row["failure"] else f"error {row['error']:.3g}"
    return f"{row['label']} on {row['problem']}, {row['dimension']} variables, seed {row['seed']}: {outcome}"


def run_jobs(jobs: list[Job], workers: Workers) -> Generator[Row, None, None]:
    """Yield a row for each job as it ends. A job whose worker dies is tried again, and has failed after its last try.

    On a cluster, one process may hold several jobs, and a crash loses them all. There each job has its last try alone,
    so that none is blamed for another's crash.
    """
    for _ in range(workers.tries - 1):
        jobs = yield from _attempt(jobs, workers)
    last_tries = [[job] for job in jobs] if workers.share_processes else [jobs]
    for together in last_tries:
        lost = yield from _attempt(together, workers)
        for job in lost:
            yield blank_row(job, "the run killed its worker on every try")


def _attempt(jobs: list[Job], workers: Workers) -> Generator[Row, None, list[Job]]:
    """Yield the rows of the jobs that end, and return the jobs whose worker died."""
    lost = []
    with closing(finished(workers, perform, jobs)) as results:
        for place, row in results:
            if isinstance(row, WorkerLost):
                lost.append(jobs[place])
            else:
                yield row
    return lost
