"""Templates: the files and folders that are written anew for each evaluation."""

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

TEMPLATE_LIMIT = 2**28  # bytes in all templates together, which are held in memory and sent to workers
# Exports with fixed columns leave a few NULs in a text. An archive of texts has a larger share, and must stay intact.
_STRAY_NUL_SHARE = 0.05
# These control characters occur in binary data, but not in text.
_BINARY_CONTROLS = re.compile(r"[\x01-\x06\x0e-\x19]")


@dataclass(frozen=True)
class Template:
    """Bytes that are no placeholder are written back exactly, whatever their encoding."""

    source: Path
    place: str  # within an evaluation's folder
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
        path = folder / self.place
        (path if self.is_folder else path.parent).mkdir(parents=True, exist_ok=True)
        if not self.is_folder:
            text = filled(self.text, values, self.place) if self.is_text else self.text
            path.write_bytes(text.encode(self.encoding, "surrogateescape"))
            path.chmod(self.mode | stat.S_IWUSR)


def read_templates(paths: PathLike | Sequence[PathLike]) -> list[Template]:
    """A relative path keeps its folders. A folder stands for all that is in it."""
    found, size = [], 0
    for given in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        if not given.exists():
            raise FileNotFoundError(f"the template {given} does not exist")
        for path, place in _walk(given, Path(given.name) if given.is_absolute() or ".." in given.parts else given, ()):
            found.append((path, place))
            if (size := size + path.stat().st_size) > TEMPLATE_LIMIT:
                raise ValueError(
                    f"the templates pass the limit of {TEMPLATE_LIMIT // 2**20} MB; name large files by full paths"
                )
    if len(places := [place for path, place in found if path.is_file()]) > len(set(places)):
        raise ValueError("two templates have the same name, so one would overwrite the other")
    return [_template(path, place) for path, place in found]


def _walk(path: Path, place: Path, above: tuple[Path, ...]) -> Iterator[tuple[Path, Path]]:
    """Links are followed, so that no evaluation writes through one into the user's own files."""
    if not path.exists() or any(folder.is_relative_to(path.resolve()) for folder in above):
        warn(f"the link {path} leads nowhere, or to a folder that holds it, so it is not copied")
    elif path.is_dir():
        yield path, place
        for inner in sorted(path.iterdir()):
            yield from _walk(inner, place / inner.name, (*above, path.resolve()))
    elif path.is_file() or not above:
        yield path, place


def _template(path: Path, place: Path) -> Template:
    if path.is_dir():
        return Template(path.resolve(), str(place), is_folder=True)
    content, mode = path.read_bytes(), stat.S_IMODE(path.stat().st_mode)
    encoding = encoding_of(content)
    return Template(path.resolve(), str(place), content.decode(encoding, "surrogateescape"), encoding, mode)
