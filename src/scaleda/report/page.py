"""A page of sections, each with words, a picture and a table."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from scaleda import __version__
from scaleda.common.writing import PathLike, replacing

# Text stays text, so that the browser supplies any glyph that Matplotlib's font lacks.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "scaleda", "font.size": 9.5, "text.usetex": False}


@dataclass(frozen=True)
class Cell:
    text: str
    kind: str = ""  # a class of the style sheet


@dataclass
class Table:
    heading: Sequence[str]
    rows: Sequence[Sequence[str | Cell]]
    folded: str = ""  # a title, behind which it is hidden until clicked

    def __post_init__(self) -> None:
        self.rows = [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in self.rows]


@dataclass
class Section:
    title: str
    text: str = ""
    pictures: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def picture(draw: Callable[[Figure], object], height: float = 3.2, width: float = 8.4) -> str:
    """A figure as a data address."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, svg = Figure((width, height), layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(svg, format="svg", dpi=130, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def plot(function: Callable[..., object], subject: Any, height: float = 3.2, width: float = 8.4) -> str:
    """The picture of a plot that takes its subject and one pair of axes."""
    return picture(lambda figure: function(subject, figure.subplots()), height, width)


def write_page(path: PathLike, title: str, facts: Sequence[tuple[str, str]], sections: Sequence[Section]) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("scaleda.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = templates.get_template("page.html").render(title=title, facts=facts, sections=sections, version=__version__)
    with replacing(path, "report") as file:
        file.write(page.encode(errors="replace"))
