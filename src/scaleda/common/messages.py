"""Wording that errors and warnings share."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from types import FrameType

# A known name is offered in place of an unknown one if difflib finds them this similar, on a scale from 0 to 1. The
# three are tried in order. Lower limits offer a name more often, and more often the wrong one.
_VERY_SIMILAR = 0.75
_SIMILAR_WITH_SAME_START = 0.4  # This finds "population" for "popsize".
_SIMILAR = 0.6
# Two names have the same start if so many of their first letters agree.
_START_LETTERS = 3


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> str:
    """Return a message that `name` is no known `kind`, which offers the nearest known name or else all of them."""
    choices = list(known)
    word = str(name).lower()
    same_start = [choice for choice in choices if choice[:_START_LETTERS] == word[:_START_LETTERS]]
    nearest = (
        get_close_matches(word, choices, n=1, cutoff=_VERY_SIMILAR)
        or get_close_matches(word, same_start, n=1, cutoff=_SIMILAR_WITH_SAME_START)
        or get_close_matches(word, choices, n=1, cutoff=_SIMILAR)
    )
    way_out = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}{where}; {way_out}"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 group" and "1,200 groups"."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def missing_extra(feature: str, extra: str) -> ImportError:
    """Return the error for a feature whose optional dependencies are not installed."""
    return ImportError(f"{feature} needs the extra scaleda[{extra}]: in scaleda's folder, run pip install '.[{extra}]'")


def one_line(error: BaseException) -> str:
    """Return the type of an error, with its message if it has one."""
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def spreadsheet_text(text: str) -> str:
    """Return the text, behind an apostrophe if a spreadsheet would otherwise take it for a formula."""
    looks_like_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if looks_like_formula else text


def some(texts: Sequence[str], most: int = 5, letters: int = 80) -> str:
    """Return a list in words of the first `most` texts, each cut to so many `letters`, and a count of the rest."""
    more = f", and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(text[:letters] for text in texts[:most]) + more


def warn(message: str) -> None:
    """Give a `UserWarning` that points at the user's own line, which is the nearest caller outside the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("scaleda."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, UserWarning, stacklevel=level)
