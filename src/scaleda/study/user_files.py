"""The Python files that a plan names, as in `rival.py:search` or `model.py:cost`.

A file is read once, together with the plan, and it is always that text which runs. Python's own import would not do:
it keeps the first version of a module, so a second study in the same notebook would run code that has since been
edited. The text also travels to the workers, so all runs of a study use one version even if the file changes meanwhile.
"""

import ast
import hashlib
import sys
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from importlib import invalidate_caches, util
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from scaleda.common.messages import unknown
from scaleda.common.stored import CLASSES
from scaleda.evaluation.calling.user_code import UserCodeError

_DIGEST_LETTERS = 16

# These are the modules that files were last executed in, by name.
_executed: dict[str, ModuleType] = {}


@dataclass(frozen=True)
class UserFile:
    """One version of a user's file.

    Attributes:
        path: Where it was read from, as an absolute path.
        source: Its content.
    """

    path: Path
    source: bytes

    @classmethod
    def read(cls, path: Path) -> Self:
        """Return the file as it is now."""
        path = path.resolve()
        if not path.is_file():
            raise FileNotFoundError(f"there is no file {path}")
        return cls(path, path.read_bytes())

    def digest(self) -> str:
        """Return a digest of this file and of the modules beside it that it imports, directly or through each other.

        Line ends and the folder's place do not count, so a study can be resumed on another machine.
        """
        sources = {self.path: self.source}
        waiting = [self.source]
        while waiting:
            for path in _imported_files(waiting.pop(), self.path.parent):
                if path not in sources:
                    sources[path] = path.read_bytes()
                    waiting.append(sources[path])
        texts = sorted(source.replace(b"\r\n", b"\n") for source in sources.values())
        return hashlib.sha256(b"\0".join(texts)).hexdigest()[:_DIGEST_LETTERS]

    def execute(self) -> ModuleType:
        """Run the file in a new module, and return that.

        Raises:
            UserCodeError: If the file raises an error, which is this one's cause.
        """
        if str(self.path.parent) not in sys.path:
            sys.path.insert(0, str(self.path.parent))  # A script can import its neighbours, and so can this file.
            invalidate_caches()
        _release_tags()
        name = self._module_name()
        previous = sys.modules.get(name)
        module = ModuleType(name)
        module.__file__ = str(self.path)
        sys.modules[name] = module
        try:
            exec(compile(self.source, self.path, "exec", dont_inherit=True), vars(module))
        except (Exception, SystemExit) as error:
            raise UserCodeError(f"importing {self.path.name} failed") from error
        finally:
            if previous is not None and previous is not _executed.get(name):
                sys.modules[name] = previous  # The user's own program has imported the file, and keeps its module.
            else:
                _executed[name] = module
        return module

    def _module_name(self) -> str:
        """Return the name that `import` gives this file, if there is one. Caches such as Numba's record the name."""
        stem = self.path.stem
        origin = None
        if stem in sys.modules:
            origin = getattr(sys.modules[stem], "__file__", None)
        elif stem.isidentifier():
            origin = getattr(util.find_spec(stem), "origin", None)
        if origin is not None and Path(origin).resolve() == self.path:
            return stem
        return f"scaleda_user_{zlib.crc32(bytes(self.path))}"


def named_in(module: ModuleType, name: str, kind: str) -> Any:
    """Return what a module has under a name, which may have dots. An error calls the missing thing a `kind`."""
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        offered = [key for key, value in vars(module).items() if callable(value) and not key.startswith("_")]
        where = f" in {Path(str(module.__file__)).name}"
        raise ValueError(unknown(kind, name, offered or ["(none)"], where)) from None


def _release_tags() -> None:
    """Unregister the `Stored` classes of the files that ran before, so that two files may use one name for a method.

    The registry serves checkpoints, and a study writes none.
    """
    for tag, stored in list(CLASSES.items()):
        if stored.__module__ in _executed:
            del CLASSES[tag]


def _imported_files(source: bytes, folder: Path) -> Iterator[Path]:
    """Yield the modules in the folder that this source imports. A package counts with all its files."""
    for name in _imported_names(source):
        if (folder / f"{name}.py").is_file():
            yield folder / f"{name}.py"
        elif (folder / name / "__init__.py").is_file():
            yield from (folder / name).rglob("*.py")
        elif (folder / name).is_dir():  # This may be a namespace package, or any large folder of the same name.
            yield from (folder / name).glob("*.py")


def _imported_names(source: bytes) -> set[str]:
    """Return the top-level names that the import statements of this source mention."""
    modules = []
    with suppress(SyntaxError, ValueError):  # The error is reported if the file is ever executed.
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                modules += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                modules.append(node.module)
    return {module.partition(".")[0] for module in modules}
