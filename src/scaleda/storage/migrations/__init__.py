"""How the content of an earlier checkpoint becomes that of today's version.

Migrations work on plain records, and import none of the classes that the records stand for. So those classes can change
without breaking them. Versions 1 and 2 are each brought to version 3, and that to version 4. A field that a record
lacks takes its default when the record is built.
"""

from typing import Any

from scaleda.storage.migrations import version1, version2, version3
from scaleda.storage.migrations.records import transformed

_STEPS = {
    1: [version1.upgrade, version3.upgrade],
    2: [version2.upgrade, version3.upgrade],
    3: [version3.upgrade],
}


def migrated(engine: Any, version: int) -> Any:
    """Return the records of a checkpoint of this version as those of today's."""
    for upgrade in _STEPS.get(version, []):
        engine = transformed(engine, upgrade)
    return engine
