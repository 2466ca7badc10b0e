"""Checkpoints: a zip archive of NumPy arrays and one JSON manifest. Loading one runs no code."""

import json
import zipfile
from pathlib import Path

import numpy as np

from scaleda.common.arrays import Array
from scaleda.common.messages import one_line
from scaleda.common.stored import pack, unpack
from scaleda.common.writing import PathLike, replacing
from scaleda.engine.core import Engine
from scaleda.storage.formats import Format, NewerFormat

FORMAT = Format("scaleda-checkpoint", 1)
_MANIFEST = "manifest.json"


def save(engine: Engine, path: PathLike) -> None:
    arrays: dict[str, Array] = {}
    manifest = {**FORMAT.header, "engine": pack(engine, arrays)}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_MANIFEST, json.dumps(manifest))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: PathLike) -> Engine:
    with Path(path).open("rb") as file:
        try:
            archive = zipfile.ZipFile(file)
            manifest = json.loads(archive.read(_MANIFEST))
            FORMAT.take_header(manifest, path)
        except NewerFormat:
            raise
        except Exception:  # damage shows as any of a dozen kinds of error
            raise ValueError(f"{path} is not a checkpoint of scaleda, or it is truncated or damaged") from None
        try:
            engine = unpack(manifest["engine"], _arrays(archive))
            if not isinstance(engine, Engine):
                raise TypeError("it holds no run")
        except Exception as error:
            raise ValueError(f"{path} is a damaged checkpoint: {one_line(error)}") from None
    return engine


def _arrays(archive: zipfile.ZipFile) -> dict[str, Array]:
    names = (name for name in archive.namelist() if name.endswith(".npy"))
    return {name[:-4]: np.lib.format.read_array(archive.open(name), allow_pickle=False) for name in names}
