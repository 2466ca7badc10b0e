"""The tables of parameters that other fitting programs keep: PEtab's, and PEST's with its control file."""

import re
from typing import NamedTuple

from scaleda.problem.sheets.words import column_of, folded


class _Dialect(NamedTuple):
    """The headings of one program, in lower case and without spaces.

    Attributes:
        key: The heading by which the dialect is known. Elsewhere, "estimate" and "scale" mean other things.
        columns: The role of the column under each heading.
        standard: A table with all of these headings follows the program's standard. Its further columns are the
            modeller's own, and have no role, whatever they are called.
    """

    key: str
    columns: dict[str, str]
    standard: set[str]


_PETAB = _Dialect(
    key="parameterid",
    columns={
        "parameterid": "name",
        "parametername": "note",
        "parameterscale": "scale",
        "lowerbound": "lower",
        "upperbound": "upper",
        "nominalvalue": "nominal",
        "estimate": "vary",
    },
    standard={"lowerbound", "upperbound", "nominalvalue", "estimate"},
)
_PEST = _Dialect(
    key="parnme",
    columns={
        "parnme": "name",
        "partrans": "transform",
        "parval1": "start",
        "parlbnd": "lower",
        "parubnd": "upper",
        "scale": "factor",
        "offset": "offset",
        **dict.fromkeys(("parchglim", "pargp", "dercom", "partied", "extra"), "note"),
    },
    standard={"partrans", "parval1", "parlbnd", "parubnd"},
)

# Each of PEST's transforms is read as this type of variable.
TRANSFORMS = {"none": "real", "log": "log", "fixed": "fixed", "tied": "tied"}

# A control file begins with "pcf", after any comments. It has these columns, but no heading for them.
_CONTROL_FILE = re.compile(r"(?i)(?:\s*+#.*+)*+\s*+pcf\b")
_CONTROL_HEADING = "parnme partrans parchglim parval1 parlbnd parubnd pargp scale offset dercom"
_FILE_NAME = re.compile(r""""(.+?)"|'(.+?)'|(\S+)""")


class ControlFile(NamedTuple):
    """What PEST's control file says about the parameters.

    Attributes:
        table: The parameters that it lists itself, under a heading and on their original lines. It may be empty.
        external: The files that hold more parameters, relative to the control file.
        has_priors: Whether it has equations of prior information.
    """

    table: str
    external: list[str]
    has_priors: bool


def columns_under(headings: list[str]) -> list[str | None]:
    """Return the role of the column under each heading, or None where it is not understood."""
    words = [re.sub(r"[\s_]", "", folded(heading)) for heading in headings]
    roles = [column_of(heading) for heading in headings]
    dialect = next((dialect for dialect in (_PETAB, _PEST) if dialect.key in words), None)
    if dialect is None:
        return roles
    if dialect.standard.issubset(words):
        roles = [role if role == "note" else None for role in roles]
    return [dialect.columns.get(word, role) for word, role in zip(words, roles, strict=True)]


def read_control_file(text: str) -> ControlFile | None:
    """Return the sections about parameters, or None if the text is not a control file of PEST or PEST++."""
    if not _CONTROL_FILE.match(text):
        return None
    table, external, has_priors = [], [], False
    section = ""
    for raw_line in text.split("\n"):
        line = " ".join(raw_line.split())
        table.append("")  # Every line keeps its number, for messages.
        if line.startswith("*"):
            section = line[1:].partition("#")[0].strip().lower()
            if section == "parameter data":
                table[-1] = _CONTROL_HEADING
        elif line.startswith("++"):  # The options of PEST++ may stand in any section.
            continue
        elif section == "parameter data":
            table[-1] = line
        elif not line or line.startswith("#"):
            continue
        elif section == "parameter data external":  # Options such as sep=w may follow the name.
            external.append("".join(_FILE_NAME.findall(line)[0]).replace("\\", "/"))
        elif section.startswith("prior information"):
            has_priors = True
    lists_parameters = any(line not in ("", _CONTROL_HEADING) for line in table)
    return ControlFile("\n".join(table) if lists_parameters else "", external, has_priors)
