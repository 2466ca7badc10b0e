"""The command `scaleda report`. It imports the library only when it runs, so that help comes at once."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import scaleda
from scaleda.cli import shared
from scaleda.common.writing import require_writable

Tables = Annotated[Path | None, Option(metavar="FOLDER", help="Save each table of the report as CSV and as LaTeX.")]


def report(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Results or checkpoints of one problem, or a study's results.")
    ],
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="By default FILE, as .html.")] = None,
    correction: shared.Correction = "holm",
    tables: Tables = None,
) -> None:
    """Write a report as one self-contained page. Of several runs it shows the best, and averages their Q matrices."""
    with shared.plain_errors():
        from scaleda.study.store import is_study

        output = output or files[0].with_suffix(".html")
        for file in files:
            shared.require_distinct({"the input": file, "the report": output, "--tables": tables})
        require_writable(output, "report")
        if len(files) == 1 and is_study(files[0]):
            from scaleda.report.study import write_study_report

            write_study_report(scaleda.load_study(files[0]), output, correction, tables=tables)
        else:
            scaleda.write_report([scaleda.load_result(file) for file in files], output, tables=tables)
        shared.say(f"Wrote {output}" if tables is None else f"Wrote {output}, and the tables in {tables}")
