"""The report of a study. This module can be imported without the extra `study`, which its sections need."""

from importlib import import_module
from typing import TYPE_CHECKING

from scaleda.common.messages import missing_extra, unknown
from scaleda.common.writing import PathLike
from scaleda.report.page import write_page
from scaleda.report.tables import save_tables

if TYPE_CHECKING:
    import pandas


def require_extra() -> None:
    """Raise an ImportError that says what to install, unless the sections can be made."""
    try:
        import_module("scaleda.report.study_sections")
    except ImportError:
        raise missing_extra("a study's report", "study") from None


def write_study_report(
    table: "pandas.DataFrame", path: PathLike | None, correction: str = "holm", *, tables: PathLike | None = None
) -> None:
    """Write the report of a study, as one HTML page that needs no network.

    Args:
        table: The runs, as `run_study` or `load_study` returns them. It may be a selection of their rows.
        path: The file to write, which is replaced if it exists. With None, only the tables are saved.
        correction: How p-values allow for the number of tests. "holm", the default, needs no assumption. "hochberg"
            finds a few more differences, and assumes that the tests are not negatively dependent.
        tables: A folder in which to save each table of the page as CSV and as LaTeX. It is created if need be. By
            default no tables are saved.

    Raises:
        ValueError: If the correction is unknown.
        TypeError: If `table` is not the table of a study.
        OSError: If a file cannot be written.
        ImportError: If the extra `study` is not installed.
    """
    require_extra()
    from scaleda.report import study_sections
    from scaleda.study.statistics import CORRECTIONS

    if "factors" not in getattr(table, "attrs", ()):
        raise TypeError("table must be what run_study or load_study has returned, or some of its rows")
    if correction not in CORRECTIONS:
        raise ValueError(unknown("correction", correction, CORRECTIONS))
    sections = list(study_sections.sections(table, correction))
    if path is not None:
        write_page(path, table.attrs["title"], study_sections.facts(table), sections)
    if tables is not None:
        save_tables((each for section in sections for each in section.tables), tables)
