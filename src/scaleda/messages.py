"""Wording that error messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> str:
    """Say that `name` is no known `kind`, and offer the nearest one or else all of them."""
    choices = list(known)
    nearest = get_close_matches(str(name).lower(), choices, n=1, cutoff=0.45)
    way_out = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}{where}; {way_out}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def missing_extra(feature: str, extra: str) -> ImportError:
    return ImportError(
        f"{feature} needs the extra scaleda[{extra}]: in scaleda's folder, run pip install '.[{extra}]'"
    )
