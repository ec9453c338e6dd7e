"""Make `app`, the package's name in release 1.0.0, a second name for the modules of `sccp`."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import InspectLoader, Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import cast

_ALIAS = "app"
_REAL = "sccp"


def install() -> None:
    """From now on, importing `app.x` gives the module `sccp.x` itself."""
    sys.meta_path.insert(0, _AliasFinder())
    _alias_loaded_modules()


def _alias_loaded_modules() -> None:
    """Importing one of them again would bind it in its package, over any function of the same name."""
    for name, module in sys.modules.copy().items():
        if name.partition(".")[0] == _REAL:
            sys.modules[_ALIAS + name.removeprefix(_REAL)] = module


class _AliasFinder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not fullname.startswith(f"{_ALIAS}."):
            return None
        real = find_spec(_REAL + fullname.removeprefix(_ALIAS))
        if real is None:
            return None
        spec = ModuleSpec(fullname, _AliasLoader(real), origin=real.origin)
        spec.submodule_search_locations = real.submodule_search_locations
        return spec


class _AliasLoader(Loader):
    def __init__(self, real: ModuleSpec) -> None:
        self._real = real

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return import_module(self._real.name)

    def exec_module(self, module: ModuleType) -> None:
        module.__spec__ = self._real  # the import system has just put the alias's in its place
        _alias_loaded_modules()

    def get_code(self, fullname: str) -> CodeType | None:
        """What `python -m` runs."""
        return cast(InspectLoader, self._real.loader).get_code(self._real.name)
