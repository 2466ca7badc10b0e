"""What the commands have in common: how they fail, and how they find workers."""

import gc
import os
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from importlib import import_module
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from scaleda.common.messages import missing_extra
from scaleda.evaluation.calling.user_code import UserCodeError

FAILED, BAD_INPUT, NO_POINTS, INTERRUPTED = 1, 2, 3, 130

WORKERS, SCHEDULER = "Local processes; -1 for all cores.", "Use the workers of this Dask scheduler."
DATA = "Official benchmark data, in place of seeded instances."

Workers = Annotated[int | None, typer.Option(metavar="N", help=WORKERS)]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help=SCHEDULER)]
Data = Annotated[Path | None, typer.Option(metavar="FOLDER", help=DATA)]
Correction = Annotated[str, typer.Option(metavar="holm|hochberg", help="For a study's many tests.")]


@cache
def load_library() -> None:
    """Import it out of the garbage collector's sight, whose passes over SciPy and Numba take a fifth of a short run."""
    gc.disable()
    try:
        import_module("scaleda.minimization")
        gc.freeze()
    finally:
        gc.enable()


def say(text: str) -> None:
    """Print for people. A character that the terminal lacks must not cost them the result."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def only_json() -> Iterator[None]:
    """Whatever the objective prints, from C or from a worker too, goes to the error output."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Bad input ends in one line, as a warning does. Only a fault in the user's own code gets a traceback."""
    usual = warnings.formatwarning

    def plain(message: Any, category: Any, *place: Any) -> str:
        return f"warning: {message}\n" if category is UserWarning else usual(message, category, *place)

    warnings.formatwarning = plain  # type: ignore[assignment]
    try:
        yield
    except UserCodeError as error:
        traceback.print_exception(error.__cause__)
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except BrokenPipeError:
        raise
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    finally:
        warnings.formatwarning = usual


class Grouped(TyperCommand):
    """Plain help, with the options under their panels' headings, and the epilogue as it is written."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                usual = "Arguments" if parameter.param_type_name == "argument" else "Help"
                panels.setdefault(getattr(parameter, "rich_help_panel", None) or usual, []).append(record)
        for title, records in panels.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{self.epilog}\n")


def require_distinct(files: dict[str, Path | None]) -> None:
    """Refuse to write one of a command's files over another."""
    named = [(role, path.resolve()) for role, path in files.items() if path and (path.is_file() or not path.exists())]
    for (first, path), (second, other) in combinations(named, 2):
        if path == other:
            raise ValueError(f"{first} and {second} are the same file, {path}")


@contextmanager
def workers_from(count: int | None, scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield count
        return
    if count is not None:
        raise ValueError("give --workers or --scheduler, not both")
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("--scheduler", "dask") from None
    try:
        client = Client(scheduler, timeout=10)
    except OSError:
        raise OSError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client
