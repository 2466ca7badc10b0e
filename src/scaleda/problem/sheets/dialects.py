"""The tables of parameters that other fitting programs keep: PEtab's and PEST's."""

import re

from scaleda.problem.sheets.words import column_of, folded

# Each is known by its first heading. Elsewhere such words as "estimate" and "scale" mean other things.
_DIALECTS = (
    {"parameterid": "name", "parametername": "note", "parameterscale": "scale", "estimate": "vary"},
    {"parnme": "name", "partrans": "transform", "parval1": "start", "parlbnd": "lower", "parubnd": "upper"}
    | {"scale": "factor", "offset": "offset"}
    | dict.fromkeys(("parchglim", "pargp", "dercom", "partied", "extra"), "note"),
)
TRANSFORMS = {"none": "real", "log": "log", "fixed": "fixed", "tied": "tied"}

_CONTROL_FILE = re.compile(r"(?ims)\Apcf\b(.*?)^\* *parameter data[ \t]*$(.*?)(?=^\*|\Z)")
_CONTROL_HEADING = "parnme partrans parchglim parval1 parlbnd parubnd pargp scale offset dercom"


def columns_under(headings: list[str]) -> list[str | None]:
    """What each column holds."""
    words = [re.sub(r"[\s_]", "", folded(heading)) for heading in headings]
    dialect = next((dialect for dialect in _DIALECTS if next(iter(dialect)) in words), {})
    return [dialect.get(word) or column_of(heading) for word, heading in zip(words, headings, strict=True)]


def table_in(text: str) -> str:
    """Of PEST's control file, the section of parameters under a heading, on its own lines. Other text stays."""
    if not (match := _CONTROL_FILE.match(text)):
        return text
    return "\n" * match[1].count("\n") + _CONTROL_HEADING + match[2]
