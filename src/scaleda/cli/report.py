"""scaleda report"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import scaleda
from scaleda.cli import shared
from scaleda.common.writing import require_writable


def report(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Results or checkpoints of one problem, or a study's results.")
    ],
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="By default FILE, as .html.")] = None,
    correction: shared.Correction = "holm",
) -> None:
    """Write a report as one self-contained page. Several runs' Q matrices are summed."""
    with shared.plain_errors():
        from scaleda.study.store import is_study

        output = output or files[0].with_suffix(".html")
        for file in files:
            shared.require_distinct({"the input": file, "the report": output})
        require_writable(output, "report")
        if len(files) == 1 and is_study(files[0]):
            table = scaleda.load_study(files[0])
            from scaleda.report.study import write_study_report

            write_study_report(table, output, correction)
        else:
            scaleda.write_report([scaleda.load_result(file) for file in files], output)
        shared.say(f"Wrote {output}")
