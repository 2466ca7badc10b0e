"""Reading a file that a person has saved, such as a sheet or a plan, as clean text."""

import re
import unicodedata
from pathlib import Path

from scaleda.common.encoding import encoding_of
from scaleda.common.writing import PathLike

# Western text has no run of three accents, and no pair of bytes that is valid UTF-8. A file that has either is in
# another code page, or in two encodings at once, and Windows-1252 would garble its names.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2-\xdf][\x80-\xbf]")
# Text that is pasted from a terminal may carry these codes for colours.
_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
# Workbooks begin with one of these signatures: that of a ZIP archive, or that of Excel's older binary format.
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_text(path: PathLike, what: str, limit: int) -> str:
    """Return the clean text of a file of at most `limit` bytes. Errors call the file `what`, such as "plan"."""
    return as_text(read_bytes(path, what, limit), f"the {what} {path}")


def read_bytes(path: PathLike, what: str, limit: int) -> bytes:
    """Return the content of a file, which errors call `what`. A file past `limit` bytes is refused unread."""
    try:
        with Path(path).open("rb") as file:
            large = Path(path).stat().st_size > limit
            # A pipe reports no size, so the read itself must be limited too.
            content = b"" if large else file.read(limit + 1)
    except OSError as error:
        raise type(error)(f"cannot read the {what} {path}: {error.strerror}") from None
    if large or len(content) > limit:
        raise ValueError(f"the {what} {path} is larger than the limit of {limit // 2**20} MB")
    return content


def as_text(content: bytes, source: str) -> str:
    """Return decoded text with plain line ends and composed accents, and without marks, padding or colours.

    Raises:
        ValueError: The content is not text in an encoding that sheets may have. The message begins with `source`.
    """
    if content.startswith(WORKBOOKS):
        raise ValueError(f"{source} is a workbook or an archive; save it as text (CSV)")
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding).rstrip("\0\x1a")
    except UnicodeError:
        text = None
    if text is None or "\0" in text or (encoding == "cp1252" and _NOT_WESTERN.search(content)):
        raise ValueError(f"{source} is not text in one known encoding; save it as UTF-8")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", _COLOUR.sub("", text))
