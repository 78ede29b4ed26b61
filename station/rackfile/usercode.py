"""Find the user's `module:name`, looking beside the rack file first."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator
from functools import reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from station.errors import InputError


class UserCode:
    def __init__(self, rack_path: Path):
        self._rack_path, self._folder = rack_path, rack_path.resolve().parent
        self._modules: dict[str, ModuleType] = {}

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """The user's code may import its neighbours, and what it prints must not spoil our JSON."""
        sys.path.insert(0, str(self._folder))
        try:
            with contextlib.redirect_stdout(sys.stderr):
                yield
        finally:
            sys.path.remove(str(self._folder))

    def file(self, module: str) -> Path | None:
        base = self._folder.joinpath(*module.split("."))
        return next(
            (
                path
                for path in (base.parent / f"{base.name}.py", base / "__init__.py")
                if path.is_file()
            ),
            None,
        )

    def exists(self, reference: str) -> bool:
        module = reference.partition(":")[0]
        return (
            self.file(module) is not None
            or importlib.util.find_spec(module.partition(".")[0] or "?") is not None
        )

    def _import(self, name: str) -> ModuleType:
        # By its path, under a name of its own: two racks may each have a `checks.py`.
        path = self.file(name)
        spec = path and importlib.util.spec_from_file_location(
            f"_rack_{id(self)}_{name.replace('.', '_')}", path
        )
        if not spec or not spec.loader:
            return importlib.import_module(name)
        module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        return module

    def find(self, reference: str) -> Callable[..., Any]:
        module, _, name = reference.partition(":")
        if not self.exists(reference):
            raise InputError(
                f'{self._rack_path}: "{reference}" needs {module}.py beside the rack file, or an installed module of that name.'
            )
        try:
            with self.running():
                if module not in self._modules:
                    self._modules[module] = self._import(module)
            found: Any = reduce(getattr, name.split("."), self._modules[module])
        except (Exception, SystemExit) as error:
            cause = str(error).replace(f"_rack_{id(self)}_", "")
            raise InputError(
                f'{self._rack_path}: "{reference}" could not be loaded: {type(error).__name__}: {cause}'
            ) from error
        if not callable(found):
            raise InputError(f'{self._rack_path}: "{reference}" is not a function or a class.')
        return found  # type: ignore[no-any-return]
