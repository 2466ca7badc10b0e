"""Checkpoints, which hold the whole state of a run.

A checkpoint is a zip archive of NumPy arrays and one JSON manifest, which describes the engine and refers to the
arrays. Loading turns the manifest into plain records, migrates those to the present version, and builds the objects
from their tags. Nothing is pickled, so no code in the file is run.
"""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from scaleda.common.arrays import Array
from scaleda.common.messages import one_line
from scaleda.common.stored import build, pack, unpack
from scaleda.common.writing import PathLike, replacing
from scaleda.engine import asynchronous as asynchronous  # This registers classes that a checkpoint may hold.
from scaleda.engine.core import Engine
from scaleda.storage.formats import Format, NewerFormat
from scaleda.storage.migrations import migrated
from scaleda.storage.migrations.records import Record, transformed

FORMAT = Format("scaleda-checkpoint", 4)
MANIFEST = "manifest.json"

# A file is refused if it unpacks to more than so many bytes, and also to more than so many times its own size. `save`
# does not compress, so its files always pass. Higher limits would admit more files that someone has compressed since,
# and let a crafted one take more memory.
UNPACKED_LIMIT = 2**26
_MOST_COMPRESSION = 20

_MEGABYTE = 2**20


class _TooLarge(ValueError):
    """The archive would unpack to more than a checkpoint may."""


def save(engine: Engine, path: PathLike) -> None:
    """Write a checkpoint. An old file is replaced only once the new one is wholly on disk."""
    arrays: dict[str, Array] = {}
    manifest = {**FORMAT.header, "engine": pack(engine, arrays)}
    with replacing(path, "checkpoint") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(MANIFEST, json.dumps(manifest))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: PathLike) -> Engine:
    """Return the engine that a checkpoint holds.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is no checkpoint, is damaged, would unpack to too much, or comes from a later release.
    """
    with Path(path).open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            _require_small(archive, path)
            manifest = json.loads(archive.read(MANIFEST))
            version = FORMAT.take_header(manifest, path)
        except (NewerFormat, _TooLarge):
            raise
        except Exception:  # Damage can show as many kinds of error.
            raise ValueError(f"{path} is not a checkpoint of scaleda, or it is truncated or damaged") from None
        try:
            return _engine_of(manifest, archive, version)
        except Exception as error:
            raise ValueError(f"{path} is a damaged checkpoint: {one_line(error)}") from None


def _engine_of(manifest: dict[str, Any], archive: zipfile.ZipFile, version: int) -> Engine:
    """Return the engine that a manifest in this version of the format describes."""
    saved_records = unpack(manifest["engine"], _arrays(archive), Record)
    records = migrated(saved_records, version)
    engine = transformed(records, lambda record: build(record.tag, **record.fields))
    if not isinstance(engine, Engine):
        raise TypeError("it holds no run")
    return engine


def _require_small(archive: zipfile.ZipFile, path: PathLike) -> None:
    """Refuse an archive whose members declare too large a size, before any of them is read."""
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > max(UNPACKED_LIMIT, _MOST_COMPRESSION * Path(path).stat().st_size):
        raise _TooLarge(
            f"{path} would unpack to {unpacked / _MEGABYTE:,.0f} MB; the limit for a checkpoint is "
            f"{UNPACKED_LIMIT // _MEGABYTE} MB, or {_MOST_COMPRESSION} times the file's size if that is more"
        )


def _arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    """Return the arrays of an archive, by the names that the manifest uses."""
    return {
        name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
        for name in archive.namelist()
        if name.endswith(".npy")
    }
