"""The header by which a saved file names its format and its version, so that a newer file is not misread."""

from dataclasses import dataclass
from typing import Any


class NewerFormat(ValueError):
    """The file is sound, and comes from a later release."""


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        name: The name that the header of such a file gives.
        version: The version that this release writes, which is also the newest that it reads.
    """

    name: str
    version: int

    @property
    def header(self) -> dict[str, Any]:
        """The entries with which the data of a new file start."""
        return {"format": self.name, "version": self.version}

    def take_header(self, data: dict[str, Any], path: object) -> int:
        """Remove the header from a file's data, and return its version. Another format or a newer one is refused."""
        if data.pop("format") != self.name:
            raise ValueError(f"its format is not {self.name}")
        version = int(data.pop("version"))
        self.require(version, path)
        return version

    def require(self, version: int, path: object) -> None:
        """Raise `NewerFormat` if this release cannot read that version. `path` names the file in the message."""
        if version > self.version:
            raise NewerFormat(
                f"{path} is in format {version}, and this scaleda reads up to {self.version}: it needs a newer scaleda"
            )
