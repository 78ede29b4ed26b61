"""An analysis takes a file, or the same keys as a mapping."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from station.files import shapes as s
from station.files.tree import Node, read_tree, tree_of
from station.rackfile.load import build_rack
from station.rackfile.model import RackFile

Source = str | os.PathLike[str] | Mapping[str, Any]
COMMON = {"format": s.version(1), "name": s.text()}


@dataclass(frozen=True)
class Input:
    tree: Node
    path: Path

    @staticmethod
    def of(source: Source) -> Input:
        if isinstance(source, Mapping):
            return Input(tree_of(source), Path("input"))
        return Input(read_tree(Path(source)), Path(source))

    def rack(self) -> RackFile | None:
        """The rack, if this is a rack file."""
        keys = {key.text for key, _ in self.tree.pairs()} if self.tree.is_mapping else set()
        return (
            build_rack(self.tree, self.path) if "elements" in keys and "tests" not in keys else None
        )

    def read(
        self, required: Mapping[str, s.Shape], optional: Mapping[str, s.Shape]
    ) -> tuple[s.Json, s.Mistakes]:
        return s.read_all(s.record(required, {**COMMON, **optional}), self.tree, str(self.path))
