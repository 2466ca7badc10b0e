"""scaleda run"""

import sys
import traceback
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import scaleda
from scaleda.cli import shared
from scaleda.common.writing import require_writable


def _option(panel: str, help: str, *names: str, metavar: str | None = None, **more: Any) -> Any:
    return Option(*names, help=help, metavar=metavar, rich_help_panel=panel, **more)


_objective, _program, _variables, _search, _workers, _files = (
    partial(_option, panel)
    for panel in (
        "The objective",
        "A program as the objective",
        "The variables",
        "The search",
        "Workers and failures",
        "Files",
    )
)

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
        bool, _objective("The function takes a point in each row of an array.", "--vectorized")
    ] = False,
    maximize: Annotated[bool, _objective("Seek the highest value.", "--maximize")] = False,
    terms: Annotated[
        str | None, _objective("It gives residuals, or the parts of a sum.", metavar="squares|sum")
    ] = None,
    constraints: Annotated[
        str, _objective("Values that follow the cost, each feasible at or below 0.", metavar="N|NAME,NAME")
    ] = "0",
    instance: Annotated[int, _objective("The seed of a benchmark's shifts and rotations.", metavar="N")] = 0,
    data: Annotated[Path | None, _objective(shared.DATA, metavar="FOLDER")] = None,
    command: Annotated[
        str | None, _program("It is given a point and prints its cost, in place of PROBLEM.", metavar="WORDS")
    ] = None,
    persistent: Annotated[bool, _program("Keep it running: a line in, a line out.", "--persistent")] = False,
    template: Annotated[
        list[Path] | None,
        _program(
            "An input file, in which {{name}} stands for a value. May be repeated.",
            "--template",
            "--templates",
            metavar="FILE",
        ),
    ] = None,
    output_file: Annotated[str | None, _program("The file in which it writes its cost.", metavar="NAME")] = None,
    pattern: Annotated[
        str | None, _program("A regular expression whose group holds the cost.", metavar="REGEX")
    ] = None,
    bounds: Annotated[
        Path | None, _variables("A sheet of name, lower, upper, and optionally more.", metavar="FILE")
    ] = None,
    lower: Annotated[float | None, _variables("The lower bound of every variable.", metavar="X")] = None,
    upper: Annotated[float | None, _variables("The upper bound of every variable.", metavar="X")] = None,
    dimension: Annotated[int | None, _variables("The number of variables.", metavar="N", min=1, max=10**7)] = None,
    method: Annotated[str, _search("One of those that 'scaleda list' shows.", metavar="NAME")] = "auto",
    option: Annotated[
        list[str] | None, _search("An option of the method.", "--option", "-o", metavar="KEY=VALUE")
    ] = None,
    max_evals: Annotated[str | None, _search("The budget. By default 10,000 for each variable.", metavar="N")] = None,
    target: Annotated[float | None, _search("Stop at this cost.", metavar="COST")] = None,
    max_time: Annotated[float | None, _search("Stop after this time.", metavar="SECONDS")] = None,
    seed: Annotated[int | None, _search("The same seed gives the same run.", metavar="N")] = None,
    workers: Annotated[int | None, _workers(shared.WORKERS, metavar="N")] = None,
    scheduler: Annotated[str | None, _workers(shared.SCHEDULER, metavar="ADDRESS")] = None,
    asynchronous: Annotated[
        bool, _workers("No worker waits for another; a run cannot be repeated exactly.", "--asynchronous")
    ] = False,
    eval_timeout: Annotated[float | None, _workers("An evaluation fails after this time.", metavar="SECONDS")] = None,
    on_error: Annotated[str, _workers("Stop at a failed evaluation, or rank it last.", metavar="raise|skip")] = "raise",
    checkpoint: Annotated[Path | None, _files("Save here as the run goes, and resume from it.", metavar="FILE")] = None,
    log: Annotated[Path | None, _files("Record every point and cost, as CSV.", metavar="FILE")] = None,
    output: Annotated[Path | None, _files("Write the result, as JSON.", metavar="FILE")] = None,
    report: Annotated[Path | None, _files("Write a report, as one HTML page.", metavar="FILE")] = None,
    json: Annotated[bool, _files("Print only the result, as JSON.", "--json")] = False,
) -> None:
    """Minimise a benchmark, a Python function or a program."""
    with shared.plain_errors():
        shared.load_library()
        from scaleda.cli import problems

        files = {"--bounds": bounds, "--checkpoint": checkpoint, "--log": log, "--output": output, "--report": report}
        for source in [None, *(template or [])]:
            shared.require_distinct(files | {"--template": source})
        for what, path in (("result", output), ("report", report)):
            if path is not None:
                require_writable(path, what)
        variables = None if bounds is None else scaleda.read_bounds(bounds)
        dimension = dimension or (len(variables.names) if variables else None)
        with shared.only_json() if json else nullcontext():
            program = {"persistent": persistent, "templates": template or (), "output": output_file, "pattern": pattern}
            fun = problems.objective(problem, command, program, dimension, instance, data)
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
        from scaleda.evaluation.loop import SKIP_HINT
        from scaleda.evaluation.workers.remote import WorkerLost
        from scaleda.problem.description import WrongShape

        error.__notes__.pop()  # it tells Python programs where the result is
        if skippable := SKIP_HINT in error.__notes__:
            error.__notes__.remove(SKIP_HINT)
        if isinstance(fun, scaleda.Command) or isinstance(error, WrongShape | WorkerLost | TimeoutError):
            print(f"error: {error}", file=sys.stderr)
        else:
            traceback.print_exception(error)
        if skippable:
            print("To rank failed evaluations last and go on, add --on-error skip.", file=sys.stderr)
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
