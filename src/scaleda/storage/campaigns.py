"""A campaign: a run that lives in its checkpoint, which many processes ask for points and tell results.

Each step locks the checkpoint, loads it, changes the run in memory, and replaces the file. So a step that fails or is
killed changes nothing, and one that returns has its change on disk.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scaleda.common.writing import PathLike, is_stream
from scaleda.engine import telling
from scaleda.engine.asynchronous import AsynchronousEngine, as_kind
from scaleda.engine.core import Engine
from scaleda.engine.evaluations import Evaluations
from scaleda.engine.returned import Receipt, receipt_for
from scaleda.problem.returned import read_returned
from scaleda.problem.sheets.results import expected_headings
from scaleda.problem.sheets.tables import NoHeading, read_table
from scaleda.stopping import Status
from scaleda.storage import checkpoint
from scaleda.storage.locking import claimed


def load_campaign(path: PathLike) -> Engine:
    """Return the run in a checkpoint. If there is none, the error says how to make one."""
    if not Path(path).exists():
        raise FileNotFoundError(f"there is no checkpoint {path}; scaleda ask creates one, given the variables")
    return checkpoint.load(path)


def hand_out(engine: Engine, count: int) -> tuple[Engine, Evaluations]:
    """Return the run as an asynchronous one, and up to so many new points of it. One that has ended gives none."""
    engine = as_kind(engine, asynchronous=True)
    assert isinstance(engine, AsynchronousEngine)
    engine.spaces_points = True
    # Asked for more than is left, the engine might take the pending points for lost, and give them out a second time.
    count = min(count, engine.max_evals - engine.nfev - len(engine.jobs))
    numbers, points = np.empty(0, np.int64), np.empty((0, engine.space.size))
    if count > 0 and engine.status is Status.RUNNING:
        numbers, points = engine.offer(count)
    return engine, Evaluations._unanswered(engine.ids_of(numbers), points, engine.problem)


def tell_sheets(path: PathLike, sheets: Sequence[PathLike]) -> tuple[Engine, list[Receipt]]:
    """Enter the results of all these sheets, or of none. Return the run, and what each sheet has brought.

    Raises:
        OSError: A file cannot be read or written.
        ValueError: A sheet has a mistake. The message names its line.
    """
    receipts = []
    with claimed(path, wait=True):
        engine = load_campaign(path)
        for sheet in sheets:
            receipt = _receipt(engine, sheet)
            if receipt.new is not None:
                telling.take(engine, receipt.new)
            receipts.append(receipt)
        if any(receipt.new is not None for receipt in receipts):
            checkpoint.save(engine, path)
    return engine, receipts


def require_nothing_untold(engine: Engine, sheet: PathLike) -> None:
    """Refuse to let a sheet be overwritten while it may hold the only copy of some results."""
    if is_stream(sheet) or not Path(sheet).is_file():
        return
    try:
        with warnings.catch_warnings(action="ignore"):
            has_results = _receipt(engine, sheet).new is not None
    except NoHeading:
        return
    except ValueError as error:
        raise ValueError(
            f"{sheet} may hold results that have not been told, so it is not overwritten; mend it, remove it, "
            f"or choose another name ({error})"
        ) from None
    if has_results:
        raise ValueError(f"{sheet} holds results that have not been told; tell them first, or choose another name")


def _receipt(engine: Engine, sheet: PathLike) -> Receipt:
    problem = engine.problem
    expected = expected_headings(problem)
    table = read_table(sheet, "sheet of results", expected, len(expected) + problem.term_count)
    return receipt_for(engine, read_returned(table, problem))
