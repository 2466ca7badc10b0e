"""Which jobs are blamed when a worker dies."""

from concurrent.futures import Future

import pytest

from scaleda.evaluation.workers.remote import WorkerLost
from scaleda.study.jobs import Job, Subject, blank_row
from scaleda.study.runner import run_jobs

JOBS = [Job("umda", "umda", {}, Subject("sphere", "mcc/f1", 2), seed, 10) for seed in range(5)]


class CrashingWorkers:
    """The job with seed 2 kills its process. If jobs share a process, all that were sent with it are lost too."""

    def __init__(self, tries, share_processes):
        self.tries = tries
        self.share_processes = share_processes
        self.sent = []

    def submit(self, task, jobs):
        self.sent += [job.seed for job in jobs]
        futures = [Future() for _ in jobs]
        for job, future in zip(jobs, futures, strict=True):
            if JOBS[2] in (jobs if self.share_processes else [job]):
                future.set_exception(WorkerLost())
            else:
                future.set_result(blank_row(job))
        return futures


@pytest.mark.parametrize("share_processes", [True, False])
@pytest.mark.parametrize("tries", [2, 3])
def test_only_the_job_that_kills_its_worker_fails(tries, share_processes):
    workers = CrashingWorkers(tries, share_processes)
    rows = list(run_jobs(JOBS, workers))
    assert sorted(row["seed"] for row in rows) == [0, 1, 2, 3, 4]
    assert [row["seed"] for row in rows if row["failure"]] == [2]
    assert workers.sent.count(2) == tries
