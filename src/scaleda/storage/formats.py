"""Every file that we write starts by naming its format and its version."""

from dataclasses import dataclass
from typing import Any


class NewerFormat(ValueError):
    """The file is sound, and comes from a later release."""


@dataclass(frozen=True)
class Format:
    name: str
    version: int

    @property
    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}

    def take_header(self, data: dict[str, Any], path: object) -> int:
        """Remove the header from a file's data, and return its version. A newer one is refused."""
        if data.pop("format") != self.name:
            raise ValueError(f"its format is not {self.name}")
        self.require(version := int(data.pop("version")), path)
        return version

    def require(self, version: int, path: object) -> None:
        if version > self.version:
            raise NewerFormat(
                f"{path} is in format {version}, and this scaleda reads up to {self.version}: it needs a newer scaleda"
            )
