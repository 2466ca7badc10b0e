"""What builds today's objects from a checkpoint of an earlier version."""

from scaleda.storage.migrations.version1 import CHECKPOINT_1
from scaleda.storage.migrations.version2 import CHECKPOINT_2

BUILDERS = {1: CHECKPOINT_1, 2: CHECKPOINT_2}
