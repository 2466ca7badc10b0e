"""What the commands have in common: their exit codes, some options, their output and errors, and their workers.

This module is imported even for `--help`, so it loads the numerical libraries only on demand.
"""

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

# These are the exit codes, beside 0 for success.
FAILED = 1
BAD_INPUT = 2
NO_POINTS = 3  # `scaleda ask` had no points to give.
INTERRUPTED = 130  # Shells report this code for a program that Ctrl-C has ended.

# A Dask scheduler has this many seconds to answer. More allows for a slow network, and reports a wrong address later.
_SCHEDULER_TIMEOUT = 10

_STDOUT_DESCRIPTOR = 1
_STDERR_DESCRIPTOR = 2

WORKERS = "Local processes; -1 for all cores."
SCHEDULER = "Use the workers of this Dask scheduler."
DATA = "Official benchmark data, in place of seeded instances."

Workers = Annotated[int | None, typer.Option(metavar="N", help=WORKERS)]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help=SCHEDULER)]
Data = Annotated[Path | None, typer.Option(metavar="FOLDER", help=DATA)]
Correction = Annotated[str, typer.Option(metavar="holm|hochberg", help="For a study's many tests.")]


@cache
def load_library() -> None:
    """Import the optimiser, and keep the garbage collector away from the objects that the import creates.

    The collector's passes over SciPy and Numba would otherwise take a fifth of a short run.
    """
    gc.disable()
    try:
        import_module("scaleda.minimization")
        gc.freeze()
    finally:
        gc.enable()


def say(text: str) -> None:
    """Print text, with escapes for characters that the output cannot encode, so that those do not lose a result."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def only_json() -> Iterator[None]:
    """Send all that is printed during a block to the error output, which keeps the standard output clean for JSON.

    The file descriptor is redirected too, since the objective may print from C or from a worker.
    """
    sys.stdout.flush()
    saved_stdout = os.dup(_STDOUT_DESCRIPTOR)
    os.dup2(_STDERR_DESCRIPTOR, _STDOUT_DESCRIPTOR)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved_stdout, _STDOUT_DESCRIPTOR)
        os.close(saved_stdout)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Report a block's warnings and bad input in plain lines, and turn bad input and Ctrl-C into exit codes.

    An error that the user's own module raises on import is shown with its traceback.
    """
    usual_format = warnings.formatwarning

    def plain_format(message: Any, category: Any, *place: Any) -> str:
        return f"warning: {message}\n" if category is UserWarning else usual_format(message, category, *place)

    warnings.formatwarning = plain_format  # type: ignore[assignment]
    try:
        yield
    except UserCodeError as error:
        traceback.print_exception(error.__cause__)
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except BrokenPipeError:  # This `OSError` is no bad input: the reader of the output, such as `head`, has left.
        raise
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None
    finally:
        warnings.formatwarning = usual_format


class Grouped(TyperCommand):
    """A command whose help is plain text, with the options under their panels' headings and the epilogue unwrapped."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if not record:
                continue
            default_title = "Arguments" if parameter.param_type_name == "argument" else "Help"
            title = getattr(parameter, "rich_help_panel", None) or default_title
            panels.setdefault(title, []).append(record)
        for title, records in panels.items():
            with formatter.section(title):
                formatter.write_dl(records)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        formatter.write(f"\n{self.epilog}\n")


def require_distinct(files: dict[str, Path | None]) -> None:
    """Refuse to write one of a command's files over another.

    Args:
        files: Each file under the name that a message should give it, or None if it was not given. Paths that exist
            and are not regular files, such as `/dev/null`, may be repeated.
    """
    regular = [(role, path.resolve()) for role, path in files.items() if path and (path.is_file() or not path.exists())]
    for (role, path), (other_role, other_path) in combinations(regular, 2):
        if path == other_path:
            raise ValueError(f"{role} and {other_role} are the same file, {path}")


@contextmanager
def workers_from(count: int | None, scheduler: str | None) -> Iterator[Any]:
    """Yield the `workers` argument that `--workers` and `--scheduler` ask for: the count, or a Dask client.

    The client is closed at the end of the block.
    """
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
        client = Client(scheduler, timeout=_SCHEDULER_TIMEOUT)
    except OSError:
        raise OSError(f"no Dask scheduler answers at {scheduler}") from None
    with client:
        yield client
