"""Running a plan's jobs, here or on workers."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

from scaleda.evaluation.workers.base import finished
from scaleda.evaluation.workers.evaluators import start_workers
from scaleda.evaluation.workers.remote import WorkerLost
from scaleda.study.jobs import Functions, Job, Row, blank_row, perform


def run_jobs(jobs: list[Job], functions: Functions, workers: Any) -> Generator[Row, None, None]:
    """A row for each job, as it ends. Even one worker is a process of its own, so that a crash is survived."""
    with closing(start_workers(workers, functions)) as pool:
        for _ in range(pool.tries):
            sent, jobs = jobs, []
            for place, row in finished(pool, perform, sent):
                if isinstance(row, WorkerLost):
                    jobs.append(sent[place])
                else:
                    yield row
    for job in jobs:
        yield blank_row(job, "the run killed its worker on every try")
