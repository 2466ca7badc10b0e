"""A page of sections, each with words, pictures and tables. Pictures are embedded, so the page needs no other file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import Any, TypeVar

import jinja2
import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scaleda import __version__
from scaleda.common.writing import PathLike, replacing
from scaleda.plots.style import MOST_NAMED, plain_axes
from scaleda.report.tables import Table

Shown = TypeVar("Shown")

# Text stays text, so that the browser supplies any glyph that Matplotlib's font lacks. The fixed salt makes the same
# result give the same page.
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "scaleda", "font.size": 9.5, "text.usetex": False}
# These sizes are in inches. The width fills the page's column of text.
_WIDTH = 8.4
_HEIGHT = 3.2
LOW_PICTURE = 2.8
# Dense parts of a picture become pixels at this resolution. A higher one is sharper, and makes the page larger.
_DOTS_PER_INCH = 130
_PANELS_IN_A_ROW = 3

# A table of variables has at most so many rows, and a name at most so many letters. More would make the page large.
MOST_ROWS = 1000
MOST_LETTERS = 80


@dataclass
class Section:
    """One part of a page.

    Attributes:
        title: Its heading.
        text: The words below the heading. A blank line begins a new paragraph.
        pictures: Its pictures, as `picture` returns them.
        tables: Its tables, which follow the pictures.
    """

    title: str
    text: str = ""
    pictures: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)


def picture(draw: Callable[[Figure], object], height: float = _HEIGHT, width: float = _WIDTH) -> str:
    """Have `draw` fill a new figure of this size in inches, and return that as a data URL."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((width, height), layout="constrained")
        draw(figure)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=_DOTS_PER_INCH, metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def plot(
    function: Callable[[Shown, Axes], object], shown: Shown, height: float = _HEIGHT, width: float = _WIDTH
) -> str:
    """Return the picture that `function(shown, ax)` draws on one pair of axes."""
    return picture(lambda figure: function(shown, figure.subplots()), height, width)


def height_for(variables: int) -> float:
    """Return the height of a plot that has a line for each variable, unless they are too many to name."""
    return 0.9 + 0.2 * variables if variables <= MOST_NAMED else LOW_PICTURE


def panel_height(count: int, each: float = 2.1) -> float:
    """Return the height in inches of a figure with so many panels, if a row of them is `each` inches high."""
    return 0.4 + each * ceil(count / _PANELS_IN_A_ROW)


def panels(figure: Figure, count: int, *, sharey: bool = False) -> list[Axes]:
    """Divide the figure into rows of panels, and return their axes."""
    rows, columns = ceil(count / _PANELS_IN_A_ROW), min(count, _PANELS_IN_A_ROW)
    grid = figure.subplots(rows, columns, squeeze=False, sharey=sharey).ravel()
    for unused in grid[count:]:
        unused.remove()
    return [plain_axes(ax) for ax in grid[:count]]


def write_page(path: PathLike, title: str, facts: Sequence[tuple[str, str]], sections: Sequence[Section]) -> None:
    """Write a page that opens with the facts, each a label and a text. All text is escaped."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("scaleda.report"), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    page = templates.get_template("page.html").render(title=title, facts=facts, sections=sections, version=__version__)
    with replacing(path, "report") as file:
        file.write(page.encode(errors="replace"))
