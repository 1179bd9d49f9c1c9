"""Size and analyse a SMART with a repeated, often overdispersed count outcome."""

import ast
import importlib
import importlib.machinery
import sys
import types
from pathlib import Path
from typing import Any

__version__ = "0.2.0"

#: The module of each public name.
_MODULES = {
    alias.name: node.module
    for node in ast.parse(Path(__file__).with_suffix(".pyi").read_text("utf-8")).body
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
}
#: Modules that the pages of earlier releases imported, and where each is now.
_MOVED = {
    "smartnb.book.replication": "smartnb.replication",
    "smartnb.model.checks": "smartnb.common.checks",
}
__all__ = list(_MODULES)


class _Package(types.ModuleType):
    """Loads each name on first use, so that sizing a trial never waits for plots or widgets."""

    def __getattr__(self, name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'smartnb' has no attribute {name!r}")
        # As `from module import name` does, this also finds a name that is itself a module.
        vars(self)[name] = getattr(__import__(_MODULES[name], fromlist=[name]), name)
        return vars(self)[name]

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the folder `report` must not hide the function `report`.
        if getattr(value, "__name__", "") != f"{__name__}.{name}" or name not in _MODULES:
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


class _OldPaths:
    """Finds a module under a name in `_MOVED`, and gives the one that has taken its place."""

    def find_spec(self, name: str, *_: Any) -> importlib.machinery.ModuleSpec | None:
        return importlib.machinery.ModuleSpec(name, self) if name in _MOVED else None

    def create_module(self, spec: importlib.machinery.ModuleSpec) -> None:
        return None

    def exec_module(self, module: types.ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_MOVED[module.__name__])


sys.modules[__name__].__class__ = _Package
sys.meta_path.insert(0, _OldPaths())
