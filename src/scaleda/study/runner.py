"""Running a plan's jobs, here or on workers."""

from collections.abc import Generator
from contextlib import closing
from typing import Any

from scaleda.evaluation import start_workers
from scaleda.evaluation.parallel import as_finished
from scaleda.evaluation.remote import WorkerLost
from scaleda.study.jobs import Functions, Job, Row, blank_row, perform


def run_jobs(jobs: list[Job], functions: Functions, workers: Any) -> Generator[Row, None, None]:
    """A row for each job, as it ends. Even one worker is a process of its own, so that a crash is survived."""
    with closing(start_workers(workers, functions)) as pool:
        for attempt in range(1, pool.tries + 1):
            futures, jobs = {pool.submit(perform, job): job for job in jobs}, []
            for future in as_finished(futures):
                try:
                    yield pool.result(future)
                except WorkerLost:
                    jobs.append(futures[future])
                    if attempt == pool.tries:
                        yield blank_row(futures[future], "the run killed its worker on every try")
