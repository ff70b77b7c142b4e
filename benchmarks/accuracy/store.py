"""Results on disk: one JSON file for each system and method."""

import json
import re
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Store:
    folder: Path

    def path(self, system, method):
        parts = (re.sub(r"[^A-Za-z0-9.+=]+", "_", name) for name in (system.name, method))
        return self.folder / "{}/{}.json".format(*parts)

    def has(self, system, method):
        return self.path(system, method).exists()

    def read(self, system, method):
        return json.loads(self.path(system, method).read_text())

    def write(self, system, method, record):
        """An interruption leaves the whole file or none."""
        path = self.path(system, method)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps(record))
        draft.replace(path)
