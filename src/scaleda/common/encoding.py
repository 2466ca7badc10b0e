"""The encoding of a text, as charset-normalizer finds it. Sheets, plans, decks and program output all ask here."""

import codecs

# Almost any bytes are also valid UTF-16, as a string of Chinese characters, and valid UTF-8 is usually valid
# Windows-1252. On short technical text the library's own ranking confuses them, so these two go first, in this order.
_PREFERRED = ("utf_8", "cp1252")
_MARKED = ("utf_16", "utf_32")
_UNMARKED = ("utf_16_le", "utf_16_be", "utf_32_le", "utf_32_be")

# The library drops a reading whose "mess" reaches this score. Its default of 0.2 suits prose, but drops tables and
# decks. UTF-16 that is read byte by byte scores about 4, because of its zeros, and must still be dropped.
_MESS_LIMIT = 2.5

# The library is shown stand-ins for bytes that would make it drop the right reading. Bells, backspaces and escapes
# from a terminal become spaces. The five bytes that Windows-1252 leaves undefined, and that other code pages use,
# become neighbours that play the same part in UTF-8.
_STAND_INS = bytes.maketrans(b"\a\b\x1b\x81\x8d\x8f\x90\x9d", b"   \x82\x8e\x8e\x91\x9e")


def encoding_of(content: bytes) -> str:
    """Return the name of the codec for `content`: UTF-8, Windows-1252, UTF-16 or UTF-32.

    The name includes the byte order, so the codec keeps a byte-order mark as the first character, and can begin in
    the middle of a file. Text in another code page is called Windows-1252, and bytes that are no text are called
    UTF-8. The caller therefore chooses what happens to bytes that the codec cannot decode.
    """
    from charset_normalizer import from_bytes  # The import takes about 15 ms, so it waits until it is needed.

    matches = from_bytes(
        content.translate(_STAND_INS),
        cp_isolation=[*_PREFERRED, *_MARKED, *_UNMARKED],
        threshold=_MESS_LIMIT,
        preemptive_behaviour=False,  # A line such as "encoding: latin-1" is often untrue after a file is saved again.
    )
    plausible = [name for match in matches for name in match.could_be_from_charset]
    ranked = [name for name in _PREFERRED if name in plausible] + plausible
    encoding = ranked[0] if ranked else "utf_8"
    if encoding in _MARKED:
        return encoding + ("_le" if content.startswith(codecs.BOM_LE) else "_be")
    return encoding
