"""Text files in the encodings that editors and spreadsheets save."""

import codecs
import re
import unicodedata
from pathlib import Path

from scaleda.common.writing import PathLike

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: PathLike, what: str, limit: int) -> str:
    return as_text(read_bytes(path, what, limit), f"the {what} {path}")


def read_bytes(path: PathLike, what: str, limit: int) -> bytes:
    """Past `limit` bytes a file is refused unread."""
    try:
        with Path(path).open("rb") as file:
            large = Path(path).stat().st_size > limit
            content = b"" if large else file.read(limit + 1)  # a pipe has no size
    except OSError as error:
        raise type(error)(f"cannot read the {what} {path}: {error.strerror}") from None
    if large or len(content) > limit:
        raise ValueError(f"the {what} {path} is larger than the limit of {limit // 2**20} MB")
    return content


def as_text(content: bytes, source: str) -> str:
    """With plain line ends."""
    if content.startswith(WORKBOOKS):
        raise ValueError(f"{source} is a workbook or an archive; save it as text (CSV)")
    try:
        text = _decoded(content).rstrip("\0\x1a")
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(f"{source} is not text in one known encoding; save it as UTF-8")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", re.sub(r"\x1b\[[0-9;]*m", "", text))  # colours, pasted from a terminal


def _decoded(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    start = content[:400].rstrip(b"\0")
    if start.count(0) > len(start) / 4:  # UTF-16 without its mark
        return content.decode("utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be")
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Western text has no long runs of accents, and nothing that is valid UTF-8.
        if re.search(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]", content):
            raise
        return content.decode("cp1252")
