"""The command `scaleda run`, which turns its options into a call of `minimize`, and prints and saves the result.

An error in the middle of a run is reported, and the result so far is still delivered. Modules that need the numerical
libraries are imported inside the functions, so that `--help` does not wait for them.
"""

import sys
import traceback
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

import scaleda
from scaleda.cli import flags, shared
from scaleda.common.writing import require_writable

EXAMPLES = """Examples:
  scaleda run cec2010/f14 --max-evals 300000 --report run.html
  scaleda run model.py:cost --lower -5 --upper 5 --dimension 100
  scaleda run model.py:residuals --bounds parameters.xlsx --terms squares
  scaleda run --command "solver deck.inp" --template deck.inp --output-file deck.out \\
      --pattern "MASS = (\\S+)" --bounds bounds.csv --workers 16 --asynchronous --checkpoint run.ckpt"""


def run(
    problem: Annotated[
        str | None, Argument(metavar="PROBLEM", help="A benchmark's name, file.py:function or module:function.")
    ] = None,
    vectorized: Annotated[
        bool, flags.objective("The function takes a point in each row of an array.", "--vectorized")
    ] = False,
    maximize: flags.Maximize = False,
    terms: flags.Terms = None,
    constraints: flags.Constraints = "0",
    instance: Annotated[int, flags.objective("The seed of a benchmark's shifts and rotations.", metavar="N")] = 0,
    data: Annotated[Path | None, flags.objective(shared.DATA, metavar="FOLDER")] = None,
    command: Annotated[
        str | None, flags.program("It is given a point and prints its cost, in place of PROBLEM.", metavar="WORDS")
    ] = None,
    persistent: Annotated[bool, flags.program("Keep it running: a line in, a line out.", "--persistent")] = False,
    template: Annotated[
        list[Path] | None,
        flags.program(
            "An input file, in which {{name}} stands for a value. May be repeated.",
            "--template",
            "--templates",
            metavar="FILE",
        ),
    ] = None,
    output_file: Annotated[str | None, flags.program("The file in which it writes its cost.", metavar="NAME")] = None,
    pattern: Annotated[
        str | None, flags.program("A regular expression whose group holds the cost.", metavar="REGEX")
    ] = None,
    bounds: flags.Bounds = None,
    lower: flags.Lower = None,
    upper: flags.Upper = None,
    dimension: flags.Dimension = None,
    method: Annotated[str, flags.search("One of those that 'scaleda list' shows.", metavar="NAME")] = "auto",
    option: Annotated[
        list[str] | None, flags.search("An option of the method.", "--option", "-o", metavar="KEY=VALUE")
    ] = None,
    max_evals: flags.MaxEvals = None,
    target: flags.Target = None,
    max_time: Annotated[float | None, flags.search("Stop after this time.", metavar="SECONDS")] = None,
    patience: flags.Patience = None,
    seed: flags.Seed = None,
    evaluated: flags.Evaluated = None,
    workers: Annotated[int | None, flags.workers(shared.WORKERS, metavar="N")] = None,
    scheduler: Annotated[str | None, flags.workers(shared.SCHEDULER, metavar="ADDRESS")] = None,
    asynchronous: Annotated[
        bool, flags.workers("No worker waits for another; a run cannot be repeated exactly.", "--asynchronous")
    ] = False,
    eval_timeout: Annotated[
        float | None, flags.workers("An evaluation fails after this time.", metavar="SECONDS")
    ] = None,
    on_error: Annotated[
        str, flags.workers("Stop at a failed evaluation, or rank it last.", metavar="raise|skip")
    ] = "raise",
    checkpoint: Annotated[
        Path | None, flags.files("Save here as the run goes, and resume from it.", metavar="FILE")
    ] = None,
    log: Annotated[Path | None, flags.files("Record every point and cost, as CSV.", metavar="FILE")] = None,
    output: Annotated[Path | None, flags.files("Write the result, as JSON.", metavar="FILE")] = None,
    report: Annotated[Path | None, flags.files("Write a report, as one HTML page.", metavar="FILE")] = None,
    json: Annotated[bool, flags.files("Print only the result, as JSON.", "--json")] = False,
) -> None:
    """Minimise a benchmark, a Python function or a program."""
    with shared.plain_errors():
        shared.load_library()
        from scaleda.cli import problems

        _check_files(
            bounds=bounds,
            templates=template or [],
            evaluated=evaluated,
            checkpoint=checkpoint,
            log=log,
            output=output,
            report=report,
        )
        variables = None if bounds is None else scaleda.read_bounds(bounds)
        if not dimension:
            dimension = len(variables.names) if variables else None
        with shared.only_json() if json else nullcontext():
            program = {"persistent": persistent, "templates": template or (), "output": output_file, "pattern": pattern}
            fun = problems.objective(problem, command, program, dimension, instance, data)
            bounds_arguments = problems.bounds(fun, variables, lower, upper, dimension)
            with shared.workers_from(workers, scheduler) as pool:
                result = _minimize(
                    fun,
                    **bounds_arguments,
                    method=method,
                    options=problems.options(option or []),
                    max_evals=problems.count(max_evals),
                    target=target,
                    max_time=max_time,
                    patience=problems.count(patience),
                    seed=seed,
                    evaluated=evaluated,
                    vectorized=vectorized or isinstance(fun, scaleda.benchmarks.Problem),
                    maximize=maximize,
                    terms=terms,
                    constraints=problems.constraints(constraints),
                    asynchronous=asynchronous,
                    workers=pool,
                    eval_timeout=eval_timeout,
                    on_error=on_error,
                    checkpoint=checkpoint,
                    log=log,
                    progress=False if json else None,
                )
        _deliver(result, json, output, report)
    _exit_unless_solved(result)


def _check_files(
    *,
    bounds: Path | None,
    templates: list[Path],
    evaluated: Path | None,
    checkpoint: Path | None,
    log: Path | None,
    output: Path | None,
    report: Path | None,
) -> None:
    """Refuse files that would overwrite each other, and a result or a report that could not be written."""
    files = {"--bounds": bounds, "--checkpoint": checkpoint, "--log": log, "--output": output, "--report": report}
    shared.require_distinct(files)
    for template in templates:
        shared.require_distinct(files | {"--template": template})
    # A log or a checkpoint may be read as earlier evaluations too, since a run only adds to it.
    shared.require_distinct({"--evaluated": evaluated, "--output": output, "--report": report})
    if output is not None:
        require_writable(output, "result")
    if report is not None:
        require_writable(report, "report")


def _minimize(fun: Any, **arguments: Any) -> Any:
    """Return the result of `minimize`. If an error ends the run, report it and return the result so far."""
    from scaleda.kernels.jit import announce_compilation

    try:
        with announce_compilation():
            return scaleda.minimize(fun, **arguments)
    except Exception as error:
        result = getattr(error, "scaleda_result", None)
        if result is None:
            raise
        _print_error(error, fun, arguments["eval_timeout"])
        return result


def _print_error(error: Exception, fun: Any, eval_timeout: float | None) -> None:
    """Print the error that ended a run, with advice for the command line in place of its notes for Python programs."""
    from scaleda.evaluation.loop import SKIP_HINT
    from scaleda.evaluation.workers.remote import WorkerLost
    from scaleda.problem.description import WrongShape

    error.__notes__.pop()  # The last note tells Python programs where the result is.
    could_be_skipped = SKIP_HINT in error.__notes__
    if could_be_skipped:
        error.__notes__.remove(SKIP_HINT)
    # These errors do not, as a rule, come from the user's Python code, so a traceback would not help.
    has_timed_out = eval_timeout is not None and isinstance(error, TimeoutError)
    if has_timed_out or isinstance(fun, scaleda.Command) or isinstance(error, WrongShape | WorkerLost):
        print(f"error: {error}", file=sys.stderr)
    else:
        traceback.print_exception(error)
    if could_be_skipped:
        print("To rank failed evaluations last and go on, add --on-error skip.", file=sys.stderr)


def _deliver(result: Any, json: bool, output: Path | None, report: Path | None) -> None:
    """Print the result, as JSON if `json` is set, and write the files that were asked for."""
    from scaleda.storage.results import to_json

    try:
        if output is not None:
            scaleda.save_result(result, output)
    finally:  # A full disk must not cost the answer.
        shared.say(to_json(result) if json else repr(result))
    if report is not None:
        scaleda.write_report(result, report)


def _exit_unless_solved(result: Any) -> None:
    """Exit with an error code if the run was interrupted, ended in an error, or has no feasible and finite result."""
    if result.status is scaleda.Status.INTERRUPTED:
        raise typer.Exit(shared.INTERRUPTED)
    has_solution = abs(result.fun) < float("inf") and result.constr_violation == 0
    if result.status is scaleda.Status.ERROR or not has_solution:
        raise typer.Exit(shared.FAILED)
