"""Checkpoints: a zip archive of NumPy arrays and one JSON manifest. Loading one runs no code."""

import json
import zipfile
from pathlib import Path

import numpy as np

from scaleda.common.arrays import Array
from scaleda.common.messages import one_line
from scaleda.common.stored import build, pack, unpack
from scaleda.common.writing import PathLike, replacing
from scaleda.engine import asynchronous as asynchronous  # a checkpoint may hold its classes
from scaleda.engine.core import Engine
from scaleda.storage.formats import Format, NewerFormat
from scaleda.storage.migrations import migrated
from scaleda.storage.migrations.records import Record, transformed

FORMAT = Format("scaleda-checkpoint", 4)
MANIFEST = "manifest.json"
# We write without compression, so a file that unpacks to more than both of these is none of ours.
UNPACKED_LIMIT, _MOST_COMPRESSION = 2**26, 20


def save(engine: Engine, path: PathLike) -> None:
    arrays: dict[str, Array] = {}
    manifest = {**FORMAT.header, "engine": pack(engine, arrays)}
    with replacing(path, "checkpoint") as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(MANIFEST, json.dumps(manifest))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: PathLike) -> Engine:
    with Path(path).open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            _require_small(archive, path)
            manifest = json.loads(archive.read(MANIFEST))
            version = FORMAT.take_header(manifest, path)
        except (NewerFormat, _TooLarge):
            raise
        except Exception:  # damage shows as any of a dozen kinds of error
            raise ValueError(f"{path} is not a checkpoint of scaleda, or it is truncated or damaged") from None
        try:
            records = migrated(unpack(manifest["engine"], _arrays(archive), Record), version)
            engine = transformed(records, lambda record: build(record.tag, **record.fields))
            if not isinstance(engine, Engine):
                raise TypeError("it holds no run")
        except Exception as error:
            raise ValueError(f"{path} is a damaged checkpoint: {one_line(error)}") from None
    return engine


class _TooLarge(ValueError):
    pass


def _require_small(archive: zipfile.ZipFile, path: PathLike) -> None:
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > max(UNPACKED_LIMIT, _MOST_COMPRESSION * Path(path).stat().st_size):
        raise _TooLarge(
            f"{path} would unpack to {unpacked / 2**20:,.0f} MB; the limit for a checkpoint is "
            f"{UNPACKED_LIMIT // 2**20} MB, or {_MOST_COMPRESSION} times the file's size if that is more"
        )


def _arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    names = (name for name in archive.namelist() if name.endswith(".npy"))
    return {name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names}
