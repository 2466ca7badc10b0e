"""Templates and arguments in which `{{name}}` stands for a variable's value."""

import codecs
import os
import re
import stat
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scaleda.common.messages import unknown
from scaleda.common.writing import PathLike
from scaleda.problem.naming import spelled

TEMPLATE_LIMIT = 2**28  # bytes in all templates together, which are held in memory and sent to workers
_PLACEHOLDER = re.compile(r"\{\{ *([^{}\r\n\0]{1,200}?) *\}\}")


def placeholders(text: str) -> list[str]:
    return _PLACEHOLDER.findall(text)


def name_and_format(placeholder: str, values: Mapping[str, Any], source: str) -> tuple[str, str]:
    """`{{width:10.4f}}` has a format, as a deck of fixed columns needs."""
    name, _, form = (placeholder, "", "") if placeholder in values else placeholder.rpartition(":")
    if name not in values:
        raise ValueError(unknown("variable", name or placeholder, list(values)[:1000], f" in {source}"))
    return name, form


def filled(text: str, values: Mapping[str, Any], source: str) -> str:
    """An array's values are joined by spaces."""

    def value(match: re.Match[str]) -> str:
        name, form = name_and_format(match[1], values, source)
        items = values[name] if isinstance(values[name], list) else [values[name]]
        try:
            return " ".join(
                format(int(item) if form.endswith("d") else item, form) if form else spelled(item) for item in items
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"{match[0]} in {source} has a wrong format: {error}") from None

    return _PLACEHOLDER.sub(value, text)


@dataclass(frozen=True)
class Template:
    """Bytes that are no placeholder are written back exactly, whatever their encoding."""

    source: Path
    place: str  # within an evaluation's folder
    text: str
    encoding: str
    mode: int

    @property
    def is_text(self) -> bool:
        return "\0" not in self.text

    def write(self, folder: Path, values: Mapping[str, Any]) -> None:
        (path := folder / self.place).parent.mkdir(parents=True, exist_ok=True)
        text = filled(self.text, values, self.place) if self.is_text else self.text
        path.write_bytes(text.encode(self.encoding))
        path.chmod(self.mode | stat.S_IWUSR)


def read_templates(paths: PathLike | Sequence[PathLike]) -> list[Template]:
    """A relative path keeps its folders. A folder stands for all the files in it."""
    files = [
        pair for path in ([paths] if isinstance(paths, str | os.PathLike) else paths) for pair in _files(Path(path))
    ]
    if sum(path.stat().st_size for path, _ in files) > TEMPLATE_LIMIT:
        raise ValueError(
            f"the templates pass the limit of {TEMPLATE_LIMIT // 2**20} MB; name large files by their full paths"
        )
    if len({place for _, place in files}) < len(files):
        raise ValueError("two templates have the same name, so one would overwrite the other")
    return [_template(path, place) for path, place in files]


def _files(path: Path) -> Iterator[tuple[Path, Path]]:
    if not path.exists():
        raise FileNotFoundError(f"the template {path} does not exist")
    place = Path(path.name) if path.is_absolute() or ".." in path.parts else path
    if not path.is_dir():
        yield path, place
    yield from ((file, place / file.relative_to(path)) for file in sorted(path.rglob("*")) if file.is_file())


def _template(path: Path, place: Path) -> Template:
    content, mode = path.read_bytes(), stat.S_IMODE(path.stat().st_mode)
    for mark, encoding in ((codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"", "utf-8")):
        try:
            if content.startswith(mark):
                return Template(path.resolve(), str(place), content.decode(encoding), encoding, mode)
        except UnicodeError:
            continue
    return Template(path.resolve(), str(place), content.decode("latin-1"), "latin-1", mode)
