"""The argument `evaluated`, in any of its forms, as one table."""

import os
import zipfile
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.engine.evaluations import Evaluations
from scaleda.problem.description import Problem
from scaleda.problem.earlier import Earlier, declared_start, read_earlier
from scaleda.problem.labelled import is_frame
from scaleda.problem.sheets.results import expected_headings
from scaleda.problem.sheets.tables import Column, Table, cell_text, frame_table, read_table
from scaleda.problem.types import Labelled
from scaleda.result import Result
from scaleda.storage import checkpoint
from scaleda.storage.results import load_result

EvaluatedLike: TypeAlias = Evaluations | Result | Labelled | PathLike

_JSON_RESULT = b'{"format": "scaleda-result"'


def load_earlier(evaluated: EvaluatedLike | None, problem: Problem, bounds: Any, x0: Any) -> Earlier | None:
    """Return the earlier evaluations in the terms of a problem, or None if there are none.

    `bounds` and `x0` are the user's own arguments, which say what start a variable has.

    Raises:
        TypeError: `evaluated` is of no known kind.
        OSError: Its file cannot be read.
        ValueError: It has a mistake, or does not suit the problem.
    """
    if evaluated is None:
        return None
    table = _table(evaluated, problem, "evaluated")
    if not len(table.lines):
        return None
    earlier = read_earlier(table, problem, declared_start(problem, bounds, x0))
    return earlier if len(earlier.points) else None


def _table(evaluated: object, problem: Problem, source: str) -> Table:
    if isinstance(evaluated, Evaluations):
        return _of_evaluations(evaluated, source)
    if isinstance(evaluated, Result):
        if evaluated.evaluations is None:
            return _of_best_point(evaluated, source)
        return _of_evaluations(evaluated.evaluations, source)
    if is_frame(evaluated):
        return frame_table(evaluated, source)
    if not isinstance(evaluated, str | os.PathLike):
        raise TypeError(
            f"evaluated is a {type(evaluated).__name__}; it must be Evaluations, a Result, a pandas table, "
            "or the path of a checkpoint, log, sheet or workbook"
        )
    if _is_checkpoint(evaluated):
        return _of_evaluations(checkpoint.load(evaluated).evaluations, str(evaluated))
    if _is_json_result(evaluated):
        return _of_best_point(load_result(evaluated), str(evaluated))
    expected = expected_headings(problem)
    return read_table(evaluated, "earlier evaluations", expected, len(expected))


def _is_checkpoint(path: PathLike) -> bool:
    """A workbook is a ZIP archive too, so the content decides."""
    if not Path(path).is_file() or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as archive:
        return checkpoint.MANIFEST in archive.namelist()


def _is_json_result(path: PathLike) -> bool:
    if not Path(path).is_file():
        return False
    with Path(path).open("rb") as file:
        return file.read(len(_JSON_RESULT)) == _JSON_RESULT


def _of_evaluations(evaluations: Evaluations, source: str) -> Table:
    own = evaluations._headings
    variables: list[Column] = list(evaluations.x.T)
    for at, labels in evaluations._options.items():
        variables[at] = [cell_text(labels[int(index)]) for index in evaluations.x[:, at]]
    headings = ["id" if "id" not in own.variables else own.id, *own.variables, own.cost, *own.constraints, own.failure]
    columns = [evaluations.id.astype(float), *variables, evaluations.fun, *evaluations.constr.T]
    terms = evaluations.terms if evaluations.terms.shape[1] else None
    return Table(source, headings, [*columns, evaluations.failure.tolist()], evaluations.id.tolist(), "id", "", terms)


def _of_best_point(result: Result, source: str) -> Table:
    warn(f"{source} is a result from a JSON file, which holds only its best point; a checkpoint holds all evaluations")
    if not np.isfinite(result.x).all():
        return Table(source, [], [], [])
    values = chain.from_iterable(
        np.ravel(each) if isinstance(each, np.ndarray) else [each] for each in result.params.values()
    )
    headings = [*result.names, "(cost)"]
    columns: list[Column] = [*([cell_text(value)] for value in values), np.array([result.fun])]
    for names, found in zip(result.constr_names, result.constr, strict=False):
        headings += names
        columns += list(found[:, None])
    return Table(source, headings, columns, [1], "row", "", None if result.terms is None else result.terms[None])
