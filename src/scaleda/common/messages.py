"""Wording that errors and warnings share."""

import sys
import warnings
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from types import FrameType


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> str:
    """Say that `name` is no known `kind`, and offer the nearest one or else all of them."""
    choices = list(known)
    word = str(name).lower()
    alike = [choice for choice in choices if choice[:3] == word[:3]]  # as popsize is to population
    nearest = get_close_matches(word, choices, 1, 0.75) or get_close_matches(word, alike, 1, 0.4)
    nearest = nearest or get_close_matches(word, choices, 1, 0.6)
    way_out = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}{where}; {way_out}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def missing_extra(feature: str, extra: str) -> ImportError:
    return ImportError(f"{feature} needs the extra scaleda[{extra}]: in scaleda's folder, run pip install '.[{extra}]'")


def one_line(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}" if str(error) else type(error).__name__


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet will not take for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text


def some(texts: Sequence[str], most: int = 5, letters: int = 80) -> str:
    """The first few, and how many more there are."""
    more = f", and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(text[:letters] for text in texts[:most]) + more


def warn(message: str) -> None:
    """A `UserWarning` that points at the caller's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("scaleda."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)
