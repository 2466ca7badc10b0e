"""scaleda run"""

import sys
import traceback
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import scaleda
from scaleda.cli import shared
from scaleda.common.writing import require_writable


def run(
    problem: Annotated[
        str | None, Argument(metavar="PROBLEM", help="A benchmark's name, file.py:function or module:function.")
    ] = None,
    command: Annotated[
        str | None, Option(help="A program that reads a point and prints its cost, in place of PROBLEM.")
    ] = None,
    persistent: Annotated[
        bool, Option("--persistent", help="Keep the program running: a line in, a line out.")
    ] = False,
    bounds: Annotated[
        Path | None, Option(metavar="FILE", help="A table of name, lower, upper, and optionally start and type.")
    ] = None,
    lower: Annotated[float | None, Option(help="The lower bound of every variable.")] = None,
    upper: Annotated[float | None, Option(help="The upper bound of every variable.")] = None,
    dimension: Annotated[int | None, Option(min=1, max=10**7, help="The number of variables.")] = None,
    method: Annotated[str, Option(help="One of those that 'scaleda list' shows.")] = "auto",
    option: Annotated[
        list[str] | None, Option("--option", "-o", metavar="KEY=VALUE", help="An option of the method.")
    ] = None,
    max_evals: Annotated[
        str | None, Option(metavar="N", help="The budget. By default 10,000 for each variable.")
    ] = None,
    target: Annotated[float | None, Option(help="Stop at this cost.")] = None,
    max_time: Annotated[float | None, Option(metavar="SECONDS", help="Stop after this time.")] = None,
    seed: Annotated[int | None, Option(help="The same seed gives the same run.")] = None,
    vectorized: Annotated[
        bool, Option("--vectorized", help="The function takes a point in each row of an array.")
    ] = False,
    maximize: Annotated[bool, Option("--maximize", help="Seek the highest value.")] = False,
    constraints: Annotated[
        int, Option(metavar="N", help="Values that follow the cost, each feasible at or below 0.")
    ] = 0,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    eval_timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="An evaluation fails after this time.")
    ] = None,
    on_error: Annotated[
        str, Option(metavar="raise|skip", help="Stop at a failed evaluation, or rank it last.")
    ] = "raise",
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Save here as the run goes, and resume from it.")
    ] = None,
    log: Annotated[Path | None, Option(metavar="FILE", help="Record every point and cost, as CSV.")] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the result, as JSON.")] = None,
    report: Annotated[Path | None, Option(metavar="FILE", help="Write a report, as one HTML page.")] = None,
    json: Annotated[bool, Option("--json", help="Print only the result, as JSON.")] = False,
    instance: Annotated[int, Option(help="The seed of a benchmark's shifts and rotations.")] = 0,
    data: shared.Data = None,
) -> None:
    """Minimise a benchmark, a Python function or a program."""
    with shared.plain_errors():
        shared.load_library()
        from scaleda.cli import problems

        files = {"--bounds": bounds, "--checkpoint": checkpoint, "--log": log, "--output": output, "--report": report}
        shared.require_distinct(files)
        for what, path in (("result", output), ("report", report)):
            if path is not None:
                require_writable(path, what)
        variables = None if bounds is None else scaleda.read_bounds(bounds)
        dimension = dimension or (len(variables.names) if variables else None)
        with shared.only_json() if json else nullcontext():
            fun = problems.objective(problem, command, persistent, dimension, instance, data)
            arguments = problems.bounds(fun, variables, lower, upper, dimension)
            with shared.workers_from(workers, scheduler) as pool:
                result = _minimize(
                    fun,
                    **arguments,
                    method=method,
                    options=problems.options(option or []),
                    max_evals=problems.count(max_evals),
                    target=target,
                    max_time=max_time,
                    seed=seed,
                    vectorized=vectorized or isinstance(fun, scaleda.benchmarks.Problem),
                    maximize=maximize,
                    constraints=constraints,
                    workers=pool,
                    eval_timeout=eval_timeout,
                    on_error=on_error,
                    checkpoint=checkpoint,
                    log=log,
                    progress=False if json else None,
                )
        _deliver(result, json, output, report)
    if result.status is scaleda.Status.INTERRUPTED:
        raise typer.Exit(shared.INTERRUPTED)
    if result.status is scaleda.Status.ERROR or not (abs(result.fun) < float("inf") and result.constr_violation == 0):
        raise typer.Exit(shared.FAILED)


def _minimize(fun: Any, **arguments: Any) -> Any:
    """The result; after an error in mid-run, the result so far."""
    from scaleda.kernels.jit import announce_compilation

    try:
        with announce_compilation():
            return scaleda.minimize(fun, **arguments)
    except Exception as error:
        result = getattr(error, "scaleda_result", None)
        if result is None:
            raise
        from scaleda.evaluation.objective import WrongShape
        from scaleda.evaluation.remote import WorkerLost

        error.__notes__.pop()  # it tells Python programs where the result is
        if isinstance(fun, scaleda.Command) or isinstance(error, WrongShape | WorkerLost | TimeoutError):
            print(f"error: {error}", file=sys.stderr)
        else:
            traceback.print_exception(error)
        return result


def _deliver(result: Any, json: bool, output: Path | None, report: Path | None) -> None:
    from scaleda.storage.results import to_json

    try:
        if output is not None:
            scaleda.save_result(result, output)
    finally:  # a full disk must not cost the answer
        shared.say(to_json(result) if json else repr(result))
    if report is not None:
        scaleda.write_report(result, report)
