"""Templates: the files and folders of an input deck, which are written anew for each evaluation.

They are read once, before the run. Each evaluation then gets a copy with the placeholders filled.
"""

import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scaleda.common.encoding import encoding_of
from scaleda.common.messages import warn
from scaleda.common.writing import PathLike
from scaleda.evaluation.programs.placeholders import filled

# All templates together may have this many bytes, since they are held in memory and sent to every worker.
TEMPLATE_LIMIT = 2**28
# Exports with fixed columns leave a few NULs in a text. An archive of texts has a larger share, and must stay intact.
_STRAY_NUL_SHARE = 0.05
# These control characters occur in binary data, but not in text.
_BINARY_CONTROLS = re.compile(r"[\x01-\x06\x0e-\x19]")


@dataclass(frozen=True)
class Template:
    """One file or folder of a deck. Whatever is not a placeholder is written back byte for byte.

    Attributes:
        source: The full path from which it was read.
        place: Its path within an evaluation's folder.
        text: Its content. Bytes that the encoding cannot decode are kept as surrogate escapes.
        encoding: The codec with which it was read, and is written.
        mode: Its permissions, which a script needs in order to run.
        is_folder: Whether it is a folder, which has no content of its own.
    """

    source: Path
    place: str
    text: str = ""
    encoding: str = "utf-8"
    mode: int = 0
    is_folder: bool = False

    @property
    def is_text(self) -> bool:
        """Whether its placeholders are filled. A binary file is copied as it is."""
        if "\0" not in self.text:
            return True
        return not _BINARY_CONTROLS.search(self.text) and self.text.count("\0") < _STRAY_NUL_SHARE * len(self.text)

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        """Write it into an evaluation's `folder`, with the variables' `values` in its placeholders."""
        path = folder / self.place
        if self.is_folder:
            path.mkdir(parents=True, exist_ok=True)
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        text = filled(self.text, values, self.place) if self.is_text else self.text
        path.write_bytes(text.encode(self.encoding, "surrogateescape"))
        path.chmod(self.mode | stat.S_IWUSR)


def read_templates(paths: PathLike | Sequence[PathLike]) -> list[Template]:
    """Read files and folders as templates. A folder stands for all that is in it.

    A path below the working folder keeps its place in an evaluation's folder. Any other keeps only its name.
    """
    found, size = [], 0
    for given in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not given.exists():
            raise FileNotFoundError(f"the template {given} does not exist")
        is_outside = given.is_absolute() or ".." in given.parts
        for path, place in _walk(given, Path(given.name) if is_outside else given, above=()):
            found.append((path, place))
            size += path.stat().st_size
            if size > TEMPLATE_LIMIT:
                raise ValueError(
                    f"the templates pass the limit of {TEMPLATE_LIMIT // 2**20} MB; name large files by full paths"
                )
    places = [place for path, place in found if path.is_file()]
    if len(places) > len(set(places)):
        raise ValueError("two templates have the same name, so one would overwrite the other")
    return [_template(path, place) for path, place in found]


def _walk(path: Path, place: Path, above: tuple[Path, ...]) -> Iterator[tuple[Path, Path]]:
    """Yield a path and everything in it, each with its place. `above` holds the folders that led here.

    Links are followed and their targets copied, so that no evaluation writes through one into the user's own files.
    """
    if not path.exists() or any(folder.is_relative_to(path.resolve()) for folder in above):
        warn(f"the link {path} leads nowhere, or to a folder that holds it, so it is not copied")
    elif path.is_dir():
        yield path, place
        for inner in sorted(path.iterdir()):
            yield from _walk(inner, place / inner.name, (*above, path.resolve()))
    elif path.is_file() or not above:  # A pipe or a device is read only if the user has named it.
        yield path, place


def _template(path: Path, place: Path) -> Template:
    if path.is_dir():
        return Template(path.resolve(), str(place), is_folder=True)
    content, mode = path.read_bytes(), stat.S_IMODE(path.stat().st_mode)
    encoding = encoding_of(content)
    return Template(path.resolve(), str(place), content.decode(encoding, "surrogateescape"), encoding, mode)
